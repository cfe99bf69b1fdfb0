"""Binds the `fast` codec's kernels, which read and write an array of any strides through a mapping."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.library import call
from streamcodec.kernels.scratch import scratch

# The largest code.
MOST_TOP = 2**16 - 1
OFFSET, TABLE, GRID, RATIO, CELLS = range(5)
_MOST_AXES = 9
_NOTHING = b"\0"  # stands in for an empty string, so that a kernel gets no null pointer
_MAPPING = struct.Struct("=2q3Q4d3qQ")
_PLACES = struct.Struct("=QqQQq")  # the rest of `Order` in fast_run.c


class Mapping(NamedTuple):
    """How samples and codes go together. `Mapping` in fast_samples.h says what each field means."""

    kind: int
    top: int
    base: int = 0
    stride: int = 1
    margin: int = 0
    origin: float = 0.0
    spacing: float = 0.0
    bound: float = 0.0
    taboo: float = math.nan
    zeros: int = 0
    knee: int = 0
    precision: int = 0
    fill: int = 0


class Refusal(Enum):
    """Why samples were not coded."""

    # One of them would not come back as the mapping promises.
    UNFIT = -1
    # They use few of the values in their range, and the caller asked to be told.
    SPARSE = -2


class Coded(NamedTuple):
    # In this thread's scratch space: copy it before the next kernel runs.
    block: memoryview
    fraction_bits: int


class Survey(NamedTuple):
    """What one pass finds out about an array. The numbers are bit patterns."""

    low: int
    high: int
    # The bits that are set in any sample that is present, in any that is missing, and clear in any of those.
    used: int
    missing_ones: int
    missing_zeros: int
    has_present: int

    @property
    def has_missing(self) -> bool:
        return bool(self.missing_ones | self.missing_zeros)


class _Geometry(NamedTuple):
    fields: bytes
    width: int
    encode_scratch: int
    decode_scratch: int


def stack_shape(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """A block's shape as the codec takes it: slices, rows and columns, with axes of length 1 left out."""
    *outer, height, width = [1, 1, *(length for length in shape if length > 1)]
    return math.prod(outer), height, width


@lru_cache(maxsize=256)
def _geometry(
    block_shape: tuple[int, ...], shape: tuple[int, ...], strides: tuple[int, ...], itemsize: int
) -> _Geometry | None:
    stack = stack_shape(block_shape)
    axes = [axis for axis in zip(shape, strides, strict=True) if axis[0] > 1]
    width, step = axes.pop() if axes else (1, itemsize)
    if width != stack[2]:
        return None
    axes = axes or [(1, 0)]
    padded = axes + [(1, 0)] * (_MOST_AXES - len(axes))
    lengths, steps = zip(*padded, strict=True)
    fields = np.array([itemsize, *stack, step, len(axes), *lengths, *steps], np.int64).tobytes()
    return _Geometry(
        fields, width, call("sbc_fast_encode_scratch", fields), call("sbc_fast_decode_scratch", fields)
    )


class Order(NamedTuple):
    """A block for a kernel that takes a run of them."""

    fields: bytes
    scratch_size: int
    # What the addresses in `fields` point into, which must stay alive.
    held: tuple[object, ...]


def decode_run(orders: Sequence[Order]) -> list[int]:
    """Decode in one call. Gives each block's bits read of fractions, or a negative number if it is bad."""
    return _run("sbc_fast_decode_run", orders)


def encode_run(blocks: Sequence[tuple[Rows, Mapping]]) -> list[memoryview | None]:
    """Code in one call. None stands for a block that would rather have a table, or that does not shrink."""
    if not blocks:
        return []
    rooms = [np.empty(rows.array.nbytes, np.uint8) for rows, _ in blocks]
    orders = [rows.encode_order(mapping, room) for (rows, mapping), room in zip(blocks, rooms, strict=True)]
    sizes = _run("sbc_fast_encode_run", orders)
    return [room.data[:size] if size > 0 else None for room, size in zip(rooms, sizes, strict=True)]


def _run(kernel: str, orders: Sequence[Order]) -> list[int]:
    results = np.empty(len(orders), np.int64)
    memory = scratch(max([order.scratch_size for order in orders]))
    call(kernel, b"".join([order.fields for order in orders]), len(orders), results, memory)
    return list(results.tolist())


def _address_of(data: bytes) -> int:
    return np.frombuffer(data or _NOTHING, np.uint8).ctypes.data


