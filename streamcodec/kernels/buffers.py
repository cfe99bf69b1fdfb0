"""Copies of large byte strings, made without the GIL.

A quick codec takes little longer for a tile than a few copies of its payload do, and Python holds the GIL
while it copies bytes and while the system supplies their pages.
"""

from __future__ import annotations

import ctypes
from collections.abc import Sequence

import numpy as np

Bytes = bytes | memoryview
# Under this, giving the GIL up and waiting for it again costs more than the copy.
LARGE_BYTES = 2**16

# Given no content, the C API makes a `bytes` that its maker may fill before anyone else sees it.
_blank_bytes = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t)(
    ("PyBytes_FromStringAndSize", ctypes.pythonapi)
)
_address_of_bytes = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(
    ("PyBytes_AsString", ctypes.pythonapi)
)


def joined(parts: Sequence[Bytes | np.ndarray]) -> bytes:
    """`b"".join(parts)`. Views and arrays must be contiguous, with one axis and items of one byte."""
    size = sum(map(len, parts))
    if size < LARGE_BYTES:
        return b"".join(parts)  # type: ignore[arg-type]
    whole: bytes = _blank_bytes(None, size)
    memory = memoryview((ctypes.c_char * size).from_address(_address_of_bytes(whole))).cast("B")
    at = 0
    for part in parts:
        place = memory[at : at + len(part)]
        if len(part) < LARGE_BYTES:
            place[:] = part  # type: ignore[assignment]
        else:
            np.frombuffer(place, np.uint8)[:] = np.frombuffer(part, np.uint8)
        at += len(part)
    return whole
