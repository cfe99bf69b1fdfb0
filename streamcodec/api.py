"""`write` and `encode`: the only place that asks what kind of array it was given.

Each kind becomes an `ArraySource`, which is all that the code below this module knows.
"""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np

from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.source import ArraySource
from streamcodec.errors import ConversionWarning
from streamcodec.storage.locations import Destination, is_url, name_in, names_an_archive
from streamcodec.writing.engine import MakeEngine
from streamcodec.writing.in_memory import Pieces, encode_array
from streamcodec.writing.options import WriteKeywords, WriteOptions
from streamcodec.writing.whole import source_of_array, write_source


def write(dest: Destination, array: Any, **options: Unpack[WriteKeywords]) -> None:
    """Write an array to a path, a URL or a binary file object, losslessly unless an option says otherwise.

    `array` may be lazy (a memmap, h5py, Zarr, Dask, xarray): it is read slab by slab. A `Reader` brings
    its metadata along. A path gets the file only once it is complete. `docs/api.md` lists the options.
    The array is not copied, so it must not change until the call returns; a `Writer` does copy.

    A name that ends in `.sbz` gets an archive, and then `array` may be a Dataset or a dict of arrays.
    """
    checked = WriteOptions.of(options)
    if names_an_archive(dest):
        _write_archive(dest, array, checked)
        return
    _warn_of_a_foreign_name(dest)
    source, make_engine = _source_of(array, checked)
    write_source(dest, source, checked, make_engine)


def _write_archive(dest: Destination, arrays: Any, options: WriteOptions) -> None:
    from streamcodec.writing.archive import new_archive

    with new_archive(dest, options.checked_limits, options.storage_options) as writer:
        if _is_instance(arrays, "xarray", "Dataset"):
            from streamcodec.plugins.xarray import unwrap_all

            for name, role, array, metadata in unwrap_all(arrays):
                writer.add(name, _source_of(array, options, metadata)[0], options, role)
        else:
            is_named = _is_instance(arrays, "xarray", "DataArray") and arrays.name is not None
            named = (
                arrays if isinstance(arrays, Mapping) else {str(arrays.name) if is_named else "data": arrays}
            )
            for name, array in named.items():
                if not isinstance(name, str) or not name:
                    raise TypeError(f"an array's name must be text that is not empty, not {name!r}")
                writer.add(name, _source_of(array, options)[0], options)
        writer.pack()


def _source_of(
    array: Any, checked: WriteOptions, metadata: Metadata | None = None
) -> tuple[ArraySource, MakeEngine | None]:
    make_engine = None
    if _is_instance(array, "xarray", "DataArray", "Dataset"):
        from streamcodec.plugins.xarray import unwrap

        array, metadata = unwrap(array)
    if _is_instance(array, "streamcodec.reading.reader", "Reader"):
        from streamcodec.formats.sbc import source_of_reader

        source = source_of_reader(array)
    elif _is_instance(array, "dask.array", "Array") and array.ndim:
        from streamcodec.plugins.dask.engine import cluster_for
        from streamcodec.plugins.dask.source import source_of_dask

        source = source_of_dask(array, metadata, checked.threads)
        make_engine = cluster_for(array)
    else:
        source = source_of_array(array, metadata)
    return source, make_engine


def encode(array: Any, **options: Unpack[WriteKeywords]) -> bytes:
    """The bytes of the file that `write` would make. The array must not change meanwhile."""
    if type(array) is np.ndarray:
        return encode_array(array, **options)
    file = Pieces()
    write(cast(Destination, file), array, **options)
    return file.getvalue()


def _warn_of_a_foreign_name(dest: Destination) -> None:
    if not isinstance(dest, str | os.PathLike):
        return
    name = name_in(str(dest)) if is_url(dest) else Path(os.fsdecode(dest)).name
    if name.lower().endswith(".sbc"):
        return
    from streamcodec.formats import registry

    named = registry.format_by_name(Path(name))
    if named not in (None, registry.SBC, registry.RAW):
        message = f"{name} gets an .sbc file, not {named.title}; `streamcodec.convert` writes other formats"
        warnings.warn(message, ConversionWarning, stacklevel=3)


def _is_instance(array: object, module: str, *classes: str) -> bool:
    """`isinstance`, without importing the module: if nobody has imported it, the array is not from it."""
    return any(isinstance(array, getattr(sys.modules.get(module), name, ())) for name in classes)
