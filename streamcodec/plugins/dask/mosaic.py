"""A slab whose samples lie in blocks on a cluster's workers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamcodec.arrays.source import checked_samples
from streamcodec.container.grid import Region, shape_of


class Cut(NamedTuple):
    """What a region takes from one block."""

    block_shape: tuple[int, ...]
    in_block: Region
    in_region: Region


@dataclass(frozen=True)
class Assembly:
    """On a worker: puts a region together from its blocks."""

    shape: tuple[int, ...]
    dtype: np.dtype
    cuts: Sequence[Cut]

    def __call__(self, blocks: Sequence[Any]) -> np.ndarray:
        samples = np.empty(self.shape, self.dtype)
        for block, cut in zip(blocks, self.cuts, strict=True):
            samples[cut.in_region] = checked_samples(block, cut.block_shape, self.dtype)[cut.in_block]
        return samples


@dataclass(frozen=True, eq=False)
class Mosaic:
    """The blocks that make up a slab, and where each lies.

    Each array has a row for each block, in the slab's coordinates; a block may reach beyond the slab.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    blocks: Sequence[Any]
    starts: np.ndarray
    stops: np.ndarray
    slices: np.ndarray  # the start and stop along axis 0 of the part of each block that counts

    @classmethod
    def of(cls, chunks: Sequence[Sequence[int]], dtype: np.dtype, blocks: Sequence[Any]) -> Mosaic:
        """From a grid of blocks in C order, with their sizes along each axis."""
        stops = _grid([np.cumsum(sizes) for sizes in chunks])
        starts = stops - _grid(chunks)
        slices = np.column_stack([starts[:, 0], stops[:, 0]])
        return cls(tuple(map(sum, chunks)), dtype, blocks, starts, stops, slices)

    @classmethod
    def joined(cls, parts: Sequence[Mosaic]) -> Mosaic:
        offsets = np.cumsum([0, *map(len, parts)]).tolist()
        moved = [part._moved(offset) for part, offset in zip(parts, offsets, strict=False)]
        return cls(
            (offsets[-1], *parts[0].shape[1:]),
            parts[0].dtype,
            [block for part in parts for block in part.blocks],
            *map(np.concatenate, zip(*moved, strict=True)),
        )

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, slices: slice) -> Mosaic:
        """Some slices, which keep only their own blocks alive."""
        chosen = range(len(self))[slices]
        starts, stops, spans = self._moved(-chosen.start)
        spans = spans.clip(0, len(chosen))
        kept = np.flatnonzero(spans[:, 0] < spans[:, 1]).tolist()
        blocks = [self.blocks[row] for row in kept]
        return Mosaic(
            (len(chosen), *self.shape[1:]), self.dtype, blocks, starts[kept], stops[kept], spans[kept]
        )

    def assembly(self, region: Region) -> tuple[Assembly, list[Any]]:
        """The function that gives a region's samples, and the blocks to call it with."""
        corner = np.array([part.start for part in region])
        lows = np.maximum(np.column_stack([self.slices[:, 0], self.starts[:, 1:]]), corner)
        highs = np.minimum(np.column_stack([self.slices[:, 1], self.stops[:, 1:]]), [p.stop for p in region])
        rows = np.flatnonzero((lows < highs).all(axis=1)).tolist()
        cuts = [
            Cut(
                tuple((self.stops[row] - self.starts[row]).tolist()),
                _region(lows[row] - self.starts[row], highs[row] - self.starts[row]),
                _region(lows[row] - corner, highs[row] - corner),
            )
            for row in rows
        ]
        return Assembly(shape_of(region), self.dtype, cuts), [self.blocks[row] for row in rows]

    def _moved(self, offset: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shift = [offset] + [0] * (len(self.shape) - 1)
        return self.starts + shift, self.stops + shift, self.slices + offset


def _grid(values: Sequence[Any]) -> np.ndarray:
    return np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, len(values))


def _region(starts: np.ndarray, stops: np.ndarray) -> Region:
    return tuple(map(slice, starts.tolist(), stops.tolist()))
