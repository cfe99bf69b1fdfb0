"""Runs of bit fields, most significant bit first, padded with zeros to a whole byte."""

from __future__ import annotations

import numpy as np
from bitarray import bitarray
from numpy.typing import ArrayLike

from streamcodec.errors import CorruptError

MAX_WIDTH = 32
_RUN = 1 << 16  # fields moved at once, so that the 64-bit temporaries stay in the cache


class BitWriter:
    """Collects fields of 0 to `MAX_WIDTH` bits. `len` counts the bits so far."""

    def __init__(self) -> None:
        self._bits = bitarray(endian="big")

    def __len__(self) -> int:
        return len(self._bits)

    def write(self, values: ArrayLike, widths: ArrayLike) -> None:
        """Append `values` in C order. `widths` is one width for all, or one for each."""
        fields = np.asarray(values)
        sizes = np.broadcast_to(_checked(widths), fields.shape).reshape(-1)
        fields = fields.reshape(-1)
        for start in range(0, fields.size, _RUN):
            run = slice(start, start + _RUN)
            self._bits += _join(fields[run].astype(np.int64), sizes[run].astype(np.int64))

    def write_flags(self, flags: ArrayLike) -> None:
        """Append one bit for each truth value."""
        self._bits.pack(np.asarray(flags, bool).tobytes())

    def tobytes(self) -> bytes:
        return self._bits.tobytes()


class BitReader:
    """Reads fields as int64, and raises a CorruptError that names `what` if the bits run out."""

    def __init__(self, data: bytes, what: str):
        self._what = what
        self._size = 8 * len(data)
        self._bytes = np.frombuffer(bytes(data) + bytes(8), np.uint8)
        # The 64 bits that start at each byte: any field lies within one such window.
        self._windows = np.ndarray(len(data) + 1, ">u8", self._bytes, strides=(1,))
        self.position = 0

    @property
    def remaining(self) -> int:
        return self._size - self.position

    def read(self, count: int, width: int) -> np.ndarray:
        """The next `count` fields of one width."""
        self._require(count * width)
        return self.read_each(np.broadcast_to(width, count))

    def read_each(self, widths: ArrayLike) -> np.ndarray:
        """One field for each of `widths`, in C order and in its shape. A field of no bits is 0."""
        sizes = _checked(widths)
        values = np.empty(sizes.size, np.int64)
        flat = sizes.reshape(-1)
        for start in range(0, flat.size, _RUN):
            values[start : start + _RUN] = self._read_run(flat[start : start + _RUN].astype(np.int64))
        return values.reshape(sizes.shape)

    def read_one(self, width: int) -> int:
        self._require(width)
        window = int(self._windows[self.position >> 3])
        value = window >> (64 - width - (self.position & 7)) & ((1 << width) - 1)
        self.position += width
        return value

    def read_flags(self, count: int) -> np.ndarray:
        """The next `count` bits as booleans."""
        self._require(count)
        first, skip = divmod(self.position, 8)
        self.position += count
        bits = np.unpackbits(self._bytes[first : (self.position + 7) >> 3])
        return bits[skip : skip + count].view(bool)

    def finish(self) -> None:
        """Check that nothing is left but the zero bits that fill the last byte."""
        if self.remaining >= 8:
            raise CorruptError(f"bad {self._what}: {self.remaining // 8} bytes are left over")
        if self.read_one(self.remaining):
            raise CorruptError(f"bad {self._what}: the padding bits are not zero")

    def _require(self, bits: int) -> None:
        if bits > self.remaining:
            raise CorruptError(f"bad {self._what}: it ends too early")

    def _read_run(self, widths: np.ndarray) -> np.ndarray:
        ends = np.cumsum(widths)
        self._require(int(ends[-1]))
        starts = ends - widths + self.position
        self.position += int(ends[-1])
        windows = self._windows[starts >> 3].astype(np.int64)
        return (windows >> (64 - widths - (starts & 7))) & ((1 << widths) - 1)


def to_bytes(values: ArrayLike, widths: ArrayLike) -> bytes:
    """A whole substream that holds one run of fields."""
    writer = BitWriter()
    writer.write(values, widths)
    return writer.tobytes()


def from_bytes(data: bytes, count: int, width: int, what: str) -> np.ndarray:
    """The `count` fields of one width that are all of `data`."""
    reader = BitReader(data, what)
    values = reader.read(count, width)
    reader.finish()
    return values


def each_from_bytes(data: bytes, widths: np.ndarray, what: str) -> np.ndarray:
    """The fields, one for each width, that are all of `data`. Whole bytes and single bits go quickest."""
    if len(data) == len(widths) and (widths == 8).all():
        return np.frombuffer(data, np.uint8).astype(np.int64)
    reader = BitReader(data, what)
    if (widths == 1).all():
        fields = reader.read_flags(len(widths)).view(np.uint8)
    else:
        fields = reader.read_each(widths)
    reader.finish()
    return fields


def check_padding(data: bytes, position: int, what: str) -> None:
    """`BitReader.finish`, for a substream that was read up to a bit in another way."""
    reader = BitReader(data, what)
    reader.position = position
    reader.finish()


def _checked(widths: ArrayLike) -> np.ndarray:
    sizes = np.asarray(widths)
    if sizes.size and not 0 <= sizes.min() <= sizes.max() <= MAX_WIDTH:
        raise ValueError(f"a field's width must be from 0 to {MAX_WIDTH}")
    return sizes


def _join(values: np.ndarray, widths: np.ndarray) -> bitarray:
    """Shift each field to its place in a pair of 32-bit words. Fields never overlap, so they add up."""
    if (values >> widths).any():
        raise ValueError("a value is negative or does not fit its field")
    ends = np.cumsum(widths)
    starts, total = ends - widths, int(ends[-1])
    pairs = values << (64 - widths - (starts & 31))
    word, count = starts >> 5, total // 32 + 2
    words = np.bincount(word, (pairs >> 32) & 0xFFFFFFFF, count)
    words += np.bincount(word + 1, pairs & 0xFFFFFFFF, count)
    bits = bitarray(endian="big")
    bits.frombytes(words.astype(">u4").tobytes())
    del bits[total:]
    return bits
