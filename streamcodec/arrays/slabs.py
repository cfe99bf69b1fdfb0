"""Cuts a source into other pieces than those in which it is read."""

from __future__ import annotations

import math
from collections.abc import Iterator
from types import EllipsisType

import numpy as np

from streamcodec.arguments import Progress
from streamcodec.arrays.source import LARGEST_ALIGNED_SLAB_BYTES, ArraySource, Box
from streamcodec.errors import ChoiceError


class SlabCutter:
    """Gives any run of slices from slabs that come in order. It holds one slab, and only moves forwards."""

    def __init__(
        self, slabs: Iterator[tuple[int, np.ndarray]], slice_shape: tuple[int, ...], dtype: np.dtype
    ):
        self._slabs = slabs
        self.start, self._slab = 0, np.empty((0, *slice_shape), dtype)
        self._got = [self._slab]

    def read(self, start: int, stop: int) -> np.ndarray:
        """The slices from `start` to `stop`, or fewer where the slabs end."""
        if start < self.start:
            raise ChoiceError("a pipe can be read only once: save it to a file first")
        self._got = parts = [self._part(start, stop)]
        while self.start + len(self._slab) < stop and self.advance():
            parts.append(self._part(start, stop))
        self._got = [self._slab[:0].copy()]
        filled = [part for part in parts if len(part)]
        return filled[0] if len(filled) == 1 else np.concatenate(parts)

    def remains(self) -> np.ndarray:
        """The slices that the last read had got, if it failed."""
        return np.concatenate(self._got)

    def advance(self) -> bool:
        """Let the slab go, and take the next if there is one."""
        self.start += len(self._slab)
        self._slab = self._slab[:0].copy()
        if (following := next(self._slabs, None)) is not None:
            self._slab = np.atleast_1d(following[1])
        return following is not None

    def _part(self, start: int, stop: int) -> np.ndarray:
        """A part of a slab is copied, so that it does not keep the rest in memory."""
        part = self._slab[max(0, start - self.start) : stop - self.start]
        return part if len(part) == len(self._slab) else part.copy()


class Slabwise:
    """A source as an array for `streamcodec.metrics`, which takes a few slices at a time, in several passes.

    It reads the source's own slabs, so that a pass decodes each tile or chunk only once.
    """

    def __init__(self, source: ArraySource, progress: Progress = lambda done, total: None):
        self.shape, self.dtype = source.shape, source.dtype
        self._source, self._progress = source, progress
        self._cutter: SlabCutter | None = None

    def __getitem__(self, key: slice | EllipsisType) -> np.ndarray:
        if not self.shape or not self._source.size:
            return self._source[key]
        start, stop, _ = (key if isinstance(key, slice) else slice(None)).indices(self.shape[0])
        if self._cutter is None or start < self._cutter.start:
            self._cutter = SlabCutter(self._source.slabs(), self.shape[1:], self.dtype)
        slices = self._cutter.read(start, stop)
        self._progress(self._source.size // self.shape[0] * stop, self._source.size)
        return slices


class BandedSlab:
    """A slab that is too large to hold, as of a `czyx` array. It is read a band at a time, as tiles are cut.

    A band is a box of whole tiles that follow each other in the file.
    """

    def __init__(self, source: ArraySource, start: int, stop: int, tile: tuple[int, ...]):
        self._source, self._rows = source, slice(start, stop)
        self._extents = _band_shape(source, tile)[1:]
        self._box: Box | None = None
        self._band = np.empty(0)

    def __len__(self) -> int:
        return self._rows.stop - self._rows.start

    def __getitem__(self, tile: Box) -> np.ndarray:
        corner = [part.start - part.start % size for part, size in zip(tile[1:], self._extents, strict=True)]
        box = tuple(slice(edge, edge + size) for edge, size in zip(corner, self._extents, strict=True))
        if box != self._box:
            del self._band  # before the next is read
            self._box, self._band = box, self._source[(self._rows, *box)]
        within = (slice(p.start - edge, p.stop - edge) for p, edge in zip(tile[1:], corner, strict=True))
        return self._band[(tile[0], *within)].copy()


def _band_shape(source: ArraySource, tile: tuple[int, ...]) -> list[int]:
    """One tile along the first axes, then as many as cover a chunk of the source and fit, then everything."""
    band = list(source.shape)
    for axis, extent in enumerate(tile):
        band[axis] = min(extent, source.shape[axis])
        fitting = LARGEST_ALIGNED_SLAB_BYTES // (math.prod(band) * source.dtype.itemsize)
        if fitting and axis >= source.cut_axis:
            band[axis] *= min(fitting, math.ceil(source.chunks[axis] / extent))
            break
    return band
