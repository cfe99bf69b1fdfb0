"""Rounds samples to levels that lie further apart as the magnitude grows, for a relative bound.

The roundings of floats aim at the bounds, but may miss them at subnormal or huge values: callers check.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from streamcodec.tile.stages.exact import bit_patterns

# A level may move by this share of the bounds to get a short mantissa, which makes the table small.
_LEVEL_SLACK = 2.0**-8
# More levels than this make too large a table for any tile.
_MOST_LEVELS = 2**17
# Further from the knee, float64 cannot tell a sample's place among the levels.
_LAST_PLACE = 2.0**44


@dataclass(frozen=True)
class Bounds:
    """What each real number may be off by: a share of its magnitude, and an amount, which may be infinite."""

    share: float
    amount: float

    def scaled(self, factor: float) -> Bounds:
        return Bounds(self.share * factor, self.amount * factor)

    def broken(self, values: np.ndarray, rounded: np.ndarray) -> np.ndarray:
        """Where rounded floats are too far off. Unlike a product, a quotient is precise for subnormals."""
        with np.errstate(all="ignore"):
            errors = np.abs(np.subtract(rounded, values, dtype=float))
            is_near = (errors / np.abs(values) < self.share) & (errors <= self.amount)
        return ~is_near & (bit_patterns(rounded) != bit_patterns(values))


def to_short_mantissas(values: np.ndarray, share: float) -> np.ndarray:
    """Floats rounded to the fewest bits of mantissa that keep them within `share` of themselves."""
    kept = max(-math.frexp(share)[1], 0)
    dropped = np.finfo(values.dtype).nmant - kept
    if dropped <= 0 or not share:
        return values.copy()
    patterns = bit_patterns(values)
    unsigned = patterns.dtype.type
    return ((patterns + unsigned(1 << dropped - 1)) & ~unsigned((1 << dropped) - 1)).view(values.dtype)


def to_multiples(values: np.ndarray, amount: float) -> np.ndarray:
    """Floats rounded to multiples of the largest power of two that keeps them within `amount`."""
    exponent = math.frexp(amount)[1]
    with np.errstate(all="ignore"):
        return np.ldexp(np.rint(np.ldexp(values.astype(float), -exponent)), exponent).astype(values.dtype)


def to_logarithmic_levels(values: np.ndarray, bounds: Bounds) -> np.ndarray | None:
    """Finite floats rounded to levels as far apart as the bounds allow; None if those are too many.

    Neighbours are in one ratio up to the knee, where `amount` becomes the tighter bound, and evenly spaced
    above it.
    """
    slack = bounds.scaled(_LEVEL_SLACK)
    share = bounds.share - 3 * slack.share - float(np.finfo(values.dtype).eps) / 2
    amount = bounds.amount * (1 - 2 * _LEVEL_SLACK)
    magnitudes, is_zero = np.abs(values, dtype=float), values == 0
    if share <= 0 or is_zero.all():
        return None
    largest = float(magnitudes.max())
    magnitudes[is_zero] = largest
    step = 2 * math.atanh(share)  # the logarithm of (1 + share) / (1 - share)
    has_knee = amount / share < largest
    knee = amount / share if has_knee else 1.0
    with np.errstate(all="ignore"):
        places = (np.log(magnitudes) - math.log(knee)) / step
        if has_knee:
            places = np.where(magnitudes < knee, places, (magnitudes - knee) / (2 * amount))
        low, high = np.floor(places.min()), np.floor(places.max())
        if not (high - low < _MOST_LEVELS and max(-low, high) < _LAST_PLACE):
            return None
        cells = np.arange(low, high + 1)
        levels = np.exp(cells * step + (math.log(knee) + math.log1p(share)))
        levels = to_short_mantissas(levels, slack.share)
        if has_knee:
            even = to_multiples(knee + (2 * cells + 1) * amount, slack.amount)
            levels = np.where(cells < 0, levels, even)
        levels = np.minimum(levels, np.finfo(values.dtype).max).astype(values.dtype)
    rounded = levels.take((np.floor(places) - low).astype(np.intp))
    return np.where(is_zero, values, np.copysign(rounded, values))


def to_whole_levels(values: np.ndarray, bounds: Bounds) -> np.ndarray | None:
    """Integers rounded to the fewest levels that keep the bounds; None if those are too many."""
    is_negative, patterns, limits = values < 0, bit_patterns(values), np.iinfo(values.dtype)
    magnitudes = np.where(is_negative, -patterns, patterns)
    cells = _whole_cells(bounds, 2 ** int(magnitudes.max()).bit_length() - 1)
    if cells is None:
        return None
    starts, levels = (column.astype(patterns.dtype) for column in cells)
    rounded = levels.take(np.searchsorted(starts, magnitudes, "right") - 1)
    negatives = -np.minimum(rounded, -limits.min)
    return np.where(is_negative, negatives, np.minimum(rounded, limits.max)).view(values.dtype)


@lru_cache(maxsize=8)
def _whole_cells(bounds: Bounds, largest: int) -> np.ndarray | None:
    """The least magnitude of each cell up to `largest`, and its level, in exact arithmetic."""
    numerator, denominator = Fraction(bounds.share).as_integer_ratio()
    amount, start = int(min(bounds.amount, largest)), 0
    if largest > _MOST_LEVELS * (3 * min(amount, bounds.share * largest) + 1):  # no cell is wider than that
        return None
    cells: list[tuple[int, int]] = []
    while start <= largest:
        if len(cells) == _MOST_LEVELS:
            return None
        level = min(start + min(start * numerator // denominator, amount), largest)
        cells.append((start, level))
        start = min(level * denominator // (denominator - numerator), level + amount) + 1
    return np.array(cells, np.uint64).T
