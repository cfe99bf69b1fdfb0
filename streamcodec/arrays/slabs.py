"""A source for `streamcodec.metrics`, which takes a few slices at a time, in several passes."""

from __future__ import annotations

from types import EllipsisType

import numpy as np

from streamcodec.arguments import Progress
from streamcodec.arrays.source import ArraySource


class Slabwise:
    """Holds one of the source's own slabs, so that a pass decodes each tile or chunk only once."""

    _start: int
    _slab: np.ndarray

    def __init__(self, source: ArraySource, progress: Progress = lambda done, total: None):
        self.shape, self.dtype = source.shape, source.dtype
        self._source, self._progress = source, progress
        self._rewind()

    def __getitem__(self, key: slice | EllipsisType) -> np.ndarray:
        if not self.shape or not self._source.size:
            return self._source[key]
        start, stop, _ = (key if isinstance(key, slice) else slice(None)).indices(self.shape[0])
        if start < self._start:
            self._rewind()
        parts = []
        while True:
            parts.append(self._slab[max(0, start - self._start) : stop - self._start].copy())
            if self._start + len(self._slab) >= stop:
                break
            del self._slab  # before the next is read
            self._start, self._slab = next(self._slabs)
        self._progress(self._source.size // self.shape[0] * stop, self._source.size)
        return np.concatenate(parts)

    def _rewind(self) -> None:
        self._slabs = self._source.slabs()
        self._start, self._slab = 0, np.empty((0, *self.shape[1:]), self.dtype)
