"""Everything but the samples and the step that decides how a tile is coded."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from streamcodec.codecs.interface import DEFAULT_EFFORT, Context, SharedRecord
from streamcodec.codecs.registry import Choice


@dataclass(frozen=True)
class ValueRange:
    """The smallest and largest sample that is not missing: exact, as Python numbers."""

    low: Any
    high: Any

    @property
    def span(self) -> float:
        return min(float(self.high - self.low), 1.7e308)

    def joined(self, other: ValueRange | None) -> ValueRange:
        return ValueRange(min(self.low, other.low), max(self.high, other.high)) if other else self


@dataclass(frozen=True)
class Recipe:
    axes: str
    choice: Choice | None = None
    """None leaves the choice to each tile."""
    max_error: float | None = 0.0
    """0 is lossless, and None is no bound."""
    fill_value: Any = None
    effort: int = DEFAULT_EFFORT
    value_range: ValueRange | None = None
    """Of the whole array or the stream so far, where a target or a paper's codec needs it."""
    shared: SharedRecord | None = None
    usual_step: float | None = None
    """About where a search will end. A codec may fit its transform to this, and keep it for every step."""

    @property
    def context(self) -> Context:
        return Context(self.effort, self.shared.loaded if self.shared else None)

    @property
    def unit(self) -> float:
        """Errors are divided by this before they are squared, so that no sum overflows or vanishes."""
        return (self.value_range.span if self.value_range else 0.0) or 1.0
