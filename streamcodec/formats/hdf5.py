"""HDF5, through h5py."""

from __future__ import annotations

import importlib
import json
import posixpath
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.arrays.source import ArraySource
from streamcodec.errors import UnsupportedError, import_extra, warn
from streamcodec.formats import minc
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.flat import named_file
from streamcodec.formats.base.variables import (
    Variable,
    attributes_of,
    choose,
    json_attributes,
    metadata_of,
    origin_of,
    source_of,
)

ENCODED = "json_attributes"  # names the attributes that HDF5 has no type for, and that are JSON text


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    h5py = import_extra("h5py", "hdf5")
    file = stack.enter_context(h5py.File(path, "r"))
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")  # registers Blosc, LZ4, Zstandard and other filters
    datasets = dict(_datasets(file, h5py))
    wanted = (options.dataset or "").strip("/")
    if wanted and isinstance(file.get(wanted), h5py.Dataset):
        datasets[wanted] = file[wanted]  # perhaps by a soft link, which the search does not follow
    variables = [_variable(name, dataset) for name, dataset in datasets.items()]
    if image := minc.find_image(variables, options.dataset):
        return minc.source_of(image, variables, image.array.chunks)
    chosen = choose(variables, options.dataset, path)
    # NetCDF-4 stores a dimension without coordinates as a scale full of zeros.
    scales = [v for v in variables if "not a netCDF variable" not in str(v.attributes.get("NAME"))]
    metadata = metadata_of(chosen, scales, _attributes(file))
    _check_filters(chosen.array, h5py)
    return source_of(chosen, metadata, chosen.array.chunks, files=_data_files(chosen.array))


def write(source: ArraySource, path: Path) -> None:
    h5py = import_extra("h5py", "hdf5")
    name, file_attributes = origin_of(source.metadata)
    attributes = attributes_of(source.metadata)
    if source.metadata.fill_value is not None:
        attributes["_FillValue"] = np.array(source.metadata.fill_value, source.dtype)
    with h5py.File(path, "w", libver=("v108", "latest")) as file:  # 1.8 allows attributes over 64 KiB
        dataset = file.create_dataset(name, source.shape, source.dtype)
        _set_attributes(file, file_attributes)
        _set_attributes(dataset, attributes)
        for dimension, axis in zip(dataset.dims, source.metadata.axes, strict=True):
            if axis.name:
                dimension.label = axis.name
        for box, piece in source.pieces():
            dataset[box] = piece
            del piece


def _datasets(file: Any, h5py: Any) -> Iterator[tuple[str, Any]]:
    """Each dataset under one name, and those in other files that a link leads to, as detectors write them."""
    names: list[str] = []
    file.visit(names.append)
    for name in ["", *names]:
        item = file[name or "/"]
        if isinstance(item, h5py.Dataset):
            yield name, item
        for key in item if isinstance(item, h5py.Group) else ():
            if isinstance(link := item.get(key, getlink=True), h5py.ExternalLink):
                if (linked := item.get(key)) is None:
                    warn(f"{posixpath.join(name, key)} is left out, as it is not found in {link.filename}")
                elif isinstance(linked, h5py.Dataset):
                    yield posixpath.join(name, key), linked


def _check_filters(dataset: Any, h5py: Any) -> None:
    """Raise if a filter is not installed. HDF5's own message would be about a missing folder."""
    properties = dataset.id.get_create_plist()
    for number, *_ in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise UnsupportedError(
                f"{dataset.name} in {dataset.file.filename} is compressed by HDF5 filter {number}, which is "
                "not installed; `pip install hdf5plugin` adds the common ones"
            )


def _variable(name: str, dataset: Any) -> Variable:
    dimensions: list[str | None] = []
    with suppress(RuntimeError, KeyError):  # a copied dataset may refer to scales that stayed behind
        if dataset.is_scale:
            dimensions = [posixpath.basename(name)]
        else:
            dimensions = [posixpath.basename(d[0].name or "") if len(d) else d.label for d in dataset.dims]
    return Variable(
        name, dataset, _attributes(dataset), dimensions if len(dimensions) == dataset.ndim else ()
    )


def _data_files(dataset: Any) -> tuple[Path, ...]:
    """The files that hold the samples. HDF5 would fill in for a missing part of a virtual dataset."""
    own = Path(dataset.file.filename)
    names = [part.file_name for part in dataset.virtual_sources()] if dataset.is_virtual else []
    virtual = [named_file(own, name) for name in names if name != "." and "%b" not in name]
    return (own, *virtual, *(Path(part[0]) for part in dataset.external or () if Path(part[0]).exists()))


def _attributes(item: Any) -> dict[str, Any]:
    attributes = json_attributes(item.attrs)
    for name in attributes.pop(ENCODED, ()):
        with suppress(KeyError, TypeError, ValueError):
            attributes[name] = json.loads(attributes[name])
    return attributes


def _set_attributes(item: Any, attributes: Mapping[str, Any]) -> None:
    for name in (unfit := [name for name in attributes if not name or "\0" in name]):
        warn(f"the attribute {name!r} is left out, as HDF5 cannot hold that name")
    attributes = {name: value for name, value in attributes.items() if name not in unfit}
    encoded = [name for name, value in attributes.items() if not _set_natively(item, name, value)]
    for name in encoded:
        item.attrs[name] = json.dumps(attributes[name])
    if encoded:
        item.attrs[ENCODED] = encoded


def _set_natively(item: Any, name: str, value: object) -> bool:
    """Store an attribute in a type of HDF5's own, and say whether there is one."""
    if isinstance(value, list) and len({isinstance(entry, str) for entry in value}) > 1:
        return False  # NumPy would turn the numbers among the text into text
    try:
        item.attrs[name] = value
    except (TypeError, ValueError, OverflowError):
        return False
    return True
