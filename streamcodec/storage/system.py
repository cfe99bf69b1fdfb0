"""The calls that differ between operating systems: positioned reads, locks, syncing and replacing."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP)  # what some network file systems answer


def read_at(file: BinaryIO, offset: int, length: int) -> bytes:
    """Fewer bytes only at the file's end. It uses no position, so threads and forks may share the file."""
    data = os.pread(file.fileno(), length, offset)
    while len(data) < length and (more := os.pread(file.fileno(), length - len(data), offset + len(data))):
        data += more
    return data


@contextlib.contextmanager
def locked(file: BinaryIO, path: str) -> Iterator[None]:
    """Be the only writer of `path`, which is open as `file`, or raise at once."""
    owner = os.getpid()
    try:
        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        is_ours = os.path.samestat(os.fstat(file.fileno()), os.stat(path))  # it may have been replaced
    except BlockingIOError:
        is_ours = False
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        is_ours = True
    if not is_ours:
        raise BlockingIOError(errno.EAGAIN, "another writer has this file open", path)
    try:
        yield
    finally:
        # Closing is not enough: a process forked meanwhile, such as a pool's worker, shares the lock.
        if os.getpid() == owner:
            with contextlib.suppress(OSError, ValueError):
                fcntl.flock(file.fileno(), fcntl.LOCK_UN)


def copy_mode(old: str, new: str) -> None:
    """Give `new` the permissions of `old`, if that exists and the file system has any."""
    with contextlib.suppress(OSError):
        os.chmod(new, stat.S_IMODE(os.stat(old).st_mode))


def sync_file(file: BinaryIO) -> None:
    """Wait until a flushed file's bytes are on the disk. A pipe or a device has none to wait for."""
    if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        os.fsync(file.fileno())


def sync_folder(path: str) -> None:
    """Wait until the names in a folder are on the disk, where the file system can do that."""
    with contextlib.suppress(OSError):
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def sync_tree(path: Path) -> None:
    """Wait until a closed file, or a folder and all in it, is on the disk."""
    if path.is_dir():
        for child in path.iterdir():
            sync_tree(child)
        sync_folder(str(path))
    else:
        with path.open("r+b") as file:
            sync_file(file)


def replace(draft: str, target: str) -> None:
    """Give `draft` the name `target`, in one step that outlasts a crash."""
    os.replace(draft, target)
    sync_folder(os.path.dirname(target))
