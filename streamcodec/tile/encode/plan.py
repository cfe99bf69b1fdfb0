"""Picks how one tile is coded at a given step. The pick depends on nothing but the tile and the step."""

from __future__ import annotations

import math

import numpy as np

from streamcodec.codecs.interface import (
    BITS_PER_SQUARED_STEP,
    DEFAULT_EFFORT,
    MAX_EFFORT,
    STEP_PER_BOUND,
    Block,
    Estimate,
)
from streamcodec.codecs.registry import Choice, choose
from streamcodec.lazy import cached_property
from streamcodec.tile.encode.lossy import Coded, Coder, Coding, Lossless, Rounded
from streamcodec.tile.encode.recipe import Recipe, ValueRange
from streamcodec.tile.encode.samples import Samples
from streamcodec.tile.encode.scale import Scale, bound_before_rounding

_HOPELESS = (1.05, 1.4)
"""The wavelet is not tried if its estimate is so many times a rival's size: usually, and at high efforts."""
_NEARLY_LOSSLESS = 3
_PAPER_BITS = 16
_FEWEST_CODES_PER_STEP = 4
"""A scale that loses detail must be this much finer than the step or the bound."""


class TilePlan:
    """A tile on its way through a search. Steps are in the data's units; 0 is lossless."""

    def __init__(self, tile: np.ndarray, recipe: Recipe):
        self.samples = Samples(tile, recipe)
        self._lossless = Lossless(self.samples)
        self._coders: dict[str, Coder] = {}
        self._last: tuple[float | None, Coding] | None = None

    def coding(self, step: float | None) -> Coding:
        if self._last is None or self._last[0] != step:
            self._last = step, self._choose(step)
        return self._last[1]

    def estimate(self, step: float) -> Estimate | None:
        if self._is_exact:
            return Estimate(0.0, 0.0)
        return self._coder(self.samples.recipe.choice or choose("wavelet")).estimate(step)

    def block(self) -> Block | None:
        """What the named codec will be given, unless the tile goes round it."""
        choice = self.samples.recipe.choice
        return None if choice is None or self._is_exact else self._coder(choice).block

    @cached_property
    def _is_exact(self) -> bool:
        """Whether the tile is coded without loss at any step."""
        samples, choice = self.samples, self.samples.recipe.choice
        if samples.values.dtype.kind == "b" or (choice and not choice.codec.has_step):
            return True
        is_tight = samples.max_error is not None and samples.max_error < (
            samples.values.dtype.kind != "f" or 5e-324
        )
        if is_tight and (choice is None or choice.codec.lossless):
            return True
        values = samples.coded_range
        # Outside these sizes, the arithmetic of a grid of float64 would overflow or lose its precision.
        return values is None or not 1e-290 < values.span < 1e300 or self.samples.recipe.unit > 1e300

    def _choose(self, step: float | None) -> Coding:
        choice = self.samples.recipe.choice
        if self._is_exact or step == 0:
            return self._lossless
        if choice and choice.codec.uses_array_range:
            return self._with(choice, step)
        if choice:
            return self._with(choice, self._wavelet_step(step) if choice.entry.name == "wavelet" else step)
        rivals = self._rivals_for_bound() if step is None else self._rivals_at(step)
        return rivals[0] if len(rivals) == 1 else min(rivals, key=lambda coding: self._cost(coding, step))

    def _rivals_for_bound(self) -> list[Coding]:
        """Prediction is the quicker to try, and wins unless the data are smooth at the bound's scale."""
        effort, step = self.samples.recipe.effort, self._wavelet_step(None)
        assert step is not None
        rivals = [self._bounded_prediction, *([self._lossless] if self.samples.is_labels else [])]
        bits = min(8 * len(coding.payload) for coding in rivals)
        if effort < DEFAULT_EFFORT and bits > effort / 2 * self.samples.values.size:
            return rivals
        estimate = self._coder(choose("wavelet")).estimate(step)
        assert estimate is not None
        if estimate.bits > _HOPELESS[effort > DEFAULT_EFFORT] * bits:
            return rivals
        factors = (1, 0.8, 1.25) if effort == MAX_EFFORT else (1,)
        return rivals + [self._with(choose("wavelet"), factor * step) for factor in factors]

    def _rivals_at(self, step: float) -> list[Coding]:
        samples, bound = self.samples, self.samples.max_error
        rivals = [self._with(choose("wavelet"), self._wavelet_step(step))]
        if bound is not None and step > bound:
            rivals.append(self._bounded_prediction)
        elif samples.recipe.effort > DEFAULT_EFFORT and step < samples.recipe.unit / 16:
            rivals.append(self._with(choose("predictive"), step))
        if samples.values.dtype.kind != "f" and (step < _NEARLY_LOSSLESS or samples.is_labels):
            rivals.append(self._lossless)
        return rivals

    @cached_property
    def _bounded_prediction(self) -> Coding:
        return self._with(choose("predictive"), None)

    def _wavelet_step(self, step: float | None) -> float | None:
        bound = self.samples.max_error
        if bound is None:
            return step
        reach = bound if self.samples.values.dtype.kind == "f" else math.floor(bound) + 0.5
        return min(STEP_PER_BOUND * reach, step or math.inf)

    def _cost(self, coding: Coding, step: float | None) -> float:
        """Bits, plus the error at its price at this step."""
        bits = 8.0 * len(coding.payload)
        if step is None:
            return bits
        relative = min(max(step / self.samples.recipe.unit, 1e-100), 1e100)
        return bits + BITS_PER_SQUARED_STEP * coding.squared_error / relative**2

    def _with(self, choice: Choice, step: float | None) -> Coding:
        """Code with `choice`, unless the codes that it takes are too coarse for what is asked."""
        coder, bound = self._coder(choice), self.samples.max_error
        scale = coder.scale
        if scale.is_exact:
            return Coded(coder, step)
        if choice.codec.uses_array_range:
            is_fine = bound is None or scale.tolerance(bound) >= 0
        else:
            is_fine = (bound is None or 2 * scale.tolerance(bound) >= _FEWEST_CODES_PER_STEP) and (
                step is None or step >= _FEWEST_CODES_PER_STEP * scale.spacing
            )
        return Coded(coder, step) if is_fine else self._rounded(step)

    def _rounded(self, step: float | None) -> Coding:
        samples, values, dtype = self.samples, self.samples.coded_range, self.samples.values.dtype
        assert values is not None
        spacing, bound = step or math.inf, samples.max_error
        if bound is not None:
            widest = (
                2 * bound_before_rounding(dtype, values, bound) if dtype.kind == "f" else 2 * int(bound) + 1
            )
            spacing = widest if step is None or samples.recipe.value_range is None else min(spacing, widest)
        if spacing < (values.span * 2**-50 if dtype.kind == "f" else 2):
            return self._lossless
        rivals: list[Coding] = [self._lossless, Rounded(samples, Scale.spaced(dtype, values, spacing))]
        return min(rivals, key=lambda coding: len(coding.payload))

    def _coder(self, choice: Choice) -> Coder:
        if choice.entry.name not in self._coders:
            usual = (
                self._wavelet_step(self.samples.recipe.usual_step) if choice.entry.name == "wavelet" else None
            )
            self._coders[choice.entry.name] = Coder(self.samples, choice, self._scale(choice), usual)
        return self._coders[choice.entry.name]

    def _scale(self, choice: Choice) -> Scale:
        dtype, values = self.samples.values.dtype, self.samples.coded_range
        assert values is not None
        if choice.codec.uses_array_range:
            return paper_scale(dtype, values.joined(self.samples.recipe.value_range))
        return Scale.finest(dtype, values, min(choice.codec.max_bits, 24))


def paper_scale(dtype: np.dtype, values: ValueRange) -> Scale:
    """The papers' thresholds are set against the full range of 8 bits, not that of one picture."""
    if dtype.itemsize == 1:
        values = ValueRange(int(np.iinfo(dtype).min), int(np.iinfo(dtype).max))
    return Scale.finest(dtype, values, _PAPER_BITS)
