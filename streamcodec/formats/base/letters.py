"""Which dimensions of a variable are space, time or channels, by their names and coordinates."""

from __future__ import annotations

import re
from collections.abc import Sequence

from streamcodec.arrays.metadata import default_letters, fill_letters
from streamcodec.arrays.units import SECONDS, standard_unit
from streamcodec.formats.base.variable import Variable

_CHANNELS = re.compile(r"c|rgba?|(channel|band|wavelength|categor(y|ie)|class(e)?)s?")
# Separate pictures, which previews must not average. The format has no letter of their own for them.
_SERIES = re.compile(
    r"t|time.*|.*_time|(member|realization|ensemble|number|position|particle|lifetime|month|season|year)s?"
)


def letters_of(names: Sequence[str | None], scales: Sequence[Variable | None], shape: Sequence[int]) -> str:
    """`scales` has the coordinate variable of each dimension, where there is one."""
    if not any(names):
        return default_letters(shape)
    return fill_letters([_letter(name, scale) for name, scale in zip(names, scales, strict=True)])


def _letter(name: str | None, scale: Variable | None) -> str | None:
    word, attributes = (name or "").lower(), scale.attributes if scale else {}
    unit = str(attributes.get("units"))
    is_time = " since " in unit or attributes.get("axis") == "T" or standard_unit(unit) in SECONDS
    if word in ("x", "y", "z") and " since " not in unit:
        return word
    if is_time or _SERIES.fullmatch(word) or attributes.get("standard_name") == "realization":
        return "t"
    return "c" if _CHANNELS.fullmatch(word) else None
