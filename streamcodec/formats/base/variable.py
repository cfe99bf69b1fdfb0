"""One named array of an HDF5, NetCDF or Zarr file, and its attributes."""

from __future__ import annotations

import json
import posixpath
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.attrs import plain_json
from streamcodec.arrays.companions import as_type

ENCODED = "json_attributes"  # names the attributes that a format has no type for, and that are JSON text
# The attributes by which the libraries link arrays to dimensions. They would be false in a copy.
BOOKKEEPING = (
    "DIMENSION_LIST",
    "DIMENSION_LABELS",
    "REFERENCE_LIST",
    "_ARRAY_DIMENSIONS",
    "coordinates",
    "_Netcdf4Coordinates",
    "_Netcdf4Dimid",
    "_NCProperties",
)


@dataclass(frozen=True, eq=False)
class Variable:
    """One array of a file. `name` is its path there, and `array` takes basic indexing."""

    name: str
    array: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: Sequence[str | None] = ()
    attribute_types: Mapping[str, str] = field(default_factory=dict)

    @property
    def base_name(self) -> str:
        return posixpath.basename(self.name)

    @property
    def is_numeric(self) -> bool:
        return getattr(self.array.dtype, "kind", "O") in "biufc" and self.array.shape is not None

    @property
    def is_text(self) -> bool:
        dtype = self.array.dtype
        is_h5py_text = (getattr(dtype, "metadata", None) or {}).get("vlen") in (str, bytes)
        return (dtype is str or dtype.kind in "SUT" or is_h5py_text) and self.array.shape is not None

    @property
    def is_coordinate(self) -> bool:
        is_spelt = self.array.dtype == "S1" and len(self.dimensions) == 2
        return list(self.dimensions[: 1 if is_spelt else None]) == [self.base_name]

    @property
    def is_auxiliary(self) -> bool:
        """Whether it is a coordinate, bounds or a grid mapping, even if no attribute refers to it."""
        return (
            self.is_coordinate
            or self.name.endswith(("_bnds", "_bounds"))
            or "grid_mapping_name" in self.attributes
            or re.fullmatch(r"degrees?_?(north|east|N|E)", str(self.attributes.get("units"))) is not None
        )

    @property
    def own_attributes(self) -> dict[str, Any]:
        """Those that stay true in a copy."""
        is_scale = self.attributes.get("CLASS") == "DIMENSION_SCALE"
        skipped = (*BOOKKEEPING, "CLASS", "NAME") if is_scale else BOOKKEEPING
        return {name: value for name, value in self.attributes.items() if name not in skipped}

    def values(self) -> NDArray[Any]:
        """All of it, with text of any length as NumPy's own."""
        values = np.asarray(self.array[...])
        if values.dtype.kind in "OT":
            return np.array(plain_json(values.tolist()), str).reshape(values.shape)
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def names_in(self, attribute: str) -> list[str]:
        """The variables that an attribute such as `coordinates` or `bounds` refers to."""
        return [word.rstrip(":") for word in str(self.attributes.get(attribute, "")).split()]


def json_attributes(attributes: Any) -> dict[str, Any]:
    """Those of a library's attributes that JSON can hold."""
    kept = {}
    for name in attributes:
        with suppress(TypeError, OSError):
            kept[name] = plain_json(attributes[name])
    return kept


def decoded_attributes(attributes: Any) -> dict[str, Any]:
    """The same, with those parsed that were written as JSON text."""
    kept = json_attributes(attributes)
    encoded = kept.pop(ENCODED, ())
    for name in encoded if isinstance(encoded, list) else [encoded]:
        with suppress(KeyError, TypeError, ValueError):
            kept[name] = json.loads(kept[name])
    return kept


def types_of(attributes: Mapping[str, Any]) -> dict[str, str]:
    """The types that JSON would widen. They matter: xarray unpacks in the type of `scale_factor`."""
    return {
        name: value.dtype.name
        for name, value in attributes.items()
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "iuf"
        if value.dtype.name not in ("int64", "float64")
    }


def with_types(attributes: Mapping[str, Any], types: Mapping[str, str]) -> dict[str, Any]:
    """The inverse of `types_of`, for the values that still fit their type."""
    typed = dict(attributes)
    for name in typed.keys() & types.keys():
        with suppress(TypeError, ValueError):
            if (value := as_type(typed[name], types[name])).dtype == types[name]:
                typed[name] = value[()]
    return typed
