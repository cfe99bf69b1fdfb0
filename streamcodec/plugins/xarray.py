"""xarray: the backend `sbc`, and what `streamcodec.write` makes of a DataArray.

The metadata model holds the dimensions and their coordinates, so that every format sees them. What it
has no place for goes into blobs: the coordinates' types and attributes, and the other coordinates.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from streamcodec.arrays.attrs import metadata_from_attrs, slices_covered
from streamcodec.arrays.metadata import Axis, Metadata
from streamcodec.arrays.views import metadata_of_level
from streamcodec.container.schemas import SIGNATURE
from streamcodec.errors import warn
from streamcodec.formats.base.problems import reading
from streamcodec.formats.base.variables import (
    Variable,
    attributes_of,
    json_attributes,
    metadata_of,
    origin_of,
)
from streamcodec.reading import reader
from streamcodec.storage.locations import is_url
from streamcodec.writing.in_memory import encode_array

BLOB = "xarray.json"
_SHOWN_AS_COORDINATES = ("axes", "dimension_names", "axis_coordinates", "axis_units")


class SbcBackend(BackendEntrypoint):
    description = "Open .sbc files lazily, with streamcodec"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if isinstance(filename_or_obj, bytes | memoryview):
            return filename_or_obj[: len(SIGNATURE)] == SIGNATURE
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        name = os.fsdecode(filename_or_obj)
        return (name.partition("?")[0] if is_url(name) else name).lower().endswith(".sbc")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: Any = True,
        decode_times: Any = True,
        decode_timedelta: Any = None,
        use_cftime: Any = None,
        concat_characters: Any = True,
        decode_coords: Any = True,
        level: int = 0,
        storage_options: Mapping[str, Any] | None = None,
        open_options: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """`level` picks a preview, and `open_options` go to `streamcodec.open`."""
        if isinstance(filename_or_obj, str | os.PathLike):
            filename_or_obj = os.path.expanduser(filename_or_obj)
        file = reader.open(filename_or_obj, storage_options=storage_options, **(open_options or {}))
        try:
            dataset = xr.decode_cf(
                _stored_dataset(file, level, bool(mask_and_scale)),
                drop_variables=drop_variables,
                mask_and_scale=mask_and_scale,
                decode_times=decode_times,
                decode_timedelta=decode_timedelta,
                use_cftime=use_cftime,
                concat_characters=concat_characters,
                decode_coords=decode_coords,
            )
        except BaseException:
            file.close()
            raise
        dataset.set_close(_Closer(file))
        return dataset


class _Closer:
    """A Dataset pickles its closer. A copy has nothing to close, and must not open the file to get it."""

    def __init__(self, file: reader.Reader | None = None):
        self._file = file

    def __call__(self) -> None:
        if self._file:
            self._file.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Closer, ()


class _Samples(BackendArray):
    """With `scaled`, it applies a slope that differs by slice, for which CF has no words."""

    def __init__(self, file: reader.Reader, scaled: Metadata | None):
        self._array, self._scaled = reader.lazy_array(file), scaled
        self.shape = file.shape
        self.dtype = np.promote_types(file.dtype, float) if scaled else file.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        # NumPy, which indexes the slopes, would move the axis of a list.
        support = indexing.IndexingSupport.BASIC if self._scaled else indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        samples = self._array[key]
        if not self._scaled:
            return samples
        slope, intercept = (
            np.broadcast_to(part.reshape(part.shape + (1,) * (len(self.shape) - part.ndim)), self.shape)[key]
            for part in (self._scaled.slope, self._scaled.intercept)
        )
        return np.where(samples == self._scaled.fill_value, np.nan, samples * slope + intercept)


def _stored_dataset(file: reader.Reader, level: int, may_scale: bool) -> xr.Dataset:
    """The file as CF would store it, for xarray to decode."""
    reader.check_seekable(file)
    stored = replace(
        metadata_from_attrs(file.attrs, file.axes, file.shape), fill_value=file.fill_value, blobs=file.blobs
    )
    axes = tuple(map(_with_coordinates, stored.axes, file.shape))
    if "coordinates" in slices_covered(file.attrs):  # after an append, made-up ones would pass for those
        axes = (*stored.axes[:1], *axes[1:])
    metadata = replace(stored, axes=axes)
    file = file.level(level)
    metadata = metadata_of_level(metadata, level, file.is_labels) if level else metadata
    dimensions = _dimension_names(metadata)
    attributes = {
        key: value for key, value in attributes_of(metadata).items() if key not in _SHOWN_AS_COORDINATES
    }
    if not isinstance(attributes.get("coordinates", ""), str):  # xarray takes this one for CF's
        del attributes["coordinates"]
    if any(axis.coordinates for axis in stored.axes):
        attributes.pop("spacing", None)
    if scales_itself := may_scale and metadata.is_scaled_by_slice:
        attributes = {k: v for k, v in attributes.items() if k not in ("slope", "intercept", "_FillValue")}
    samples = indexing.LazilyIndexedArray(_Samples(file, metadata if scales_itself else None))
    encoding = {"preferred_chunks": dict(zip(dimensions, reader.lazy_array(file).tile_chunks(), strict=True))}
    coordinates = _coordinates(metadata, dict(zip(dimensions, file.shape, strict=True)))
    if any("calendar" in coordinate.attrs for coordinate in coordinates.values()):
        attributes.pop("calendar", None)
    name, file_attributes = origin_of(metadata)
    name = name.rpartition("/")[2] or "data"
    while name in coordinates or name in dimensions:
        name += "_values"
    variable = xr.Variable(dimensions, samples, attributes, encoding)
    return xr.Dataset({name: variable}, xr.Coordinates(coordinates, indexes={}), file_attributes)


def _dimension_names(metadata: Metadata) -> list[str]:
    names = [axis.name or axis.letter for axis in metadata.axes]
    return [
        f"{name}{names[:at].count(name)}" if names.count(name) > 1 else name for at, name in enumerate(names)
    ]


def _coordinates(metadata: Metadata, sizes: dict[str, int]) -> dict[str, xr.Variable]:
    found = {
        name: _axis_coordinate(axis, name, metadata.extra.get("calendar"))
        for axis, name in zip(metadata.axes, sizes, strict=True)
        if axis.coordinates
    }
    with reading(f"the blob {BLOB}"):
        for name, entry in json.loads(metadata.blobs.get(BLOB, b"{}")).items():
            if "dims" not in entry:
                if name in found:
                    found[name] = xr.Variable(
                        name, _as_type(found[name].values, entry["dtype"]), entry["attrs"]
                    )
                continue
            values = (
                reader.decode(metadata.blobs[entry["blob"]]) if "blob" in entry else np.array(entry["text"])
            )
            if values.shape == tuple(map(sizes.get, entry["dims"])):
                found[name] = xr.Variable(entry["dims"], values, entry["attrs"])
            else:
                warn(f"the coordinate {name!r} is left out: it no longer has the array's shape")
    return found


def _with_coordinates(axis: Axis, size: int) -> Axis:
    if axis.coordinates or not axis.spacing or not size:
        return axis
    return replace(axis, coordinates=tuple((np.arange(size) * axis.spacing).tolist()))


def _axis_coordinate(axis: Axis, name: str, calendar: Any) -> xr.Variable:
    attributes = {"units": axis.unit} if axis.unit else {}
    if calendar and " since " in (axis.unit or ""):
        attributes["calendar"] = calendar
    return xr.Variable(name, np.array(axis.coordinates), attributes)


def _as_type(values: np.ndarray, dtype: str) -> np.ndarray:
    """A preview's coordinates lie between the original ones, so they may not fit their type."""
    if values.dtype.kind not in "iuf" or np.dtype(dtype).kind not in "biuf":
        return values
    return values.astype(dtype) if np.array_equal(values.astype(dtype), values, equal_nan=True) else values


