"""JPEG, decoded by Pillow."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.source import ArraySource, from_array
from streamcodec.errors import import_extra, warn
from streamcodec.formats.base.choices import InputChoices

EXIF_ORIENTATION = 0x0112


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    with import_extra("PIL.Image", "images").open(path, formats=["JPEG"]) as image:
        if image.getexif().get(EXIF_ORIENTATION, 1) > 1:
            warn(f"{path} asks viewers to turn or mirror it; the samples are taken as they are stored")
        if image.mode == "CMYK":
            warn(f"{path} is CMYK, which is not recorded: viewers will take its four channels for RGBA")
        array = np.asarray(image)
    return from_array(array, Metadata.plain("yxc"[: array.ndim]).after_loss("JPEG"))
