"""Binds the walk along a 16x16 block's zig-zag, which estimates, allocates and quantizes in turn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.library import call

SIDE = 16
SENT = 5
"""How many allocations the paper's coder sends for a block."""
MAX_ALLOCATION = 22
MAX_WIDTH = MAX_ALLOCATION + 2
MAX_VARIANCE = 2**50
NEIGHBOURS = 4

LOADING = (0, 362, 557, 749, 944, 1147, 1358, 1575, *range(1800, 1800 + 230 * 17, 230))
"""By width, half the range of the best uniform quantizer for Laplacian data, in 256ths of its deviation."""


@dataclass(frozen=True)
class Walk:
    """What is the same for every block; `Walk` in zigzag.c."""

    distortion: int
    sends_allocations: bool
    # A row for each coefficient in zig-zag order: its place in the block, whether it is in the low region,
    # the old variance's weight in 20ths, the number of neighbours, and their four ranks in the zig-zag.
    steps: np.ndarray


@dataclass(frozen=True)
class Starts:
    """What the walk is told about each block."""

    # `SENT` columns: the allocations, or else the first variance.
    values: np.ndarray
    textured: np.ndarray

    def __getitem__(self, blocks: slice) -> Starts:
        return Starts(self.values[blocks], self.textured[blocks])

    def _arguments(self, walk: Walk) -> tuple[np.ndarray | int, ...]:
        """The first four arguments of either kernel."""
        limit = MAX_ALLOCATION if walk.sends_allocations else MAX_VARIANCE
        values = np.ascontiguousarray(self.values, np.int64)
        if values.shape != (len(self.textured), SENT) or not 0 <= values.min() <= values.max() <= limit:
            raise ValueError("the starts of a zig-zag walk are out of range")
        fields = np.concatenate([[walk.distortion, walk.sends_allocations], LOADING, walk.steps.ravel()])
        return fields, len(values), values, self.textured.astype(np.uint8)


@dataclass(frozen=True)
class Quantized:
    """Blocks after the encoder's walk."""

    # As the decoder has them, with DC unchanged.
    coefficients: np.ndarray
    widths: np.ndarray
    # Those of the coefficients that got bits, in order.
    indices: np.ndarray


@dataclass(frozen=True)
class Trace:
    """What the decoder's walk has read: a row for each block, along the zig-zag and without DC."""

    widths: np.ndarray
    indices: np.ndarray


def encode(walk: Walk, starts: Starts, coefficients: np.ndarray) -> Quantized:
    count = len(starts.textured)
    blocks = coefficients.astype(np.int32, order="C").reshape(count, SIDE, SIDE)
    widths, indices = (np.empty(count * (SIDE**2 - 1), dtype) for dtype in (np.uint8, np.uint32))
    call("sbc_zigzag_encode", *starts._arguments(walk), blocks, widths, indices)
    coded = widths != 0
    return Quantized(blocks, widths[coded], indices[coded])


def decode(walk: Walk, starts: Starts, data: bytes, cursors: np.ndarray) -> np.ndarray:
    """The blocks, with DC left 0. `cursors`, one bit position or one for each width, move on."""
    return _decode(walk, starts, data, cursors, None)


def trace(walk: Walk, starts: Starts, data: bytes, cursors: np.ndarray) -> Trace:
    """The walk of `decode`, for the bits and the index that it finds for each coefficient."""
    shape = (len(starts.textured), SIDE**2 - 1)
    found = Trace(np.zeros(shape, np.uint8), np.zeros(shape, np.uint32))
    _decode(walk, starts, data, cursors, found)
    return found


def _decode(walk: Walk, starts: Starts, data: bytes, cursors: np.ndarray, found: Trace | None) -> np.ndarray:
    if cursors.dtype != np.int64 or cursors.size not in (1, MAX_WIDTH + 1) or cursors.min() < 0:
        raise ValueError("there must be one cursor, or one for each width")
    blocks = np.zeros((len(starts.textured), SIDE, SIDE), np.int32)
    source = data, len(data), cursors, cursors.size > 1
    notes = (found.widths, found.indices) if found else (None, None)
    if call("sbc_zigzag_decode", *starts._arguments(walk), blocks, *source, *notes):
        raise CorruptError("bad synthetic-high coefficients: they end too early")
    return blocks
