"""Where a command writes: a path, a URL, or `-` for standard output."""

from __future__ import annotations

import contextlib
import errno
import io
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from streamcodec.cli.inputs import STANDARD, Access, is_pipe
from streamcodec.container.parser import MAX_START_SIZE
from streamcodec.errors import import_extra
from streamcodec.stream.sinks import Sink, whole_sink
from streamcodec.stream.sources import is_url


class Output:
    """An output that is no input, no terminal, and exists only if `force` allows it."""

    def __init__(self, name: str, inputs: Iterable[str | Path], force: bool, access: Access):
        if not name:
            raise ValueError("the output's name is empty")
        self.name, self.storage_options = name, access.storage_for(name)
        self.is_pipe = is_pipe(name)
        self._status = _status(name, sys.stdout)
        for other in [*inputs, *access.codebook]:
            if self._would_replace(str(other)):
                raise ValueError(f"{self} would overwrite an input: choose another name")
        if not (force or self.is_pipe) and self._exists():
            raise FileExistsError(errno.EEXIST, "the output exists; --force replaces it", name)
        if not (self.is_pipe or is_url(name) or Path(name).resolve().parent.is_dir()):
            raise FileNotFoundError(errno.ENOENT, "the output's folder does not exist", name)

    def __str__(self) -> str:
        return "standard output" if self.name == STANDARD else self.name

    @property
    def is_standard(self) -> bool:
        standard = _status(STANDARD, sys.stdout)
        return self.name == STANDARD or bool(
            self._status and standard and os.path.samestat(self._status, standard)
        )

    @property
    def feeds_a_command(self) -> bool:
        """If so there is no progress bar, since the next command may draw one on the same line."""
        return bool(self._status and stat.S_ISFIFO(self._status.st_mode))

    @property
    def results(self) -> TextIO:
        """Where the command's result can be printed without getting among the data."""
        return sys.stderr if self.is_standard else sys.stdout

    @contextlib.contextmanager
    def place(self) -> Iterator[Any]:
        """The name or, for a pipe, a `Meter`. An error of the system that names no file gets this name."""
        try:
            with contextlib.ExitStack() as stack:
                if not self.is_pipe:
                    yield self.name
                    return
                file = (
                    sys.stdout.buffer if self.name == STANDARD else stack.enter_context(open(self.name, "wb"))
                )
                if file.isatty():
                    raise ValueError("binary data is not written to a terminal: name a file, or redirect it")
                yield Meter(file)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and error.filename is None:
                error.filename = str(self)
            raise

    @contextlib.contextmanager
    def sink(self) -> Iterator[Sink]:
        with self.place() as place, whole_sink(place, self.storage_options) as sink:
            yield sink

    def _would_replace(self, other: str) -> bool:
        if is_url(self.name) or is_url(other):
            return _plain_name(self.name) == _plain_name(other)
        status = _status(other, sys.stdin)
        return bool(
            self._status
            and status
            and os.path.samestat(self._status, status)
            and stat.S_ISREG(status.st_mode)
        )

    def _exists(self) -> bool:
        if not is_url(self.name):
            return os.path.exists(self.name)
        system, path = import_extra("fsspec", "http").url_to_fs(self.name, **self.storage_options or {})
        return system.exists(path)


class Meter(io.RawIOBase):
    """A pipe that counts its bytes and keeps the first ones, since it cannot be looked at afterwards."""

    def __init__(self, file: BinaryIO):
        self.size, self.start = 0, b""
        self._sink = Sink(file)

    def write(self, data: Any) -> int:
        flat = memoryview(data).cast("B") if len(data) else memoryview(b"")
        self._sink.write(flat)  # type: ignore[arg-type]
        self._sink.flush()
        self.start += bytes(flat[: MAX_START_SIZE - len(self.start)])
        self.size += len(flat)
        return len(flat)


def _status(name: str, standard: TextIO) -> os.stat_result | None:
    try:
        return os.fstat(standard.fileno()) if name == STANDARD else os.stat(name)
    except (OSError, AttributeError):  # a closed standard stream is None
        return None


def _plain_name(name: str) -> str:
    name = name.rpartition("::")[2].removeprefix("file://").removeprefix("local://")
    return name if is_url(name) else os.path.realpath(name)
