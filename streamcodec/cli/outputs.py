"""Where a command writes: a path, a URL, or `-` for standard output."""

from __future__ import annotations

import contextlib
import io
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from streamcodec.cli.inputs import STANDARD, Access, is_pipe
from streamcodec.cli.progress import Bar, progress
from streamcodec.container.parser import MAX_START_SIZE
from streamcodec.conversion.outputs import check_dest
from streamcodec.formats import registry
from streamcodec.storage import locations
from streamcodec.storage.locations import is_url, local_if_possible, whole_sink
from streamcodec.storage.redaction import without_secrets
from streamcodec.storage.sinks import NO_ROOM, Sink
from streamcodec.storage.system import is_terminal, widen_pipe


class Output:
    """A command's output. Making one checks that it is no input, and replaces a file only with `force`."""

    def __init__(self, name: str, inputs: Iterable[str | Path], force: bool, access: Access):
        if not name:
            raise ValueError("the output's name is empty")
        name = local_if_possible(name)
        self.name, self.storage_options = name, access.storage_for(name)
        self.is_pipe = is_pipe(name)
        self._status = _status(name, sys.stdout)
        names = [local_if_possible(str(other)) for other in (*inputs, *access.codebook)]
        if any(map(self._would_overwrite, names)):
            raise ValueError(f"{self} would overwrite the input: choose another name")
        if not self.is_pipe:
            files = [Path(other) for other in names if other != STANDARD and os.path.exists(other)]
            place = name if is_url(name) else Path(name)
            check_dest(
                place, files, force, self.storage_options, may_be_zarr=name.rstrip("/").endswith(".zarr")
            )

    def __str__(self) -> str:
        return "standard output" if self.name == STANDARD else without_secrets(self.name)

    @property
    def results(self) -> TextIO:
        """Where the command's result can be printed without getting among the data."""
        return sys.stderr if self.name == STANDARD or self._is_same(STANDARD, sys.stdout) else sys.stdout

    def progress(self, label: str, unit_bytes: int = 1) -> contextlib.AbstractContextManager[Bar]:
        """A progress bar, hidden if the output feeds another command, which may draw one on the same line."""
        feeds_a_command = self._status is not None and stat.S_ISFIFO(self._status.st_mode)
        return progress(label, unit_bytes, shown=not feeds_a_command)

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
                if is_terminal(file):
                    raise ValueError("binary data is not written to a terminal: name a file, or redirect it")
                widen_pipe(file)
                yield Meter(file)
        except OSError as error:
            if error.errno in NO_ROOM and error.filename is None:
                error.filename = str(self)
            raise

    @contextlib.contextmanager
    def sink(self) -> Iterator[Sink]:
        with self.place() as place, whole_sink(place, self.storage_options) as sink:
            yield sink

    def _would_overwrite(self, other: str) -> bool:
        """Whether an input is this very file, be it through a URL or a redirection of the shell."""
        if is_url(other) and other == self.name:
            return True
        is_regular = self._status is not None and stat.S_ISREG(self._status.st_mode)
        return is_regular and self._is_same(other, sys.stdin)

    def _is_same(self, name: str, standard: TextIO) -> bool:
        other = _status(name, standard)
        return self._status is not None and other is not None and os.path.samestat(self._status, other)


class Meter(io.RawIOBase):
    """A pipe that counts its bytes and keeps the first ones, since it cannot be looked at afterwards."""

    def __init__(self, file: BinaryIO):
        self.size, self.start = 0, b""
        self.file, self._sink = file, Sink(file)

    def write(self, data: Any) -> int:
        flat = memoryview(data).cast("B") if len(data) else memoryview(b"")
        self._sink.write(flat)
        self._sink.flush()
        self.start += bytes(flat[: MAX_START_SIZE - len(self.start)])
        self.size += len(flat)
        return len(flat)


def default_name(source: str, suffix: str) -> str:
    """The input's name with a suffix added: beside it or, for a URL, here. A pipe's output is one too."""
    if is_pipe(source):
        return STANDARD
    if not source:
        raise ValueError("an input's name is empty")
    place = locations.local_if_possible(source)
    path = Path(locations.name_in(source) if is_url(place) else str(place))
    if path.name in ("", ".."):
        path = path.resolve()
    return f"{path}{suffix}"


def check_sbc_name(dest: str) -> None:
    """Refuse a name of another format: swapped arguments must not put `.sbc` bytes in place of a scan."""
    named = registry.format_to_write(dest)
    if named not in (None, registry.SBC, registry.RAW):
        raise ValueError(
            f"this command writes .sbc, but {dest} is named as {named.title}; "
            "`sbc decode` writes that from an .sbc file"
        )


def _status(name: str, standard: TextIO) -> os.stat_result | None:
    path = re.sub(r"^(\w+::)*(file|local)://", "", local_if_possible(name))
    try:
        return os.fstat(standard.fileno()) if name == STANDARD else os.stat(path)
    except (OSError, AttributeError):  # a closed standard stream is None
        return None
