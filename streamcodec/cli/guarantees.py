"""A guarantee in the user's terms: in the values that the numbers stand for, and after earlier losses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcodec.arrays.attrs import metadata_from_attrs
from streamcodec.arrays.metadata import Metadata
from streamcodec.container.header import Guarantee, Header

_KEYS = ("slope", "intercept", "value_units", "lossy_history")


@dataclass(frozen=True)
class Promise:
    guarantee: Guarantee
    metadata: Metadata

    @classmethod
    def of(cls, header: Header, length: int, attrs: Mapping[str, Any]) -> Promise:
        stated = {key: attrs[key] for key in _KEYS if key in attrs}
        return cls(header.guarantee, metadata_from_attrs(stated, header.axes, header.shape(length)))

    def __str__(self) -> str:
        text, unit = str(self.guarantee), self.metadata.value_units
        amounts = {"max error": self.guarantee.max_error, "peak": self.guarantee.peak}
        in_values = [
            f"{name} {self._in_values(amount):g} {unit or ''}".rstrip()
            for name, amount in amounts.items()
            if amount is not None
        ]
        if in_values and self.metadata.is_scaled:
            return f"{text} in stored steps ({', '.join(in_values)} in physical values)"
        if self.guarantee.max_relative_error and np.any(self.metadata.intercept):
            return f"{text} of the stored numbers, before the intercept is added"
        return text

    @property
    def history(self) -> str:
        """The losses that came before this file's, if any."""
        return "; then ".join(self.metadata.lossy_history)

    def facts(self) -> dict[str, Any]:
        physical = {
            "max_error": self._in_values(self.guarantee.max_error),
            "peak": self._in_values(self.guarantee.peak),
            "units": self.metadata.value_units,
        }
        return {"physical": physical, "lossy_history": self.metadata.lossy_history}

    def _in_values(self, steps: float | None) -> float | None:
        """By the steepest slope, where each slice has its own."""
        return None if steps is None else steps * float(np.abs(self.metadata.slope).max(initial=0))
