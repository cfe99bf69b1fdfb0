"""A folder as an input: a Zarr store, DICOM files, a header with its data, or one picture a slice."""

from __future__ import annotations

import fnmatch
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Axis, fill_letters, is_even
from streamcodec.arrays.source import ArraySource, Box
from streamcodec.errors import ChoiceError, UnsupportedError, warn
from streamcodec.formats import registry
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.problems import ask_for, describe
from streamcodec.formats.listing import dicom_files, visible_files
from streamcodec.formats.registry import Format, format_of, is_zarr, read_as

PICTURES = (registry.PNG, registry.TIFF, registry.PNM, registry.JPEG, registry.NPY)
MOST_STRAY_PICTURES = 3  # beside DICOM files, so few are a disc's logos and no slices


def read_folder(folder: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    if is_zarr(folder):
        return read_as(registry.ZARR, folder, options, stack)
    found = {path: format for path in visible_files(folder) if (format := format_of(path))}
    pictures = [path for path, format in found.items() if format in PICTURES]
    # A disc has its DICOM files in subfolders and a logo or two on top; an export may have one left in it.
    scans = dicom_files(folder)
    if not found or (scans and len(pictures) <= max(len(scans), MOST_STRAY_PICTURES)):
        return read_as(registry.DICOM, folder, options, stack)
    if scans:
        warn(f"the pictures in {folder} are taken as slices, and its {len(scans)} DICOM files left out")
    volumes = {path: format for path, format in found.items() if _is_volume(path, format)}
    if len(pictures) < 2:
        if len(alone := list(volumes) or pictures) == 1:
            return read_as(found[alone[0]], alone[0], options, stack)
        names = ", ".join(path.name for path in list(volumes or found)[:10])
        raise ChoiceError(f"{folder} is no folder of slices: name the file to read ({names})")
    if options.dataset is not None:
        raise ChoiceError("--dataset does not apply to a folder of slices; it takes --series")
    if others := [path.name for path, format in volumes.items() if format is not registry.SBC]:
        warn(f"the pictures in {folder} are taken as slices; {', '.join(others[:10])} left out")
    return _read_slices(_in_order(_one_stack(folder, pictures, options.series)))


def _is_volume(path: Path, format: Format) -> bool:
    return format not in (*PICTURES, registry.RAW, registry.DICOM) and ".img" not in path.name.lower()


def _one_stack(folder: Path, pictures: list[Path], series: str | None) -> list[Path]:
    """The pictures that `series` picks, or the only set whose names differ in numbers alone."""
    stacks = defaultdict(list)
    for path in pictures:
        stacks[re.sub(r"-?\d+", "*", path.name.lower())].append(path)
    cause = f"{folder} holds pictures with {len(stacks)} kinds of name"
    if series is not None:
        matching = [path for path in pictures if fnmatch.fnmatchcase(path.name.lower(), series.lower())]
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


def _read_slices(paths: list[Path]) -> ArraySource:
    with ExitStack() as stack:
        first = _open_slice(paths[0], stack)

    def read_box(box: Box) -> NDArray[Any]:
        slices = np.empty([len(range(part.start, part.stop, part.step)) for part in box], first.dtype)
        for index, path in enumerate(paths[box[0]]):
            with ExitStack() as stack:
                picture = _open_slice(path, stack)
                if (picture.shape, picture.dtype) != (first.shape, first.dtype):
                    raise UnsupportedError(
                        f"{path} is {describe(picture.shape, picture.dtype)}, but {paths[0].name} is "
                        f"{describe(first.shape, first.dtype)}; --series with a pattern picks some files"
                    )
                slices[index] = picture[box[1:]]
        return slices

    added = Axis(fill_letters([None, *first.metadata.letters])[0])
    added = replace(added, unit=first.metadata.length_unit if added.is_spatial else None)
    metadata = replace(first.metadata, axes=(added, *first.metadata.axes), blobs={})
    return ArraySource((len(paths), *first.shape), first.dtype, metadata, read_box, tuple(paths))


def _open_slice(path: Path, stack: ExitStack) -> ArraySource:
    return read_as(format_of(path) or registry.PNG, path, InputChoices(is_slice=True), stack)


def _in_order(paths: list[Path]) -> list[Path]:
    """The slices in order: as listed, unless their names hold positions with signs or decimals."""
    counters = _varying_numbers(paths, r"\d+")
    if len(measures := _varying_numbers(paths, r"-?\d+(?:\.\d+)?")) == 1:
        [values] = measures
        values = np.abs(values) if np.signbit(values).all() else values  # only hyphens
        if len(set(values)) == len(values) and (values.min() < 0 or is_even(np.sort(values))):
            paths, counters = [paths[i] for i in np.argsort(values)], [np.sort(values)]
    if len(counters) > 1:
        warn(f"several numbers vary in the names in {paths[0].parent}; the files make one stack, in order")
    elif counters and not is_even(counters[0]):
        at = np.argmax(np.diff(counters[0]))
        warn(f"the numbering jumps from {paths[at].name} to {paths[at + 1].name}: slices may be missing")
    return paths


def _varying_numbers(paths: Sequence[Path], pattern: str) -> list[NDArray[np.float64]]:
    numbers = [[float(text) for text in re.findall(pattern, path.name)] for path in paths]
    if len({len(row) for row in numbers}) > 1:
        return []
    return [np.array(column) for column in zip(*numbers, strict=True) if len(set(column)) > 1]
