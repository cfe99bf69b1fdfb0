"""Binds `mapping.c` and `look_up.c`: floats as cells and fractions, and tables of distinct values."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.buffers import joined
from streamcodec.kernels.library import call
from streamcodec.kernels.scratch import scratch


class Codes(NamedTuple):
    """Floats as codes from 0 to `top`, which count signed cells from `base`, and fractions."""

    codes: np.ndarray
    base: int
    top: int
    fractions: bytes


@dataclass(frozen=True)
class Cells:
    """Cuts floats into cells: of one size below the knee, and above it `2**precision` to a power of two."""

    dtype: np.dtype
    # Low bits of the mantissa that are 0 in every sample.
    zeros: int
    # An exponent, as the float stores it.
    knee: int
    precision: int

    def __post_init__(self) -> None:
        if not (self.zeros >= 0 and 0 <= self.precision <= self.mantissa and 0 < self.knee < self._exponents):
            raise ValueError(f"{self.dtype} has no such cells")

    @property
    def mantissa(self) -> int:
        return np.finfo(self.dtype).nmant - self.zeros

    @property
    def _exponents(self) -> int:
        return 1 << np.finfo(self.dtype).nexp

    @property
    def last(self) -> int:
        """The cell of the largest magnitude."""
        return (self._exponents - self.knee + 1 << self.precision) - 1

    @property
    def _fields(self) -> bytes:
        """`Cells` in mapping.c."""
        return struct.pack("=5q", self.dtype.itemsize, self.zeros, self.mantissa, self.knee, self.precision)

    def split(self, values: np.ndarray, skipped: np.ndarray | None = None) -> tuple[np.ndarray, bytes]:
        """Each value's cell, complemented if it is negative; and the fractions of those not skipped."""
        cells = np.empty(values.shape, np.int64)
        return cells, self._split_to(cells, values, skipped)[0]

    def codes(
        self, values: np.ndarray, skipped: np.ndarray | None, unsigned: type[np.unsignedinteger]
    ) -> Codes:
        """What `split` gives, with the cells counted from the least. Their range must fit `unsigned`."""
        codes = np.empty(values.shape, unsigned)
        fractions, low, high = self._split_to(codes, values, skipped)
        codes -= unsigned(low % 256**codes.itemsize)
        return Codes(codes, low, high - low, fractions)

    def _split_to(
        self, cells: np.ndarray, values: np.ndarray, skipped: np.ndarray | None
    ) -> tuple[bytes, int, int]:
        values, ends = np.require(values, self.dtype, ["C", "A"]), np.empty(2, np.int64)
        source = values, _flags(skipped, values), values.size, self._fields
        stream = scratch(8 * (values.size + 1))
        bits = call("sbc_split_floats", *source, cells, cells.itemsize, stream, ends)
        low, high = ends.tolist()
        return joined([stream[: -(-bits // 8)]]), low, high

    def join(self, codes: np.ndarray, base: int, fractions: bytes, skipped: np.ndarray | None) -> np.ndarray:
        """The values whose cells are `base + codes`, and 0 where they are skipped."""
        codes, values = np.require(codes, None, ["C", "A"]), np.zeros(codes.shape, self.dtype)
        block = (codes, codes.itemsize, _flags(skipped, codes), codes.size, self._fields, base)
        bits = call("sbc_join_floats", *block, b"".join([fractions, bytes(16)]), 8 * len(fractions), values)
        check_fractions(fractions, bits)
        return values


def check_fractions(fractions: bytes, bits: int) -> None:
    """Refuse fractions that do not end with the `bits` that a kernel has read."""
    if bits < 0 or -(-bits // 8) != len(fractions) or (bits % 8 and fractions[-1] >> bits % 8):
        raise CorruptError("the fractions have the wrong length, or padding that is not zero")


def _flags(skipped: np.ndarray | None, samples: np.ndarray) -> np.ndarray | None:
    return None if skipped is None else np.require(skipped, bool, ["C", "A"]).reshape(samples.shape)


@dataclass(frozen=True)
class Distinct:
    """The distinct keys of an array, in the order in which they first occur."""

    keys: np.ndarray
    # Where each first occurs.
    firsts: np.ndarray
    # Which of them each sample is.
    numbers: np.ndarray


def look_up(table: np.ndarray, codes: np.ndarray, out: np.ndarray) -> None:
    """`out[...] = table[codes]`, for unsigned codes. `out` may be a part of a larger array."""
    is_plain = out.ndim <= 4 and out.strides[-1:] == (out.itemsize,) and out.flags.writeable
    if not (is_plain and codes.itemsize <= 4 and codes.shape == out.shape and table.dtype == out.dtype):
        out[...] = table.take(codes.astype(np.intp))
        return
    padding = 4 - out.ndim
    shape, strides = np.array([(1,) * padding + out.shape, (0,) * padding + out.strides], np.int64)
    source = np.require(codes, None, ["C", "A"]), codes.itemsize
    call("sbc_look_up", *source, table, len(table), table.itemsize, shape, strides, out.ctypes.data)


def find_distinct(keys: np.ndarray, limit: int) -> Distinct | None:
    """The distinct keys, or None if there are more than `limit`."""
    keys, bits = np.require(keys, None, ["C", "A"]), (2 * limit + 1).bit_length()
    slots, numbers = np.zeros(1 << bits, np.uint32), np.empty(keys.shape, np.uint32)
    distinct, firsts = np.empty(limit, np.uint64), np.empty(limit, np.uint32)
    count = call(
        "sbc_number_keys", keys, keys.itemsize, keys.size, slots, bits, limit, distinct, firsts, numbers
    )
    return None if count < 0 else Distinct(distinct[:count], firsts[:count], numbers)
