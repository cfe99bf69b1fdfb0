"""xarray: the backend `sbc`, and what `streamcodec.write` makes of a DataArray.

The backend gives xarray the variables that a NetCDF file would hold, and leaves their decoding to it.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from streamcodec.arrays.attrs import slices_covered
from streamcodec.arrays.companions import Companion
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.views import metadata_of_level
from streamcodec.container.manifest import ListedArray, Role
from streamcodec.container.schemas import SIGNATURE
from streamcodec.errors import warn
from streamcodec.formats.base.cf import stored_variables, with_even_coordinates
from streamcodec.formats.base.origin import KeptDataset
from streamcodec.formats.base.variable import Variable, json_attributes, with_types
from streamcodec.formats.base.variables import REFERRING_ATTRIBUTES, metadata_of
from streamcodec.formats.sbc import own_loss, stored_metadata
from streamcodec.plugins.xarray_archive import Part, merged
from streamcodec.reading import reader
from streamcodec.reading.archive import manifest_at
from streamcodec.storage.locations import is_url, names_an_archive

_LOSS = "sbc_loss"  # the key of `encoding` that tells `unwrap` of a lossy file


class SbcBackend(BackendEntrypoint):
    description = "Open .sbc and .sbz files lazily, with streamcodec"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if isinstance(filename_or_obj, bytes | memoryview):
            return filename_or_obj[: len(SIGNATURE)] == SIGNATURE
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        name = os.fsdecode(filename_or_obj)
        return (name.partition("?")[0] if is_url(name) else name).lower().endswith((".sbc", ".sbz"))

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
        options = {"storage_options": storage_options, **(open_options or {})}
        manifest = file = None
        is_plain_url = is_url(filename_or_obj) and not names_an_archive(filename_or_obj)  # spares a request
        if options.get("dataset") is None and not is_plain_url:
            manifest = manifest_at(filename_or_obj, options.get("limits"), options["storage_options"])
        try:
            if manifest:
                parts = [
                    _part(filename_or_obj, a, options, level, bool(mask_and_scale)) for a in manifest.arrays
                ]
                stored = merged(parts)
            else:
                file = reader.open(filename_or_obj, **options)
                stored = _stored_dataset(file, level, bool(mask_and_scale), decode_coords == "all")
            dataset = xr.decode_cf(
                stored,
                drop_variables=drop_variables,
                mask_and_scale=mask_and_scale,
                decode_times=decode_times,
                decode_timedelta=decode_timedelta,
                use_cftime=use_cftime,
                concat_characters=concat_characters,
                decode_coords=decode_coords,
            )
        except BaseException:
            _Closer(file)()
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


def _stored_dataset(
    file: reader.Reader, level: int, may_scale: bool, with_bounds: bool = False
) -> xr.Dataset:
    """The file as CF would store it, for xarray to decode.

    Bounds and grid mappings come only on request, as `open_dataarray` refuses a second data variable.
    """
    reader.check_seekable(file)
    stored = stored_metadata(file)
    metadata = with_even_coordinates(stored, file.shape)
    if "coordinates" in slices_covered(file.attrs):  # after an append, made-up ones would pass for those
        metadata = replace(metadata, axes=(*stored.axes[:1], *metadata.axes[1:]))
    file = file.level(level)
    metadata = metadata_of_level(metadata, level, file.is_labels) if level else metadata
    own, *others = stored_variables(metadata, file.dtype)
    hidden = [name for name, c in metadata.companions.items() if not (c.is_coordinate or with_bounds)]
    coordinates = {
        other.name: xr.Variable(other.dimensions, other.array, other.attributes)
        for other in others
        if other.name not in hidden
    }
    skipped = ["coordinates"]
    if scales_itself := may_scale and metadata.is_scaled_by_slice:
        skipped += ["slope", "intercept", "_FillValue"]
    attributes = {key: value for key, value in own.attributes.items() if key not in skipped}
    samples = indexing.LazilyIndexedArray(_Samples(file, metadata if scales_itself else None))
    chunks = dict(zip(own.dimensions, reader.lazy_array(file).tile_chunks(), strict=True))
    encoding: dict[str, Any] = {"preferred_chunks": chunks}
    if loss := own_loss(file):
        encoding[_LOSS] = loss
    name = own.base_name or "data"
    while name in coordinates or name in own.dimensions:
        name += "_values"
    origin = KeptDataset.of(metadata)
    return xr.Dataset(
        {name: xr.Variable(own.dimensions, samples, attributes, encoding)},
        xr.Coordinates(coordinates, indexes={}),
        with_types(origin.file_attributes, origin.file_attribute_types),
    )


def _part(origin: Any, array: ListedArray, options: Mapping[str, Any], level: int, may_scale: bool) -> Part:
    """One array of an archive. It is closed at once, as there may be thousands; a read opens it again."""
    with reader.open(origin, **{**options, "dataset": array.name}) as file:
        texts = {
            name: companion
            for name, companion in stored_metadata(file).companions.items()
            if companion.values.dtype.kind in "SU" and not companion.is_coordinate
        }
        return Part(array, _stored_dataset(file, level, may_scale), texts)


def unwrap_all(dataset: xr.Dataset) -> Iterator[tuple[str, Role, Any, Metadata]]:
    """Each variable of numbers or dates with its role, samples and metadata. Text goes with the first."""
    described = [{**each.encoding, **each.attrs} for each in dataset.variables.values()]
    referred = {
        word
        for attrs in described
        for key in REFERRING_ATTRIBUTES
        for word in str(attrs.get(key, "")).split()
    }
    carried = {name for array in dataset.data_vars.values() for name in array.coords}
    arrays, texts = {}, {}
    for name in (*dataset.data_vars, *dataset.coords):
        variable = dataset.variables[name]
        if variable.dtype.kind not in "biufcS":
            variable = _encoded(name, variable)
        if variable.dtype.kind in "SU":
            dimensions = tuple(map(str, variable.dims))
            texts[str(name)] = Companion(
                dimensions, variable.values, _json(variable.attrs), {}, name in dataset.coords
            )
        else:
            arrays[name] = variable
    if texts and not arrays:
        raise ValueError("the Dataset has only text, and an archive needs an array of numbers")
    for name, variable in arrays.items():
        # A coordinate that lists itself is known as one, although no other array has it.
        coordinates = {} if name in carried else dataset[name].coords
        array = xr.DataArray(variable, coordinates)
        array.encoding = dataset[name].encoding
        samples, metadata = unwrap(array)
        origin = replace(KeptDataset.of(metadata), name=str(name), file_attributes=_json(dataset.attrs))
        metadata = replace(origin.kept_in(metadata), companions=texts | dict(metadata.companions))
        texts = {}
        yield (
            str(name),
            "coordinate" if name in dataset.coords or name in referred else "data",
            samples,
            metadata,
        )


def unwrap(labelled: xr.DataArray | xr.Dataset) -> tuple[Any, Metadata]:
    """The samples, still lazy, and their labels as metadata."""
    array, file_attributes = labelled, {}
    if isinstance(labelled, xr.Dataset):
        if len(labelled.data_vars) != 1:
            raise ValueError(
                f"a file holds one array: pick one of the Dataset's {list(labelled.data_vars)}, or write .sbz"
            )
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
    companions = {
        scale.name: Companion(tuple(map(str, scale.dimensions)), scale.values(), scale.attributes)
        for scale in scales
    }
    if loss := array.encoding.get(_LOSS):
        metadata = metadata.after_loss(loss)
    return array.variable if array.chunks is None else array.data, replace(metadata, companions=companions)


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


def _json(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    kept = json_attributes(attributes)
    for name in attributes.keys() - kept.keys():
        warn(f"the attribute {name!r} is left out: JSON cannot hold a {type(attributes[name]).__name__}")
    return {str(name): value for name, value in kept.items()}
