"""Binds `probe.c`: a few of a tile's samples, picked by their places or by their values."""

from __future__ import annotations

import numpy as np

from streamcodec.kernels.library import call
from streamcodec.kernels.scratch import scratch


def is_narrow(dtype: np.dtype) -> bool:
    """Whether these are native integers of up to 16 bits."""
    return dtype.kind in "iu" and dtype.itemsize <= 2 and dtype.isnative


def count_values(array: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The narrow integers that lie so many bytes from the first, in order, and how often each occurs."""
    found = np.empty((2, len(offsets)), np.int32)
    source = array.ctypes.data, array.itemsize, array.dtype.kind == "i"
    distinct = call("sbc_probe", *source, offsets, len(offsets), scratch(2 * 2**16), found)
    return found[0, :distinct], found[1, :distinct]


def pick_by_hash(patterns: np.ndarray, skipped: np.ndarray | None, factor: int, least: int) -> np.ndarray:
    """The contiguous uint32 or uint64 whose wrapped product with `factor` reaches `least`, unless skipped."""
    picked = scratch(patterns.nbytes)[: patterns.nbytes].view(patterns.dtype)
    count = call(
        "sbc_pick_by_hash", patterns, patterns.itemsize, patterns.size, skipped, factor, least, picked
    )
    return picked[:count].copy()
