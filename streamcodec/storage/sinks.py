"""Where a file's bytes go: a path that appears when whole, a path written in place, or a file object."""

from __future__ import annotations

import errno
import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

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
def atomic_file(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """A file that appears under `path`, in place of any other, only if the block ends without an error."""
    if _is_special(path):
        with open(path, "wb") as file:
            yield file
        return
    target = os.path.realpath(path)
    with _holding(target) as is_held:
        draft = _create_beside(target)
        try:
            with draft:
                yield draft
                Sink(draft).flush(durable=True)
            _publish(draft.name, target, is_held)
        except BaseException:
            with suppress(OSError):
                os.unlink(draft.name)
            raise


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Like `atomic_file`, for libraries that go by a file's name or write a tree of files.

    Yields a path of the same name in a hidden folder. That folder's parent is free for scratch files.
    """
    import tempfile  # slow to import, and needed only for other formats

    target = path.resolve()
    with (
        _holding(str(target)) as is_held,
        tempfile.TemporaryDirectory(prefix=".sbc-", suffix=".part", dir=target.parent) as hidden,
    ):
        draft, old = Path(hidden, "new", path.name), Path(hidden, "old")
        draft.parent.mkdir()
        yield draft
        for written in draft.parent.rglob("*"):
            if written.is_dir():
                system.sync_folder(str(written))
            else:
                with written.open("r+b") as file:
                    system.sync_file(file)
        try:
            if not draft.is_dir():
                system.copy_mode(str(target), str(draft))
            elif target.exists():  # a folder cannot be replaced in one step
                system.replace(str(target), str(old))
            _publish(str(draft), str(target), is_held)
        except BaseException:
            if old.exists() and not target.exists():
                system.replace(str(old), str(target))
            raise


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
                file = stack.enter_context(_create_beside(target, buffering=0))
                stack.enter_context(system.locked(file, file.name))
                system.replace(file.name, target)
        yield file


def _is_special(path: str | os.PathLike) -> bool:
    """Whether the path is a pipe or a device, which is written to and never replaced."""
    if not os.fspath(path):
        raise ValueError("the path is empty")
    return os.path.exists(path) and not os.path.isfile(path)


def _create_beside(target: str, buffering: int = -1) -> BinaryIO:
    """A new hidden file in the folder of `target`, with its permissions."""
    folder, name = os.path.split(target)
    # 48 letters of up to four bytes each leave room for the rest in a name of 255 bytes.
    hidden = os.path.join(folder, f".{name[:48]}.{os.urandom(6).hex()}.part")
    try:
        file = open(hidden, "x+b", buffering=buffering)  # noqa: SIM115
    except OSError as error:
        raise type(error)(error.errno, error.strerror, target) from None
    system.copy_mode(target, file.fileno())
    return cast(BinaryIO, file)


@contextmanager
def _holding(target: str) -> Iterator[bool]:
    """Keep other writers off the file that is about to be replaced. Yields whether there is one."""
    if os.path.isfile(target) and os.access(target, os.R_OK):
        with open(target, "rb") as file, system.locked(file, target):
            yield True
    else:
        yield False


def _publish(draft: str, target: str, is_held: bool) -> None:
    """Put a synced draft in place. A path that was free at the start may have got a `Writer` since."""
    with nullcontext() if is_held else _holding(target):
        system.replace(draft, target)
