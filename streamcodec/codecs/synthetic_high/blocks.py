"""Cuts slices into 16x16 blocks and joins them again. A slice thinner than a block is kept that thin."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamcodec.dsp import padding
from streamcodec.kernels.zigzag import SIDE

_BATCH = 1024


@dataclass(frozen=True)
class Tiling:
    """The DCT blocks of a stack of slices, numbered in raster order, slice after slice."""

    slices: int
    height: int
    width: int

    @property
    def block_shape(self) -> tuple[int, int]:
        return min(self.height, SIDE), min(self.width, SIDE)

    @property
    def grid(self) -> tuple[int, int]:
        return -(-self.height // SIDE), -(-self.width // SIDE)

    @property
    def count(self) -> int:
        return self.slices * self.grid[0] * self.grid[1]

    def batches(self) -> Iterator[slice]:
        """Whole 16x16 blocks exist only a batch at a time, so thin slices take little memory."""
        return (slice(start, start + _BATCH) for start in range(0, self.count, _BATCH))

    def cut(self, slices: np.ndarray) -> np.ndarray:
        height, width = self.block_shape
        blocks = padding.pad(slices, (1, height, width)).reshape(-1, height, self.grid[1], width)
        return blocks.swapaxes(1, 2).reshape(-1, height, width)

    def join(self, blocks: np.ndarray) -> np.ndarray:
        (rows, columns), (height, width) = self.grid, self.block_shape
        slices = blocks.reshape(-1, columns, height, width).swapaxes(1, 2)
        return slices.reshape(-1, rows * height, columns * width)[:, : self.height, : self.width]


def filled(blocks: np.ndarray) -> np.ndarray:
    """Thin blocks made 16x16 by repeating their last row and column."""
    return padding.pad(blocks, (1, SIDE, SIDE))
