"""The calls of Windows that Python does not offer. Only `system` imports this, and only there."""

from __future__ import annotations

import ctypes
import sys
import time
from ctypes import wintypes
from typing import BinaryIO

assert sys.platform == "win32"

import _winapi  # noqa: E402
import msvcrt  # noqa: E402

_ERROR_LOCK_VIOLATION, _ERROR_HANDLE_EOF = 33, 38
_EXCLUSIVE_AT_ONCE = 3  # LOCKFILE_EXCLUSIVE_LOCK and LOCKFILE_FAIL_IMMEDIATELY
_LONGEST_READ = 2**24  # a network drive may refuse a much longer one

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)


class _Overlapped(ctypes.Structure):
    """OVERLAPPED, with the two halves of its offset as one number."""

    _fields_ = (
        ("internal", ctypes.c_void_p * 2),
        ("offset", ctypes.c_uint64),
        ("event", wintypes.HANDLE),
    )


def pread(descriptor: int, length: int, offset: int) -> bytes:
    """Like `os.pread`, except that it moves the file's position."""
    buffer, count = ctypes.create_string_buffer(min(length, _LONGEST_READ)), wintypes.DWORD()
    is_done = _kernel.ReadFile(_handle(descriptor), buffer, len(buffer), ctypes.byref(count), _at(offset))
    if not is_done and (error := ctypes.get_last_error()) != _ERROR_HANDLE_EOF:
        raise ctypes.WinError(error)
    return ctypes.string_at(buffer, count.value)


def lock_byte(file: BinaryIO, offset: int) -> None:
    """Raises `BlockingIOError` if it is held. Any other refusal means that the drive has no locks."""
    is_done = _kernel.LockFileEx(_handle(file.fileno()), _EXCLUSIVE_AT_ONCE, 0, 1, 0, _at(offset))
    if not is_done and ctypes.get_last_error() == _ERROR_LOCK_VIOLATION:
        raise BlockingIOError


def unlock_byte(file: BinaryIO, offset: int) -> None:
    _kernel.UnlockFileEx(_handle(file.fileno()), 0, 1, 0, _at(offset))


def is_console(descriptor: int) -> bool:
    return bool(_kernel.GetConsoleMode(_handle(descriptor), ctypes.byref(wintypes.DWORD())))


def _handle(descriptor: int) -> wintypes.HANDLE:
    return wintypes.HANDLE(msvcrt.get_osfhandle(descriptor))


def _at(offset: int) -> object:
    return ctypes.byref(_Overlapped(offset=offset))


def has_input(descriptor: int, seconds: float) -> bool:
    """A pipe cannot be waited for, only asked. One that has ended raises, as does anything but a pipe."""
    started = time.perf_counter()
    while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor))[0]:
        if (waited := time.perf_counter() - started) >= seconds:
            return False
        time.sleep(0 if waited < 0.001 else 0.001)  # a busy pipe's small buffer refills at once
    return True
