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

from streamcodec.arrays.metadata import fill_letters, positive
from streamcodec.arrays.source import ArraySource
from streamcodec.errors import UnsupportedError, import_extra, warn
from streamcodec.formats import imaris, minc, netcdf
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.flat import named_file
from streamcodec.formats.base.variable import ENCODED, Variable, decoded_attributes
from streamcodec.formats.base.variables import attributes_of, choose, metadata_of, origin_of, source_of

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf")
_NO_VARIABLE = "not a netCDF variable"  # in the name of the scale of zeros that stands for a bare dimension


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    h5py = import_extra("h5py", "hdf5")
    file = _open(path, stack)
    if imaris.takes(file, options.dataset):
        _check_filters(file[f"{imaris.FINEST}/TimePoint 0/Channel 0/Data"], h5py)
        return imaris.read(file, options.dataset)
    datasets = dict(_datasets(file, h5py))
    if _is_for_netcdf(file, datasets):
        file.close()
        return netcdf.read(path, options, stack)
    wanted = (options.dataset or "").strip("/")
    if wanted and isinstance(file.get(wanted), h5py.Dataset):
        datasets[wanted] = file[wanted]  # perhaps by a soft link, which the search does not follow
    found = _variables(datasets)
    if image := minc.find_image(found, options.dataset):
        return minc.source_of(image, found, image.array.chunks)
    chosen = choose(found, options.dataset, path)
    metadata = metadata_of(chosen, found, decoded_attributes(file.attrs))
    _check_filters(chosen.array, h5py)
    return source_of(chosen, metadata, chosen.array.chunks, files=_data_files(chosen.array))


def variables(path: Path, stack: ExitStack) -> list[Variable]:
    """All datasets of all groups, under the names by which `read` takes them."""
    file = _open(path, stack)
    datasets = dict(_datasets(file, import_extra("h5py", "hdf5")))
    if not _is_for_netcdf(file, datasets):
        return _variables(datasets)
    file.close()
    return netcdf.variables(path, stack)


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


def _open(path: Path, stack: ExitStack) -> Any:
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")  # registers Blosc, LZ4, Zstandard and other filters
    return stack.enter_context(import_extra("h5py", "hdf5").File(path, "r"))


def _is_for_netcdf(file: Any, datasets: Mapping[str, Any]) -> bool:
    """Whether the file is NetCDF-4, and that library is there to read it."""
    is_netcdf = "_NCProperties" in file.attrs or "_nc3_strict" in file.attrs
    for dataset in datasets.values():  # older files have no mark of their own
        is_netcdf |= "_Netcdf4Dimid" in dataset.attrs or _NO_VARIABLE in str(dataset.attrs.get("NAME"))
        is_netcdf |= "DIMENSION_LIST" in dataset.attrs and file.filename.lower().endswith(NETCDF_SUFFIXES)
    if not is_netcdf:
        return False
    try:
        import_extra("netCDF4", "netcdf").Dataset(Path(file.filename).resolve()).close()
    except (ImportError, OSError) as error:
        warn(f"{file.filename} is read as plain HDF5, which may differ from NetCDF's view of it: {error}")
        return False
    return True


def _variables(datasets: Mapping[str, Any]) -> list[Variable]:
    found = [_variable(name, dataset) for name, dataset in datasets.items()]
    return [variable for variable in found if _NO_VARIABLE not in str(variable.attributes.get("NAME"))]


def _with_axistags(attributes: dict[str, Any], ndim: int) -> dict[str, Any]:
    """The axes that ilastik and VIGRA state, in our own attributes. A region would outdate theirs."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        tags = json.loads(attributes["axistags"])["axes"]
        keys = [tag["key"] if tag["key"] in tuple("xyztc") else None for tag in tags]
        if len(keys) == ndim:
            stated: dict[str, Any] = {"axes": fill_letters(keys)}
            spacing = [positive(tag.get("resolution")) for tag in tags]
            if any(spacing) and "element_size_um" not in attributes:
                stated["spacing"] = spacing
            return stated | {name: value for name, value in attributes.items() if name != "axistags"}
    return attributes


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
    attributes = _with_axistags(decoded_attributes(dataset.attrs), dataset.ndim)
    return Variable(name, dataset, attributes, dimensions if len(dimensions) == dataset.ndim else ())


def _data_files(dataset: Any) -> tuple[Path, ...]:
    """The files that hold the samples. HDF5 would fill in for a missing part of a virtual dataset."""
    own = Path(dataset.file.filename)
    names = [part.file_name for part in dataset.virtual_sources()] if dataset.is_virtual else []
    virtual = [named_file(own, name) for name in names if name != "." and "%b" not in name]
    return (own, *virtual, *(Path(part[0]) for part in dataset.external or () if Path(part[0]).exists()))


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
