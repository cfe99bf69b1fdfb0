"""Keeps a file's promise: chooses the codebook and the step for a whole array, or a stream's next slab."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import partial
from typing import Any

from streamcodec.arguments import Tally, discard
from streamcodec.codecs.interface import Lesson, SharedRecord
from streamcodec.container import schemas
from streamcodec.reading.codebooks import Codebook
from streamcodec.tile.encode.plan import paper_scale
from streamcodec.writing.engine import Planner
from streamcodec.writing.loop import TileLoop
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.search import (
    Goal,
    Trial,
    error_goal,
    first_step,
    goal_for_a_few,
    informed,
    ladder,
    search,
    size_goal,
)
from streamcodec.writing.survey import Passes

# A slab may spend what earlier ones left over, but only this many times its own share of it.
_MOST_CREDIT = 1.0
# About what a tile takes however little is in it: its frame, its index entry and its codec's tables.
_THIN_TILE_BYTES = 160
# Estimates hold only near the step that the tiles were transformed for: within this factor.
_WIDEST_MISS = 3.0
_LEAST_SHARE = 1 / 16  # of its bits that a slab gets, however large the debt before it
_ROUNDING_MARGIN = 1e-6  # an error target is lowered by this share, so that rounding cannot break it
_MOST_DECIBELS = 2000  # keeps an error target a finite float


class _TooLargeError(Exception):
    """Ends a rehearsal early."""


class Steering:
    """Chooses `planner`, the settings for the tiles to come.

    For `psnr` it searches for the coarsest step whose error, as the tiles measure it, is allowed. For `bits`
    it rehearses the tile loop at each trial step, so that previews and the index count too. A stream may
    end after any slab, so the promise must hold after each; what a slab leaves unused, the next may spend.
    """

    def __init__(self, loop: TileLoop, options: WriteOptions):
        self.planner = Planner(options.recipe(loop.header))
        self._loop, self._options = loop, options
        self._promise = loop.header.guarantee
        self._error_credit = 0.0  # the error that earlier slabs did not use, in samples' worth
        self.spare_bytes = 0  # what `bits` must leave for metadata that may come after the last slab
        if options.given_codebook:
            embed = getattr(options.choice and options.choice.options, "embed", True)
            self._adopt(options.given_codebook, embed)

    def fork(self, loop: TileLoop) -> Steering:
        """A copy that steers a copy of the loop."""
        twin = copy.copy(self)
        twin._loop = loop
        return twin

    def steer(self, passes: Passes, is_last: bool, is_whole: bool) -> None:
        """Choose the settings for the slices of `passes`."""
        psnr, bits = self._promise.psnr, self._promise.bits
        if psnr is None and bits is None and not self._options.needs_survey:
            return
        self._loop.drain()
        self.planner = Planner(self.planner.recipe, self.planner.step, passes.kept_tiles())
        if value_range := passes.survey.value_range:
            self._replan(value_range=value_range.joined(self.planner.recipe.value_range))
        if not self._options.given_codebook:
            self._learn(passes)
        if psnr is not None:
            step = self._step_for_psnr(passes, psnr)
            self.planner = replace(self.planner, step=step)
        elif bits is not None and passes.size:
            step = self._step_for_bits(passes, bits, is_last, is_whole)
            self.planner = replace(self.planner, step=step)

    def size_excess(self) -> str | None:
        """The message for a file that, finished now, would be larger than it promises."""
        samples, bits = self._loop.samples, self._promise.bits
        if bits is None or not samples:
            return None
        size = self._size_with(None, self.planner.step)
        return self._too_large(size, samples) if 8 * size > bits * samples else None

    def _replan(self, **changes: Any) -> None:
        """Change the recipe, and so forget the tiles that were planned with the old one."""
        kept = self.planner.kept and self.planner.kept.emptied()
        self.planner = Planner(replace(self.planner.recipe, **changes), self.planner.step, kept)

    def _allowed_mse(self, psnr: float) -> float:
        """The mean squared error that `psnr` allows, in the recipe's units."""
        if not self._promise.peak:
            return 0.0
        decibels = 20 * (math.log10(self._promise.peak) - math.log10(self.planner.recipe.unit))
        return 10 ** (min(decibels - psnr, _MOST_DECIBELS) / 10) * (1 - _ROUNDING_MARGIN)

    def _learn(self, passes: Passes) -> None:
        """Have a codec that adapts its codebooks do so, on some of the tiles."""
        recipe, survey = self.planner.recipe, passes.survey
        choice, psnr, bits = recipe.choice, self._promise.psnr, self._promise.bits
        if not (choice and choice.codec.prepare and recipe.value_range and survey.busy):
            return
        if not (blocks := passes.lesson_blocks(recipe)):
            return
        real_type = self._loop.header.dtype.type(0).real.dtype
        codes_per_unit = recipe.unit / paper_scale(real_type, recipe.value_range).spacing
        # Constant tiles cost next to nothing and have no error, so the others get their share.
        share = survey.busy_count / survey.count
        lesson = Lesson(
            blocks,
            round(share * passes.size),
            bits=None if bits is None else self._spendable(bits, passes) / share,
            mse=None if psnr is None else self._allowed_mse(psnr) * codes_per_unit**2 / share,
            previous=recipe.shared.loaded if recipe.shared else None,
            effort=recipe.effort,
            progress=lambda done: passes.progress(int(done * passes.size), passes.size),
        )
        if (content := choice.codec.prepare(lesson, choice.options)) is not None:
            self._adopt(Codebook(choice.entry, content), embed=True)

    def _spendable(self, bits: float, passes: Passes) -> float:
        """The bits for each sample of `passes`, once the metadata and any earlier excess are paid for."""
        debt = max(8 * self._loop.size() - bits * self._loop.samples, 0)
        return max(bits - debt / passes.size, bits * _LEAST_SHARE)

    def _adopt(self, codebook: Codebook, embed: bool) -> None:
        loaded = codebook.load(self._options.checked_limits)
        number = self._loop.add_record(schemas.SHARED, codebook.to_payload(embed))
        self._replan(shared=SharedRecord(number, codebook.entry.number, loaded))

    def _step_for_psnr(self, passes: Passes, psnr: float) -> float:
        recipe, survey, mse = self.planner.recipe, passes.survey, self._allowed_mse(psnr)
        if mse == 0 or not survey.busy:
            self._error_credit += survey.count
            return 0.0
        allowed = survey.count + min(self._error_credit, _MOST_CREDIT * survey.count)
        goal = self._informed(passes, error_goal(allowed * mse, mse, recipe.unit, recipe.effort))
        found = self._search_for_error(passes, goal)
        if found.measure <= goal.limit:
            self._error_credit += survey.count - found.measure / mse
            return found.step
        if self._options.has_lossy_codec:
            nearest = psnr - 10 * math.log10(found.measure / (survey.count * mse))
            raise ValueError(
                f"psnr={psnr:g} is out of reach for codec {recipe.choice}: "
                f"the nearest is psnr={math.floor(nearest * 100) / 100:.2f}"
            )
        return 0.0

    def _search_for_error(self, passes: Passes, goal: Goal) -> Trial:
        """If the first trial nearly meets the goal, only a few tiles are tried again."""
        first = first_step(goal)
        errors = passes.squared_errors(self.planner, first)

        def measure(step: float, only: set[int] | None = None) -> float:
            is_known = step == first and only is None
            return math.fsum(errors if is_known else passes.squared_errors(self.planner, step, only))

        if few := goal_for_a_few(goal, first, errors):
            chosen, their_goal = few
            found = search(partial(measure, only=chosen), their_goal)
            total = found.measure + math.fsum(e for count, e in enumerate(errors) if count not in chosen)
            if goal.limit * (1 - goal.slack) <= total <= goal.limit:
                own_steps = {passes.key_of(count): found.step for count in chosen}
                self.planner = replace(self.planner, own_steps=own_steps)
                return Trial(first, total)
        return search(measure, goal)

    def _step_for_bits(self, passes: Passes, bits: float, is_last: bool, is_whole: bool) -> float:
        recipe, samples = self.planner.recipe, self._loop.samples + passes.size
        spent = self._size_with(None, self.planner.step) if self._loop.samples else 0
        left, reserve = bits * samples / 8 - spent, self._reserve(bits)
        if not is_last:
            left -= min(reserve + self.spare_bytes, left / 2)
        limit = min(left, (1 + _MOST_CREDIT) * bits * passes.size / 8 + reserve)
        if not self._options.has_lossy_codec and self._fits_without_loss(passes, spent + limit):
            return 0.0
        goal = size_goal(max(limit, 1.0), bits, recipe.unit, recipe.effort, self.planner.step)
        found = search(lambda step: self._size_with(passes, step) - spent, self._informed(passes, goal))
        if found.measure > limit and is_whole:
            raise ValueError(self._too_large(found.measure, samples))
        return found.step

    def _reserve(self, bits: float) -> float:
        """The bytes that a stream holds back, since a thin last slab may not pay for its own tiles."""
        header = self._loop.header
        tiles = sum(header.grid(level).tiles_per_slab for level in range(header.levels + 1))
        return max(_THIN_TILE_BYTES * (tiles + 1) - bits * math.prod(header.slice_shape) / 8, 0)

    def _informed(self, passes: Passes, goal: Goal) -> Goal:
        """Have the tiles transformed for the guess, and once more if their estimates point far from it."""
        for _ in range(2):
            self._replan(usual_step=goal.guess)
            better = informed(goal, passes.estimates(self.planner, ladder(goal)))
            if goal.guess / _WIDEST_MISS <= better.guess <= goal.guess * _WIDEST_MISS:
                break
            goal = replace(goal, guess=better.guess)
        return better

    def _size_with(self, passes: Passes | None, step: float | None) -> int:
        """The file's size if it took these slices and then ended: previews, index and all."""
        planner = replace(self.planner, step=step)
        loop = self._loop.rehearsal(Tally(passes.progress, passes.size) if passes else discard)
        if passes:
            loop.add(passes, planner)
        loop.finish(planner)
        return loop.size()

    def _fits_without_loss(self, passes: Passes, most_bytes: float) -> bool:
        """Whether `_size_with(passes, 0)` is within a size. It stops as soon as it knows that it is not."""
        planner, tally = replace(self.planner, step=0.0), Tally(passes.progress, passes.size)

        def check(samples: int) -> None:
            tally(samples)
            if loop.written > most_bytes:
                raise _TooLargeError

        loop = self._loop.rehearsal(check)
        try:
            loop.add(passes, planner)
            loop.finish(planner)
        except _TooLargeError:
            return False
        return loop.size() <= most_bytes

    def _too_large(self, size: float, samples: int) -> str:
        nearest = 8 * size / samples
        scale = 10 ** (3 - math.floor(math.log10(nearest)))  # for four digits, rounded up
        return (
            f"bits={self._promise.bits:g} is out of reach for {self._options.choice or 'the default codec'}: "
            f"the nearest is bits={math.ceil(nearest * scale) / scale:g}"
        )
