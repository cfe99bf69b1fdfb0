"""Binds `changes.c`: where integers on four axes differ from their left neighbours."""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from streamcodec.kernels.library import call


class Changes(NamedTuple):
    total: int
    # Those that another follows at once.
    lone: int
    # How many different values the samples have, counted up to three.
    distinct: int


def array_fields(samples: np.ndarray) -> bytes:
    """`Array` in label_rows.h."""
    return struct.pack("=10q", samples.ctypes.data, samples.itemsize, *samples.shape, *samples.strides)


def count_changes(samples: np.ndarray, places: np.ndarray, length: int) -> Changes:
    """The changes in the pieces of rows, of this length, that are centred on the columns of `places`."""
    totals = np.empty(3, np.int64)
    call("sbc_count_changes", array_fields(samples), places, places.shape[1], length, totals)
    return Changes(*totals.tolist())


def count_lines(samples: np.ndarray, places: np.ndarray, length: int) -> int:
    """How often those pieces cross a boundary line: one sample of an extreme value between two others."""
    is_signed = samples.dtype.kind == "i"
    return call("sbc_count_lines", array_fields(samples), places, places.shape[1], length, is_signed)


def count_row_changes(samples: np.ndarray) -> np.ndarray:
    counts = np.empty(samples.shape[:3], np.int64)
    call("sbc_count_row_changes", array_fields(samples), counts)
    return counts
