"""PBM, PGM and PPM, plain or binary. Pillow would rescale the samples, so they are read here."""

from __future__ import annotations

import math
import re
import shutil
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.source import ArraySource, from_array, from_slices
from streamcodec.errors import CorruptError
from streamcodec.formats.base.blobs import PNM_BLOB
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.flat import Extent, read_flat, read_head, write_samples
from streamcodec.formats.base.problems import cannot_hold, describe
from streamcodec.formats.base.targets import as_picture, warn_of_lost_scaling
from streamcodec.formats.base.text_headers import numbers_in
from streamcodec.storage.sinks import Sink

LONGEST_HEADER_BYTES = 1 << 16
COMMENT = rb"#[^\r\n]*"
NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)"
HEADER = re.compile(rb"P(?:([14])" + NUMBER * 2 + rb"|([2356])" + NUMBER * 3 + rb")(?:#[^\r\n]*)?\s")
PLAIN_PBM, PLAIN_PGM, PLAIN_PPM, PBM, PGM, PPM = range(1, 7)  # the digit after the P; plain ones are text
SUFFIXES = {PBM: ".pbm", PGM: ".pgm", PPM: ".ppm"}


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    header = HEADER.match(read_head(Extent(path), LONGEST_HEADER_BYTES))
    if header is None:
        raise ValueError("it does not start with a PBM, PGM or PPM header")
    kind, width, height, maximum = [*(int(group) for group in header.groups() if group), 1][:4]
    if not 0 < maximum < 65536:
        raise ValueError(f"its maximum, {maximum}, is not from 1 to 65535")
    shape = (height, width, 3) if kind in (PLAIN_PPM, PPM) else (height, width)
    dtype = np.dtype(">u2" if maximum > 255 else "u1")
    metadata = replace(Metadata.plain("yxc"[: len(shape)]), blobs={PNM_BLOB: header[0]})
    if kind in (PLAIN_PBM, PLAIN_PGM, PLAIN_PPM):
        text = re.sub(COMMENT, b"", path.read_bytes()[header.end() :])
        array = numbers_in(re.sub(rb"(\d)", rb"\1 ", text) if kind == PLAIN_PBM else text, shape, dtype, path)
        return from_array(array == 0 if kind == PLAIN_PBM else array, metadata)
    stored = (height, -(-width // 8)) if kind == PBM else shape
    offset = _raster_offset(path, header[0], math.prod(stored) * dtype.itemsize)
    source = read_flat([Extent(path, offset)], stored, dtype, metadata, stack)
    if kind != PBM:
        return source

    def white(start: int, stop: int) -> NDArray[Any]:
        return np.unpackbits(source[start:stop], axis=1, count=width) == 0

    return from_slices(shape, bool, metadata, white)


def write(source: ArraySource, path: Path) -> None:
    picture = as_picture(source, "PNM", (1, 3))
    kind = PBM if picture.dtype == bool else PGM
    if picture.shape[2:] == (3,):
        kind = PPM
    suffix, fitting = path.suffix.lower(), SUFFIXES[kind]
    if suffix in SUFFIXES.values() and suffix != fitting:
        raise cannot_hold(path.suffix, describe(picture.shape, picture.dtype), f"write {fitting} instead")
    warn_of_lost_scaling(source, "PNM")
    kept = HEADER.match(source.metadata.blobs.get(PNM_BLOB, b""))
    comments = b"".join(comment + b"\n" for comment in re.findall(COMMENT, kept[0] if kept else b""))
    start = b"P%d\n%s%d %d\n" % (kind, comments, picture.shape[1], picture.shape[0])
    with tempfile.TemporaryFile(dir=path.parent) as raster, path.open("wb") as file:
        highest = 0
        for _, slab in picture.slabs():
            write_samples(np.packbits(~slab, axis=1) if kind == PBM else slab, raster, ">")
            highest = max(highest, int(slab.max()))
        Sink(file).write(start if kind == PBM else start + b"%d\n" % _maximum(picture.dtype, kept, highest))
        raster.seek(0)
        shutil.copyfileobj(raster, Sink(file))


def _maximum(dtype: np.dtype[Any], kept: re.Match[bytes] | None, highest: int) -> int:
    """The maximum to state: the original's if it implies this dtype, raised to fit a lossy copy."""
    full, stated = int(np.iinfo(dtype).max), int(kept[7] or 0) if kept else 0
    return max(stated, highest) if full >> 8 < stated <= full else full


def _raster_offset(path: Path, header: bytes, raster_bytes: int) -> int:
    """Where the samples start. One byte of space ends the header, or CR LF if the file has room for it."""
    offset, extra = len(header), path.stat().st_size - len(header) - raster_bytes
    if header.endswith(b"\r") and extra > 0 and read_head(Extent(path, offset), 1) == b"\n":
        offset, extra = offset + 1, extra - 1
    if extra > 0 and read_head(Extent(path, offset + raster_bytes), 1024).strip(b" \t\r\n\0"):
        raise CorruptError(f"{path} has {extra} bytes after its picture; split a sequence with pnmsplit")
    return offset