def unwrap(labelled: xr.DataArray | xr.Dataset) -> tuple[Any, Metadata]:
    """The samples, still lazy, and their labels as metadata."""
    array, file_attributes = labelled, {}
    if isinstance(labelled, xr.Dataset):
        if len(labelled.data_vars) != 1:
            raise ValueError(f"a file holds one array: pick one of the Dataset's {list(labelled.data_vars)}")
        array, file_attributes = labelled[next(iter(labelled.data_vars))], _json(labelled.attrs)
        for other in labelled.coords.keys() - array.coords.keys():
            warn(f"the coordinate {other!r} is left out: it is on a dimension that the variable lacks")
    for index in array.indexes.values():
        if index.nlevels > 1:
            raise ValueError("a MultiIndex cannot be stored: call reset_index or unstack first")
    scaling = [array.attrs[key] for key in ("slope", "intercept") if key in array.attrs]
    if scaling and not any(map(np.ndim, scaling)):
        warn(
            "readers will apply the attributes 'slope' and 'intercept' to the values, unless you rename them"
        )
    coordinates = {str(name): _encoded(name, value.variable) for name, value in array.coords.items()}
    dimensions = list(map(str, array.dims))
    scales = [
        Variable(name, value.values, value.attrs, list(map(str, value.dims)))
        for name, value in coordinates.items()
    ]
    name = "data" if array.name is None else str(array.name)
    variable = Variable(name, array.variable, _json(array.attrs), dimensions)
    metadata = metadata_of(variable, [scale for scale in scales if scale.is_coordinate], file_attributes)
    axes = tuple(_with_text(axis, coordinates.get(axis.name or "")) for axis in metadata.axes)
    blobs = _blobs(coordinates, {axis.name for axis in axes if axis.coordinates})
    samples = array.variable if array.chunks is None else array.data
    return samples, replace(metadata, axes=axes, blobs={**metadata.blobs, **blobs})


