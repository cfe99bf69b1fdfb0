"""JPEG, decoded by Pillow."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from streamcodec.errors import import_extra
from streamcodec.formats.metadata import Metadata
from streamcodec.formats.problems import warn
from streamcodec.formats.source import ReadOptions, Source, from_array

EXIF_ORIENTATION = 0x0112


def read(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    with import_extra("PIL.Image", "images").open(path, formats=["JPEG"]) as image:
        if image.getexif().get(EXIF_ORIENTATION, 1) > 1:
            warn(f"{path} asks viewers to turn or mirror it; the samples are taken as they are stored")
        if image.mode == "CMYK":
            warn(f"{path} is CMYK, which is not recorded: viewers will take its four channels for RGBA")
        array = np.asarray(image)
    return from_array(array, Metadata.plain("yxc"[: array.ndim]))
