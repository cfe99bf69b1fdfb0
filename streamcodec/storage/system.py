"""The calls that differ between operating systems: positioned reads, locks, syncing and replacing.

A writer's lock is `flock`, which keeps out only other writers. Two kinds of drive need more care:

- On NFS it works only through a descriptor that is open for writing.
- On Windows and on its shares (SMB, CIFS), a lock keeps out readers too, even those of the same process.
  There the lock covers one byte that no file reaches. An open file cannot be replaced there, either.
"""

from __future__ import annotations

import contextlib
import errno
import io
import os
import select
import stat
import struct
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, BinaryIO

if sys.platform == "win32":
    from streamcodec.storage import windows
else:
    import fcntl

IS_WINDOWS = sys.platform == "win32"
_PIPE_BYTES = 2**19
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP)  # what some network file systems answer
_FAR_BYTE = 2**62
_REPLACE_PAUSES = (0.02, 0.1, 0.4)  # seconds: on Windows, a virus scanner opens each new file for a moment


def read_at(file: BinaryIO, offset: int, length: int) -> bytes:
    """Fewer bytes only at the file's end. It needs no position, so threads and forks may share the file."""
    if sys.platform == "win32":
        pread = windows.pread
    else:
        pread = os.pread
    parts = []
    while length and (part := pread(file.fileno(), length, offset)):
        parts.append(part)
        offset, length = offset + len(part), length - len(part)
    return b"".join(parts)


@contextlib.contextmanager
def locked(file: BinaryIO, path: str) -> Iterator[bool]:
    """Be the only writer of `path`, which is open for writing as `file`, or raise at once.

    Yields whether the file can be replaced while it is open.
    """
    with contextlib.ExitStack() as stack:
        can_be_replaced = True
        try:
            can_be_replaced = _lock(file, path, stack)
            # It may have been replaced since it was opened, except on Windows.
            is_ours = IS_WINDOWS or os.path.samestat(os.fstat(file.fileno()), os.stat(path))
        except (BlockingIOError, PermissionError):  # CIFS answers with the second
            is_ours = False
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            is_ours = True
        if not is_ours:
            raise BlockingIOError(errno.EAGAIN, "another writer has this file open", path)
        yield can_be_replaced


if sys.platform == "win32":

    def _lock(file: BinaryIO, path: str, stack: contextlib.ExitStack) -> bool:
        windows.lock_byte(file, _FAR_BYTE)
        stack.callback(windows.unlock_byte, file, _FAR_BYTE)
        return False

else:

    def _lock(file: BinaryIO, path: str, stack: contextlib.ExitStack) -> bool:
        """Lock until `stack` closes, and say whether the file can be replaced meanwhile."""
        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        stack.callback(_release, os.getpid(), fcntl.flock, file, fcntl.LOCK_UN)
        if not _keeps_readers_out(path, stack):
            return True
        if sys.platform == "linux":  # on CIFS, this byte still conflicts with another writer's `flock`
            fcntl.flock(file.fileno(), fcntl.LOCK_UN)
            fcntl.fcntl(file, fcntl.F_OFD_SETLK, _far_byte(fcntl.F_WRLCK))
            stack.callback(
                _release, os.getpid(), fcntl.fcntl, file, fcntl.F_OFD_SETLK, _far_byte(fcntl.F_UNLCK)
            )
        return False


def _keeps_readers_out(path: str, stack: contextlib.ExitStack) -> bool:
    """Tries to read a locked file. It stays open, since on some systems any close ends a process's locks."""
    try:
        read_at(stack.enter_context(open(path, "rb", buffering=0)), 0, 1)  # noqa: SIM115
    except PermissionError:
        return os.access(path, os.R_OK)
    return False


def _far_byte(kind: int) -> bytes:
    """Linux's `struct flock`: the kind of lock, whence, start, length and process."""
    return struct.pack("hhqqi4x", kind, os.SEEK_SET, _FAR_BYTE, 1, 0)


def _release(owner: int, unlock: Callable[..., object], file: BinaryIO, *arguments: object) -> None:
    """Closing is not enough: a process forked meanwhile, such as a pool's worker, shares the lock."""
    if os.getpid() == owner:
        with contextlib.suppress(OSError, ValueError):
            unlock(file.fileno(), *arguments)


def real_path(path: str | os.PathLike) -> str:
    """Where the links lead. The file need not exist, but a loop of links is an error."""
    with contextlib.suppress(FileNotFoundError):
        os.stat(path)
    return os.path.realpath(path)


def make_private_folder(path: Path) -> None:
    """Closed to other users, except on Windows, where a file would stay closed to them once moved out."""
    os.mkdir(path, 0o777 if IS_WINDOWS else 0o700)


def is_stream(file: object) -> bool:
    """Whether it is a pipe or a console of Windows, which claims that it can seek."""
    raw = getattr(file, "raw", file)
    return IS_WINDOWS and isinstance(raw, io.FileIO) and not stat.S_ISREG(os.fstat(raw.fileno()).st_mode)


def has_input(file: object, seconds: float) -> bool:
    """Wait so long at most until reading a pipe would not block. True for anything that cannot tell."""
    try:
        number = file.fileno()  # type: ignore[attr-defined]
        if sys.platform == "win32":
            return windows.has_input(number, seconds)
        return bool(select.select([number], [], [], seconds)[0])
    except (AttributeError, OSError, ValueError):
        return True


def widen_pipe(file: object) -> None:
    """Give a pipe more room, where Linux allows it: its usual 64 KiB wake the other end too often."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError, ValueError):  # it may be no pipe
            number = file.fileno()  # type: ignore[attr-defined]
            if fcntl.fcntl(number, fcntl.F_GETPIPE_SZ) < _PIPE_BYTES:
                fcntl.fcntl(number, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def is_terminal(file: IO) -> bool:
    """Like `isatty`, which on Windows also says yes for NUL."""
    if sys.platform == "win32":
        return file.isatty() and windows.is_console(file.fileno())
    return file.isatty()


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
    pauses = iter(_REPLACE_PAUSES)
    while True:
        try:
            os.replace(draft, target)
            break
        except PermissionError:
            if not IS_WINDOWS:
                raise
            if (pause := next(pauses, None)) is None:
                cause = "Windows cannot replace a file that is open or protected: close it in every program"
                raise PermissionError(errno.EACCES, cause, target) from None
        time.sleep(pause)
    sync_folder(os.path.dirname(target))
