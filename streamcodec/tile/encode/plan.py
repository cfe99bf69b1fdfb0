"""Picks how one tile is coded at a given step. The pick depends on nothing but the tile and the step."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from streamcodec.codecs.interface import (
    BITS_PER_SQUARED_STEP,
    DEFAULT_EFFORT,
    MAX_EFFORT,
    STEP_PER_BOUND,
    Block,
    Estimate,
)
from streamcodec.codecs.registry import Choice
from streamcodec.lazy import cached_property
from streamcodec.tile.encode.candidates import Use, codec_for, is_direct, is_used, serves
from streamcodec.tile.encode.direct import encode_directly
from streamcodec.tile.encode.lossy import Coded, Coder, Coding, Direct, Lossless, Rounded
from streamcodec.tile.encode.recipe import MOST_SPAN, Recipe, ValueRange
from streamcodec.tile.encode.recode import Recoded
from streamcodec.tile.encode.relative import Levelled, even_bound, levelled_codings, may_lose_to_lossless
from streamcodec.tile.encode.samples import Samples
from streamcodec.tile.encode.scale import FLOAT64_SLACK, Scale, bound_before_rounding

# The transform is not tried if its estimate is so many times a rival's size. High efforts try harder.
_HOPELESS, _HOPELESS_AT_HIGH_EFFORT = 1.05, 1.4
# At a low effort, prediction that takes more bits a sample has met noise, where a transform gains little.
_NOISY_BITS = {2: 0.5}
# The best step for a bound varies with the data, so the top effort tries one on either side.
_STEP_FACTORS = (1, 0.8, 1.25)
# Prediction rivals the transform only at steps under this share of the range.
_FINE_STEP = 1 / 16
# At a smaller step on integers, coding without loss may cost no more.
_NEARLY_LOSSLESS = 3
# The most bits that a code gets: what every paper's codec takes, and what a float32 holds.
_PAPER_BITS, _FINEST_BITS = 16, 24
# A scale that loses detail must be this much finer than the step or the bound.
_FEWEST_CODES_PER_STEP = 4
# At the fastest effort, samples that rounding shrinks to this share are not also coded without loss.
_WELL_SHRUNK = 0.6
# The slow codec seldom shrinks a coding to less than this share.
_BEST_RECODING = 0.6
# A step relative to the range is held between these, so that its square is finite and not 0.
_LEAST_STEP, _MOST_STEP = 1e-100, 1e100

AnyCoding = Coding | Levelled | Recoded


class TilePlan:
    """One tile, and its best coding at any step that a search asks about.

    It lists the rivals that could win at the step, and keeps the one whose bits and error cost least.
    Work that no step changes is kept between calls. Steps are in the data's units; 0 is lossless, and None
    leaves the quality to the bound or to the codec's options.
    """

    def __init__(self, tile: np.ndarray, recipe: Recipe):
        self._tile, self.samples = tile, Samples(tile, recipe)
        self._lossless = Lossless(self.samples)
        self._coders: dict[int, Coder] = {}
        self._last: tuple[float | None, AnyCoding] | None = None
        self._last_payload: tuple[float | None, bytes] | None = None

    def coding(self, step: float | None) -> AnyCoding:
        if self._last is None or self._last[0] != step:
            if self.samples.recipe.max_relative_error:
                self._last = step, self._within_relative_bound(step)
            else:
                coding = self._choose(step)
                self._last = step, coding if step or isinstance(coding, Direct) else self._recoded(coding)
        return self._last[1]

    def payload(self, step: float | None) -> bytes:
        if self._last_payload is None or self._last_payload[0] != step:
            self._last_payload = step, self.coding(step).payload
        return self._last_payload[1]

    def shrink(self, keeps_transforms: bool) -> None:
        """Finish the last coding, and keep only its payload. All else can be worked out again."""
        if self._last:
            self.payload(self._last[0])
        self._last, self._lossless = None, Lossless(self.samples)
        vars(self).pop("_bounded_prediction", None)
        for coder in self._coders.values():
            coder.shrink(keeps_transforms)
        self.samples.shrink()

    def estimates(self, steps: Sequence[float]) -> list[Estimate] | None:
        if self._is_exact:
            return [Estimate(0.0, 0.0)] * len(steps)
        if self.samples.recipe.max_relative_error:
            return None
        return self._coder(self.samples.recipe.choice or self._codec_for(Use.TRANSFORM)).estimates(steps)

    def block(self) -> Block | None:
        """What the named codec will be given, unless the tile goes round it."""
        choice = self.samples.recipe.choice
        return None if choice is None or self._is_exact else self._coder(choice).block

    @property
    def _is_tight(self) -> bool:
        """Whether the bound allows no error at all."""
        smallest_error = math.ulp(0.0) if self.samples.is_float else 1
        return self.samples.max_error is not None and self.samples.max_error < smallest_error

    @cached_property
    def _is_exact(self) -> bool:
        """Whether the tile is coded without loss at any step."""
        samples, choice = self.samples, self.samples.recipe.choice
        if samples.view.dtype.kind == "b" or (choice and not choice.codec.has_step):
            return True
        if self._is_tight and (choice is None or choice.codec.lossless):
            return True
        values = samples.coded_range
        return values is None or not values.is_scalable or samples.recipe.unit > MOST_SPAN

    def _codec_for(self, use: Use) -> Choice:
        return codec_for(use, self.samples.recipe.effort)

    def _choose(self, step: float | None) -> Coding:
        if step is None and self._is_direct:
            return self._quickest()
        coding = self._by_the_stages(step)
        return self._or_direct(coding) if step is None else coding

    def _or_direct(self, coding: Coding) -> Coding:
        """A light predictor may lose to the direct way on all but ordinary scans, so that is tried too."""
        recipe = self.samples.recipe
        if recipe.choice or recipe.max_error is None or not is_used(Use.RIVAL, recipe.effort):
            return coding
        if coding is self._lossless and self._lossless.as_a_scan:
            return coding
        payload = None if self.samples.is_labels else encode_directly(self.samples)
        return Direct(payload) if payload and len(payload) < len(coding.payload) else coding

    def _by_the_stages(self, step: float | None) -> Coding:
        if step is None and self.samples.max_error and serves(self.samples.recipe.choice, Use.RECODE):
            return self._rounded_to_bound()
        if self._is_exact or step == 0:
            return self._lossless
        if choice := self.samples.recipe.choice:
            return self._with(choice, self._transform_step(step) if serves(choice, Use.TRANSFORM) else step)
        rivals = self._rivals_for_bound() if step is None else self._rivals_at(step)
        return rivals[0] if len(rivals) == 1 else min(rivals, key=lambda coding: self._cost(coding, step))

    def _within_relative_bound(self, step: float | None) -> AnyCoding:
        samples = self.samples
        if step == 0 or samples.view.dtype.kind == "b" or samples.coded_range is None:
            return self._recoded(self._lossless)
        rivals: list[Lossless | Levelled] = [*levelled_codings(samples, step)]
        if not rivals or may_lose_to_lossless(samples, min(len(rival.payload) for rival in rivals)):
            rivals.insert(0, self._lossless)
        best = min(rivals, key=lambda coding: self._cost(coding, step))
        finalists = [best if step else self._recoded(best)]
        if (bound := even_bound(samples)) is not None:
            recipe = dataclasses.replace(samples.recipe, max_error=bound, max_relative_error=None)
            finalists.append(TilePlan(self._tile, recipe).coding(step))
        return min(finalists, key=lambda coding: self._cost(coding, step))

    @property
    def _is_direct(self) -> bool:
        recipe = self.samples.recipe
        return recipe.max_error is not None and is_direct(recipe.choice, recipe.effort)

    def _quickest(self) -> Coding:
        """The short way if the tile can take it, and otherwise the same codec behind the usual stages."""
        samples = self.samples
        if samples.is_labels and not samples.recipe.choice and samples.view.dtype.kind != "b":
            return self._lossless
        if payload := encode_directly(samples):
            return Direct(payload)
        return self._rounded_to_bound()

    def _rounded_to_bound(self) -> Coding:
        if self._is_tight or self.samples.view.dtype.kind == "b":
            return self._lossless
        values = self.samples.coded_range
        return self._rounded(None) if values and values.is_scalable else self._lossless

    def _recoded(self, coding: Coding | Levelled) -> AnyCoding:
        """The coding, or a smaller one by the slow codec if the effort has one. A search is spared that."""
        samples = self.samples
        if samples.recipe.choice or not is_used(Use.RECODE, samples.recipe.effort):
            return coding
        slow = self._codec_for(Use.RECODE)
        if not isinstance(coding, Coded):
            return Recoded(coding, samples, slow)
        rounded = self._rounded_to_bound()
        if _BEST_RECODING * len(rounded.payload) > len(coding.payload):
            return coding
        recoded = Recoded(rounded, samples, slow)
        return recoded if len(recoded.payload) < len(coding.payload) else coding

    def _rivals_for_bound(self) -> list[Coding]:
        """Prediction is the quicker to try, and wins unless the data are smooth at the bound's scale."""
        effort, step = self.samples.recipe.effort, self._transform_step(None)
        assert step is not None
        rivals = [self._bounded_prediction]
        if self.samples.is_labels:
            rivals.append(self._lossless)
        bits = min(8 * len(coding.payload) for coding in rivals)
        if effort in _NOISY_BITS and bits > _NOISY_BITS[effort] * self.samples.view.size:
            return rivals
        estimates = self.estimates([step])
        hopeless = _HOPELESS_AT_HIGH_EFFORT if effort > DEFAULT_EFFORT else _HOPELESS
        if estimates and estimates[0].bits > hopeless * bits:
            return rivals
        factors = _STEP_FACTORS if effort == MAX_EFFORT else (1,)
        return rivals + [self._with(self._codec_for(Use.TRANSFORM), factor * step) for factor in factors]

    def _rivals_at(self, step: float) -> list[Coding]:
        samples, bound = self.samples, self.samples.max_error
        rivals = [self._with(self._codec_for(Use.TRANSFORM), self._transform_step(step))]
        if bound is not None and step > bound:
            rivals.append(self._bounded_prediction)
        elif samples.recipe.effort > DEFAULT_EFFORT and step < _FINE_STEP * samples.recipe.unit:
            rivals.append(self._with(self._codec_for(Use.BOUNDED), step))
        if not samples.is_float and (step < _NEARLY_LOSSLESS or samples.is_labels):
            rivals.append(self._lossless)
        return rivals

    @cached_property
    def _bounded_prediction(self) -> Coding:
        return self._with(self._codec_for(Use.BOUNDED), None)

    def _transform_step(self, step: float | None) -> float | None:
        """`step`, held to the coarsest that suits the bound."""
        bound = self.samples.max_error
        if bound is None:
            return step
        reach = bound if self.samples.is_float else math.floor(bound) + 0.5
        return min(STEP_PER_BOUND * reach, step or math.inf)

    def _cost(self, coding: AnyCoding, step: float | None) -> float:
        """Bits, plus the error at its price at this step."""
        bits = 8.0 * len(coding.payload)
        if step is None:
            return bits
        relative = min(max(step / self.samples.recipe.unit, _LEAST_STEP), _MOST_STEP)
        return bits + BITS_PER_SQUARED_STEP * coding.squared_error / relative**2

    def _with(self, choice: Choice, step: float | None) -> Coding:
        """Code with `choice`, unless the codes that it takes are too coarse for what is asked."""
        coder, bound = self._coder(choice), self.samples.max_error
        scale = coder.scale
        if scale.is_exact:
            is_fine = True
        elif choice.codec.lossy_by_default:  # it may miss a target, so only the bound can rule it out
            is_fine = bound is None or scale.tolerance(bound) >= 0
        else:
            is_fine = (bound is None or 2 * scale.tolerance(bound) >= _FEWEST_CODES_PER_STEP) and (
                step is None or step >= _FEWEST_CODES_PER_STEP * scale.spacing
            )
        return Coded(coder, step) if is_fine else self._rounded(step)

    def _rounded(self, step: float | None) -> Coding:
        """The shorter of the lossless coding and that of the samples rounded to the step or the bound."""
        samples, values, dtype = self.samples, self.samples.coded_range, self.samples.view.dtype
        assert values is not None
        spacing, bound = step or math.inf, samples.max_error
        if bound is not None:
            widest = (
                2 * bound_before_rounding(dtype, values, bound) if dtype.kind == "f" else 2 * int(bound) + 1
            )
            spacing = widest if step is None or samples.recipe.value_range is None else min(spacing, widest)
        if spacing < (values.span * FLOAT64_SLACK if samples.is_float else 2):  # too fine to save anything
            return self._lossless
        rounded = Rounded(samples, Scale.spaced(dtype, values, spacing))
        if self._is_direct and len(rounded.payload) < _WELL_SHRUNK * samples.view.nbytes:
            return rounded
        rivals: list[Coding] = [self._lossless, rounded]
        return min(rivals, key=lambda coding: len(coding.payload))

    def _coder(self, choice: Choice) -> Coder:
        recipe, number = self.samples.recipe, choice.entry.number
        if number not in self._coders:
            usual = self._transform_step(recipe.usual_step) if serves(choice, Use.TRANSFORM) else None
            self._coders[number] = Coder(self.samples, choice, self._scale(choice), usual)
        return self._coders[number]

    def _scale(self, choice: Choice) -> Scale:
        dtype, values = self.samples.view.dtype, self.samples.coded_range
        assert values is not None
        if choice.codec.uses_array_range:
            return paper_scale(dtype, values.joined(self.samples.recipe.value_range))
        return Scale.finest(dtype, values, min(choice.codec.max_bits, _FINEST_BITS))


def paper_scale(dtype: np.dtype, values: ValueRange) -> Scale:
    """The scale of a codec that `uses_array_range`.

    Bytes keep their full range, since the papers set their thresholds against it and not against one picture.
    """
    if dtype.itemsize == 1:
        values = ValueRange(int(np.iinfo(dtype).min), int(np.iinfo(dtype).max))
    return Scale.finest(dtype, values, _PAPER_BITS)
