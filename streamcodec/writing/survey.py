"""Passes over an array's tiles that write nothing: what a target or a codebook has to know first."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from streamcodec.arguments import Progress
from streamcodec.arrays.source import ArraySource, from_array
from streamcodec.codecs.interface import Block, Estimate
from streamcodec.container import schemas
from streamcodec.container.header import Header
from streamcodec.container.records import RecordKey
from streamcodec.threads import Pending, in_order
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe, ValueRange
from streamcodec.writing.engine import Engine, Planner, Slab, Work
from streamcodec.writing.extremes import usual_range
from streamcodec.writing.kept import KeptTiles

# Up to this size a source is read only once, and its tiles are kept between a search's passes.
RESIDENT_SAMPLES = 2**25
LESSON_SAMPLES = 2**23  # the most that a codebook learns from

T = TypeVar("T")


@dataclass(frozen=True)
class Survey:
    """What a first pass finds out. A tile is busy unless it is constant."""

    value_range: ValueRange | None
    count: float  # of the samples that are not missing
    busy: Sequence[int] = ()  # the busy tiles, counted in file order
    busy_count: float = 0.0  # the part of `count` that is in those
    usual_range: ValueRange | None = None  # without a few extreme samples; only if the peak is to be found
    plain_ranges: Sequence[ValueRange | None] = ()  # of each tile's `Samples`, if the source is resident


class Passes:
    """Some slices that are to be coded, and can be gone through as often as a target needs.

    They are a whole array, or a stream's next slab, which begins at slice `start` of the file.
    """

    def __init__(
        self,
        header: Header,
        engine: Engine,
        source: ArraySource,
        recipe: Recipe,
        start: int = 0,
        progress: Progress | None = None,
    ):
        self.header, self.engine = header, engine
        self.length, self.size = source.shape[0], math.prod(source.shape)
        self.is_resident = engine.is_local and self.size <= RESIDENT_SAMPLES
        self.progress = progress or (lambda done, total: None)
        self._source, self._recipe, self._start = source, recipe, start

    def slab_starts(self) -> range:
        return range(0, self.length if self.size else 0, self.header.grid().tile[0])

    def slab(self, start: int) -> Slab:
        return self.engine.load(self._source, start, min(start + self.header.grid().tile[0], self.length))

    def map(
        self, planner: Planner, work: Callable[[TilePlan], T], only: Container[int] | None = None
    ) -> Iterator[T]:
        """The results for each tile in file order, or for those whose count is in `only`."""
        total = len(self.slab_starts()) * self.header.grid().tiles_per_slab
        for done, result in enumerate(in_order(self._started(planner, work, only), self.engine.window), 1):
            self.progress(self.size * done // total, self.size)
            yield result

    @cached_property
    def survey(self) -> Survey:
        """The first pass. As more will follow, it keeps a small source in memory."""
        if self.is_resident and not self._source.cut_axis:
            self._source = from_array(self._source[:], self._source.metadata)
        value_range, count, busy, busy_count = None, 0.0, [], 0.0
        usual = None
        plain_ranges: list[ValueRange | None] = []
        work = partial(_survey_tile, self.header.guarantee.peak == 0)
        for number, tile in enumerate(self.map(Planner(self._recipe), work)):
            if self.is_resident:
                plain_ranges += tile.plain_ranges
            if tile.usual_range:
                usual = tile.usual_range.joined(usual)
            if tile.value_range:
                value_range, count = tile.value_range.joined(value_range), count + tile.count
                if tile.value_range.span > 0:
                    busy.append(number)
                    busy_count += tile.count
        return Survey(value_range, count, busy, busy_count, usual, plain_ranges)

    def kept_tiles(self) -> KeptTiles | None:
        """An empty store for a search, if the source is resident."""
        if not self.is_resident:
            return None
        ranges = {self.key_of(count): each for count, each in enumerate(self.survey.plain_ranges)}
        return KeptTiles(self.size, self.header.dtype.itemsize, ranges)

    def lesson_blocks(self, recipe: Recipe, most_samples: int = LESSON_SAMPLES) -> list[Block]:
        """Tiles spread evenly over the busy ones."""
        busy = self.survey.busy
        wanted = min(len(busy), max(1, most_samples // math.prod(self.header.tile)))
        chosen = {busy[int((part + 0.5) * len(busy) / wanted)] for part in range(wanted)}
        return [block for block in self.map(Planner(recipe), TilePlan.block, chosen) if block]

    def squared_errors(
        self, planner: Planner, step: float, only: Container[int] | None = None
    ) -> list[float]:
        return list(self.map(planner, partial(_squared_error, step), only))

    def key_of(self, count: int) -> RecordKey:
        """The key of the tile that has so many before it."""
        slab, number = divmod(count, self.header.grid().tiles_per_slab)
        start = self.slab_starts()[slab]
        depth = min(self.header.grid().tile[0], self.length - start)
        return RecordKey(schemas.TILE, 0, self._start + start, number, depth)

    def estimates(self, planner: Planner, steps: Sequence[float]) -> list[Estimate]:
        """The totals at each step, or none if the codec has no quick way to them."""
        if planner.recipe.choice and not planner.recipe.choice.codec.analyse:
            return []
        totals = np.zeros((len(steps), 2))
        for estimates in self.map(planner, partial(TilePlan.estimates, steps=steps)):
            if estimates is None:
                return []
            totals += [(estimate.bits, estimate.squared_error) for estimate in estimates]
        return [Estimate(*row) for row in totals.tolist()]

    def _started(self, planner: Planner, work: Work, only: Container[int] | None) -> Iterator[Pending]:
        per_slab = self.header.grid().tiles_per_slab
        for index, start in enumerate(self.slab_starts()):
            first = self.key_of(index * per_slab)
            tasks = enumerate(planner.tasks(self.header, first, work), index * per_slab)
            if wanted := [task for count, task in tasks if only is None or count in only]:
                yield from self.engine.start(self.slab(start), wanted)


def _survey_tile(seeks_peak: bool, plan: TilePlan) -> Survey:
    samples = plan.samples
    usual = usual_range(samples) if seeks_peak else None
    return Survey(samples.value_range, samples.count, usual_range=usual, plain_ranges=[samples.plain_range])


def _squared_error(step: float, plan: TilePlan) -> float:
    return plan.coding(step).squared_error
