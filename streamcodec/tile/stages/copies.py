"""Samples that repeat others exactly, as symmetry makes them do in a crystal's or a virus's density map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.interface import Context, Substreams
from streamcodec.codecs.registry import choose
from streamcodec.errors import CorruptError
from streamcodec.kernels.mapping import Distinct
from streamcodec.tile.stages.exact import bit_patterns
from streamcodec.tile.stages.planes import Shape
from streamcodec.tile.stages.substreams import decode_inner, encode_exactly

_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Copies:
    mask: np.ndarray
    sources: np.ndarray
    """For each marked sample in C order, the place of the unmarked one that it repeats."""

    @classmethod
    def find(cls, distinct: Distinct, skipped: np.ndarray | None) -> Copies | None:
        """None if few repeats come in runs. One that stands alone is dearer to point to than to code."""
        sources = distinct.firsts.view(np.int32).take(distinct.numbers.reshape(-1))
        repeats = sources != np.arange(sources.size, dtype=np.int32)
        if skipped is not None:
            repeats &= ~(skipped.reshape(-1) | skipped.reshape(-1)[sources])
        places = np.flatnonzero(repeats)
        steps = np.diff(sources[places])
        is_cheap = np.abs(steps) <= 1
        is_cheap[1:] |= steps[1:] == steps[:-1]
        if np.count_nonzero(is_cheap) <= _LEAST_SHARE * sources.size:
            return None
        if np.count_nonzero(is_cheap) < places.size / 2:
            repeats[places[~(np.append(is_cheap, False) | np.append(False, is_cheap))]] = False
        return cls(repeats.reshape(distinct.numbers.shape), sources[repeats])

    @property
    def are_runs(self) -> bool:
        """Whether nearly all copies follow on from the one before, forwards or backwards."""
        return bool(np.count_nonzero(np.abs(np.diff(self.sources)) == 1) > 0.8 * len(self.sources))

    def substreams(self, context: Context) -> Substreams:
        steps = np.diff(self.sources, prepend=np.int32(0))
        folded = (steps << 1 ^ steps >> 31).view(np.uint32).reshape(1, 1, 1, -1)
        return {
            "copy mask": encode_exactly(self.mask.view(np.uint8), choose("labels"), context).to_bytes(),
            "copy sources": encode_exactly(folded, choose("stored"), context).to_bytes(),
        }

    @classmethod
    def from_substreams(cls, extras: Substreams, shape: Shape) -> Copies | None:
        if "copy mask" not in extras and "copy sources" not in extras:
            return None
        mask = np.ascontiguousarray(decode_inner(extras.get("copy mask", b""), shape) != 0)
        if not (count := int(np.count_nonzero(mask))):
            raise CorruptError("the copy mask marks no sample")
        folded = decode_inner(extras.get("copy sources", b""), (1, 1, 1, count)).reshape(-1).astype(np.uint64)
        sources = np.cumsum(folded >> 1 ^ -(folded & 1))
        if sources.max() >= mask.size or mask.reshape(-1)[sources].any():
            raise CorruptError("a copy's source lies outside the tile, or is a copy itself")
        return cls(mask, sources.astype(np.intp))

    def put(self, values: np.ndarray) -> None:
        patterns = bit_patterns(values)
        patterns[self.mask.reshape(values.shape)] = patterns.reshape(-1)[self.sources]
