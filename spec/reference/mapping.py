"""From a codec's codes to the samples' bit patterns (mapping.md). Both are arrays of uint64."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .conventions import Array, Fields, Shape, ceil_div, require, signed

InnerBlock = Callable[[bytes, Shape], Array]

OFFSET, TABLE, GRID, RATIO, CELLS = range(5)
EXPONENT_BITS = {16: 5, 32: 8, 64: 11}
NOT_COVERED = "[MAP-7] the mapping does not cover a code"


class Sample(NamedTuple):
    kind: str  # b for bool, u for unsigned, i for signed, f for float
    bits: int

    @property
    def largest(self) -> int:
        return 1 if self.kind == "b" else 2**self.bits - 1


def add_low_bits(data: bytes, codes: Array, top: int, inner_block: InnerBlock) -> Array:
    """[MAP-1] [MAP-2]"""
    fields = Fields(data, "[MAP-2] the low bits")
    width = fields.u8(1, 63)
    require((top + 1) * 2**width <= 2**64, "[MAP-2] the low bits widen the codes past 64 bits")
    low = inner_block(fields.rest(), codes.shape)
    require(int(low.max()) < 2**width, "[MAP-2] the low bits do not fit their width")
    return codes << np.uint64(width) | low


def sum_differences(data: bytes, codes: Array) -> Array:
    """[MAP-3] [MAP-4]"""
    fields = Fields(data, "[MAP-4] the differences")
    orders = [fields.u8(0, 8) for _ in range(4)]
    fields.finish()
    codes = signed(codes)
    for axis, order in enumerate(orders):
        for _ in range(order):
            codes = codes.cumsum(axis, dtype=np.uint64)
    return codes


def from_keys(keys: Array, sample: Sample) -> Array:
    """The bit patterns of keys, for [MAP-8] and [MAP-9]."""
    sign = np.uint64(2 ** (sample.bits - 1))
    if sample.kind == "i":
        return keys ^ sign
    if sample.kind == "f":
        return np.where(keys >= sign, keys ^ sign, keys ^ np.uint64(sample.largest))
    return keys


def offset(fields: Fields, codes: Array, sample: Sample) -> Array:
    """[MAP-8]"""
    base, stride = fields.varint(), fields.varint(1)
    require(stride <= sample.largest and base + stride * int(codes.max()) <= sample.largest, NOT_COVERED)
    return from_keys(np.uint64(base) + np.uint64(stride) * codes, sample)


def table(fields: Fields, data: bytes, codes: Array, sample: Sample, inner_block: InnerBlock) -> Array:
    """[MAP-9] [MAP-10]"""
    base, count = fields.varint(), fields.varint(2, 2**32)
    require(count <= codes.size, "[MAP-10] the table has more entries than the tile has samples")
    keys = [base]
    for gap in inner_block(data, (1, 1, 1, count - 1)).ravel().tolist():
        keys.append(keys[-1] + gap + 1)
    require(keys[-1] <= sample.largest, "[MAP-10] a key of the table is wider than a sample")
    require(int(codes.max()) < count, NOT_COVERED)
    return from_keys(np.array(keys, np.uint64)[codes], sample)


def from_binary64(values: Array, sample: Sample) -> Array:
    """Rounds once to the samples' type, for [MAP-11] and [MAP-12]."""
    size = sample.bits // 8
    return values.astype(f"f{size}").view(f"u{size}").astype(np.uint64)


def grid(fields: Fields, codes: Array, sample: Sample) -> Array:
    """[MAP-11]"""
    origin, spacing = fields.f64(), fields.f64()
    with np.errstate(over="ignore", under="ignore"):
        return from_binary64(codes.astype(np.float64) * spacing + origin, sample)


def ratio(fields: Fields, codes: Array, sample: Sample) -> Array:
    """[MAP-12]"""
    base, divisor = fields.signed(8, -(2**53), 2**53), fields.positive_f64()
    require(max(base, 0) + int(codes.max()) <= 2**53, NOT_COVERED)
    with np.errstate(over="ignore", under="ignore"):
        return from_binary64((base + codes.astype(np.int64)).astype(np.float64) / divisor, sample)


