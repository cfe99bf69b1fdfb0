"""Where a file's bytes go: a path that appears when whole, a path written in place, or a file object."""

from __future__ import annotations

import errno
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

from streamcodec.storage import system


class Sink:
    """The caller's output, made safe to rely on. `file` is any object whose `write` takes bytes."""

    def __init__(self, file: Any):
        if isinstance(file, io.TextIOBase) or not hasattr(file, "write"):
            raise TypeError(f"dest must be a path, a URL or a binary file object, not {type(file).__name__}")
        self.file = file

    def write(self, data: bytes | memoryview) -> None:
        """Write all of `data`, also to a file object that takes only a part each time."""
        while data:
            taken = self.file.write(data)
            if taken is None and not isinstance(self.file, io.RawIOBase):
                return  # a plain object that does not count what it takes
            if not taken:
                raise BlockingIOError(errno.EAGAIN, "the output takes no more bytes")
            data = memoryview(data)[taken:]

    def flush(self, durable: bool = False) -> None:
        """Pass on what is buffered. With `durable`, also wait until it is on the disk."""
        if hasattr(self.file, "flush"):
            self.file.flush()
        if durable and isinstance(self.file, io.FileIO | io.BufferedWriter | io.BufferedRandom):
            with suppress(io.UnsupportedOperation):  # a buffer around something that is no file
                system.sync_file(self.file)


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A draft of a file or a tree, which takes the place of `path` only if the block ends without an error.

    The draft has the same name, since some libraries go by that, and lies in a hidden folder beside `path`.
    The parent of the draft's folder is free for scratch files.
    """
    target = os.path.realpath(path)
    with _holding(target) as is_held, ExitStack() as stack:
        with _hidden_name(target) as hidden:
            os.mkdir(hidden, 0o700)  # closed to other users, as the old file may be
        stack.callback(shutil.rmtree, hidden, ignore_errors=True)
        draft, old = Path(hidden, "new", path.name), Path(hidden, "old")
        draft.parent.mkdir()
        yield draft
        system.sync_tree(draft)
        try:
            if not draft.is_dir():
                system.copy_mode(target, str(draft))
            elif os.path.exists(target):  # a folder cannot be replaced in one step
                system.replace(target, str(old))
            # A path that was free at the start may have got a `Writer` since.
            with nullcontext() if is_held else _holding(target):
                system.replace(str(draft), target)
        except BaseException:
            if old.exists() and not os.path.exists(target):
                system.replace(str(old), target)
            raise


@contextmanager
def atomic_file(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """An open draft of `path`: see `staged`. A pipe or a device is written directly."""
    with nullcontext(path) if _is_special(path) else staged(Path(path)) as draft, open(draft, "wb") as file:
        yield file


@contextmanager
def open_in_place(path: str | os.PathLike, append: bool) -> Iterator[BinaryIO]:
    """Open a path for one `Writer`, and keep it locked. Unless appending, it gets a new, empty file."""
    if _is_special(path):
        with open(path, "wb", buffering=0) as special:
            yield special
        return
    target = os.path.realpath(path)
    with ExitStack() as stack:
        file: BinaryIO = stack.enter_context(open(target, "a+b", buffering=0))
        stack.enter_context(system.locked(file, target))
        if append or not os.fstat(file.fileno()).st_size:
            system.sync_folder(os.path.dirname(target))
        else:
            # A new inode, so that whoever is reading the old file goes on seeing it whole.
            with stack.pop_all():
                with _hidden_name(target) as hidden:
                    file = stack.enter_context(open(hidden, "x+b", buffering=0))
                system.copy_mode(target, hidden)
                stack.enter_context(system.locked(file, hidden))
                system.replace(hidden, target)
        yield file


def _is_special(path: str | os.PathLike) -> bool:
    """Whether the path is a pipe or a device, which is written to and never replaced."""
    if not os.fspath(path):
        raise ValueError("the path is empty")
    return os.path.exists(path) and not os.path.isfile(path)


@contextmanager
def _hidden_name(target: str) -> Iterator[str]:
    """An unused name beside `target`. An error in creating it names `target`, which the user knows."""
    folder, name = os.path.split(target)
    try:
        # 48 letters of up to four bytes each leave room for the rest in a name of 255 bytes.
        yield os.path.join(folder, f".{name[:48]}.{os.urandom(6).hex()}.part")
    except OSError as error:
        raise type(error)(error.errno, error.strerror, target) from None


@contextmanager
def _holding(target: str) -> Iterator[bool]:
    """Keep other writers off the file that is about to be replaced. Yields whether there is one."""
    if os.path.isfile(target) and os.access(target, os.R_OK):
        with open(target, "rb") as file, system.locked(file, target):
            yield True
    else:
        yield False
