"""PNG. libpng reads it, through imagecodecs, because Pillow drops the low bytes of 16-bit colour."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.source import ArraySource, from_array
from streamcodec.errors import import_extra
from streamcodec.formats.base.blobs import PNG_BLOB
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.problems import library_log, reading
from streamcodec.formats.base.targets import as_picture, warn_of_lost_scaling
from streamcodec.storage.sinks import Sink

SIGNATURE = b"\x89PNG\r\n\x1a\n"
KEPT_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"pHYs", b"sCAL", b"tEXt", b"zTXt", b"iTXt")
COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
INDEXED = 3  # the colour type of a picture with a palette
UP_FILTER = 2  # each byte less the one above it


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    imagecodecs, data = import_extra("imagecodecs", "images"), path.read_bytes()
    if not data.startswith(SIGNATURE):
        raise ValueError("it does not start with PNG's signature")
    chunks = list(_chunks(data[len(SIGNATURE) :]))
    is_animated = int.from_bytes(dict(chunks).get(b"acTL", b"")[:4]) > 1  # the number of frames
    with library_log("imagecodecs"):  # libpng remarks on every interlaced file
        array = (imagecodecs.apng_decode if is_animated else imagecodecs.png_decode)(data)
    kept, letters = _kept(chunks), "tyxc" if is_animated else "yxc"
    axes = Metadata.plain(letters[: array.ndim]).axes
    return from_array(array, Metadata(axes, blobs={PNG_BLOB: kept} if kept else {}))


def write(source: ArraySource, path: Path) -> None:
    """Write the picture a slab of rows at a time, which no PNG library for Python offers."""
    picture = as_picture(source, "PNG", COLOUR_TYPES)
    channels = picture.shape[2] if picture.ndim == 3 else 1
    warn_of_lost_scaling(source, "PNG")
    palette = _palette(picture) if channels == 1 else b""
    depth = 1 if picture.dtype == bool else 8 * picture.dtype.itemsize
    fields = (picture.shape[1], picture.shape[0], depth, INDEXED if palette else COLOUR_TYPES[channels])
    with reading(f"the blob {PNG_BLOB}"):
        kept = _kept(_chunks(source.metadata.blobs.get(PNG_BLOB, b"")))
    packer, above = zlib.compressobj(), None
    with path.open("wb") as file:
        sink = Sink(file)
        sink.write(SIGNATURE + _chunk(b"IHDR", struct.pack(">IIBB3x", *fields)) + kept + palette)
        for _, slab in picture.slabs():
            rows = _row_bytes(slab)
            changes = np.diff(rows, axis=0, prepend=np.zeros_like(rows[:1]) if above is None else above)
            sink.write(_chunk(b"IDAT", packer.compress(np.insert(changes, 0, UP_FILTER, axis=1).tobytes())))
            above = rows[-1:]
        sink.write(_chunk(b"IDAT", packer.flush()) + _chunk(b"IEND", b""))


def _kept(chunks: Iterable[tuple[bytes, bytes]]) -> bytes:
    """The chunks that stay true of a copy: colour space, pixel size and text."""
    return b"".join(_chunk(kind, body) for kind, body in chunks if kind in KEPT_CHUNKS)


def _palette(picture: ArraySource) -> bytes:
    palette = picture.metadata.palette
    if palette is None or picture.dtype != np.uint8:
        return b""
    return _chunk(b"PLTE", (palette[:256] >> 8).astype(np.uint8).tobytes().ljust(3 * 256, b"\0"))


def _row_bytes(slab: NDArray[Any]) -> NDArray[np.uint8]:
    rows = slab.reshape(len(slab), -1)
    if rows.dtype == bool:
        return np.packbits(rows, axis=1)
    return np.ascontiguousarray(rows, rows.dtype.newbyteorder(">")).view(np.uint8)


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at, kind = 0, b""
    while at < len(data) and kind != b"IEND":
        length, kind = int.from_bytes(data[at : at + 4]), data[at + 4 : at + 8]
        if at + length + 12 > len(data):
            raise EOFError
        yield kind, data[at + 8 : at + 8 + length]
        at += length + 12


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
