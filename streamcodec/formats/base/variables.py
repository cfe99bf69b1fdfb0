"""What HDF5, NetCDF and Zarr share: named arrays in a file, described by attributes in the CF manner."""

from __future__ import annotations

import json
import math
import posixpath
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.arrays.attrs import metadata_from_attrs, plain_json
from streamcodec.arrays.metadata import Axis, Metadata, default_letters, fill_letters, is_even, positive
from streamcodec.arrays.source import ArraySource, from_array
from streamcodec.arrays.units import METRES, standard_unit
from streamcodec.errors import UnsupportedError, warn
from streamcodec.formats.base.blobs import DATASET_BLOB
from streamcodec.formats.base.problems import ask_for, describe, reading

MOST_COORDINATES = 100_000  # of one axis: they become JSON, which is parsed when the attributes are read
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


@dataclass(frozen=True)
class Variable:
    """One array of a file. `name` is its path there, and `array` takes basic indexing."""

    name: str
    array: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: Sequence[str | None] = ()

    @property
    def is_numeric(self) -> bool:
        return getattr(self.array.dtype, "kind", "O") in "biufc" and self.array.shape is not None

    @property
    def is_coordinate(self) -> bool:
        return list(self.dimensions) == [posixpath.basename(self.name)]

    @property
    def is_auxiliary(self) -> bool:
        """Whether it is a coordinate, bounds or a grid mapping, even if no attribute refers to it."""
        return (
            self.is_coordinate
            or self.name.endswith(("_bnds", "_bounds"))
            or "grid_mapping_name" in self.attributes
            or re.fullmatch(r"degrees?_?(north|east|N|E)", str(self.attributes.get("units"))) is not None
        )


def json_attributes(attributes: Any) -> dict[str, Any]:
    """Those of a library's attributes that JSON can hold."""
    kept = {}
    for name in attributes:
        with suppress(TypeError, OSError):
            kept[name] = plain_json(attributes[name])
    return kept


def choose(variables: Sequence[Variable], dataset: str | None, path: Path) -> Variable:
    """The array asked for, or else the only one that is not there to describe another."""
    numeric = sorted((v for v in variables if v.is_numeric), key=lambda v: -math.prod(v.array.shape))
    if not numeric:
        raise UnsupportedError(f"{path} holds no array of numbers")
    if dataset is not None:
        found = [variable for variable in numeric if variable.name == dataset.strip("/")]
        cause, listed = f"{path} has no array of numbers named {dataset!r}", numeric
    else:
        texts = [str(v.attributes.get(name, "")) for v in variables for name in REFERRING_ATTRIBUTES]
        referred = {posixpath.basename(word.rstrip(":")) for word in " ".join(texts).split()}
        data = [v for v in numeric if not v.is_auxiliary and posixpath.basename(v.name) not in referred]
        found = listed = _without_lists([v for v in data if v.array.shape] or data or numeric, path)
        cause = f"{path} holds {len(found)} arrays"
    if len(found) != 1:
        raise ask_for("--dataset", cause, {v.name: describe(v.array.shape, v.array.dtype) for v in listed})
    return found[0]


def _without_lists(variables: list[Variable], path: Path) -> list[Variable]:
    """The largest variable alone, if the others are short lists such as its angles; otherwise all."""
    largest, *others = variables
    shape = largest.array.shape
    if len(shape) < 2 or any(len(v.array.shape) > 1 or v.array.shape[0] > max(shape) for v in others):
        return variables
    if others:
        names = ", ".join(other.name for other in others[:10])
        warn(f"{largest.name} is taken from {path}; left out, as they have only one axis: {names}")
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
    return replace(
        source,
        dtype=dtype,
        metadata=replace(metadata, fill_value=fill_value, extra=extra),
        read_box=lambda box: np.asarray(source.read_box(box), source.dtype).view(dtype),
    )


