"""An array's metadata as the CF conventions store it: the variables that xarray and NetCDF are given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamcodec.arrays.metadata import Axis, Metadata
from streamcodec.formats.base.origin import KeptDataset
from streamcodec.formats.base.variable import Variable, with_types
from streamcodec.formats.base.variables import attributes_of

_SHOWN_AS_COORDINATES = ("axes", "dimension_names", "axis_coordinates", "axis_units")


def with_even_coordinates(metadata: Metadata, shape: Sequence[int]) -> Metadata:
    """With coordinates from 0 for each axis that has only a spacing, for which CF has no word."""
    axes = []
    for axis, size in zip(metadata.axes, shape, strict=True):
        has_own_start = axis.coordinates or axis.name in metadata.companions or " since " in (axis.unit or "")
        if axis.spacing and size and not has_own_start:
            axis = replace(axis, coordinates=tuple((np.arange(size) * axis.spacing).tolist()))
        axes.append(axis)
    return replace(metadata, axes=tuple(axes))


def stored_variables(metadata: Metadata, dtype: np.dtype[Any]) -> list[Variable]:
    """The array itself, with None for its samples, and then what describes it, with the values.

    Attributes have the types that they had in their file. The array's `coordinates` names each of the
    others that is a coordinate and does not have the name of its dimension.
    """
    origin, dimensions = KeptDataset.of(metadata), dimension_names(metadata)
    others = {
        name: _axis_variable(axis, name, metadata.extra.get("calendar"))
        for axis, name in zip(metadata.axes, dimensions, strict=True)
        if axis.coordinates
    }
    for name, companion in metadata.companions.items():
        attributes = with_types(companion.attributes, companion.attribute_types)
        others[name] = Variable(name, companion.values, attributes, companion.dimensions)
    attributes = _own_attributes(metadata, origin, dtype)
    holds_dates = " since " in (metadata.value_units or "")  # then the calendar is its own
    if not holds_dates and any("calendar" in other.attributes for other in others.values()):
        attributes.pop("calendar", None)
    listed = [n for n, c in metadata.companions.items() if c.is_coordinate and not others[n].is_coordinate]
    if listed:
        attributes["coordinates"] = " ".join(listed)
    return [Variable(origin.name, None, attributes, dimensions), *others.values()]


def dimension_names(metadata: Metadata) -> list[str]:
    names = [axis.name or axis.letter for axis in metadata.axes]
    return [
        f"{name}{names[:at].count(name)}" if names.count(name) > 1 else name for at, name in enumerate(names)
    ]


def _own_attributes(metadata: Metadata, origin: KeptDataset, dtype: np.dtype[Any]) -> dict[str, Any]:
    attributes = attributes_of(metadata)
    for name in (*_SHOWN_AS_COORDINATES, "coordinates"):
        attributes.pop(name, None)
    if all(axis.name in metadata.companions for axis in metadata.axes if axis.spacing):
        attributes.pop("spacing", None)
    if metadata.fill_value is not None and metadata.fill_value == origin.undeclared_fill:
        del attributes["_FillValue"]
    if isinstance(missing := attributes.get("missing_value"), list) and len(missing) == 1:
        [attributes["missing_value"]] = missing  # HDF5's view of a NetCDF number
    for name, neutral in (("scale_factor", 1), ("add_offset", 0)):
        if name in origin.unstated and attributes.get(name) == neutral:
            del attributes[name]
    return with_types(attributes, {**origin.attribute_types, "_FillValue": dtype.name})


def _axis_variable(axis: Axis, name: str, calendar: Any) -> Variable:
    attributes = {"units": axis.unit} if axis.unit else {}
    if calendar and " since " in (axis.unit or ""):
        attributes["calendar"] = calendar
    return Variable(name, np.array(axis.coordinates), attributes, [name])
