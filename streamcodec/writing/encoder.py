"""Slabs in, records out: the one tile loop behind `write`, `encode` and `Writer`."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamcodec.codecs.interface import SharedRecord
from streamcodec.container import schemas
from streamcodec.container.builder import Builder
from streamcodec.container.grid import shape_of
from streamcodec.container.header import Header
from streamcodec.container.records import RecordKey
from streamcodec.previews.halving import Halving
from streamcodec.previews.labels import votes_of
from streamcodec.previews.pyramid import Pyramid
from streamcodec.reading.codebooks import Codebook
from streamcodec.threads import Pending
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.writing.engine import Engine, Slab, Task

PlanCache = dict[RecordKey, TilePlan]


@dataclass(frozen=True)
class Planner:
    """Makes jobs on tiles. With a cache, a search does not transform a tile twice."""

    recipe: Recipe
    cache: PlanCache | None = None

    def tasks(self, header: Header, first: RecordKey, work: Callable[[TilePlan], Any]) -> Iterator[Task]:
        """A task for each tile of the slab that starts at `first`."""
        grid = header.grid(first.level)
        for number in range(grid.tiles_per_slab):
            yield Task(
                partial(self._run, work, first._replace(number=number)), grid.region(0, first.depth, number)
            )

    def _run(self, work: Callable[[TilePlan], Any], place: RecordKey, tile: np.ndarray) -> Any:
        if self.cache is None:
            return work(TilePlan(tile, self.recipe))
        if place not in self.cache:
            self.cache[place] = TilePlan(tile, self.recipe)
        return work(self.cache[place])


class CodedTile(NamedTuple):
    payload: bytes
    is_labels: bool | None


def code_tile(step: float | None, plan: TilePlan) -> CodedTile:
    return CodedTile(plan.coding(step).payload, plan.samples.is_labels)


class Encoder:
    def __init__(self, header: Header, builder: Builder, engine: Engine, recipe: Recipe):
        self.header, self.builder, self.engine = header, builder, engine
        self.planner = Planner(recipe)
        self.step: float | None = None
        self.slices = [0] * (header.levels + 1)
        """At each level, how many slices have been taken."""
        self.counts: Counter[int] = Counter()
        self.label_votes = 0
        """Samples in tiles that look like labels, less those in tiles that do not."""
        self.pyramid = Pyramid(header, header.levels, engine)
        self.on_samples: Callable[[int], object] = int
        """Told how many samples of level 0 have just been written."""
        self._queue: deque[tuple[RecordKey, Pending]] = deque()
        self._is_voting = True

    def add_record(self, type: int, payload: bytes) -> None:
        self.drain()
        self.builder.add(RecordKey(type, number=self.counts[type]), payload)
        self.counts[type] += 1

    def add_codebook(self, codebook: Codebook, loaded: Any, embed: bool) -> None:
        shared = SharedRecord(self.counts[schemas.SHARED], codebook.entry.number, loaded)
        self.add_record(schemas.SHARED, codebook.to_payload(embed))
        self.replan(shared=shared)

    def replan(self, **changes: Any) -> None:
        """Change the recipe for the tiles to come."""
        recipe = dataclasses.replace(self.planner.recipe, **changes)
        self.planner = Planner(recipe, None if self.planner.cache is None else {})

    def add_slab(self, slab: Slab) -> None:
        """The slab must stay unchanged until `drain`."""
        self._start(0, slab)
        if self.header.levels and self.header.grid().tiles_per_slab:
            if self._is_voting:
                self.drain()  # a part of the vote would depend on which threads were quickest
            for level, preview in self.pyramid.add(slab, self._halving):
                self._start(level, preview)

    def drain(self, keep: int = 0) -> None:
        """Write the tiles that are done, waiting until at most `keep` are not."""
        while self._queue and (len(self._queue) > keep or self._queue[0][1].done()):
            place, pending = self._queue.popleft()
            tile: CodedTile = pending.result()
            self.builder.add(place, tile.payload)
            if place.level == 0:
                samples = math.prod(shape_of(self.header.grid().region(0, place.depth, place.number)))
                self._vote(place, votes_of(tile.is_labels, samples))
                self.on_samples(samples)

    def finish(self) -> None:
        for level, preview in self.pyramid.flush(self._halving):
            self._start(level, preview)
        self.drain()
        self.builder.finish(self.slices[0], self.label_votes > 0)

    def rehearsal(self, step: float | None) -> Encoder:
        """A copy that writes nowhere. Once it is finished, its builder's offset is the file's size."""
        self.drain()
        twin = copy.copy(self)
        twin.builder, twin.pyramid, twin.step = self.builder.rehearsal(), self.pyramid.copy(), step
        twin.slices, twin.counts, twin._queue, twin.on_samples = (
            list(self.slices),
            Counter(self.counts),
            deque(),
            int,
        )
        return twin

    @property
    def _halving(self) -> Halving:
        return Halving(self.header.slab_axes, self.label_votes > 0, self.header.fill_value)

    def _vote(self, place: RecordKey, votes: int) -> None:
        # Stored previews must all follow one rule, so then the first slab with an opinion decides.
        if place.number == 0:
            self._is_voting = not (self.header.levels and self.label_votes)
        if self._is_voting:
            self.label_votes += votes

    def _start(self, level: int, slab: Slab) -> None:
        first = RecordKey(schemas.TILE, level, self.slices[level], 0, len(slab))
        self.slices[level] += len(slab)
        tasks = self.planner.tasks(self.header, first, partial(code_tile, self.step))
        for number, pending in enumerate(self.engine.start(slab, tasks)):
            self._queue.append((first._replace(number=number), pending))
            self.drain(self.engine.window)
        if self.engine.is_local and self.header.grid(level).tiles_per_slab > 4 * self.engine.window:
            self.drain()  # lets a large slab go before the next is read