class Rows:
    """An array, in native byte order, whose samples in C order are those of a block.

    A mask of the samples that are `present` is a contiguous array of bytes, 0 where one is missing.
    """

    __slots__ = ("_address", "_geometry", "array")

    def __init__(self, array: np.ndarray, geometry: _Geometry):
        self.array, self._geometry = array, geometry
        self._address = array.ctypes.data

    @classmethod
    def of(cls, array: np.ndarray, block_shape: tuple[int, ...]) -> Rows | None:
        """None if a row of the block runs over several of the array's axes."""
        geometry = _geometry(block_shape, array.shape, array.strides, array.itemsize)
        return cls(array, geometry) if geometry else None

    @classmethod
    def of_block(cls, block: np.ndarray) -> Rows:
        rows = cls.of(block, block.shape)
        assert rows
        return rows

    def encode(
        self,
        mapping: Mapping,
        present: np.ndarray | None = None,
        extra: np.ndarray | None = None,
        wants_table: bool = False,
    ) -> Coded | Refusal:
        """`extra` is a table's code for each offset, or room for the fractions of cells and 16 bytes more."""
        geometry = self._geometry
        memory = scratch(geometry.encode_scratch)
        source = geometry.fields, self._address, _MAPPING.pack(*mapping), present, extra
        size = call("sbc_fast_encode", *source, wants_table, memory)
        if size < 0:
            return Refusal(size)
        result = memory.data
        return Coded(result[8 : 8 + size], int.from_bytes(result[:8], "little"))

    def decode(
        self, block: bytes, mapping: Mapping, present: np.ndarray | None = None, extra: bytes = b""
    ) -> int:
        """`extra` is a table's bit pattern for each code, or fractions. Returns the bits read of those."""
        geometry = self._geometry
        target = geometry.fields, self._address, _MAPPING.pack(*mapping), present, extra, len(extra)
        bits = call("sbc_fast_decode", block, len(block), *target, scratch(geometry.decode_scratch))
        if bits < 0:
            raise CorruptError(
                "a block of the fast codec has a field out of range, or a list of a wrong size"
            )
        return bits

    def encode_order(self, mapping: Mapping, room: np.ndarray) -> Order:
        """What `encode` would do with no missing samples, for `encode_run`. The block is put in `room`."""
        geometry = self._geometry
        places = _PLACES.pack(room.ctypes.data, len(room), self._address, 0, 0)
        fields = geometry.fields + _MAPPING.pack(*mapping) + places
        return Order(fields, geometry.encode_scratch, (room, self.array))

    def decode_order(self, block: bytes, mapping: Mapping, extra: bytes) -> Order:
        """What `decode` would do with no missing samples, for `decode_run`."""
        geometry = self._geometry
        places = _PLACES.pack(_address_of(block), len(block), self._address, _address_of(extra), len(extra))
        fields = geometry.fields + _MAPPING.pack(*mapping) + places
        return Order(fields, geometry.decode_scratch, (block, extra, self.array))

    def survey(self, marks: tuple[int, int] = (0, 0), present: np.ndarray | None = None) -> Survey:
        """With `present`, which floats need and which it fills, NaN, infinities and `marks` are missing."""
        dtype = self.array.dtype
        sign = 1 << 8 * dtype.itemsize - 1
        flip, mirror, largest = sign if dtype.kind == "u" else 0, 0, sign - 1
        if dtype.kind == "f":
            mirror, largest = sign - 1, sign - 1 - (1 << np.finfo(dtype).nmant)
        numbers = np.array([flip, mirror, largest, *marks, 0], np.uint64)
        call("sbc_fast_survey", self._geometry.fields, self._address, numbers, present)
        return Survey(*numbers.tolist())

    def used_codes(self, mapping: Mapping) -> np.ndarray:
        """Whether each code up to the top occurs. No sample's may be larger."""
        seen = np.zeros(mapping.top + 1, bool)
        call("sbc_fast_mark_codes", self._geometry.fields, self._address, _MAPPING.pack(*mapping), seen)
        return seen

    def runs(self, count: int, length: int) -> np.ndarray:
        """Pieces of rows from all over, each with the piece beside it: the shape is `(runs, 2, length)`."""
        length = min(length, self._geometry.width)
        count = max(1, min(count, self.array.size // (2 * length)))
        runs = np.empty((count, 2, length), self.array.dtype)
        call("sbc_fast_pick_runs", self._geometry.fields, self._address, count, length, runs)
        return runs
