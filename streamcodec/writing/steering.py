"""Keeps a file's promise: sets the codebook and the step for a whole array, or for a stream's next slab."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from streamcodec.codecs.interface import Lesson
from streamcodec.container.limits import limits_or_default
from streamcodec.reading.codebooks import Codebook
from streamcodec.tile.encode.plan import paper_scale
from streamcodec.writing.encoder import Encoder, Planner
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.search import Goal, error_goal, informed, ladder, search, size_goal
from streamcodec.writing.survey import Passes, Survey

_MOST_CREDIT = 1.0
"""A slab may spend what earlier ones left over, but only this many times its own share of it."""
_THIN_TILE_BYTES = 160
"""About what a tile takes however little is in it: its frame, its index entry and its codec's tables."""
_WIDEST_MISS = 3.0


def needs_survey(options: WriteOptions) -> bool:
    has_target = options.psnr is not None or options.bits is not None
    return has_target or bool(options.choice and options.choice.codec.uses_array_range)


class Steering:
    """Since a stream may end after any slab, the promise must hold after each."""

    def __init__(self, encoder: Encoder, options: WriteOptions, codebook: Codebook | None):
        self._encoder, self._options = encoder, options
        self._limits = limits_or_default(options.limits)
        self._promise = encoder.header.guarantee
        self._is_learning = codebook is None
        self._error_credit = 0.0
        """The error that earlier slabs did not use, in samples' worth."""
        if codebook:
            self._adopt(codebook)

    @property
    def is_needed(self) -> bool:
        return self._promise.psnr is not None or self._promise.bits is not None or needs_survey(self._options)

    def steer(self, passes: Passes, survey: Survey, is_whole: bool, is_last: bool = True) -> None:
        """Set the encoder up for the slabs of `passes`, which are all of the array if `is_whole`."""
        encoder, recipe = self._encoder, self._encoder.planner.recipe
        encoder.planner = Planner(recipe, {} if passes.is_resident else None)
        if survey.value_range:
            encoder.replan(value_range=survey.value_range.joined(recipe.value_range))
        if self._is_learning and recipe.choice and recipe.choice.codec.prepare and survey.busy:
            self._learn(passes, survey)
        if self._promise.psnr is not None:
            encoder.step = self._step_for_psnr(passes, survey)
        elif self._promise.bits is not None and passes.size:
            encoder.step = self._step_for_bits(passes, self._promise.bits, is_whole, is_last)

    def size_excess(self) -> str | None:
        """The message for a file that, finished now, would be larger than it promises."""
        samples, bits = self._samples_so_far, self._promise.bits
        if bits is None or not samples:
            return None
        size = self._size_with(None, self._encoder.step)
        return self._too_large(size, samples) if 8 * size > bits * samples else None

    @property
    def _samples_so_far(self) -> int:
        return self._encoder.slices[0] * math.prod(self._encoder.header.slice_shape)

    @property
    def _relative_mse(self) -> float:
        """The target in the recipe's units, a hair under it so that rounding cannot break the promise."""
        assert self._promise.psnr is not None
        if not self._promise.peak:
            return 0.0
        decibels = 20 * (math.log10(self._promise.peak) - math.log10(self._encoder.planner.recipe.unit))
        return 10 ** (min(decibels - self._promise.psnr, 2000) / 10) * (1 - 1e-6)

    def _learn(self, passes: Passes, survey: Survey) -> None:
        recipe = self._encoder.planner.recipe
        choice, blocks = recipe.choice, passes.lesson_blocks(recipe, survey)
        if not (choice and choice.codec.prepare and recipe.value_range and blocks):
            return
        part = self._encoder.header.dtype.type(0).real.dtype
        codes_per_unit = recipe.unit / paper_scale(part, recipe.value_range).spacing
        # Constant tiles cost next to nothing and have no error, so the others get their share.
        share = survey.busy_count / survey.count
        lesson = Lesson(
            blocks,
            round(share * passes.size),
            bits=None if self._promise.bits is None else self._spendable(self._promise.bits, passes) / share,
            mse=None if self._promise.psnr is None else self._relative_mse * codes_per_unit**2 / share,
            previous=recipe.shared.loaded if recipe.shared else None,
            effort=recipe.effort,
            progress=lambda done: passes.progress(int(done * passes.size), passes.size),
        )
        if (content := choice.codec.prepare(lesson, choice.options)) is not None:
            self._adopt(Codebook(choice.entry, content))

    def _spendable(self, bits: float, passes: Passes) -> float:
        """The bits for each sample of `passes`, once the metadata and any earlier excess are paid for."""
        self._encoder.drain()
        debt = max(8 * self._encoder.builder.offset - bits * self._samples_so_far, 0)
        return max(bits - debt / passes.size, bits / 16)

    def _adopt(self, codebook: Codebook) -> None:
        choice = self._options.choice
        embed = self._is_learning or getattr(choice and choice.options, "embed", True)
        self._encoder.add_codebook(codebook, codebook.load(self._limits), embed)

    def _step_for_psnr(self, passes: Passes, survey: Survey) -> float:
        recipe, mse = self._encoder.planner.recipe, self._relative_mse
        if mse == 0 or not survey.busy:
            self._error_credit += survey.count
            return 0.0
        allowed = survey.count + min(self._error_credit, _MOST_CREDIT * survey.count)
        goal = self._informed(passes, error_goal(allowed * mse, mse, recipe.unit, recipe.effort))
        found = search(partial(passes.squared_error, self._encoder.planner), goal)
        if found.measure <= goal.limit:
            self._error_credit += survey.count - found.measure / mse
            return found.step
        choice = recipe.choice
        if choice and choice.codec.lossy_by_default:
            assert self._promise.psnr is not None
            nearest = self._promise.psnr - 10 * math.log10(found.measure / (survey.count * mse))
            raise ValueError(
                f"psnr={self._promise.psnr:g} is out of reach for codec {choice}: "
                f"the nearest is psnr={math.floor(nearest * 100) / 100:.2f}"
            )
        return 0.0

    def _step_for_bits(self, passes: Passes, bits: float, is_whole: bool, is_last: bool) -> float:
        recipe, samples = self._encoder.planner.recipe, self._samples_so_far + passes.size
        spent = self._size_with(None, self._encoder.step) if self._samples_so_far else 0
        left, reserve = bits * samples / 8 - spent, self._reserve(bits)
        if not is_last:
            left -= min(reserve, left / 2)
        limit = min(left, (1 + _MOST_CREDIT) * bits * passes.size / 8 + reserve)
        choice = recipe.choice
        if not (choice and choice.codec.lossy_by_default) and self._size_with(passes, 0.0) - spent <= limit:
            return 0.0
        goal = size_goal(max(limit, 1.0), bits, recipe.unit, recipe.effort, self._encoder.step)
        found = search(lambda step: self._size_with(passes, step) - spent, self._informed(passes, goal))
        if found.measure > limit and is_whole:
            raise ValueError(self._too_large(found.measure, samples))
        return found.step

    def _reserve(self, bits: float) -> float:
        """The bytes that a stream holds back, since a thin last slab may not pay for its own tiles."""
        header = self._encoder.header
        tiles = sum(header.grid(level).tiles_per_slab for level in range(header.levels + 1))
        return max(_THIN_TILE_BYTES * (tiles + 1) - bits * math.prod(header.slice_shape) / 8, 0)

    def _informed(self, passes: Passes, goal: Goal) -> Goal:
        """Have the tiles transformed for the guess, and once more if their estimates point far from it."""
        for _ in range(2):
            self._encoder.replan(usual_step=goal.guess)
            better = informed(goal, passes.estimates(self._encoder.planner, ladder(goal)))
            if goal.guess / _WIDEST_MISS <= better.guess <= goal.guess * _WIDEST_MISS:
                break
            goal = replace(goal, guess=better.guess)
        return better

    def _size_with(self, passes: Passes | None, step: float | None) -> int:
        """The file's size if it took these slabs and then ended: previews, index and all."""
        encoder = self._encoder.rehearsal(step)
        if passes:
            for start in passes.slab_starts():
                encoder.add_slab(passes.slab(start))
                passes.progress(start * math.prod(encoder.header.slice_shape), passes.size)
        encoder.finish()
        return encoder.builder.offset

    def _too_large(self, size: float, samples: int) -> str:
        nearest = 8 * size / samples
        scale = 10 ** (3 - math.floor(math.log10(nearest)))
        return (
            f"bits={self._promise.bits:g} is out of reach for {self._options.choice or 'the default codec'}: "
            f"the nearest is bits={math.ceil(nearest * scale) / scale:g}"
        )
