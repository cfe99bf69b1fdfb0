"""The samples of a tile that its codec leaves out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamcodec.codecs.interface import Substreams
from streamcodec.tile.stages.copies import Copies
from streamcodec.tile.stages.exact import ExactSamples, either
from streamcodec.tile.stages.planes import Shape


class Skipped(NamedTuple):
    missing: ExactSamples | None
    copies: Copies | None
    mask: np.ndarray | None  # of both

    @classmethod
    def from_substreams(cls, extras: Substreams, shape: Shape, dtype: np.dtype) -> Skipped:
        missing = ExactSamples.from_substreams(extras, "missing", shape, dtype)
        copies = Copies.from_substreams(extras, shape, dtype)
        return cls(
            missing, copies, either(missing.mask if missing else None, copies.mask if copies else None)
        )
