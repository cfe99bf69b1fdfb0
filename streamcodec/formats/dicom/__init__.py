"""DICOM files and series.

`elements` walks a header, and `frames` lists the file's frames, each with its position and its values along
the `dimensions`. `stacks` finds the frames that belong together, `grid` orders them, and `series` and `axes`
give that order its geometry and coordinates. `headers` adds the attributes that are kept, and `pixels` has
pydicom decode a frame when it is read.
"""

from __future__ import annotations

from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Axis
from streamcodec.arrays.source import ArraySource, from_array, from_slices
from streamcodec.errors import UnsupportedError, warn
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.problems import reading
from streamcodec.formats.dicom.elements import read_header
from streamcodec.formats.dicom.frames import frame_attributes
from streamcodec.formats.dicom.headers import with_headers
from streamcodec.formats.dicom.pixels import PixelReader
from streamcodec.formats.dicom.series import Arrangement
from streamcodec.formats.dicom.stacks import Contents, Stack, choose, scan
from streamcodec.formats.listing import dicom_files
from streamcodec.formats.registry import DICOM, format_by_content

__all__ = ["Contents", "Stack", "open_stack", "read", "scan"]

_NAMED_FILES = 3  # in a warning about many


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    if path.name.upper() == "DICOMDIR" and path.is_file():
        path = path.parent  # the index of a disc stands for the files around it
    files = dicom_files(path) if path.is_dir() else [path]
    contents = scan(files)
    for file, error in contents.unreadable.items():
        if file == path or format_by_content(file) is DICOM:
            raise error
        warn(f"{file} is left out, as it is not a DICOM file")
    if not contents.stacks:
        kinds = f", only {_listed(contents.others)}" if contents.others else ""
        raise UnsupportedError(
            f"{path} holds no {'DICOM image' if files else 'file in a format known here'}{kinds}"
        )
    chosen = choose(contents.stacks, options.series, path)
    if contents.others:
        warn(f"DICOM objects that are no pictures are left out: {_listed(contents.others)}")
    return replace(open_stack(chosen, stack, options.patient_details), files=tuple(files))


def open_stack(chosen: Stack, stack: ExitStack, patient_details: bool = False) -> ArraySource:
    """One of the stacks that `scan` has found, as an array."""
    arrangement = Arrangement(chosen)
    series, pixels = arrangement.series, PixelReader(stack)
    stored = series.stored
    with reading(f"{stored[0].image.path} as DICOM"):
        header = frame_attributes(read_header(stored[0].image.path).attributes, stored[0].index)
        metadata = with_headers(arrangement.metadata(header), stored, header, patient_details)
    first = pixels.read(stored[0])
    if first.ndim == 3:
        metadata = replace(metadata, axes=(*metadata.axes, Axis("c")))
    files = tuple(dict.fromkeys(frame.image.path for frame in stored))
    is_labels = header.text("SegmentationType") in ("BINARY", "LABELMAP")
    if not series.shape:
        return from_array(first, metadata, files=files, is_labels=is_labels)

    def read_slices(start: int, stop: int) -> NDArray[Any]:
        pictures = np.zeros((stop - start, *first.shape), first.dtype)
        for index, frame in enumerate(series.frames[start:stop]):
            if frame:
                np.copyto(pictures[index], pixels.read(frame), casting="safe")
        return pictures

    shape = (*series.shape, *first.shape)
    return from_slices(
        shape, first.dtype, metadata, read_slices, len(series.shape), files=files, is_labels=is_labels
    )


def _listed(others: dict[Path, str]) -> str:
    if len(others) <= _NAMED_FILES:
        return ", ".join(f"{path.name} ({kind})" for path, kind in others.items())
    examples = {kind: path.name for path, kind in reversed(others.items())}
    counts = Counter(others.values())
    return ", ".join(f"{count} of {kind} (such as {examples[kind]})" for kind, count in counts.items())
