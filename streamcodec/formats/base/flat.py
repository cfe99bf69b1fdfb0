"""Samples laid end to end in one or more files, plain or compressed: the body of most formats."""

from __future__ import annotations

import bz2
import gzip
import io
import math
import re
import zlib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.source import ArraySource, from_slices, leading_axes
from streamcodec.errors import CorruptError, TruncatedError, UnsupportedError
from streamcodec.storage.sinks import Sink

PIECE_BYTES = 1 << 20  # moved at a time, so that no second copy of a whole slab is made
LARGEST_DEFLATE_RATIO = 1032  # a match of 258 bytes takes at least two bits
AT_END = -1
GZIP_MAGIC = b"\x1f\x8b\x08"

ByteOrder = Literal["<", ">", "="]
Compression = Literal["deflate", "bzip2"]  # deflate comes in a gzip or a zlib wrapper


@dataclass(frozen=True)
class Extent:
    """Where samples lie: from byte `offset` of a file, `skip` bytes into what that unpacks to.

    With a `skip` of `AT_END` they are the last bytes.
    """

    path: Path
    offset: int = 0
    compression: Compression | None = None
    skip: int = 0

    @property
    def stored_bytes(self) -> int:
        return self.path.stat().st_size - self.offset


def whole_file(path: Path, skip: int = 0) -> Extent:
    """The contents of a file that may be compressed as a whole, after a header of `skip` bytes."""
    with path.open("rb") as file:
        head = file.read(10)
    if head[:3] == b"BZh" and head[4:] == b"1AY&SY":
        return Extent(path, 0, "bzip2", skip)
    return Extent(path, 0, "deflate" if head.startswith(GZIP_MAGIC) else None, skip)


def unpack(extent: Extent, stack: ExitStack) -> BinaryIO:
    """The unpacked bytes of an extent, before its `skip`."""
    file: Any = stack.enter_context(extent.path.open("rb"))
    file.seek(extent.offset)
    if extent.compression == "bzip2":
        file = bz2.BZ2File(file)
    elif extent.compression and file.peek(3).startswith(GZIP_MAGIC):
        file = gzip.GzipFile(fileobj=file)
    elif extent.compression:
        file = io.BufferedReader(_Inflater(file))
    return stack.enter_context(file)


def read_head(extent: Extent, count: int) -> bytes:
    with ExitStack() as stack:
        return unpack(extent, stack).read(count)


def read_flat(
    extents: Sequence[Extent], shape: Sequence[int], dtype: DTypeLike, metadata: Metadata, stack: ExitStack
) -> ArraySource:
    """A source over extents that each hold an equal share of the samples."""
    stored = np.dtype(dtype)
    if min(shape, default=0) < 0 or not extents or math.prod(shape) % len(extents):
        raise CorruptError(f"{len(extents)} data files cannot hold an array of shape {tuple(shape)}")
    share = math.prod(shape) // len(extents) * stored.itemsize
    leading = leading_axes(shape, stored)
    slice_bytes = math.prod(shape[leading:]) * stored.itemsize
    for extent in extents:
        _check_size(extent, share)
    cursor = _Cursor(share, stack.enter_context(ExitStack()))

    def read(start: int, stop: int) -> NDArray[Any]:
        buffer = np.empty((stop - start) * slice_bytes, np.uint8)
        done = 0
        while done < len(buffer):
            index, at = divmod(start * slice_bytes + done, share)
            count = min(share - at, len(buffer) - done)
            cursor.read(extents[index], at, buffer[done : done + count].data)
            done += count
        return buffer.view(stored)

    files = tuple(extent.path for extent in extents)
    return from_slices(tuple(shape), stored, metadata, read, leading, files=files)


def fill(file: BinaryIO, buffer: memoryview) -> int:
    """Read until the buffer is full or the data ends, and say how many bytes came."""
    done = 0
    while done < len(buffer) and (piece := file.read(min(PIECE_BYTES, len(buffer) - done))):
        buffer[done : done + len(piece)] = piece
        done += len(piece)
    return done


def write_flat(source: ArraySource, file: BinaryIO, byte_order: ByteOrder = "<", header: bytes = b"") -> None:
    """Write a header, and then all samples in C order."""
    Sink(file).write(header)
    for _, piece in source.pieces():
        write_samples(piece, file, byte_order)
        del piece  # or it would stay in memory while the next one is read


