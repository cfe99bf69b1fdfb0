"""A sink that knows how many bytes it has taken, so that an interrupted write can be done again."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Callable
from typing import Any

from streamcodec.storage.sinks import Sink

_PRINT_SIZE = 4  # a record's last bytes are its checksum


class ResumableSink:
    """Takes a file's bytes by their offset, and passes over those that it has already.

    So a step that failed half way is simply repeated, on a pipe as well as on a disk.
    """

    def __init__(self, sink: Sink, size: int):
        """The file has `size` bytes so far, and `sink` is at their end."""
        self._sink, self._counter = sink, _Counter(sink.file, size)
        self._writing = Sink(self._counter)
        # By offset and length, the end of each piece that may come again.
        self._prints: dict[tuple[int, int], bytes] = {}

    @property
    def size(self) -> int:
        return self._counter.size

    @property
    def doubt(self) -> str | None:
        """Why the output may not hold exactly what it was given, if so."""
        return self._counter.doubt

    @property
    def can_cut(self) -> bool:
        return self._counter.origin is not None and isinstance(self._sink.file, io.FileIO)

    def writer_at(self, offset: int) -> Callable[[bytes], None]:
        """A function that takes the file's bytes from `offset` on, which is at most `size`."""

        def write(data: bytes) -> None:
            nonlocal offset
            ending = bytes(data[-_PRINT_SIZE:])
            if self._prints.setdefault((offset, len(data)), ending) != ending and offset < self.size:
                self._counter.doubt = "a repeated step gave other bytes"
            known = self.size - offset
            self._writing.write(data[known:] if known else data)
            offset += len(data)

        return write

    def settle(self, offset: int) -> None:
        """No bytes before `offset` will come again."""
        if offset == self.size:
            self._prints.clear()

    def flush(self, durable: bool = False) -> None:
        try:
            self._sink.flush(durable)
        except OSError as error:
            # Systems drop what they could not sync, and report success the next time.
            self._counter.doubt = f"a flush failed ({error})"
            raise

    def cut(self, size: int) -> None:
        """Take back what follows the first `size` bytes."""
        file = self._sink.file
        file.truncate(file.seek(size - self.size, os.SEEK_CUR))
        self._counter.restart(size)
        self._prints.clear()


class _Counter:
    """A file object that counts what its own takes, wherever an exception lands."""

    def __init__(self, file: Any, size: int):
        self._file = file
        self.doubt: str | None = None
        # The position of the file's first byte, if the object has positions.
        self.origin: int | None = None
        with contextlib.suppress(AttributeError, OSError):
            self.origin = file.tell() - size if file.seekable() else None
        self.restart(size)

    def restart(self, size: int) -> None:
        # The last call: the size before it, the bytes offered, and its result once it has returned.
        self._call: list[Any] = [size, 0, 0]

    @property
    def size(self) -> int:
        before, offered, *result = self._call
        if not result:
            self.restart(before + self._taken_in_failure(before, offered))
            return self.size
        if result[0] is None:  # a raw file is full, and a plain object does not count
            return int(before if isinstance(self._file, io.RawIOBase) else before + offered)
        return int(before + result[0])

    def write(self, data: bytes | memoryview) -> int:
        before = self.size
        self._call = [before, len(data)]
        # One call into C writes and stores the result, so no signal's handler can run between the two.
        self._call.extend(map(self._file.write, [data]))
        return self.size - before

    def _taken_in_failure(self, before: int, offered: int) -> int:
        if type(self._file) is io.FileIO:  # the system call either fails or gives a count
            return 0
        if self.origin is not None and 0 <= (taken := self._file.tell() - self.origin - before) <= offered:
            return int(taken)
        self.doubt = "the output failed, and cannot tell how much it had taken"
        return 0
