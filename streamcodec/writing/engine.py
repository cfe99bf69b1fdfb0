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
from streamcodec.threads import ItemOf, Pending, Pool, kernel_run_length, run_length, runs_of
from streamcodec.tile.encode.coded import code_run, code_tile, is_coded_in_runs
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.writing.kept import KeptTiles

# Whole slices, in the engine's own kind of array. It has `shape`, `len` and slicing along axis 0.
Slab = Any
Work = Callable[[TilePlan], object]
RunJob = Callable[[Sequence[np.ndarray]], Sequence[object]]


class Task(NamedTuple):
    job: Callable[[np.ndarray], object]  # takes the region's samples; a cluster pickles it
    region: Region
    # Takes the samples of several such tasks, and gives the results of their jobs more quickly.
    run_job: RunJob | None = None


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

    def coding_tasks(self, header: Header, first: RecordKey) -> Iterator[Task]:
        """The tasks that give each tile's `CodedTile`, at its step."""
        is_in_runs = self.step is None and not self.own_steps and is_coded_in_runs(self.recipe, header.dtype)
        run_job = partial(code_run, self.recipe) if is_in_runs else None
        for key, region in _tiles(header, first):
            at_step = partial(code_tile, self.own_steps.get(key, self.step))
            yield Task(partial(_run, at_step, self.recipe, self.kept, key), region, run_job)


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

    def __init__(self, header: Header, threads: int | None, recipe: Recipe | None = None):
        """Given the `recipe`, it takes longer runs of tiles where one call of a kernel codes them all."""
        grid = header.grid()
        is_one_slab = header.announced is not None and header.announced <= grid.tile[0]
        is_one_tile = is_one_slab and grid.tiles_per_slab <= 1
        self._header = header
        count = 1 if is_one_tile else worker_count(threads)
        self._pool = Pool(count)
        share = -(-grid.tiles_per_slab // count)  # of a slab, for each thread
        if recipe and is_coded_in_runs(recipe, header.dtype):
            longest = kernel_run_length(math.prod(grid.tile))
        else:
            longest = 1 if count == 1 else run_length(math.prod(grid.tile))
        self.run_length = max(min(longest, share), 1)
        self.window = self._pool.window * self.run_length

    def load(self, source: ArraySource, start: int, stop: int) -> np.ndarray | BandedSlab:
        if source.cut_axis and not self._header.levels:  # previews are made from whole slabs
            return BandedSlab(source, start, stop, self._header.tile)
        return source[start:stop]

    def start(self, slab: np.ndarray | BandedSlab, tasks: Iterable[Task]) -> Iterator[Pending]:
        for run in runs_of(tasks, self.run_length):
            run_job = run[0].run_job if len(run) > 1 else None
            job = run_job or partial(_run_jobs, [task.job for task in run])
            pending = self._pool.start(job, [slab[task.region] for task in run])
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
