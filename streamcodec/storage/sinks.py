"""Where a file's bytes go: a path that appears when whole, a path written in place, or a file object."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import io
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO


class Sink:
    def __init__(self, file: Any):
        if isinstance(file, io.TextIOBase) or not hasattr(file, "write"):
            raise TypeError(f"dest must be a path, a URL or a binary file object, not {type(file).__name__}")
        self.file = file

    def write(self, data: bytes | memoryview) -> None:
        """Write all of `data`, also to a file object that takes only a part each time."""
        rest = data
        while rest:
            taken = self.file.write(rest)
            if taken is None and not isinstance(self.file, io.RawIOBase):
                return  # a plain object that does not count what it takes
            if not taken:
                raise BlockingIOError(errno.EAGAIN, "the output takes no more bytes")
            rest = memoryview(rest)[taken:]

    def flush(self, durable: bool = False) -> None:
        if hasattr(self.file, "flush"):
            self.file.flush()
        if durable and isinstance(self.file, io.FileIO | io.BufferedWriter | io.BufferedRandom):
            with contextlib.suppress(io.UnsupportedOperation):
                if stat.S_ISREG(os.fstat(self.file.fileno()).st_mode):
                    os.fsync(self.file.fileno())


@contextlib.contextmanager
def atomic_file(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """A file that appears under `path`, in place of any other, only if the block ends without an error."""
    if _is_special(path):
        with open(path, "wb") as file:
            yield file
        return
    target = os.path.realpath(path)
    with holding(target) as is_held:
        temporary, file = _create_beside(target)
        try:
            with file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            # A path that was free at the start may have got a `Writer` since.
            with contextlib.nullcontext() if is_held else holding(target):
                os.replace(temporary, target)
        except BaseException:
            with contextlib.suppress(OSError):
                os.unlink(temporary)
            raise
    _sync_folder(target)


@contextlib.contextmanager
def open_in_place(path: str | os.PathLike, append: bool) -> Iterator[BinaryIO]:
    """Open a path for one `Writer`, and keep it locked. Unless appending, it gets a new, empty file."""
    if _is_special(path):
        with open(path, "wb", buffering=0) as special:
            yield special
        return
    target = os.path.realpath(path)
    with contextlib.ExitStack() as stack:
        file: BinaryIO = stack.enter_context(open(target, "a+b", buffering=0))
        stack.enter_context(_locked(file, target))
        if not append and os.fstat(file.fileno()).st_size:
            # A new inode, so that whoever is reading the old file goes on seeing it whole.
            with stack.pop_all():
                temporary, file = _create_beside(target, buffering=0)
                stack.enter_context(file)
                stack.enter_context(_locked(file, temporary))
                os.replace(temporary, target)
        _sync_folder(target)
        yield file


def _is_special(path: str | os.PathLike) -> bool:
    """A pipe or a device is written to, never replaced."""
    if not os.fspath(path):
        raise ValueError("the path is empty")
    return os.path.exists(path) and not os.path.isfile(path)


def _create_beside(target: str, buffering: int = -1) -> tuple[str, Any]:
    folder, name = os.path.split(target)
    temporary = os.path.join(folder, f".{name[:48]}.{os.urandom(6).hex()}.part")
    try:
        file = open(temporary, "x+b", buffering=buffering)  # noqa: SIM115
    except OSError as error:
        raise type(error)(error.errno, error.strerror, target) from None
    with contextlib.suppress(OSError):
        os.fchmod(file.fileno(), stat.S_IMODE(os.stat(target).st_mode))
    return temporary, file


@contextlib.contextmanager
def holding(target: str) -> Iterator[bool]:
    """Keep other writers off the file that is about to be replaced. Yields whether there is one."""
    if not (os.path.isfile(target) and os.access(target, os.R_OK)):
        yield False
        return
    with open(target, "rb") as file, _locked(file, target):
        yield True


@contextlib.contextmanager
def _locked(file: BinaryIO, path: str) -> Iterator[None]:
    owner = os.getpid()
    try:
        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        is_ours = os.path.samestat(os.fstat(file.fileno()), os.stat(path))
    except BlockingIOError:
        is_ours = False
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP):
            raise
        is_ours = True  # some network file systems have no locks
    if not is_ours:
        raise BlockingIOError(errno.EAGAIN, "another writer has this file open", path)
    try:
        yield
    finally:
        # Closing is not enough: a process forked meanwhile, such as a pool's worker, shares the lock.
        if os.getpid() == owner:
            with contextlib.suppress(OSError, ValueError):
                fcntl.flock(file.fileno(), fcntl.LOCK_UN)


def _sync_folder(target: str) -> None:
    with contextlib.suppress(OSError):
        folder = os.open(os.path.dirname(target), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A path of the same name in a hidden folder, since libraries go by names and Zarr writes a tree."""
    final = path.resolve()
    with (
        holding(str(final)) as is_held,
        tempfile.TemporaryDirectory(prefix=".sbc-", suffix=".part", dir=final.parent) as folder,
    ):
        draft = Path(folder, "new", path.name)
        draft.parent.mkdir()
        yield draft
        for written in filter(Path.is_file, draft.parent.rglob("*")):
            with written.open("r+b") as file:
                os.fsync(file.fileno())
        old = Path(folder, "old")
        if final.exists() and draft.is_dir():
            final.rename(old)
        elif final.exists():
            shutil.copymode(final, draft)
        try:
            with nullcontext() if is_held else holding(str(final)):
                draft.replace(final)
        except BaseException:
            if old.exists() and not final.exists():
                old.rename(final)
            raise
