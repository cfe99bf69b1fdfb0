"""The decoded tiles that an open file keeps, for reads that lie close together.

A viewer asks for one slice after another, and each takes a little of every tile under it. If those tiles
outgrow the cache, each would be dropped just before it is wanted again. The cache then keeps a band of every
one: the slices ahead, along the axis on which the reads move. A tile is so decoded once for a band, and not
once for a slice.
"""

from __future__ import annotations

import math
import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcodec.arrays.selection import InTile, Rising, bounds_of, overlaps, shifted
from streamcodec.container.index import IndexEntry

# About what Python needs for one entry, so that tiny tiles are bounded too.
_OVERHEAD = 512


class Band(NamedTuple):
    """How much to keep of each tile: what a read took, widened along one axis."""

    axis: int
    width: int
    # Where the reads are going: 1 for up, -1 for down, 0 if that is not known.
    heading: int

    def within(self, shape: tuple[int, ...], taken: Sequence[InTile]) -> tuple[slice, ...]:
        box = [slice(*bounds_of(part)) for part in taken]
        start, stop, extent = box[self.axis].start, box[self.axis].stop, shape[self.axis]
        width = min(max(self.width, stop - start), extent)
        behind = (width - (stop - start)) * (1 - self.heading) // 2
        first = min(max(start - behind, 0), extent - width)
        box[self.axis] = slice(first, first + width)
        return tuple(box)


class _Kept(NamedTuple):
    samples: np.ndarray
    # Where they start in their tile, unless they are all of it.
    corner: tuple[int, ...] | None


class TileCache:
    """The tiles, or the bands of them, that were used last, up to a number of bytes."""

    def __init__(self, capacity: int):
        self._capacity = self._room = capacity
        self._tiles: OrderedDict[IndexEntry, _Kept] = OrderedDict()
        self._lock = threading.Lock()
        self._last_corner: list[int] = []

    def band_for(self, ranges: Sequence[Rising], tile: tuple[int, ...], itemsize: int) -> Band | None:
        """The band that a read of these samples should keep, or None to keep whole tiles."""
        corner = [chosen[0] for chosen in ranges]
        before, self._last_corner = self._last_corner or corner, corner
        parts = [list(overlaps(chosen, extent)) for chosen, extent in zip(ranges, tile, strict=True)]
        count = math.prod(map(len, parts))
        room = (self._capacity - count * _OVERHEAD) // itemsize
        if count * math.prod(tile) <= room:
            return None
        # Along each axis, how much the read spans in all of its tiles together.
        spans = [sum(len(range(*bounds_of(part.in_tile))) for part in along) for along in parts]
        shares = [
            span / (len(along) * extent) for span, along, extent in zip(spans, parts, tile, strict=True)
        ]
        moving = [axis for axis, share in enumerate(shares) if share < 1 and corner[axis] != before[axis]]
        axis = min(moving or range(len(tile)), key=shares.__getitem__)
        width = room * spans[axis] // (math.prod(spans) * len(parts[axis]))
        if width * len(parts[axis]) < spans[axis]:  # not even the read itself fits
            return None
        return Band(axis, width, int(np.sign(corner[axis] - before[axis])))

    def get(self, key: IndexEntry, wanted: Sequence[InTile]) -> np.ndarray | None:
        """A part of a tile, if all of that part is kept."""
        with self._lock:
            if (kept := self._tiles.get(key)) is None:
                return None
            self._tiles.move_to_end(key)
        if kept.corner is None:
            return kept.samples[tuple(wanted)]
        for part, first, extent in zip(wanted, kept.corner, kept.samples.shape, strict=True):
            start, stop = bounds_of(part)
            if start < first or stop > first + extent:
                return None
        return kept.samples[tuple(map(shifted, wanted, kept.corner))]

    def put(self, key: IndexEntry, tile: np.ndarray, taken: Sequence[InTile], band: Band | None) -> None:
        kept = _Kept(tile, None)
        if band:
            box = band.within(tile.shape, taken)
            if tile[box].size < tile.size:
                kept = _Kept(tile[box].copy(), tuple(part.start for part in box))
        with self._lock:
            if replaced := self._tiles.pop(key, None):
                self._room += replaced.samples.nbytes + _OVERHEAD
            self._tiles[key] = kept
            self._room -= kept.samples.nbytes + _OVERHEAD
            while self._room < 0:
                self._room += self._tiles.popitem(last=False)[1].samples.nbytes + _OVERHEAD
