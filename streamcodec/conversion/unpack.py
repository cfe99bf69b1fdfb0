"""All arrays of an archive to one file of a format that holds several: NetCDF, Zarr or OME-Zarr."""

from __future__ import annotations

import posixpath
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamcodec.arguments import Progress, Tally
from streamcodec.arrays.source import ArraySource
from streamcodec.conversion.outputs import check_dest, tallied, warn_of_losses
from streamcodec.errors import ChoiceError
from streamcodec.formats.base.cf import dimension_names, stored_variables, with_even_coordinates
from streamcodec.formats.registry import NETCDF, ZARR, format_to_write
from streamcodec.formats.sbc import open_sbc
from streamcodec.storage.locations import is_path, local_if_possible, names_an_archive
from streamcodec.storage.sinks import staged


def can_unpack_all(source: object, dest: object) -> bool:
    place = local_if_possible(dest)
    return is_path(place) and names_an_archive(source) and format_to_write(str(Path(place))) in (NETCDF, ZARR)


def unpack_all(
    archive: Any, dest: Any, force: bool, progress: Progress | None = None, **reading: Any
) -> dict[str, ArraySource]:
    """Write the arrays, and give them, closed, by their names."""
    from streamcodec.reading.archive import manifest_at  # slow to import

    archive, path = local_if_possible(archive), Path(local_if_possible(dest))
    target = format_to_write(str(path))
    assert target
    manifest = manifest_at(archive, reading.get("limits"), reading.get("storage_options"))
    if manifest is None or not manifest.arrays:
        raise ChoiceError("the input is named as an .sbz archive, but is none, or holds no array")
    check_dest(path, [Path(archive)] if is_path(archive) else [], force, may_be_zarr=target is ZARR)
    reading.pop("patient_details", None)
    with staged(path) as draft, ExitStack() as stack:
        sources = {}
        for array in manifest.arrays:
            source = open_sbc(archive, stack, **reading | {"dataset": array.name})
            if source.check_whole:
                source.check_whole()
            warn_of_losses(source)
            sources[array.name] = replace(source, is_labels=array.role == "labels")
        tally = Tally(progress, sum(source.size or 0 for source in sources.values()))
        sources = {name: tallied(source, tally) for name, source in sources.items()}
        is_ome = target is ZARR and target.module.is_named_ome(path)  # where each array has its own axes
        target.module.write_all(sources if is_ome else _with_own_dimensions(sources), draft)
    return sources


def _with_own_dimensions(sources: Mapping[str, ArraySource]) -> dict[str, ArraySource]:
    """Arrays of a group that disagree on a dimension, as two DICOM series do, get `z`, then `z_7`."""
    known: dict[tuple[str, str], tuple[int, object]] = {}
    settled = {}
    for name, source in sources.items():
        folder, base_name = posixpath.split(name)
        own, *others = stored_variables(with_even_coordinates(source.metadata, source.shape), source.dtype)
        scales = {
            other.name: (repr(other.array.tolist()), other.attributes.get("units"))
            for other in others
            if other.name in own.dimensions
        }
        names = {}
        for axis, dimension, size in zip(source.metadata.axes, own.dimensions, source.shape, strict=True):
            scale = scales.get(str(dimension))
            known_size, known_scale = known.setdefault((folder, str(dimension)), (size, scale))
            # Arrays that name a dimension alike mean the same one, even if just one has its coordinates.
            is_shared = scale == known_scale or (axis.name and None in (scale, known_scale))
            if size != known_size or not is_shared:
                names[str(dimension)] = f"{dimension}_{base_name}"
        settled[name] = _renamed(source, names)
    return settled


def _renamed(source: ArraySource, names: Mapping[str, str]) -> ArraySource:
    if not names:
        return source
    metadata = source.metadata
    axes = tuple(
        replace(axis, name=names.get(old, old))
        for axis, old in zip(metadata.axes, dimension_names(metadata), strict=True)
    )
    companions = {
        names.get(name, name): replace(each, dimensions=tuple(names.get(d, d) for d in each.dimensions))
        for name, each in metadata.companions.items()
    }
    return replace(source, metadata=replace(metadata, axes=axes, companions=companions))