class Fractions:
    """Plain bits, lowest first [MAP-15]."""

    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0

    def read(self, count: int) -> int:
        start, end = self.position, self.position + count
        require(end <= 8 * len(self.data), "[MAP-15] the fractions end too early")
        self.position = end
        return (int.from_bytes(self.data[start // 8 : ceil_div(end, 8)], "little") >> start % 8) % 2**count

    def finish(self) -> None:
        left = 8 * len(self.data) - self.position
        require(left < 8, "[MAP-15] the fractions have a byte left over")
        require(self.read(left) == 0, "[MAP-15] the fractions' unused bits are not zero")


def start_and_width(cell: int, mantissa: int, knee: int, precision: int) -> tuple[int, int]:
    """A cell's first float, and the bits of a fraction in it [MAP-13]."""
    if cell == 0:
        return 0, (start_and_width(1, mantissa, knee, precision)[0] - 1).bit_length()
    exponent = max(knee - max(precision + 1 - cell.bit_length(), 0), 1)
    width = mantissa - precision + knee - exponent
    return (exponent - 1) * 2**mantissa + cell * 2**width, width


def cells(fields: Fields, data: bytes, codes: Array, skipped: Array, sample: Sample) -> Array:
    """[MAP-13] [MAP-14]"""
    base, zeros, knee, precision = fields.signed(8), fields.u8(), fields.unsigned(2), fields.u8()
    exponent_bits = EXPONENT_BITS[sample.bits]
    mantissa = sample.bits - 1 - exponent_bits - zeros
    require(precision <= mantissa, "[MAP-14] the cells' precision is above the mantissa's")
    require(1 <= knee < 2**exponent_bits, "[MAP-14] the cells' knee is out of range")
    count = (2**exponent_bits - knee + 1) * 2**precision
    require(base >= -count and base + int(codes.max()) < count, NOT_COVERED)
    fractions, found = Fractions(data), []
    for code in codes[~skipped].tolist():
        negative = base + code < 0
        cell = -1 - (base + code) if negative else base + code
        start, width = start_and_width(cell, mantissa, knee, precision)
        found.append(negative * 2 ** (sample.bits - 1) + (start + fractions.read(width)) * 2**zeros)
    fractions.finish()
    patterns = np.zeros(codes.shape, np.uint64)
    patterns[~skipped] = np.array(found, np.uint64)
    return patterns


def apply_mapping(
    streams: dict[str, bytes], codes: Array, skipped: Array, sample: Sample, inner_block: InnerBlock
) -> Array:
    """[MAP-5] [MAP-6] [MAP-7]"""
    fields = Fields(streams.get("mapping", b""), "[MAP-6] the mapping")
    kind = fields.u8(0, CELLS if sample.kind == "f" else TABLE) if "mapping" in streams else None
    require(("table" in streams) == (kind == TABLE), "[MAP-6] there is only one of a table and its kind")
    require("fractions" not in streams or kind == CELLS, "[MAP-6] there are fractions without cells")
    if kind is None:
        require(int(codes.max()) <= sample.largest, NOT_COVERED)
        patterns = codes
    elif kind == OFFSET:
        patterns = offset(fields, codes, sample)
    elif kind == TABLE:
        patterns = table(fields, streams["table"], codes, sample, inner_block)
    elif kind == GRID:
        patterns = grid(fields, codes, sample)
    elif kind == RATIO:
        patterns = ratio(fields, codes, sample)
    else:
        patterns = cells(fields, streams.get("fractions", b""), codes, skipped, sample)
    fields.finish()
    return patterns


def copies(streams: dict[str, bytes], shape: Shape, inner_block: InnerBlock) -> tuple[Array, Array]:
    """The marked samples, and the place of each one's source [MAP-16] [MAP-17]."""
    present = "copy mask" in streams
    require(present == ("copy sources" in streams), "[MAP-17] there is only one of copy mask and sources")
    if not present:
        return np.zeros(shape, bool), np.zeros(0, np.uint64)
    marked = inner_block(streams["copy mask"], shape) != 0
    require(marked.any(), "[MAP-17] the copy mask marks nothing")
    steps = inner_block(streams["copy sources"], (1, 1, 1, int(marked.sum())))
    sources = signed(steps).cumsum(dtype=np.uint64)
    require(int(sources.max()) < math.prod(shape), "[MAP-17] a copy's source lies outside the tile")
    require(not marked.ravel()[sources].any(), "[MAP-17] a copy's source is itself marked")
    return marked, sources


def alter_copies(streams: dict[str, bytes], copied: Array, sample: Sample, inner_block: InnerBlock) -> Array:
    """The copies' bit patterns, from those of their sources [MAP-18] [MAP-19]."""
    if "copy changes" not in streams and "copy signs" not in streams:
        return copied
    require("copy mask" in streams, "[MAP-19] there are changes or signs, but no copies")
    require(sample.kind == "f", "[MAP-19] copies that are not floats have changes or signs")
    shape, largest = (1, 1, 1, len(copied)), np.uint64(sample.largest)
    if "copy changes" in streams:
        changes = signed(inner_block(streams["copy changes"], shape)).ravel()
        copied = (copied + changes.astype(np.uint64)) & largest
    if "copy signs" in streams:
        is_flipped = inner_block(streams["copy signs"], shape).ravel() != 0
        copied = np.where(is_flipped, copied ^ np.uint64(2 ** (sample.bits - 1)), copied)
    return copied


def decode(
    streams: dict[str, bytes], codes: Array, top: int, skipped: Array, sample: Sample, inner_block: InnerBlock
) -> Array:
    """The chapter's steps 1 to 3. `streams` holds those of the tile's substreams that are present."""
    if "low bits" in streams:
        codes = add_low_bits(streams["low bits"], codes, top, inner_block)
    if "differences" in streams:
        codes = sum_differences(streams["differences"], codes)
    return apply_mapping(streams, codes, skipped, sample, inner_block)
