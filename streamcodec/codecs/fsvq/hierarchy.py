"""The hierarchy of cubes in a block: roots of 16 voxels a side, octants of 8 and cells of 4.

Whatever is known of each cell is kept as an array `(roots, 8, 8)`, which is the order of coding.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.interface import Layout
from streamcodec.dsp import padding
from streamcodec.lazy import cached_property

L1, L2, L3, L4 = LAYERS = range(4)
SIDES = (16, 8, 4, 4)
ROOT, CELL = (1, 16, 16, 16), (1, 4, 4, 4)


@dataclass(frozen=True)
class Hierarchy:
    """Where a block's roots, octants and cells lie, and which of them hold samples."""

    layout: Layout

    @cached_property
    def folded(self) -> bool:
        """Whether the block is so thin that its samples are better poured into a column of roots."""
        padded = math.prod(padding.round_up(self.layout.shape, ROOT))
        # The format's bound on padding: 32 times the samples and 8 roots more, and never above 2**26.
        return padded > min(32 * self.layout.size + 2**15, 2**26)

    @cached_property
    def shape(self) -> padding.Shape:
        return (1, -(-self.layout.size // 256), 16, 16) if self.folded else self.layout.shape

    @cached_property
    def canvas_shape(self) -> padding.Shape:
        """What is coded: the block, in whole cells."""
        return padding.round_up(self.shape, CELL)

    @cached_property
    def corners(self) -> np.ndarray:
        """Each cell's `(plane, z, y, x)`, along a last axis."""
        counts = [-(-length // side) for length, side in zip(self.shape, ROOT, strict=True)]
        roots = np.indices(counts, np.int32).reshape(4, -1).T * np.array(ROOT, np.int32)
        eighths = np.indices((1, 2, 2, 2), np.int32).reshape(4, -1).T
        return roots[:, None, None] + 8 * eighths[:, None] + 4 * eighths

    @cached_property
    def present(self) -> np.ndarray:
        """The cells that hold samples. Nothing is sent for the others."""
        return np.asarray((self.corners < self.shape).all(axis=-1))

    def to_canvas(self, samples: np.ndarray) -> np.ndarray:
        return padding.pad(padding.fold(samples, self.shape) if self.folded else samples, CELL)

    def to_samples(self, canvas: np.ndarray) -> np.ndarray:
        return padding.unfold(padding.crop(canvas, self.shape), self.layout.shape)

    def starts(self, layers: np.ndarray) -> np.ndarray:
        """The cells at which a block of this segmentation starts."""
        starts = (layers >= L3) & self.present
        starts[:, :, 0] |= (layers[:, :, 0] == L2) & self.present[:, :, 0]
        starts[:, 0, 0] = True
        return starts

    def paint(self, layers: np.ndarray) -> np.ndarray:
        """Spread the cells' values over the block's samples."""
        canvas = np.empty(self.canvas_shape, layers.dtype)
        split(canvas, 4)[places(self.corners[self.present], 4)] = layers[self.present][:, None, None, None]
        return self.to_samples(canvas)


def split(volume: np.ndarray, side: int) -> np.ndarray:
    """A view of a contiguous volume as `(plane, z, y, x)` cubes of `(side, side, side)`."""
    planes, z, y, x = volume.shape
    cubes = volume.reshape(planes, z // side, side, y // side, side, x // side, side)
    return cubes.transpose(0, 1, 3, 5, 2, 4, 6)


def places(corners: np.ndarray, side: int) -> tuple[np.ndarray, ...]:
    """The index into `split` of the cubes with these corners."""
    plane, z, y, x = np.moveaxis(corners, -1, 0)
    return plane, z // side, y // side, x // side
