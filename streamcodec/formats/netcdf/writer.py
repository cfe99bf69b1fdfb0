"""Writing NetCDF-4."""

from __future__ import annotations

import json
import posixpath
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.arrays.source import ArraySource
from streamcodec.errors import ChoiceError, import_extra, warn
from streamcodec.formats.base.cf import stored_variables, with_even_coordinates
from streamcodec.formats.base.letters import letters_of
from streamcodec.formats.base.origin import KeptDataset
from streamcodec.formats.base.problems import cannot_hold
from streamcodec.formats.base.targets import RESCALE_HINT
from streamcodec.formats.base.variable import ENCODED, Variable, with_types


def write(source: ArraySource, path: Path) -> None:
    origin = KeptDataset.of(source.metadata)
    is_in_group = origin.group_attributes is not None  # of a NetCDF file; xarray looks into no other
    write_all({origin.name if is_in_group else posixpath.basename(origin.name): source}, path)


def write_all(sources: Mapping[str, ArraySource], path: Path) -> None:
    """Write arrays under their paths. What describes several is written once, unless it is one of them."""
    with import_extra("netCDF4", "netcdf").Dataset(path.resolve(), "w", format="NETCDF4") as file:
        describing = [_write_array(file, name, source) for name, source in sources.items()]
        for group, variables in describing:
            for variable in variables:
                if variable.name not in group.variables:
                    values = variable.array
                    _create(group, variable, values.shape, values.dtype)[...] = _storable(values)


def _write_array(file: Any, name: str, source: ArraySource) -> tuple[Any, list[Variable]]:
    """Returns the array's group, and the variables that describe it."""
    if source.metadata.is_scaled_by_slice:
        raise cannot_hold("NetCDF", "a slope that differs from slice to slice", RESCALE_HINT)
    origin = KeptDataset.of(source.metadata)
    own, *others = stored_variables(with_even_coordinates(source.metadata, source.shape), source.dtype)
    folder, base_name = posixpath.split(name)
    group = file.createGroup(folder) if folder else file
    _set_attributes(file, with_types(origin.file_attributes, origin.file_attribute_types))
    if folder:
        _set_attributes(group, origin.group_attributes or {})
    attributes = dict(own.attributes)
    scales = [next((other for other in others if other.name == d), None) for d in own.dimensions]
    if letters_of(own.dimensions, scales, source.shape) != source.metadata.letters:
        attributes["axes"] = source.metadata.letters
    own = replace(own, name=base_name, attributes=attributes)
    target = _create(group, own, source.shape, source.dtype, origin.unlimited)
    for box, piece in source.pieces():
        if piece.size:
            target[(*box, ...)] = _storable(piece)
        del piece
    return group, others


def _create(
    group: Any, variable: Variable, shape: Sequence[int], dtype: np.dtype[Any], unlimited: Sequence[str] = ()
) -> Any:
    if dtype.kind == "c" or dtype == np.float16:
        raise cannot_hold("NetCDF", f"the {dtype} samples of {variable.name!r}")
    attributes = dict(variable.attributes)
    if dtype.kind == "b":
        dtype, attributes["dtype"] = np.dtype("i1"), "bool"  # as xarray marks it
    fill_value = attributes.pop("_FillValue", None)
    if dtype.kind in "iu" and not _is_value_of(fill_value, dtype):
        fill_value = None
    if fill_value is None and dtype.itemsize == 1:
        fill_value = False  # or netCDF4 would mask the bytes that equal its default
    is_text = dtype.kind in "SU" and dtype != "S1"
    try:
        for name, size in zip(variable.dimensions, shape, strict=True):
            if name not in group.dimensions:
                group.createDimension(name, None if name in unlimited else size)
            elif len(group.dimensions[name]) != size:
                raise ChoiceError(f"NetCDF cannot hold two lengths of {name!r}: write the arrays one by one")
        target = group.createVariable(
            variable.name, str if is_text else dtype, variable.dimensions, fill_value=fill_value
        )
    except RuntimeError as error:
        what = f"{variable.name!r} with the dimensions {list(variable.dimensions)} ({error})"
        raise cannot_hold("NetCDF", what) from error
    target.set_auto_maskandscale(False)
    target.set_auto_chartostring(False)
    _set_attributes(target, attributes)
    return target


def _is_value_of(number: Any, dtype: np.dtype[Any]) -> bool:
    """Some files state NaN as the fill value of integers."""
    limits = np.iinfo(dtype)
    return isinstance(number, int | np.integer) and limits.min <= int(number) <= limits.max


def _storable(values: Any) -> Any:
    if values.dtype.kind in "SU" and values.dtype != "S1":
        return values.astype(str).astype(object)
    return values.astype("i1") if values.dtype.kind == "b" else values


def _set_attributes(item: Any, attributes: Mapping[str, Any]) -> None:
    encoded = []
    for name, value in attributes.items():
        is_native = _is_native(value)
        try:
            item.setncattr(name, value if is_native else json.dumps(value))
        except (AttributeError, RuntimeError, ValueError) as error:
            warn(f"the attribute {name!r} is left out, as NetCDF cannot hold it: {error}")
        else:
            if not is_native:
                encoded.append(name)
    if encoded:
        item.setncattr(ENCODED, encoded)


def _is_native(value: Any) -> bool:
    """NetCDF's attributes are text, numbers, or flat lists of either."""
    entries = value if isinstance(value, list) else [value]
    if all(isinstance(entry, str) and "\0" not in entry for entry in entries):
        return bool(entries)
    if not all(isinstance(entry, int | float | np.number | np.ndarray) for entry in entries):
        return False
    return np.asarray(value).dtype.kind in "iuf"
