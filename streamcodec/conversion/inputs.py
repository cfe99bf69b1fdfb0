"""Opens any input as an `ArraySource`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from streamcodec.arrays.source import ArraySource
from streamcodec.errors import ChoiceError
from streamcodec.formats import raw, sbc
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.folder import read_folder
from streamcodec.formats.registry import (
    RAW,
    SBC,
    SBZ,
    ZARR,
    check_choices,
    format_by_name,
    format_of,
    read_as,
)
from streamcodec.reading.reader import ReadKeywords
from streamcodec.storage.locations import Location, download, is_url, local_if_possible, name_in
from streamcodec.storage.redaction import without_secrets


@contextmanager
def open_source(
    place: Location,
    *,
    dataset: str | None = None,
    series: str | int | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    patient_details: bool = False,
    **sbc_options: Any,
) -> Iterator[ArraySource]:
    """Open a file, a folder, a URL or a binary file object.

    `dataset` picks an array of a file that has several, and `series` a stack of a DICOM folder, a
    folder of slices or a TIFF file. `shape` and `dtype` declare the input raw; `shape[0]` may be -1 for
    as many slices as there are. `patient_details` keeps whole DICOM headers. The other options go to
    `streamcodec.open` if the input is an `.sbc` file.
    """
    options = InputChoices(dataset, None if series is None else str(series), patient_details)
    if unknown := sbc_options.keys() - ReadKeywords.__optional_keys__:
        raise TypeError(f"{min(unknown)} is no option for opening a file")
    if (shape is None) != (dtype is None):
        raise ChoiceError("raw input needs both --shape and --dtype")
    with ExitStack() as stack:
        found = _found(local_if_possible(place), stack, sbc_options.get("storage_options"))
        is_folder = isinstance(found, Path) and found.is_dir()
        if shape is not None and dtype is not None:
            check_choices(RAW, options)
            if is_url(found) or is_folder:
                shown = without_secrets(place)
                raise ChoiceError(f"--shape and --dtype describe a local file or a pipe, not {shown}")
            source = raw.read_raw(found, shape, dtype, stack)
        elif is_folder:
            source = read_folder(found, options, stack)
        elif isinstance(found, Path) and format_of(found) not in (SBC, SBZ):
            source = _read_file(found, options, stack)
        else:
            is_plain = isinstance(found, Path) and format_of(found) is SBC
            check_choices(SBC if is_plain or options.series else SBZ, options)
            source = sbc.open_sbc(found, stack, dataset=dataset, **sbc_options)
        name = found if isinstance(found, Path) else getattr(found, "name", None)
        if isinstance(name, str | Path) and os.path.isfile(name) and Path(name) not in source.files:
            source = replace(source, files=(*source.files, Path(name)))
        yield source


def _found(place: Location, stack: ExitStack, storage_options: Mapping[str, Any] | None) -> Any:
    """A `Path` for a file, a folder or a download; a file object or the URL of an `.sbc` file as it is."""
    if is_url(place):
        name = name_in(str(place))
        format = format_by_name(Path(name))
        if name.lower().endswith(ZARR.written):
            raise ChoiceError(f"a Zarr store is read only from a local folder: copy {name} first")
        return place if format in (None, SBC, SBZ) else download(str(place), storage_options, stack)
    if not isinstance(place, str | os.PathLike):
        return place
    path = Path(place)
    if path.is_file() or path.is_dir():
        return path
    return stack.enter_context(path.open("rb"))  # a named pipe, or the error for a missing file


def _read_file(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    format = format_of(path)
    if format is None or format is RAW:
        raise ChoiceError(
            f"{path} is in no format known here; if it holds raw samples, give {raw.flags_for(path)}"
        )
    return read_as(format, path, options, stack)