def metadata_of(
    variable: Variable, others: Sequence[Variable] = (), file_attributes: Mapping[str, Any] | None = None
) -> Metadata:
    """What a variable's attributes say. The coordinates of its dimensions are looked for in `others`."""
    attributes = {name: value for name, value in variable.attributes.items() if name not in BOOKKEEPING}
    shape, names = variable.array.shape, list(variable.dimensions) or [None] * len(variable.array.shape)
    scales = [
        _coordinate_variable(variable, name, size, others) for name, size in zip(names, shape, strict=True)
    ]
    letters = _stated_letters(attributes, len(shape)) or _letters(names, scales, shape)
    fill_value = _fill_value(attributes, variable.array.dtype)
    metadata = metadata_from_attrs(_standard_attrs(attributes), letters, shape)
    axes = tuple(map(_with_coordinates, metadata.axes, names, scales))
    calendars = [scale.attributes["calendar"] for scale in scales if scale and "calendar" in scale.attributes]
    extra = {"calendar": calendars[0], **metadata.extra} if calendars else metadata.extra
    shared = {name: value for name, value in (file_attributes or {}).items() if name not in BOOKKEEPING}
    blobs = {DATASET_BLOB: json.dumps({"name": variable.name, "file_attributes": shared}).encode()}
    return replace(
        metadata, axes=axes, fill_value=fill_value, extra=extra, blobs=blobs if variable.name else {}
    )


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
    with reading(f"the blob {DATASET_BLOB}"):
        origin = json.loads(metadata.blobs.get(DATASET_BLOB, b"{}"))
        return str(origin.get("name") or "data"), dict(origin.get("file_attributes", {}))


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
    for name in ("_FillValue", "missing_value"):
        with suppress(KeyError, TypeError, ValueError, OverflowError), np.errstate(over="ignore"):
            [stated] = np.ravel(attributes[name]).tolist()
            value = np.array(stated, dtype).item()
            if dtype.kind == "f" or (dtype.kind in "iu" and value == stated):
                if name == "_FillValue":
                    del attributes[name]
                return None if math.isnan(value) else value
    return None


def _stated_letters(attributes: dict[str, Any], ndim: int) -> str | None:
    letters = attributes.get("axes")
    if not isinstance(letters, str) or len(letters) != ndim or not set(letters.lower()) <= set("xyztc"):
        return None
    return fill_letters(attributes.pop("axes").lower())


def _coordinate_variable(
    variable: Variable, name: str | None, size: int, others: Sequence[Variable]
) -> Variable | None:
    """The coordinate variable of a dimension: in the variable's group, or the nearest above it."""
    found = [
        other
        for other in others
        if other.is_numeric and other.array.shape == (size,) and posixpath.basename(other.name) == name
        if variable.name.startswith(other.name.removesuffix(name or ""))
    ]
    return max(found, key=lambda other: len(other.name), default=None)


def _letters(names: Sequence[str | None], scales: Sequence[Variable | None], shape: tuple[int, ...]) -> str:
    if not any(names):
        return default_letters(shape)
    known: list[str | None] = []
    for name, scale in zip(names, scales, strict=True):
        word, attributes = (name or "").lower(), scale.attributes if scale else {}
        if word == "t" or word.startswith("time") or " since " in str(attributes.get("units")):
            known.append("t")
        elif word in ("c", "channel", "channels", "band", "rgb", "rgba"):
            known.append("c")
        else:
            known.append(word if word in ("x", "y", "z") else None)
    return fill_letters(known)


def _with_coordinates(axis: Axis, name: str | None, scale: Variable | None) -> Axis:
    axis = replace(axis, name=name or axis.name)
    if scale is None or not 0 < scale.array.shape[0] <= MOST_COORDINATES or scale.array.dtype.kind == "c":
        return axis
    values, attributes = np.asarray(scale.array[:]), scale.attributes
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * np.float64(attributes.get("scale_factor", 1)) + attributes.get("add_offset", 0)
    unit = attributes.get("units")
    axis = replace(axis, coordinates=tuple(values.tolist()), unit=unit if isinstance(unit, str) else None)
    is_regular = np.isfinite(values).all() and is_even(values)
    return replace(axis, spacing=positive(axis.step)) if is_regular else axis
