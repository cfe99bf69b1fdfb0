"""Which of a file's other variables describe the one that is read, and so are kept with it."""

from __future__ import annotations

import math
import posixpath
from collections.abc import Mapping, Sequence

from streamcodec.arrays.companions import Companion
from streamcodec.errors import warn
from streamcodec.formats.base.variable import Variable

MOST_COMPANION_VALUES = 1 << 25  # a companion is held in memory
# The attributes that name what a variable's coordinates cannot be understood without.
_NEEDED_REFERENCES = ("bounds", "climatology", "grid_mapping")


def in_reach(variable: Variable, others: Sequence[Variable]) -> dict[str, Variable]:
    """The variables that a bare name means: those of the variable's group, or of the nearest above it."""
    above = [other for other in others if variable.name.startswith(other.name.removesuffix(other.base_name))]
    return {other.base_name: other for other in sorted(above, key=lambda other: other.name.count("/"))}


def companions_of(
    variable: Variable, others: Sequence[Variable], file_attributes: Mapping[str, object], keeps_all: bool
) -> dict[str, Companion]:
    """The coordinates that xarray shows with a variable, then their bounds and its grid mapping.

    With `keeps_all` the file's other variables follow, and any that cannot be kept is named.
    """
    named = in_reach(variable, others)
    for word in variable.names_in("coordinates"):  # one in another group is named by its path
        path = posixpath.normpath(posixpath.join("/", posixpath.dirname(variable.name), word))
        named |= {other.base_name: other for other in others if other.name == path.lstrip("/")}
    named.pop(variable.base_name, None)
    listed = str(file_attributes.get("coordinates", "")).split()
    listed += [word for other in (variable, *named.values()) for word in other.names_in("coordinates")]
    coordinates = {posixpath.basename(word) for word in listed}
    coordinates |= {name for name, other in named.items() if other.is_coordinate}
    wanted = [name for name, other in named.items() if name in coordinates and _lies_on(other, variable)]
    for holder in [variable, *(named[name] for name in wanted)]:
        wanted += [word for key in _NEEDED_REFERENCES for word in holder.names_in(key) if word in named]
    kept = {name: named[name] for name in (*wanted, *(named if keeps_all else ()))}
    left_out = [other for other in others if other is not variable] if keeps_all else list(kept.values())
    companions = {}
    for name, other in kept.items():
        if _fits(other, variable):
            companions[name] = _companion(other, name in coordinates)
            left_out.remove(other)
    if left_out:
        names = ", ".join(other.name for other in left_out[:10])
        warn(f"left out, as they cannot be kept with {variable.name}: {names}")
    return companions


def _lies_on(other: Variable, variable: Variable) -> bool:
    is_spelt = other.array.dtype == "S1"  # along a last dimension of its own
    return set(other.dimensions[: -1 if is_spelt else None]) <= set(variable.dimensions)


def _fits(other: Variable, variable: Variable) -> bool:
    shape, sizes = other.array.shape, dict(zip(variable.dimensions, variable.array.shape, strict=False))
    if not (other.is_numeric or other.is_text) or math.prod(shape) > MOST_COMPANION_VALUES:
        return False
    if len(other.dimensions) != len(shape) or not all(other.dimensions):
        return False
    return all(sizes.get(name, size) == size for name, size in zip(other.dimensions, shape, strict=True))


def _companion(other: Variable, is_coordinate: bool) -> Companion:
    dimensions = tuple(map(str, other.dimensions))
    return Companion(dimensions, other.values(), other.own_attributes, other.attribute_types, is_coordinate)
