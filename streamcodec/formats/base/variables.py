"""What HDF5, NetCDF and Zarr share: named arrays in a file, described by attributes in the CF manner."""

from __future__ import annotations

import math
import posixpath
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.arrays.attrs import metadata_from_attrs
from streamcodec.arrays.companions import as_type
from streamcodec.arrays.metadata import Axis, Metadata, fill_letters, is_even, positive
from streamcodec.arrays.scaling import CF_LIMITS
from streamcodec.arrays.source import ArraySource, from_array
from streamcodec.arrays.units import METRES, standard_unit
from streamcodec.errors import UnsupportedError, warn
from streamcodec.formats.base.letters import letters_of
from streamcodec.formats.base.origin import KeptDataset
from streamcodec.formats.base.problems import ask_for, describe
from streamcodec.formats.base.related import companions_of, in_reach
from streamcodec.formats.base.variable import BOOKKEEPING
from streamcodec.formats.base.variable import Variable as Variable

# Of one axis, in the attributes, which are JSON and slow to parse. More are kept as a companion alone.
MOST_COORDINATES = 100_000
# CF has its own meaning for `units` and `coordinates`, and its own names for the scaling.
CF_NAMES = {
    "units": "axis_units",
    "coordinates": "axis_coordinates",
    "value_units": "units",
    "slope": "scale_factor",
    "intercept": "add_offset",
}
# The attributes by which one variable names others that only describe it.
REFERRING_ATTRIBUTES = (
    "bounds",
    "climatology",
    "coordinates",
    "grid_mapping",
    "cell_measures",
    "formula_terms",
)


def choose(
    variables: Sequence[Variable], dataset: str | None, path: Path, keeps_lists: bool = False
) -> Variable:
    """The array asked for, or else the only one that is not there to describe another.

    Short lists beside it are no rivals. They are named in a warning, unless the caller `keeps_lists`.
    """
    numeric = sorted((v for v in variables if v.is_numeric), key=lambda v: -math.prod(v.array.shape))
    if not numeric:
        raise UnsupportedError(f"{path} holds no array of numbers")
    if dataset is not None:
        found = [variable for variable in numeric if variable.name == dataset.strip("/")]
        cause, listed = f"{path} has no array of numbers named {dataset!r}", numeric
    else:
        words = [word for v in variables for name in REFERRING_ATTRIBUTES for word in v.names_in(name)]
        referred = set(map(posixpath.basename, words))
        data = [v for v in numeric if not v.is_auxiliary and v.base_name not in referred]
        rivals = [v for v in data if v.array.shape] or data or numeric
        found = listed = _without_lists(rivals)
        if len(found) < len(rivals) and not keeps_lists:
            names = ", ".join(other.name for other in rivals[1:11])
            warn(f"{found[0].name} is taken from {path}; left out, as they have only one axis: {names}")
        cause = f"{path} holds {len(found)} arrays, which only an .sbz archive takes together"
    if len(found) != 1:
        raise ask_for("--dataset", cause, {v.name: describe(v.array.shape, v.array.dtype) for v in listed})
    return found[0]


def _without_lists(variables: list[Variable]) -> list[Variable]:
    """The largest variable alone, if the others are short lists such as its angles; otherwise all."""
    largest, *others = variables
    shape = largest.array.shape
    if len(shape) < 2 or any(len(v.array.shape) > 1 or v.array.shape[0] > max(shape) for v in others):
        return variables
    return [largest]


def source_of(
    variable: Variable, metadata: Metadata, chunks: Sequence[int] | None, **fields: Any
) -> ArraySource:
    source = from_array(variable.array, metadata, chunks=tuple(chunks or ()), **fields)
    return as_unsigned(source) if str(variable.attributes.get("_Unsigned")).lower() == "true" else source


def as_unsigned(source: ArraySource) -> ArraySource:
    """The same bits as unsigned numbers, for NetCDF's classic model, which has only signed types."""
    if source.dtype.kind != "i":
        return source
    dtype, metadata = np.dtype(f"u{source.dtype.itemsize}"), source.metadata
    fill_value = metadata.fill_value and int(metadata.fill_value) % (1 << 8 * dtype.itemsize)
    extra = {name: value for name, value in metadata.extra.items() if name != "_Unsigned"}
    for name in extra.keys() & {"missing_value", *CF_LIMITS}:
        with suppress(TypeError, ValueError):
            if (stated := as_type(extra[name], source.dtype)).dtype == source.dtype:
                extra[name] = stated.view(dtype).tolist()
    return replace(
        source,
        dtype=dtype,
        metadata=replace(metadata, fill_value=fill_value, extra=extra),
        read_box=lambda box: np.asarray(source.read_box(box), source.dtype).view(dtype),
    )


