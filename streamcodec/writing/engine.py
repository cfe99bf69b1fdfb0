"""Where a writer's work on tiles runs: on this machine's threads or, through a plugin, on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamcodec.container.grid import Region
from streamcodec.previews.halving import Halving
from streamcodec.threads import Pending, Pool

Slab = Any
"""Whole slices, in the engine's own kind of array. It has `shape`, `len` and slicing along axis 0."""


class Task(NamedTuple):
    job: Callable[[np.ndarray], Any]
    """Takes the region's samples. It can be pickled if the engine is not local."""
    region: Region


class Engine(Protocol):
    window: int
    """How many tasks may be in flight."""
    is_local: bool

    def load(self, source: Any, start: int, stop: int) -> Slab: ...

    def start(self, slab: Slab, tasks: Iterable[Task]) -> Iterator[Pending]:
        """Start tasks as the iterator is advanced; their results come in the same order."""

    def halve(self, slab: Slab, halving: Halving) -> Slab: ...

    def join(self, slabs: Sequence[Slab]) -> Slab:
        """Concatenate along axis 0, into an array that keeps none of them alive."""

    def close(self) -> None: ...


class LocalEngine:
    is_local = True

    def __init__(self, threads: int):
        self._pool = Pool(threads)
        self.window = self._pool.window

    def load(self, source: Any, start: int, stop: int) -> np.ndarray:
        slab = source[start:stop]
        if np.ma.is_masked(slab) if type(slab) is not np.ndarray else False:
            raise TypeError("the array has masked samples: pass array.filled(value), and fill_value=value")
        slab = np.asarray(slab)
        shape, dtype = (stop - start, *source.shape[1:]), np.dtype(source.dtype)
        if slab.shape != shape or slab.dtype.name != dtype.name:
            raise ValueError(
                f"slices {start} to {stop} of the source are {slab.shape} {slab.dtype}, not {shape} {dtype}"
            )
        return slab

    def start(self, slab: np.ndarray, tasks: Iterable[Task]) -> Iterator[Pending]:
        return (self._pool.start(task.job, slab[task.region]) for task in tasks)

    def halve(self, slab: np.ndarray, halving: Halving) -> np.ndarray:
        return halving(slab)

    def join(self, slabs: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(slabs)

    def close(self) -> None:
        self._pool.close()
