"""Where a file's bytes come from: anything that can be read at any offset, or a pipe."""

from __future__ import annotations

import errno
import os
import threading
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from streamcodec.container.schemas import SIGNATURE
from streamcodec.errors import TruncatedError
from streamcodec.storage import system

ZIP_SIGNATURE = b"PK\x03\x04"
END_BYTES = 2**15  # fetched from each end of a remote file: the header and attributes, and the index's root
_CHUNK = 2**22  # bytes read at once: enough to hide the cost of a call, and little memory


class ByteSource:
    """Bytes that several threads may read at any offset."""

    size: int
    is_remote = False

    def read(self, offset: int, length: int) -> bytes:
        """Exactly so many bytes; the range lies within `size`."""
        raise NotImplementedError

    def read_many(self, ranges: Iterable[tuple[int, int]]) -> Iterator[bytes]:
        """The bytes of each (offset, length), in order and in bounded memory."""
        return (self.read(offset, length) for offset, length in ranges)

    def chunks(self) -> Iterator[bytes | memoryview]:
        """All the bytes, in order."""
        return self.read_many(chunk_ranges(0, self.size))

    def refresh(self) -> None:
        """Learn the size of a file that may have grown."""
        if self.is_remote:
            raise ValueError("a file at a URL cannot be refreshed: open it again")

    def close(self) -> None:
        pass


class MemorySource(ByteSource):
    """Bytes that are in memory already."""

    def __init__(self, data: bytes | bytearray | memoryview):
        self._data = memoryview(data).cast("B") if len(data) else memoryview(b"")
        self.size = len(self._data)

    def read(self, offset: int, length: int) -> bytes:
        return bytes(self._data[offset : offset + length])

    def chunks(self) -> Iterator[memoryview]:
        yield self._data


class FileSource(ByteSource):
    """A seekable file object, which is `owned` if it was opened here and not by the caller.

    The `.sbc` file starts at the object's position if a signature is there, or else at 0.
    """

    def __init__(self, file: BinaryIO, owned: bool):
        self._file, self._owned = file, owned
        self._lock = threading.Lock()
        self._base = file.tell()
        if self._base and _read_up_to(file, len(SIGNATURE)) != SIGNATURE:
            self._base = 0
        file.seek(0, os.SEEK_END)
        self.size = file.tell() - self._base

    def read(self, offset: int, length: int) -> bytes:
        if self._owned:
            data = system.read_at(self._file, offset, length)
        else:
            with self._lock:
                self._file.seek(self._base + offset)
                data = _read_up_to(self._file, length)
        if len(data) < length:
            raise TruncatedError("the file has shrunk since it was opened", offset + len(data))
        return data

    def refresh(self) -> None:
        if self._owned:
            self.size = os.fstat(self._file.fileno()).st_size
            return
        with self._lock:
            self._file.seek(0, os.SEEK_END)
            self.size = self._file.tell() - self._base

    def close(self) -> None:
        if self._owned:
            self._file.close()


class Pipe:
    """Bytes that can be read once, in order."""

    size = None

    def __init__(self, file: BinaryIO, owned: bool):
        self._file, self._owned = file, owned

    def read(self, most: int) -> bytes:
        """At least one byte, unless the input has ended."""
        return _read_some(self._file, min(most, _CHUNK))

    def chunks(self) -> Iterator[bytes]:
        """All the bytes that are left."""
        return iter(lambda: self.read(_CHUNK), b"")

    def close(self) -> None:
        if self._owned:
            self._file.close()


def read_within(source: ByteSource, offset: int, length: int) -> bytes:
    """The part of a range that exists."""
    return source.read(offset, min(length, source.size - offset)) if 0 <= offset < source.size else b""


def is_zip(source: ByteSource) -> bool:
    return read_within(source, 0, len(ZIP_SIGNATURE)) == ZIP_SIGNATURE


def chunk_ranges(start: int, stop: int) -> Iterator[tuple[int, int]]:
    """The (offset, length) of each piece in which a long stretch is read."""
    return ((offset, min(_CHUNK, stop - offset)) for offset in range(start, stop, _CHUNK))


def _read_some(file: BinaryIO, most: int) -> bytes:
    data = file.read(most)
    if data is None:
        raise BlockingIOError(
            errno.EAGAIN, "the input is non-blocking and has no bytes; feed a Decoder instead"
        )
    return data


def _read_up_to(file: BinaryIO, length: int) -> bytes:
    parts = []
    while length and (part := _read_some(file, length)):
        parts.append(part)
        length -= len(part)
    return b"".join(parts)