def _encoded(name: Any, coordinate: xr.Variable) -> xr.Variable:
    """As numbers or text. How another file packed it does not matter here, but its dates' units do."""
    plain = xr.Variable(coordinate.dims, coordinate.values, coordinate.attrs)
    if plain.dtype.kind in "mMO":
        plain.encoding = {
            key: value for key, value in coordinate.encoding.items() if key in ("units", "calendar")
        }
        for coder in (xr.coders.CFDatetimeCoder(), xr.coders.CFTimedeltaCoder()):
            plain = coder.encode(plain, name)
    values = plain.values
    if values.dtype.kind not in "biufc":
        if not all(isinstance(item, str) for item in values.flat):
            warn(f"the coordinate {name!r} is neither numbers nor dates, so it is kept as text")
        values = np.array([str(item) for item in values.flat], str).reshape(values.shape)
    return xr.Variable(list(map(str, plain.dims)), values, _json(plain.attrs))


def _with_text(axis: Axis, coordinate: xr.Variable | None) -> Axis:
    if coordinate is None or coordinate.dtype.kind != "U" or coordinate.dims != (axis.name,):
        return axis
    return replace(axis, coordinates=tuple(coordinate.values.tolist()))


def _blobs(coordinates: Mapping[str, xr.Variable], in_model: set[str | None]) -> dict[str, bytes]:
    blobs, entries = {}, {}
    for number, (name, coordinate) in enumerate(coordinates.items()):
        entry: dict[str, Any] = {"dtype": coordinate.dtype.str}
        if name not in in_model and coordinate.dtype.kind == "U":
            entry = {"dims": coordinate.dims, "text": coordinate.values.tolist()}
        elif name not in in_model:
            entry = {"dims": coordinate.dims, "blob": f"xarray-{number}.sbc"}
            blobs[entry["blob"]] = encode_array(coordinate.values)
        entries[name] = entry | {"attrs": coordinate.attrs}
    return blobs | {BLOB: json.dumps(entries).encode()} if entries else {}


def _json(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    kept = json_attributes(attributes)
    for name in attributes.keys() - kept.keys():
        warn(f"the attribute {name!r} is left out: JSON cannot hold a {type(attributes[name]).__name__}")
    return {str(name): value for name, value in kept.items()}
