"""Codings within a relative bound. The samples are rounded and then coded exactly, so any decoder reads them.

Levels in one ratio are the fewest that can keep the bound, and are coded as ranks in a table. Short mantissas
waste up to a bit a sample, but need no table, and stay smooth where a field passes through zero.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from streamcodec.codecs.interface import Context
from streamcodec.lazy import cached_property
from streamcodec.tile.encode.candidates import Use, serves
from streamcodec.tile.encode.levels import (
    Bounds,
    to_logarithmic_levels,
    to_multiples,
    to_short_mantissas,
    to_whole_levels,
)
from streamcodec.tile.encode.lossless import encode_lossless, encode_ranks
from streamcodec.tile.encode.probe import distinct_share
from streamcodec.tile.encode.samples import Samples
from streamcodec.tile.encode.scale import JUST_UNDER
from streamcodec.tile.stages.exact import bit_patterns, either, is_fill

# Where magnitudes differ by less than this factor, the least one's bound may serve all, and a transform too.
_NARROW = 16
# With fewer levels than this for each sample, their table costs less than short mantissas waste.
_CHEAP_TABLE = 1 / 64
# Samples with fewer distinct values than this each have been rounded before, or are symmetric.
_REPEATING = 0.8
# A rounding that leaves more than this share of the bytes may have saved nothing.
_WELL_SHRUNK = 0.5


class Levelled:
    """Rounded samples, and their exact coding."""

    def __init__(self, samples: Samples, rounded: np.ndarray, payload: bytes):
        self._samples, self._rounded, self.payload = samples, rounded, payload

    @cached_property
    def squared_error(self) -> float:
        return self._samples.squared_error(self._rounded)


def even_bound(samples: Samples) -> float | None:
    """A `max_error` that keeps the relative bound too; None if it would be needlessly tight for many."""
    values, coded, recipe = samples.value_range, samples.coded_range, samples.recipe
    assert values
    assert coded
    assert recipe.max_relative_error
    if values.low <= 0 <= values.high:
        return None
    least, most = min(abs(values.low), abs(values.high)), max(abs(coded.low), abs(coded.high))
    if samples.is_float:
        bound = math.nextafter(recipe.max_relative_error * least * math.sqrt(samples.parts) * JUST_UNDER, 0)
    else:
        whole = math.floor(Fraction(recipe.max_relative_error) * least)
        bound = float(whole) if float(whole) <= whole else math.nextafter(whole, 0)
    if recipe.max_error is not None and recipe.max_error < _NARROW * bound:
        return min(recipe.max_error, bound)
    return bound if most < _NARROW * least else None


def levelled_codings(samples: Samples, step: float | None) -> Iterator[Levelled]:
    """The roundings that could win. No sample moves by more than half of `step`."""
    recipe, values, aside = samples.recipe, samples.values, samples.set_aside
    assert recipe.max_relative_error is not None
    amount = min(math.inf if samples.max_error is None else samples.max_error, (step or math.inf) / 2)
    bounds = Bounds(recipe.max_relative_error, amount)
    context = Context(recipe.effort)
    choice = recipe.choice if recipe.choice and recipe.choice.codec.lossless else None
    present = values if aside is None else np.where(aside, values.dtype.type(0), values)
    levels = to_logarithmic_levels(present, bounds) if samples.is_float else to_whole_levels(present, bounds)
    if levels is not None:
        rounded, _ = _mended(samples, levels, bounds)
        if ranks := encode_ranks(rounded, aside, None if serves(choice, Use.BYTES) else choice, context):
            yield Levelled(samples, rounded, ranks.payload)
            if ranks.count < _CHEAP_TABLE * values.size and not _changes_sign(samples):
                return
    if samples.is_float:
        roundings = [to_short_mantissas(present, bounds.share)]
        if amount < math.inf:
            roundings.append(to_multiples(present, amount))
        mended = [_mended(samples, rounding, bounds) for rounding in roundings]
        rounded, exact = min(mended, key=lambda pair: 0 if pair[1] is None else np.count_nonzero(pair[1]))
        yield Levelled(samples, rounded, encode_lossless(rounded, exact, choice, False, context))


def may_lose_to_lossless(samples: Samples, size: int) -> bool:
    """Whether the samples as they are may take less than the `size` bytes that they take rounded."""
    if not samples.is_float or size > _WELL_SHRUNK * samples.values.nbytes:
        return True
    return distinct_share(bit_patterns(samples.values), samples.set_aside) < _REPEATING


def _changes_sign(samples: Samples) -> bool:
    values = samples.coded_range
    return values is not None and values.low < 0 < values.high


def _mended(samples: Samples, rounded: np.ndarray, bounds: Bounds) -> tuple[np.ndarray, np.ndarray | None]:
    """`rounded` with the originals wherever they are set aside or it breaks a promise, and where that is."""
    values, fill_value = samples.values, samples.recipe.fill_value
    exact = either(samples.set_aside, bounds.broken(values, rounded) if samples.is_float else None)
    if exact is not None:
        rounded = np.where(exact, values, rounded)
    if fill_value is not None:
        with np.errstate(invalid="ignore"):
            filled = is_fill(rounded, fill_value)
        rounded, exact = np.where(filled, values, rounded), either(exact, filled)
    return rounded, exact if exact is not None and exact.any() else None
