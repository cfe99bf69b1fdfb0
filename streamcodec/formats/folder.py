"""A folder as an input: a Zarr store, DICOM files, a header with its data, or an array in many files."""

from __future__ import annotations

import fnmatch
import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from streamcodec.arrays.source import ArraySource
from streamcodec.errors import ChoiceError, warn
from streamcodec.formats import registry
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.problems import ask_for
from streamcodec.formats.joining import join_files
from streamcodec.formats.listing import dicom_files, format_in_folder, visible_files, zarr_stores
from streamcodec.formats.registry import Format, check_choices, is_zarr, read_as
from streamcodec.formats.stacking import read_slices

PICTURES = (registry.PNG, registry.TIFF, registry.PNM, registry.JPEG, registry.NPY)
MOST_STRAY_PICTURES = 3  # beside DICOM files, so few are a disc's logos and no slices
_LOGOS = (registry.PNG, registry.JPEG)
# Not worth a warning: our own outputs, raw files, and DICOM files, of which their reader speaks.
_NO_LOSS = (None, registry.SBC, registry.SBZ, registry.RAW, registry.DICOM)
_NAMED_FILES = 10  # in a warning about many


def read_folder(folder: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    if is_zarr(folder):
        return read_as(registry.ZARR, folder, options, stack)
    found = {path: format for path in visible_files(folder) if (format := format_in_folder(path))}
    found = {path: format for path, format in found.items() if not path.name.lower().endswith(".ome")}
    pictures = [path for path, format in found.items() if format in PICTURES]
    if not found or (not pictures and registry.DICOM in found.values()):
        return _read_one(folder, registry.DICOM, folder, options, stack)
    # A disc has its DICOM files in subfolders and a logo or two on top; an export may have one left in it.
    scans = dicom_files(folder)
    if scans and len(pictures) <= max(len(scans), MOST_STRAY_PICTURES):
        return _read_one(folder, registry.DICOM, folder, options, stack)
    if scans:
        warn(f"the pictures in {folder} are taken as slices, and its {len(scans)} DICOM files left out")
    volumes = {path: format for path, format in found.items() if _is_volume(path, format)}
    if parts := _parts(volumes, options.series, has_pictures=len(pictures) > 1):
        return _read_parts(folder, parts, volumes, options)
    if _is_one_set(pictures, found, options.series):
        return read_as(registry.TIFF, pictures[0], options, stack)
    if len(pictures) < 2:
        if len(alone := list(volumes) or pictures) == 1:
            return _read_one(folder, found[alone[0]], alone[0], options, stack)
        names = ", ".join(path.name for path in list(volumes or found)[:10])
        raise ChoiceError(f"{folder} is no folder of slices: name the file to read ({names})")
    if options.dataset is not None:
        raise ChoiceError("--dataset does not apply to a folder of slices; it takes --series")
    if others := [path.name for path, format in volumes.items() if format is not registry.SBC]:
        warn(f"the pictures in {folder} are taken as slices; {', '.join(others[:10])} left out")
    return read_slices(_one_stack(folder, pictures, options.series), found)


def has_datasets(folder: Path) -> bool:
    """Whether the folder is read as files with named arrays, and not as slices."""
    formats = [format for path in visible_files(folder) if (format := format_in_folder(path))]
    if sum(format in PICTURES for format in formats) > 1:
        return False
    return any("dataset" in format.choices for format in formats) and not dicom_files(folder)


def _read_one(
    folder: Path, format: Format, path: Path, options: InputChoices, stack: ExitStack
) -> ArraySource:
    """Read `path` in place of the whole folder, and name the other images that this leaves out."""
    source = read_as(format, path, options, stack)
    if options.series is not None:  # the user has asked for a part
        return source
    used = set(source.files)
    stores = zarr_stores(folder.rglob("*"))
    unused: dict[Path, Format | None] = dict.fromkeys(sorted(stores), registry.ZARR)
    for file in visible_files(folder, "**/*"):
        if file not in used and stores.isdisjoint(file.parents):
            unused[file] = format_in_folder(file)
    others = [file for file, kind in unused.items() if kind not in _NO_LOSS]
    if len(others) <= MOST_STRAY_PICTURES and all(unused[file] in _LOGOS for file in others):
        return source
    names = ", ".join(str(file.relative_to(folder)) for file in others[:_NAMED_FILES])
    if len(others) > _NAMED_FILES:
        names += f" and {len(others) - _NAMED_FILES} more"
    taken = "the DICOM series" if path == folder else path.name
    warn(f"only {taken} in {folder} is read, and {names} left out; an .sbz archive holds all arrays")
    return source


def _is_one_set(pictures: list[Path], found: Mapping[Path, Format], series: str | None) -> bool:
    """Whether the pictures are TIFF files that say themselves how they belong together."""
    is_pattern = series is not None and not re.fullmatch(r"[\d.]+", series)
    if len(pictures) < 2 or is_pattern or any(found[path] is not registry.TIFF for path in pictures):
        return False
    members = registry.TIFF.module.files_of_set(pictures[0])
    return all(path.resolve() in members for path in pictures)


def _parts(volumes: Mapping[Path, Format], series: str | None, has_pictures: bool) -> list[Path]:
    """The NetCDF or MRC files to join. Beside a stack of pictures they must be asked for."""
    if has_pictures and series in (None, "*"):
        return []
    asked = [path for path in volumes if series is None or _is_named(path, series)]
    netcdf = [path for path in asked if registry.NETCDF in (volumes[path], registry.format_by_name(path))]
    maps = [path for path in asked if volumes[path] is registry.MRC]
    if (netcdf and maps) or len(netcdf or maps) < 2:
        return []
    return netcdf or maps


def _read_parts(
    folder: Path, paths: list[Path], formats: Mapping[Path, Format], options: InputChoices
) -> ArraySource:
    others = [
        path.name for path, format in formats.items() if path not in paths and format is not registry.SBC
    ]
    if others and options.series is None:
        warn(
            f"the {len(paths)} files of one format in {folder} are joined; {', '.join(others[:10])} left out"
        )
    if formats[paths[0]] is not registry.MRC:
        return join_files(paths, options.dataset, lambda path, *rest: read_as(formats[path], path, *rest))
    check_choices(registry.MRC, replace(options, series=None))
    return read_slices(_one_stack(folder, paths, options.series), formats)


def _is_named(path: Path, pattern: str) -> bool:
    return fnmatch.fnmatchcase(path.name.lower(), pattern.lower())


def _is_volume(path: Path, format: Format) -> bool:
    return format not in (*PICTURES, registry.RAW, registry.DICOM) and ".img" not in path.name.lower()


def _one_stack(folder: Path, pictures: list[Path], series: str | None) -> list[Path]:
    """The pictures that `series` picks, or the only set whose names differ in numbers alone."""
    stacks = defaultdict(list)
    for path in pictures:
        stacks[re.sub(r"-?\d+", "*", path.name.lower())].append(path)
    cause = f"{folder} holds pictures with {len(stacks)} kinds of name"
    if series is not None:
        matching = [path for path in pictures if _is_named(path, series)]
        if chosen := stacks.get(series.lower()) or matching:
            return chosen
        cause = f"no picture in {folder} has a name like {series!r}"
    elif len(stacks) == 1:
        return pictures
    elif len(numbered := [paths for paths in stacks.values() if len(paths) > 1]) == 1:
        strays = [path.name for path in pictures if path not in numbered[0]]
        if len(strays) < len(numbered[0]) and not any(re.search(r"\d", name) for name in strays):
            warn(f"left out, as they have no slice number: {', '.join(strays)}")
            return numbered[0]
    choices = {f"'{name}'": f"{len(paths)} files" for name, paths in stacks.items()}
    raise ask_for("--series", cause, {"'*'": "all, in the order of their names", **choices})
