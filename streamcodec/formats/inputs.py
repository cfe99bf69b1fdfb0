"""Opening any input as a `Source`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import DTypeLike

from streamcodec.formats import raw, sbc
from streamcodec.formats.folder import read_folder
from streamcodec.formats.problems import ChoiceError
from streamcodec.formats.registry import RAW, SBC, check_choices, format_of, read_as
from streamcodec.formats.source import ReadOptions, Source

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
    threads: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Iterator[Source]:
    """Open a file, a folder, the URL of an `.sbc` file or a binary file object, reading only headers.

    `dataset` picks an array of an HDF5, NetCDF or Zarr file, and `series` a stack of a DICOM folder, a
    folder of slices or a TIFF file. `shape` and `dtype` declare the input raw; `shape[0]` may be -1 for
    as many slices as there are. `patient_details` keeps whole DICOM headers. `threads` and
    `storage_options` go to `streamcodec.open`.
    """
    options = ReadOptions(dataset, None if series is None else str(series), patient_details)
    if (shape is None) != (dtype is None):
        raise ChoiceError("raw input needs both --shape and --dtype")
    with ExitStack() as stack:
        found: Any = place
        if isinstance(place, str | os.PathLike) and not is_url(place):
            found = Path(place)
            if not found.is_file() and not found.is_dir():
                found = stack.enter_context(found.open("rb"))  # a named pipe, or an error for a missing file
        if shape is not None and dtype is not None:
            check_choices(RAW, options)
            if is_url(place) or (isinstance(found, Path) and found.is_dir()):
                raise ChoiceError(f"--shape and --dtype describe a local file or a pipe, not {place}")
            yield raw.read_raw(found, shape, dtype, stack)
        elif isinstance(found, Path) and found.is_dir():
            yield read_folder(found, options, stack)
        elif isinstance(found, Path) and format_of(found) is not SBC:
            yield _read_file(found, options, stack)
        else:
            check_choices(SBC, options)
            yield sbc.open_sbc(found, stack, threads=threads, storage_options=storage_options)


def is_url(place: object) -> bool:
    return isinstance(place, str) and re.match(r"[A-Za-z][\w+.:-]+://", place) is not None


def _read_file(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    format = format_of(path)
    if format is None or format is RAW:
        raise ChoiceError(
            f"{path} is in no format known here; if it holds raw samples, give {raw.flags_for(path)}"
        )
    return read_as(format, path, options, stack)
