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

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_TRIAL_BYTES = 2**20  # more than a failed write leaves free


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
    target = system.real_path(path)
    with ExitStack() as stack:
        lock = stack.enter_context(ExitStack())
        can_be_replaced = _hold(target, lock)
        hidden = _hidden_folder(target, stack)
        draft = hidden / "new" / path.name
        with _naming_a_full_disk(path, hidden):
            draft.parent.mkdir()
            yield draft
            system.sync_tree(draft)
        if can_be_replaced is None:  # a path that was free at the start may have got a `Writer` since
            can_be_replaced = _hold(target, lock)
        if not can_be_replaced:
            lock.close()
        _publish(draft, target, old=hidden / "old")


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
    target = system.real_path(path)
    if not append and os.path.isfile(target) and os.path.getsize(target):
        with staged(Path(target)) as draft:  # a new file, so that a reader of the old one still sees it whole
            draft.touch()
    with open(target, "a+b", buffering=0) as file, system.locked(file, target):
        if not append and os.fstat(file.fileno()).st_size:
            raise BlockingIOError(errno.EAGAIN, "another writer has just made this file", target)
        system.sync_folder(os.path.dirname(target))
        yield file


def _is_special(path: str | os.PathLike) -> bool:
    """Whether the path is a pipe or a device, which is written to and never replaced."""
    if not os.fspath(path):
        raise ValueError("the path is empty")
    return os.path.exists(path) and not os.path.isfile(path)


def _publish(draft: Path, target: str, old: Path) -> None:
    try:
        if not draft.is_dir():
            system.copy_mode(target, str(draft))
        elif os.path.exists(target):  # a folder cannot be replaced in one step
            system.replace(target, str(old))
        system.replace(str(draft), target)
    except BaseException:
        if old.exists() and not os.path.exists(target):
            system.replace(str(old), target)
        raise


def _hidden_folder(target: str, stack: ExitStack) -> Path:
    """A new folder beside `target`, until `stack` closes. An error names `target`, which the user knows."""
    folder, name = os.path.split(target)
    # 48 letters of up to four bytes each leave room for the rest in a name of 255 bytes.
    hidden = Path(folder, f".{name[:48]}.{os.urandom(6).hex()}.part")
    stack.callback(_remove, hidden)  # first, as a signal may come at any moment
    try:
        system.make_private_folder(hidden)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, target) from None
    return hidden


def _remove(folder: Path) -> None:
    try:
        shutil.rmtree(folder, ignore_errors=True)
    except BaseException:  # a signal
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _hold(target: str, stack: ExitStack) -> bool | None:
    """Keep other writers off what is about to be replaced, and refuse if it is read-only.

    Returns whether it can be replaced while it is held, or None if there is no file to hold.
    """
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), target)
    if not os.path.isfile(target):
        return None
    file = stack.enter_context(open(os.open(target, os.O_WRONLY), "wb", buffering=0))  # noqa: SIM115
    return stack.enter_context(system.locked(file, target))


@contextmanager
def _naming_a_full_disk(path: Path, hidden: Path) -> Iterator[None]:
    """Libraries report a full disk each in their own words, and some with no cause at all."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        number = getattr(error, "errno", None)
        if not str(getattr(error, "filename", None) or hidden).startswith(str(hidden)):
            raise  # another file's trouble
        if number is None or number < 0 or number == errno.EACCES:  # the last two are NetCDF's
            number = _why_no_file_grows(hidden)
        if number not in NO_ROOM:
            raise
        raise OSError(number, os.strerror(number), str(path)) from error


def _why_no_file_grows(folder: Path) -> int | None:
    """Lengthen the largest file of a draft that has failed, and return the error's number, if any."""
    try:
        files = [path for path in folder.rglob("*") if path.is_file()]
        with max(files, key=os.path.getsize, default=folder / "trial").open("ab") as file:
            file.write(os.urandom(_TRIAL_BYTES))
    except OSError as error:
        return error.errno
    return None
