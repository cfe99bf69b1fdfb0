"""DICOM files and series, through pydicom.

`frames` lists the frames of each file from its header, and `series` picks one series and puts its frames in
order. `headers` adds the attributes that are kept, and `pixels` decodes a frame when it is read.
"""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.source import ArraySource, from_array, from_slices
from streamcodec.errors import SbcError, UnsupportedError, warn
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.dicom.frames import Frame, read_frames
from streamcodec.formats.dicom.headers import with_headers
from streamcodec.formats.dicom.pixels import PixelReader
from streamcodec.formats.dicom.series import arrange, choose_series
from streamcodec.formats.listing import dicom_files
from streamcodec.formats.registry import DICOM, format_by_content


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    if path.name.upper() == "DICOMDIR" and path.is_file():
        path = path.parent  # the index of a disc stands for the files around it
    files = dicom_files(path) if path.is_dir() else [path]
    frames = [frame for file in files for frame in _frames(file, is_alone=file == path)]
    if not frames:
        raise UnsupportedError(f"{path} holds no {'DICOM image' if files else 'file in a format known here'}")
    series = arrange(choose_series(frames, options.series, path))
    metadata = with_headers(series, options.patient_details)
    pixels = PixelReader(stack)
    first = pixels.read(series.frames[0])
    if first.ndim == 3:
        metadata = replace(metadata, axes=(*metadata.axes, *metadata.plain("c").axes))
    if not series.shape:
        return from_array(first, metadata, files=tuple(files))

    def read_slices(start: int, stop: int) -> NDArray[Any]:
        pictures = np.empty((stop - start, *first.shape), first.dtype)
        for index, frame in enumerate(series.frames[start:stop]):
            np.copyto(pictures[index], pixels.read(frame), casting="safe")
        return pictures

    shape = (*series.shape, *first.shape)
    return from_slices(shape, first.dtype, metadata, read_slices, len(series.shape), files=tuple(files))


def _frames(file: Path, is_alone: bool) -> list[Frame]:
    """A file's frames. Damage is an error, but in a folder a file that is DICOM only by name is left out."""
    try:
        return read_frames(file)
    except SbcError:
        if is_alone or format_by_content(file) is DICOM:
            raise
    warn(f"{file} is left out, as it is not a DICOM file")
    return []
