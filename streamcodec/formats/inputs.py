"""Opening any input as a `Source`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Unpack

from numpy.typing import DTypeLike

from streamcodec.formats import raw, sbc
from streamcodec.formats.folder import read_folder
from streamcodec.formats.problems import ChoiceError
from streamcodec.formats.registry import RAW, SBC, check_choices, format_of, read_as
from streamcodec.formats.source import ReadOptions, Source
from streamcodec.stream.reader import ReadKeywords
from streamcodec.stream.sources import is_url

Place = str | os.PathLike[str] | BinaryIO


@contextmanager
def open_source(
    place: Place,
    *,
    dataset: str | None = None,
    series: str | int | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    patient_details: bool = False,
    **sbc_options: Unpack[ReadKeywords],
) -> Iterator[Source]:
    """Open a file, a folder, the URL of an `.sbc` file or a binary file object.

    `dataset` picks an array of an HDF5, NetCDF or Zarr file, and `series` a stack of a DICOM folder, a
    folder of slices or a TIFF file. `shape` and `dtype` declare the input raw; `shape[0]` may be -1 for
    as many slices as there are. `patient_details` keeps whole DICOM headers. The other options go to
    `streamcodec.open` if the input is an `.sbc` file.
    """
    options = ReadOptions(dataset, None if series is None else str(series), patient_details)
    if unknown := sbc_options.keys() - ReadKeywords.__optional_keys__:
        raise TypeError(f"{min(unknown)} is no option for opening a file")
    if (shape is None) != (dtype is None):
        raise ChoiceError("raw input needs both --shape and --dtype")
    with ExitStack() as stack:
        found = _found(place, stack)
        is_folder = isinstance(found, Path) and found.is_dir()
        if shape is not None and dtype is not None:
            check_choices(RAW, options)
            if is_url(found) or is_folder:
                raise ChoiceError(f"--shape and --dtype describe a local file or a pipe, not {place}")
            source = raw.read_raw(found, shape, dtype, stack)
        elif is_folder:
            source = read_folder(found, options, stack)
        elif isinstance(found, Path) and format_of(found) is not SBC:
            source = _read_file(found, options, stack)
        else:
            check_choices(SBC, options)
            source = sbc.open_sbc(found, stack, **sbc_options)
        name = found if isinstance(found, Path) else getattr(found, "name", None)
        is_file = isinstance(name, str | Path) and os.path.isfile(name)
        yield replace(source, files=tuple(dict.fromkeys([*source.files, *([Path(str(name))] * is_file)])))


def _found(place: Place, stack: ExitStack) -> Any:
    """A `Path` for a file or a folder; a URL or a file object as it is."""
    if not isinstance(place, str | os.PathLike) or is_url(place):
        return place
    path = Path(place)
    if path.is_file() or path.is_dir():
        return path
    return stack.enter_context(path.open("rb"))  # a named pipe, or the error for a missing file


def _read_file(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    format = format_of(path)
    if format is None or format is RAW:
        raise ChoiceError(
            f"{path} is in no format known here; if it holds raw samples, give {raw.flags_for(path)}"
        )
    return read_as(format, path, options, stack)
