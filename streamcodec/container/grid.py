"""Where each tile of a slab lies. Along axis 0 there is no grid: each slab states its start and depth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

Region = tuple[slice, ...]


@dataclass(frozen=True)
class TileGrid:
    """How one level's slabs are cut into tiles. `counts` has the tiles along each axis but the first."""

    slice_shape: tuple[int, ...]
    tile: tuple[int, ...]

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // extent) for size, extent in zip(self.slice_shape, self.tile[1:], strict=True))

    @cached_property
    def tiles_per_slab(self) -> int:
        return math.prod(self.counts)

    def region(self, start: int, depth: int, number: int) -> Region:
        """Tiles are numbered in C order."""
        parts = []
        for axis in reversed(range(len(self.counts))):
            number, position = divmod(number, self.counts[axis])
            extent = self.tile[axis + 1]
            parts.append(slice(position * extent, min((position + 1) * extent, self.slice_shape[axis])))
        return (slice(start, start + depth), *reversed(parts))

    def number(self, positions: Sequence[int]) -> int:
        number = 0
        for position, count in zip(positions, self.counts, strict=True):
            number = number * count + position
        return number


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def narrowed(tile: tuple[int, ...], most_samples: int) -> tuple[int, ...]:
    """The tile with its longest extents halved until it has at most so many samples, or only one."""
    extents = list(tile)
    while math.prod(extents) > max(most_samples, 1):
        longest = extents.index(max(extents))
        extents[longest] = -(-extents[longest] // 2)
    return tuple(extents)
