"""Binds `labels.c` and `masks.c`, which code a whole block of labels by the same walk."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.decisions import unit_axes_first, written_by
from streamcodec.kernels.label_runs import with_margins
from streamcodec.kernels.library import call
from streamcodec.kernels.scratch import scratch

_REFUSALS = {
    -1: "a label is above the block's top",
    -2: "the coded labels end too early",
    -3: "bytes are left over after the coded labels",
}


@dataclass(frozen=True)
class Kernel:
    """The exports whose names start with `prefix`."""

    prefix: str

    def encode(self, samples: np.ndarray, top: int) -> bytes:
        """Code an array of four axes whose samples run from 0 to `top`."""
        padded = _empty_block(samples.shape, top)
        padded[...] = samples
        return written_by(lambda stream: self._walk("encode", padded, top, stream), padded.nbytes)

    def decode(self, stream: bytes, shape: tuple[int, ...], top: int) -> np.ndarray:
        samples = _empty_block(shape, top)
        if refusal := self._walk("decode", samples, top, np.frombuffer(stream, np.uint8)):
            raise CorruptError(_REFUSALS[refusal])
        return samples

    def _walk(self, direction: str, samples: np.ndarray, top: int, stream: np.ndarray) -> int:
        shape = np.array(unit_axes_first(samples).shape, np.int64)
        memory = scratch(call(f"{self.prefix}_scratch"))
        return call(f"{self.prefix}_{direction}", samples, shape, top, stream, stream.size, memory)


LABELS, MASKS = Kernel("sbc_labels"), Kernel("sbc_masks")


def _empty_block(shape: tuple[int, ...], top: int) -> np.ndarray:
    if len(shape) != 4 or 0 in shape or math.prod(shape) >= 2**31 or not 0 < top < 2**32:
        raise ValueError(f"the labels kernel cannot take a block of shape {shape} with top {top}")
    return with_margins(shape, np.min_scalar_type(top))
