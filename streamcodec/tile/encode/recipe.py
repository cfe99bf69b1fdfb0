"""Everything but the samples and the step that decides how a tile is coded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.interface import DEFAULT_EFFORT, Context, SharedRecord
from streamcodec.codecs.registry import Choice

# Stands in for a span that overflows, as that from the least float64 to the largest does.
_WIDEST_SPAN = 1.7e308
# Outside these spans, the arithmetic of a scale in float64 would lose its precision or overflow.
_LEAST_SPAN, MOST_SPAN = 1e-290, 1e300


@dataclass(frozen=True)
class ValueRange:
    """The smallest and largest sample that is not missing: exact, as Python numbers."""

    low: int | float
    high: int | float

    @property
    def span(self) -> float:
        return min(float(self.high - self.low), _WIDEST_SPAN)

    @property
    def is_scalable(self) -> bool:
        return _LEAST_SPAN < self.span < MOST_SPAN

    def joined(self, other: ValueRange | None) -> ValueRange:
        return ValueRange(min(self.low, other.low), max(self.high, other.high)) if other else self


@dataclass(frozen=True)
class Recipe:
    """The settings that all tiles of a slab share."""

    axes: str
    # None leaves the choice to each tile.
    choice: Choice | None = None
    # 0 is lossless, and None is no bound.
    max_error: float | None = 0.0
    fill_value: np.generic | None = None
    effort: int = DEFAULT_EFFORT
    # Of the whole array or the stream so far, where a target or `uses_array_range` needs it.
    value_range: ValueRange | None = None
    shared: SharedRecord | None = None
    # About where a search will end. A codec may fit its transform to this, and keep it for every step.
    usual_step: float | None = None
    # A share of each sample's magnitude. It holds together with `max_error`.
    max_relative_error: float | None = None

    @property
    def context(self) -> Context:
        return Context(self.effort, self.shared.loaded if self.shared else None)

    @property
    def unit(self) -> float:
        """Errors are divided by this before they are squared, so that no sum overflows or vanishes."""
        return self.value_range.span if self.value_range and self.value_range.span else 1.0
