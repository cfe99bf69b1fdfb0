"""The jobs on tiles, and where they run: on this machine's threads or, through a plugin, on a cluster."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamcodec.arguments import worker_count
from streamcodec.arrays.slabs import BandedSlab
from streamcodec.arrays.source import ArraySource
from streamcodec.container.grid import Region
from streamcodec.container.header import Header
from streamcodec.container.records import RecordKey
from streamcodec.previews.halving import Halving
from streamcodec.threads import ItemOf, Pending, Pool, run_length, runs_of
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.writing.kept import KeptTiles

# Whole slices, in the engine's own kind of array. It has `shape`, `len` and slicing along axis 0.
Slab = Any
Work = Callable[[TilePlan], object]


class Task(NamedTuple):
    job: Callable[[np.ndarray], object]  # takes the region's samples; a cluster pickles it
    region: Region


@dataclass(frozen=True)
class Planner:
    """The settings for the tiles to come, which makes the tasks that work on them.

    `step` is the quantizer's, where a target has set one. A few tiles may have `own_steps`, which land the
    array on its target. With `kept`, a search does not repeat all of its work in each pass.
    """

    recipe: Recipe
    step: float | None = None
    kept: KeptTiles | None = None
    own_steps: Mapping[RecordKey, float] = field(default_factory=dict)

    def tasks(self, header: Header, first: RecordKey, work: Work) -> Iterator[Task]:
        """A task for each tile of the slab whose first tile has the key `first`."""
        for key, region in _tiles(header, first):
            yield Task(partial(_run, work, self.recipe, self.kept, key), region)

    def tasks_at_steps(
        self, header: Header, first: RecordKey, work: Callable[[float | None, TilePlan], object]
    ) -> Iterator[Task]:
        """The same, for work that takes each tile's step."""
        for key, region in _tiles(header, first):
            at_step = partial(work, self.own_steps.get(key, self.step))
            yield Task(partial(_run, at_step, self.recipe, self.kept, key), region)


def _tiles(header: Header, first: RecordKey) -> Iterator[tuple[RecordKey, Region]]:
    grid = header.grid(first.level)
    for number in range(grid.tiles_per_slab):
        key = RecordKey(first.type, first.level, first.start, number, first.depth)
        yield key, grid.region(0, first.depth, number)


def _run(work: Work, recipe: Recipe, kept: KeptTiles | None, key: RecordKey, tile: np.ndarray) -> object:
    if kept is None:
        return work(TilePlan(tile, recipe))
    result = work(kept.plan_for(key, tile, recipe))
    kept.put_aside(key)
    return result


class Engine(Protocol):
    """Holds slabs and runs tasks on them. The samples stay wherever the engine keeps them."""

    window: int  # how many tasks may be in flight
    run_length: int  # how many of them one worker takes at a time
    is_local: bool

    def load(self, source: ArraySource, start: int, stop: int) -> Slab: ...

    def start(self, slab: Slab, tasks: Iterable[Task]) -> Iterator[Pending]:
        """Start tasks as the iterator is advanced; their results come in the same order."""

    def halve(self, slab: Slab, halving: Halving) -> Slab: ...

    def join(self, slabs: Sequence[Slab]) -> Slab:
        """Concatenate along axis 0, into an array that keeps none of them alive."""

    def close(self) -> None: ...


MakeEngine = Callable[[Header], Engine]


class LocalEngine:
    """The engine whose slabs are in this process's memory, and whose tasks run on its threads."""

    is_local = True

    def __init__(self, header: Header, threads: int | None):
        grid = header.grid()
        is_one_slab = header.announced is not None and header.announced <= grid.tile[0]
        is_one_tile = is_one_slab and grid.tiles_per_slab <= 1
        self._header = header
        count = 1 if is_one_tile else worker_count(threads)
        self._pool = Pool(count)
        share = -(-grid.tiles_per_slab // count)  # of a slab, for each thread
        self.run_length = 1 if count == 1 else max(min(run_length(math.prod(grid.tile)), share), 1)
        self.window = self._pool.window * self.run_length

    def load(self, source: ArraySource, start: int, stop: int) -> np.ndarray | BandedSlab:
        if source.cut_axis and not self._header.levels:  # previews are made from whole slabs
            return BandedSlab(source, start, stop, self._header.tile)
        return source[start:stop]

    def start(self, slab: np.ndarray | BandedSlab, tasks: Iterable[Task]) -> Iterator[Pending]:
        for run in runs_of(tasks, self.run_length):
            pending = self._pool.start(
                _run_jobs, [task.job for task in run], [slab[task.region] for task in run]
            )
            for place in range(len(run)):
                yield ItemOf(pending, place)

    def halve(self, slab: np.ndarray, halving: Halving) -> np.ndarray:
        return halving(slab)

    def join(self, slabs: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(slabs)

    def close(self) -> None:
        self._pool.close()


def _run_jobs(jobs: Sequence[Callable[[np.ndarray], object]], tiles: Sequence[np.ndarray]) -> list[object]:
    return [job(tile) for job, tile in zip(jobs, tiles, strict=True)]