def metadata_of(
    variable: Variable,
    others: Sequence[Variable] = (),
    file_attributes: Mapping[str, Any] | None = None,
    keeps_all: bool = False,
) -> Metadata:
    """What a variable's attributes say, and those of `others` that describe it or, with `keeps_all`, all."""
    attributes, file_attributes = variable.own_attributes, file_attributes or {}
    shape, names = variable.array.shape, list(variable.dimensions) or [None] * len(variable.array.shape)
    named = in_reach(variable, others)
    scales = [_scale(named.get(name or ""), size) for name, size in zip(names, shape, strict=True)]
    letters = _stated_letters(attributes, len(shape)) or letters_of(names, scales, shape)
    fill_value = _fill_value(attributes, variable.array.dtype)
    metadata = metadata_from_attrs(_standard_attrs(attributes), letters, shape)
    axes = tuple(map(with_coordinates, metadata.axes, names, scales))
    calendars = [scale.attributes["calendar"] for scale in scales if scale and "calendar" in scale.attributes]
    extra = metadata.extra
    if calendars and " since " not in (metadata.value_units or ""):  # dates have a calendar of their own
        extra = {"calendar": calendars[0], **extra}
    companions = companions_of(variable, others, file_attributes, keeps_all)
    metadata = replace(metadata, axes=axes, fill_value=fill_value, extra=extra, companions=companions)
    if not variable.name:
        return metadata
    stated = variable.attributes
    is_declared = _number(stated.get("_FillValue"), variable.array.dtype) is not None
    return KeptDataset(
        variable.name,
        {name: value for name, value in file_attributes.items() if name not in BOOKKEEPING},
        attribute_types=dict(variable.attribute_types),
        unstated=[n for n in ("scale_factor", "add_offset") if metadata.is_scaled and n not in stated],
        undeclared_fill=None if is_declared else fill_value,
    ).kept_in(metadata)


def attributes_of(metadata: Metadata) -> dict[str, Any]:
    """The attributes from which `metadata_of` gets this metadata back."""
    attrs = metadata.to_attrs()
    standard = {CF_NAMES.get(key, key): value for key, value in attrs.items() if key not in metadata.extra}
    if metadata.is_scaled_by_slice:  # CF's readers would spread a list along the last axis
        standard["slope"], standard["intercept"] = standard.pop("scale_factor"), standard.pop("add_offset")
    if metadata.fill_value is not None:
        standard["_FillValue"] = metadata.fill_value
    return {"axes": metadata.letters, **metadata.extra, **standard}


def origin_of(metadata: Metadata) -> tuple[str, dict[str, Any]]:
    """The name that the array had in its file, and that file's own attributes."""
    origin = KeptDataset.of(metadata)
    return origin.name, origin.file_attributes


def _standard_attrs(attributes: dict[str, Any]) -> dict[str, Any]:
    if "element_size_um" in attributes and "spacing" not in attributes:  # as Fiji and ilastik write it
        attributes |= {"spacing": attributes.pop("element_size_um"), "axis_units": "um"}
    if "spacing" in attributes and "axis_units" not in attributes:
        units = attributes.get("units")
        if isinstance(units, list) or (isinstance(units, str) and standard_unit(units) in METRES):
            attributes["axis_units"] = attributes.pop("units")
    keys = {name: key for key, name in CF_NAMES.items()}
    attrs = {keys.get(name, name): value for name, value in attributes.items()}
    for key in attrs.keys() & {"slope", "intercept"}:
        if isinstance(attrs[key], list) and len(attrs[key]) == 1:  # HDF5's view of a NetCDF number
            [attrs[key]] = attrs[key]
    return attrs


def _fill_value(attributes: dict[str, Any], dtype: np.dtype[Any]) -> int | float | None:
    """`_FillValue`, which leaves the attributes, or else the first `missing_value`. NaN needs no mark."""
    stated = attributes.get("_FillValue")
    declared = _number(stated, dtype)
    if declared is not None or (dtype.kind == "f" and str(stated) in ("nan", "[nan]")):
        del attributes["_FillValue"]
    return _number(attributes.get("missing_value"), dtype) if declared is None else declared


def _number(stated: Any, dtype: np.dtype[Any]) -> int | float | None:
    """The first number of an attribute, if a sample can be equal to it."""
    with suppress(IndexError, TypeError, ValueError, OverflowError), np.errstate(over="ignore"):
        first = np.ravel(stated).tolist()[0]
        value = np.array(first, dtype).item()
        if (dtype.kind == "f" and not math.isnan(value)) or (dtype.kind in "iu" and value == first):
            return value
    return None


def _stated_letters(attributes: dict[str, Any], ndim: int) -> str | None:
    letters = attributes.get("axes")
    if not isinstance(letters, str) or len(letters) != ndim or not set(letters.lower()) <= set("xyztc"):
        return None
    return fill_letters(attributes.pop("axes").lower())


def _scale(candidate: Variable | None, size: int) -> Variable | None:
    """The variable that has a dimension's name, if it holds that dimension's coordinates."""
    if candidate is None or candidate.array.shape != (size,):
        return None
    return candidate if candidate.is_numeric or candidate.is_text else None


def with_coordinates(axis: Axis, name: str | None, scale: Variable | None) -> Axis:
    axis = replace(axis, name=name or axis.name)
    if scale is None or not scale.array.shape[0] or (values := scale.values()).dtype.kind in "cS":
        return axis
    attributes = scale.attributes
    if values.dtype.kind != "U" and ("scale_factor" in attributes or "add_offset" in attributes):
        values = values * np.float64(attributes.get("scale_factor", 1)) + attributes.get("add_offset", 0)
    unit = attributes.get("units")
    axis = replace(axis, coordinates=tuple(values.tolist()), unit=unit if isinstance(unit, str) else None)
    if values.dtype.kind != "U" and np.isfinite(values).all() and is_even(values):
        step = positive(axis.step)
        if not (step and axis.spacing and math.isclose(step, axis.spacing)):  # a stated one has no noise
            axis = replace(axis, spacing=step)
    return axis if len(values) <= MOST_COORDINATES else replace(axis, coordinates=None)
