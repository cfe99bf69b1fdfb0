"""All arrays of an archive to one file of a format that holds several: NetCDF, Zarr or OME-Zarr."""

from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamcodec.arrays.source import ArraySource
from streamcodec.conversion.outputs import check_dest
from streamcodec.errors import ChoiceError
from streamcodec.formats.registry import NETCDF, ZARR, format_to_write
from streamcodec.formats.sbc import open_sbc
from streamcodec.storage.locations import is_url, names_an_archive
from streamcodec.storage.sinks import staged


def can_unpack_all(source: object, dest: object) -> bool:
    is_local = isinstance(dest, str | os.PathLike) and not is_url(dest)
    return is_local and names_an_archive(source) and format_to_write(str(Path(str(dest)))) in (NETCDF, ZARR)


def unpack_all(archive: Any, dest: Any, force: bool, **reading: Any) -> dict[str, ArraySource]:
    """Write the arrays, and give them, closed, by their names."""
    from streamcodec.reading.archive import manifest_at  # slow to import

    target = format_to_write(str(path := Path(dest)))
    assert target
    manifest = manifest_at(archive, reading.get("limits"), reading.get("storage_options"))
    if manifest is None or not manifest.arrays:
        raise ChoiceError("the input is named as an .sbz archive, but is none, or holds no array")
    check_dest(path, [] if is_url(archive) else [Path(archive)], force, may_be_zarr=target is ZARR)
    reading.pop("patient_details", None)
    with staged(path) as draft, ExitStack() as stack:
        sources = {}
        for array in manifest.arrays:
            source = open_sbc(archive, stack, **reading | {"dataset": array.name})
            if source.check_whole:
                source.check_whole()
            sources[array.name] = replace(source, is_labels=array.role == "labels")
        target.module.write_all(sources, draft)
    return sources
