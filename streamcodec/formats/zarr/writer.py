"""Writing Zarr 3: a Dataset as xarray stores one, or a bare array if its axes have no names."""

from __future__ import annotations

import base64
import posixpath
import struct
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.arrays.attrs import plain_json
from streamcodec.arrays.source import ArraySource
from streamcodec.errors import ChoiceError, import_extra
from streamcodec.formats.base.cf import stored_variables, with_even_coordinates
from streamcodec.formats.base.letters import letters_of
from streamcodec.formats.base.origin import KeptDataset
from streamcodec.formats.base.variable import Variable
from streamcodec.formats.base.variables import attributes_of
from streamcodec.formats.zarr.chunks import write_array

_OF_OME = ("ome", "multiscales", "omero")  # attributes that would describe arrays which are not there


def write(source: ArraySource, path: Path) -> None:
    axes, origin = source.metadata.axes, KeptDataset.of(source.metadata)
    is_ome_image = not origin.file_attributes.keys().isdisjoint(_OF_OME)  # it was never a Dataset
    if source.metadata.companions or (axes and all(axis.name for axis in axes) and not is_ome_image):
        write_all({posixpath.basename(origin.name): source}, path)
        return
    attributes = attributes_of(source.metadata)
    names = attributes.pop("dimension_names") if any(axis.name for axis in axes) else None
    store = import_extra("zarr", "zarr").storage.LocalStore(path)
    write_array(source, store, dimension_names=names, attributes=attributes)


def write_all(sources: Mapping[str, ArraySource], path: Path) -> None:
    """Write arrays under their paths. What describes several is written once, unless it is one of them."""
    zarr = import_extra("zarr", "zarr")
    root = zarr.create_group(zarr.storage.LocalStore(path))
    described: dict[str, Variable] = {}
    lengths: dict[tuple[str, str | None], int] = {}
    with warnings.catch_warnings():
        # That consolidated metadata and some types of text are not yet in Zarr's specification.
        warnings.filterwarnings("ignore", ".*(Consolidated metadata|Zarr V3 specification)")
        for name, source in sources.items():
            metadata, folder = source.metadata, posixpath.dirname(name)
            if any(part in ("", ".", "..", "zarr.json") for part in name.replace("\\", "/").split("/")):
                raise ChoiceError(f"Zarr cannot hold an array named {name!r}")
            own, *others = stored_variables(with_even_coordinates(metadata, source.shape), source.dtype)
            for dimension, size in zip(own.dimensions, source.shape, strict=True):
                if lengths.setdefault((folder, dimension), size) != size:
                    raise ChoiceError(
                        f"xarray opens no two lengths of {dimension!r}: pick one with --dataset"
                    )
            attributes = _for_xarray(own, source.dtype)
            scales = [next((other for other in others if other.name == d), None) for d in own.dimensions]
            if letters_of(own.dimensions, scales, source.shape) != metadata.letters:
                attributes["axes"] = metadata.letters
            write_array(source, root.store, name=name, dimension_names=own.dimensions, attributes=attributes)
            for other in others:
                described.setdefault(posixpath.join(folder, other.name), other)
            shared = KeptDataset.of(metadata).file_attributes
            root.attrs.update({key: value for key, value in shared.items() if key not in _OF_OME})
        for name in described.keys() - sources.keys():
            _write_small(root, name, described[name])
        zarr.consolidate_metadata(root.store)  # or xarray warns that it has to list the arrays


def _write_small(root: Any, name: str, variable: Variable) -> None:
    values, dimensions = np.asarray(variable.array), list(variable.dimensions)
    array = root.create_array(
        name,
        shape=values.shape,
        dtype=str if values.dtype.kind == "U" else values.dtype,
        chunks=_whole(values.shape),
        dimension_names=dimensions,
        attributes=_for_xarray(variable, values.dtype),
        config={"write_empty_chunks": True},
    )
    array[...] = values


def _whole(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(max(size, 1) for size in shape)


def _for_xarray(variable: Variable, dtype: np.dtype[Any]) -> dict[str, Any]:
    """The attributes as JSON. xarray wants a float's no-data value as the base 64 of a double."""
    attributes = plain_json(variable.attributes)
    value = attributes.pop("_FillValue", None)
    if isinstance(value, int | float) and dtype.kind == "f":
        attributes["_FillValue"] = base64.b64encode(struct.pack("<d", value)).decode()
    elif isinstance(value, int) and dtype.kind in "iu":
        attributes["_FillValue"] = value
    return attributes
