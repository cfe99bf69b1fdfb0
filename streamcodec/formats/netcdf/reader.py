"""Reading one variable of a NetCDF file, with all that describes it."""

from __future__ import annotations

import math
import mmap
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.source import ArraySource, Box
from streamcodec.errors import import_extra, warn
from streamcodec.formats import minc
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.origin import KeptDataset
from streamcodec.formats.base.variable import Variable, decoded_attributes, types_of
from streamcodec.formats.base.variables import choose, metadata_of, source_of
from streamcodec.formats.netcdf.classic import check_size

MOST_SEARCHED_BYTES = 64 << 20  # a larger variable is taken to hold the default fill, to spare a second pass
_LIBRARY = threading.RLock()  # it must not run in two threads at once, not even on different files


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    file = _open(path, stack)
    found = list(_variables(file))
    if image := minc.find_image(found, options.dataset):
        return minc.source_of(image, found)
    chosen = choose(found, options.dataset, path, keeps_lists=True)
    found.remove(chosen)
    chosen = _without_false_scaling(chosen)
    found.append(chosen)
    array, group = chosen.array, chosen.array.group()
    metadata = metadata_of(chosen, found, decoded_attributes(file.__dict__), options.dataset is None)
    origin = replace(
        KeptDataset.of(metadata),
        file_attribute_types=types_of(file.__dict__),
        unlimited=[dimension.name for dimension in array.get_dims() if dimension.isunlimited()],
        group_attributes=None if group is file else decoded_attributes(group.__dict__),
    )
    if hasattr(array.datatype, "enum_dict"):
        warn(f"the names of the numbers in {chosen.name}, an enumeration, are left out")
    chunks = array.chunking()
    source = source_of(chosen, origin.kept_in(metadata), chunks if isinstance(chunks, list) else None)

    def read_box(box: Box) -> NDArray[Any]:
        with _LIBRARY:
            return source.read_box(box)

    locked = replace(source, read_box=read_box)
    return locked if options.is_slice else _with_default_fill(locked, chosen)


def variables(path: Path, stack: ExitStack) -> list[Variable]:
    """All variables of all groups, with their samples as stored."""
    return list(_variables(_open(path, stack)))


def _open(path: Path, stack: ExitStack) -> Any:
    # An absolute path, since the library takes a name that looks like a URL for one.
    library = import_extra("netCDF4", "netcdf")
    file = stack.enter_context(library.Dataset(path.resolve(), memory=_private_view(path)))
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    if file.data_model.startswith("NETCDF3"):
        check_size(path, file)
    return file


def _private_view(path: Path) -> mmap.mmap | None:
    """A map of a NetCDF-4 file that this process has open already, as it has while xarray shows it.

    HDF5 shares its state between all handles of one file. If the file has text, closing one handle can
    crash the next (HDF5's issue 5359). A file in memory shares nothing. The library lets go of the map.
    """
    if not _is_open_here(path):
        return None
    with suppress(OSError, ValueError), path.open("rb") as file:
        if file.read(3) != b"CDF":
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return None


def _is_open_here(path: Path) -> bool:
    """False where the system does not tell."""
    with suppress(OSError):
        status = path.stat()
        for descriptor in os.listdir("/dev/fd"):
            with suppress(OSError):  # the listing's own is closed by now
                if os.path.samestat(status, os.fstat(int(descriptor))):
                    return True
    return False


def _variables(group: Any) -> Iterator[Variable]:
    for name, array in group.variables.items():
        path, stated = f"{group.path}/{name}".strip("/"), array.__dict__
        if isinstance(array.datatype, import_extra("netCDF4", "netcdf").VLType) and array.dtype is not str:
            array = np.broadcast_to(np.array(None), array.shape)  # of lists, but it gives their entries' type
        dimensions = group.variables[name].dimensions
        yield Variable(path, array, decoded_attributes(stated), dimensions, types_of(stated))
    for child in group.groups.values():
        yield from _variables(child)


def _without_false_scaling(variable: Variable) -> Variable:
    """`slope` and `intercept` scale the samples of an `.sbc` file, but mean nothing to NetCDF's readers."""
    attributes = dict(variable.attributes)
    for name in sorted(attributes.keys() & {"slope", "intercept"}):
        warn(f"the attribute {name!r} is kept as 'stated_{name}', so that no reader applies it")
        attributes[f"stated_{name}"] = attributes.pop(name)
    return replace(variable, attributes=attributes)


def _with_default_fill(source: ArraySource, variable: Variable) -> ArraySource:
    """Without `_FillValue`, the library marks missing cells with a number that goes by their type.

    Bytes have too few values to spare one, so the format's guide tells readers to assume none for them.
    """
    stored = variable.array.dtype
    if "_FillValue" in variable.attributes or stored.itemsize == 1 or stored.kind != source.dtype.kind:
        return source
    fill_value = np.array(import_extra("netCDF4", "netcdf").default_fillvals[stored.str[1:]], stored).item()
    if math.prod(source.shape) * stored.itemsize > MOST_SEARCHED_BYTES:
        is_used = source.metadata.fill_value is None
    else:
        is_used = any(np.any(piece == fill_value) for _, piece in source.pieces())
    if not is_used:
        return source
    origin = replace(KeptDataset.of(source.metadata), undeclared_fill=fill_value)
    return replace(source, metadata=origin.kept_in(replace(source.metadata, fill_value=fill_value)))
