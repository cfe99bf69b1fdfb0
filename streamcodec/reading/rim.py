"""The last slices of a preview, which are not stored since an append would change them."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamcodec.container.grid import Region
from streamcodec.container.header import Header
from streamcodec.container.order import Order
from streamcodec.previews.halving import Halving
from streamcodec.reading.tiles import ReadOptions, TileJob, decode_tiles, region_of


@dataclass(frozen=True)
class Rim:
    """A preview's unstored slices, and the coded tiles from which `decode` computes them."""

    header: Header
    halving: Halving
    region: Region
    # At each level, how many slices have tiles.
    stored: Sequence[int]
    # At each finer level, the tiles with slices that are in no stored preview.
    tiles: Sequence[Sequence[TileJob]]

    def decode(self, reading: ReadOptions) -> np.ndarray:
        header = self.header
        rim = reading.allocate((0, *header.slice_shape), header.dtype)
        for level, tiles in enumerate(self.tiles):
            first = self.stored[level + 1] * header.slices_per_preview
            unpaired = reading.allocate((self.stored[level] - first, *rim.shape[1:]), header.dtype)
            for tile, samples in zip(tiles, decode_tiles(header, tiles, reading), strict=True):
                along, *across = region_of(header, tile.record.key)
                skipped = max(first - along.start, 0)
                unpaired[along.start + skipped - first : along.stop - first, *across] = samples[skipped:]
            rim = self.halving(np.concatenate([unpaired, rim]))
        return rim


class RimWatch:
    """Holds tiles of the finer levels, still coded, until a stored preview covers them."""

    def __init__(self, level: int):
        self._level = level
        self._tiles: list[deque[TileJob]] = [deque() for _ in range(level)]
        self._length = 0

    def take(self, tile: TileJob, order: Order) -> None:
        level = tile.record.key.level
        if level < self._level:
            self._tiles[level].append(tile)
        if 0 < level <= self._level:
            finer, covered = self._tiles[level - 1], order.slices[level] * order.header.slices_per_preview
            while finer and finer[0].record.key.start + finer[0].record.key.depth <= covered:
                finer.popleft()

    def rim(self, order: Order) -> Rim | None:
        """The level's rim, if the last record is an end record with a new length and there is one."""
        header, level, end = order.header, self._level, order.end
        if not end or end.length == self._length or level > header.levels or not any(self._tiles):
            return None
        self._length = end.length
        along = slice(order.slices[level], header.length_at(level, end.length))
        region = (along, *(slice(0, size) for size in header.grid(level).slice_shape))
        halving = Halving(header.slab_axes, end.is_labels, header.fill_value)
        return Rim(header, halving, region, tuple(order.slices), [tuple(tiles) for tiles in self._tiles])
