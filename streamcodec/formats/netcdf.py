"""NetCDF, classic and version 4, through netCDF4."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.errors import TruncatedError, import_extra
from streamcodec.formats.source import ReadOptions, Source, from_array
from streamcodec.formats.variables import Variable, choose, json_attributes, metadata_of


def read(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    # An absolute path, since the library takes a name that looks like a URL for one.
    file = stack.enter_context(import_extra("netCDF4", "netcdf").Dataset(path.resolve()))
    file.set_auto_maskandscale(False)
    variables = list(_variables(file))
    if file.data_model.startswith("NETCDF3"):
        _check_classic_size(path, file, variables)
    chosen = choose(variables, options.dataset, path)
    chunks = chosen.array.chunking()
    depth = chunks[0] if isinstance(chunks, list) and chunks else 1
    metadata = metadata_of(chosen, variables, json_attributes(file.__dict__))
    source = from_array(chosen.array, metadata, chunk_depth=depth)
    is_unsigned = str(chosen.attributes.get("_Unsigned")).lower() == "true" and source.dtype.kind == "i"
    return _as_unsigned(source) if is_unsigned else source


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


def _as_unsigned(source: Source) -> Source:
    """Classic files have only signed types, and mark those that are meant otherwise."""
    dtype, metadata = np.dtype(f"u{source.dtype.itemsize}"), source.metadata
    fill_value = metadata.fill_value and int(metadata.fill_value) % (1 << 8 * dtype.itemsize)
    extra = {name: value for name, value in metadata.extra.items() if name != "_Unsigned"}
    return replace(
        source,
        dtype=dtype,
        metadata=replace(metadata, fill_value=fill_value, extra=extra),
        read_box=lambda box: np.asarray(source.read_box(box), source.dtype).view(dtype),
    )
