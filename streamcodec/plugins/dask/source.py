"""A Dask array as an `ArraySource`: Dask's own scheduler computes the samples, a few slabs at a time."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamcodec.arguments import worker_count
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.source import ArraySource, checked_samples
from streamcodec.writing.engine import Slab
from streamcodec.writing.whole import source_of_array

HELD_BYTES = 2**27  # for each thread: how much of an array's chunks may be kept for the slabs to come
_MOST_LOCAL_SHARES = 4  # of those, on one machine, whose threads share their memory


def source_of_dask(array: Any, metadata: Metadata | None, threads: int | None) -> ArraySource:
    if any(map(math.isnan, array.shape)):
        raise ValueError("the Dask array's shape is not known: call its compute_chunk_sizes() first")
    most_bytes = min(worker_count(threads), _MOST_LOCAL_SHARES) * HELD_BYTES
    return source_of_array(_ComputedSlices(array, most_bytes), metadata)


class _ComputedSlices:
    """A Dask array whose slices along axis 0 are NumPy arrays."""

    def __init__(self, array: Any, most_bytes: int):
        self.shape, self.dtype = array.shape, array.dtype
        self._stretches = Stretches(
            array, lambda part: checked_samples(part.compute(), part.shape, part.dtype)
        )
        self._most_bytes = most_bytes

    def __getitem__(self, rows: slice) -> np.ndarray:
        parts = self._stretches.parts(rows.start, rows.stop, self._most_bytes)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


class _Stretch(NamedTuple):
    start: int
    stop: int
    samples: Slab


class Stretches:
    """Cuts slabs from a Dask array, computing a chunk once even if several slabs share it."""

    def __init__(self, array: Any, compute: Callable[[Any], Slab]):
        self._array, self._compute = array, compute
        self._held: list[_Stretch] = []

    def parts(self, start: int, stop: int, most_bytes: int) -> list[Slab]:
        array = self._array
        self._held = [held for held in self._held if held.stop > start]
        if self._held and self._held[0].start > start:  # a new pass
            self._held = []
        if (reached := self._held[-1].stop if self._held else start) < stop:
            borders = list(itertools.accumulate(array.chunks[0]))
            affordable = most_bytes // (math.prod(array.shape[1:]) * array.dtype.itemsize)
            end = max(stop, min(borders[bisect.bisect_left(borders, stop)], reached + affordable))
            self._held.append(_Stretch(reached, end, self._compute(array[reached:end])))
        return [
            held.samples[max(start - held.start, 0) : stop - held.start]
            for held in self._held
            if held.start < stop
        ]
