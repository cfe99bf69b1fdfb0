"""Classic NetCDF, through netCDF4. A file of version 4 is HDF5, and is read as that."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.errors import TruncatedError, import_extra
from streamcodec.formats import minc
from streamcodec.formats.source import ReadOptions, Source
from streamcodec.formats.variables import Variable, choose, json_attributes, metadata_of, source_of


def read(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    # An absolute path, since the library takes a name that looks like a URL for one.
    file = stack.enter_context(import_extra("netCDF4", "netcdf").Dataset(path.resolve()))
    file.set_auto_maskandscale(False)
    variables = list(_variables(file))
    if file.data_model.startswith("NETCDF3"):
        _check_classic_size(path, file, variables)
    if image := minc.find_image(variables, options.dataset):
        return minc.source_of(image, variables)
    chosen = choose(variables, options.dataset, path)
    chunks = chosen.array.chunking()
    metadata = metadata_of(chosen, variables, json_attributes(file.__dict__))
    return source_of(chosen, metadata, chunks if isinstance(chunks, list) else None)


def _variables(group: Any) -> Iterator[Variable]:
    for name, array in group.variables.items():
        if not isinstance(array.datatype, import_extra("netCDF4", "netcdf").VLType):
            path = f"{group.path}/{name}".strip("/")
            yield Variable(path, array, json_attributes(array.__dict__), array.dimensions)
    for child in group.groups.values():
        yield from _variables(child)


def _check_classic_size(path: Path, file: Any, variables: list[Variable]) -> None:
    """The library reads zeros past the end of a cut file, so add up the least that a whole one takes."""
    offset_bytes = 4 if file.data_model == "NETCDF3_CLASSIC" else 8
    needed = 24 + sum(8 + _padded(len(name)) for name in file.dimensions) + _attribute_bytes(file)
    for variable in variables:
        array = variable.array
        needed += 16 + offset_bytes + _padded(len(variable.name)) + 4 * array.ndim + _attribute_bytes(array)
        needed += math.prod(array.shape) * array.dtype.itemsize
    if (size := path.stat().st_size) < needed:
        raise TruncatedError(f"{path} has {size} bytes, but its variables take at least {needed}")


def _attribute_bytes(item: Any) -> int:
    sizes = {
        name: len(v) if isinstance(v, str) else np.asarray(v).nbytes for name, v in item.__dict__.items()
    }
    return 8 + sum(12 + _padded(len(name)) + _padded(size) for name, size in sizes.items())


def _padded(size: int) -> int:
    return size + -size % 4
