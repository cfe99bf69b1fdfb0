"""Whether a page's compression has lost something."""

from __future__ import annotations

import re
from typing import Any

JPEG = (6, 7, 33007, 34892)  # values of Compression
_JPEG_2000 = (33003, 33004, 33005, 34712)
_WEBP = (34927, 50001)
_UNTOLD = {22610: "JPEG XR", 34934: "JPEG XR", 50002: "JPEG XL", 52546: "JPEG XL", 34887: "LERC"}
_HEAD_BYTES = 2048  # of a strip or tile: enough for the codec's headers
_LOSSLESS_JPEG = rb"\xff\xc3\0[\x0b\x0e\x11\x14]"  # the frame header of that process, for 1 to 4 components
_IRREVERSIBLE_WAVELET = rb"\xff\x52\0.{10}\0"  # the segment COD, whose tenth parameter byte is the filter


def loss_of(page: Any) -> str | None:
    """The step for the lossy history, if there is one."""
    compression = int(page.compression)
    if compression in _UNTOLD:
        return f"TIFF, {_UNTOLD[compression]}, perhaps lossy"
    if compression in JPEG and not re.search(_LOSSLESS_JPEG, _head(page)):
        return "TIFF, JPEG"
    if compression in _JPEG_2000 and re.search(_IRREVERSIBLE_WAVELET, _head(page), re.DOTALL):
        return "TIFF, JPEG 2000"
    if compression in _WEBP and b"VP8L" not in _head(page):
        return "TIFF, WebP"
    return None


def _head(page: Any) -> bytes:
    segments = zip(page.dataoffsets, page.databytecounts, strict=True)
    offset, count = next((segment for segment in segments if all(segment)), (0, 0))
    with open(page.parent.filehandle.path, "rb") as file:
        file.seek(offset)
        return file.read(min(count, _HEAD_BYTES))