def write_samples(samples: np.ndarray, file: BinaryIO, byte_order: ByteOrder = "<") -> None:
    """Write every sample, or raise."""
    data = np.ascontiguousarray(samples, samples.dtype.newbyteorder(byte_order)).reshape(-1).view(np.uint8)
    for start in range(0, len(data), PIECE_BYTES):
        Sink(file).write(data[start : start + PIECE_BYTES].data)


def gzip_writer(file: BinaryIO) -> BinaryIO:
    """A file that packs into `file`, at level 1 as nibabel does: more is far slower and gains little."""
    return cast(BinaryIO, gzip.GzipFile("", "wb", compresslevel=1, fileobj=Sink(file), mtime=0))


def named_file(header: Path, name: str) -> Path:
    """The local file that a header names."""
    if re.match(r"[A-Za-z][\w+.-]+://|[\\/]{2}", name):
        raise UnsupportedError(f"{header} keeps its data at {name!r}, but only local files are followed")
    for spelling in (name, name.replace("\\", "/")):
        if (path := header.parent / spelling).is_file():
            return path
    raise CorruptError(f"{header} keeps its data in {name!r}, but there is no such file")


def _check_size(extent: Extent, needed: int) -> None:
    if extent.compression == "deflate" and needed > LARGEST_DEFLATE_RATIO * extent.stored_bytes:
        raise TruncatedError(f"{extent.path} is too short to unpack to the {needed} bytes of its samples")
    present = extent.stored_bytes - max(extent.skip, 0)
    if extent.compression is None and present < needed:
        raise TruncatedError(f"{extent.path} has {max(present, 0)} bytes of samples, but needs {needed}")


class _Cursor:
    """A place among the samples of one open extent. Reading forwards from it unpacks each byte once."""

    def __init__(self, share: int, stack: ExitStack) -> None:
        self._share, self._stack = share, stack
        self._extent: Extent | None = None
        self._at = 0  # in bytes from the extent's first sample

    def read(self, extent: Extent, at: int, buffer: memoryview) -> None:
        if extent is not self._extent or at < self._at:
            self._open(extent)
        self._extent = None  # a failure below leaves the place unknown
        self._advance(extent, at - self._at)
        if fill(self._file, buffer) < len(buffer):
            raise TruncatedError(f"{extent.path} ends before the {self._share} bytes of its samples")
        self._extent, self._at = extent, at + len(buffer)
        if self._at == self._share and extent.compression:
            self._advance(extent, math.inf)  # the checksum comes last

    def _open(self, extent: Extent) -> None:
        self._stack.close()
        self._file, skip = unpack(extent, self._stack), extent.skip
        if skip == AT_END:
            size = self._advance(extent, math.inf) if extent.compression else extent.stored_bytes
            skip = max(0, size - self._share)
            self._file = unpack(extent, self._stack)
        self._at = -skip

    def _advance(self, extent: Extent, count: float) -> int:
        if extent.compression is None:
            self._file.seek(int(count), io.SEEK_CUR)
            return int(count)
        done = 0
        while done < count and (piece := self._file.read(int(min(PIECE_BYTES, count - done)))):
            done += len(piece)
        return done


class _Inflater(io.RawIOBase):
    """A zlib stream as a file, which the standard library offers only for gzip."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._stream = file, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._stream.eof:
            packed = self._stream.unconsumed_tail or self._file.read(io.DEFAULT_BUFFER_SIZE * 8)
            if data := self._stream.decompress(packed, len(buffer)):
                buffer[: len(data)] = data
                return len(data)
            if not packed:
                raise EOFError
        return 0


def rearranged(source: ArraySource, order: Sequence[int], scratch: Path, stack: ExitStack) -> ArraySource:
    """The samples with their axes in `order`, through a scratch file; the metadata does not follow."""
    if list(order) == sorted(order):
        return source
    shape = [source.shape[axis] for axis in order]
    at = max(map(list(order).index, range(source.cut_axis + 1)))  # from here on a piece is contiguous
    stack.callback(scratch.unlink, missing_ok=True)
    with scratch.open("wb") as file:
        for box, piece in source.pieces():
            corner = [box[axis].start if axis < len(box) else 0 for axis in order]
            turned = piece.transpose(order)
            for index in np.ndindex(turned.shape[:at]):
                place = np.add(corner, [*index, *[0] * (len(shape) - at)])
                file.seek(int(np.ravel_multi_index(tuple(place), shape)) * source.dtype.itemsize)
                write_samples(turned[index], file)
    return read_flat([Extent(scratch)], shape, source.dtype.newbyteorder("<"), source.metadata, stack)
