"""Sample mapping: how the unsigned integers of a block stand for samples of any dtype."""

from __future__ import annotations

from dataclasses import dataclass

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Context, Substreams
from streamcodec.codecs.registry import choose
from streamcodec.dsp.fields import Number, Ranged, parse
from streamcodec.errors import CorruptError
from streamcodec.tile.exact import bit_patterns, largest_pattern
from streamcodec.tile.substreams import decode_inner, encode_exactly

OFFSET, TABLE, GRID = range(3)
_FINITE = Ranged(cs.Float64l, -np.finfo(float).max, np.finfo(float).max)

OFFSET_FIELDS = cs.Struct(
    "base" / Number() * "the key of code 0",
    "stride" / Number(1) * "from one code's key to the next",
)
TABLE_FIELDS = cs.Struct(
    "base" / Number() * "the key of code 0",
    "count" / Number(2, 2**32) * "entries in the table",
)
GRID_FIELDS = cs.Struct(
    "origin" / _FINITE * "the value of code 0",
    "spacing" / _FINITE * "from one code's value to the next",
)
LOW_BITS = cs.Struct(
    "width" / Ranged(cs.Int8ul, 1, 63) * "how many low bits each code has",
    "bits" / cs.GreedyBytes * "an inner block of the tile's shape",
)


def to_keys(values: np.ndarray) -> np.ndarray:
    """Unsigned integers of the same width and in the same order as the values."""
    patterns = bit_patterns(values)
    if values.dtype.kind in "bu":
        return patterns
    sign = patterns.dtype.type(1 << 8 * values.itemsize - 1)
    if values.dtype.kind == "i":
        return patterns ^ sign
    return patterns ^ (bit_patterns(values.view(f"i{values.itemsize}") >> 8 * values.itemsize - 1) | sign)


def _patterns_of(keys: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind in "bu":
        return keys
    sign = keys.dtype.type(1 << 8 * dtype.itemsize - 1)
    if dtype.kind == "i":
        return keys ^ sign
    return keys ^ (bit_patterns(~keys.view(f"i{dtype.itemsize}") >> 8 * dtype.itemsize - 1) | sign)


@dataclass(frozen=True)
class Patterns:
    """A code is the sample's bit pattern."""

    def substreams(self, context: Context) -> Substreams:
        return {}

    def restore(self, codes: np.ndarray, top: int, out: np.ndarray) -> None:
        _check_fits(codes, top, largest_pattern(out.dtype))
        np.copyto(bit_patterns(out), codes, casting="unsafe")


@dataclass(frozen=True)
class Offset:
    """A code counts strides from a base key."""

    base: int
    stride: int = 1

    def substreams(self, context: Context) -> Substreams:
        return {"mapping": bytes([OFFSET]) + OFFSET_FIELDS.build(vars(self))}

    def restore(self, codes: np.ndarray, top: int, out: np.ndarray) -> None:
        largest = largest_pattern(out.dtype)
        if self.stride > largest:
            raise CorruptError("a mapping's stride is too wide for a sample")
        _check_fits(codes, top, (largest - self.base) // self.stride)
        patterns = bit_patterns(out)
        unsigned = patterns.dtype.type
        if self.stride > 1:
            codes = codes.astype(unsigned) * unsigned(self.stride)
        if out.dtype.kind == "f":
            patterns[...] = _patterns_of(codes.astype(unsigned) + unsigned(self.base), out.dtype)
        else:  # flipping an integer's sign bit is an addition, so it joins the base
            base = _patterns_of(np.array(self.base, unsigned), out.dtype)
            np.add(codes, base, out=patterns, dtype=unsigned, casting="unsafe")


@dataclass(frozen=True)
class Table:
    """A code is a rank among the keys that occur."""

    keys: np.ndarray

    def substreams(self, context: Context) -> Substreams:
        fields = TABLE_FIELDS.build({"base": self.keys[0], "count": len(self.keys)})
        gaps = encode_exactly((np.diff(self.keys) - 1).reshape(1, 1, 1, -1), choose("stored"), context)
        return {"mapping": bytes([TABLE]) + fields, "table": gaps.to_bytes()}

    def restore(self, codes: np.ndarray, top: int, out: np.ndarray) -> None:
        _check_fits(codes, top, len(self.keys) - 1)
        bit_patterns(out)[...] = _patterns_of(self.keys.astype(f"u{out.itemsize}"), out.dtype).take(codes)


@dataclass(frozen=True)
class Grid:
    """A code counts equal steps from an origin, in float64; the result is rounded to the dtype."""

    origin: float
    spacing: float

    def substreams(self, context: Context) -> Substreams:
        return {"mapping": bytes([GRID]) + GRID_FIELDS.build(vars(self))}

    def restore(self, codes: np.ndarray, top: int, out: np.ndarray) -> None:
        if out.dtype.kind != "f":
            raise CorruptError("a grid maps to floats only")
        with np.errstate(over="ignore", under="ignore"):
            np.add(np.multiply(codes, self.spacing, dtype=float), self.origin, out=out, casting="same_kind")


Mapping = Patterns | Offset | Table | Grid


def read_mapping(extras: Substreams, size: int, dtype: np.dtype) -> Mapping:
    data = extras.get("mapping")
    if ("table" in extras) != (data is not None and data[0] == TABLE):
        raise CorruptError("a tile's table and its mapping do not go together")
    if data is None:
        return Patterns()
    if data[0] == OFFSET:
        fields = parse(OFFSET_FIELDS, data[1:], "mapping")
        return Offset(fields.base, fields.stride)
    if data[0] == GRID:
        fields = parse(GRID_FIELDS, data[1:], "mapping")
        return Grid(fields.origin, fields.spacing)
    if data[0] != TABLE:
        raise CorruptError(f"bad mapping: its kind is {data[0]}")
    fields = parse(TABLE_FIELDS, data[1:], "mapping")
    if fields.count > size:
        raise CorruptError("a table has more entries than its tile has samples")
    steps = np.empty(fields.count, np.uint64)
    steps[0], steps[1:] = fields.base, decode_inner(extras["table"], (1, 1, 1, fields.count - 1)).reshape(-1)
    steps[1:] += np.uint64(1)
    keys = np.cumsum(steps)
    if (keys[1:] <= keys[:-1]).any() or int(keys[-1]) > largest_pattern(dtype):
        raise CorruptError("a table's key is too wide for a sample")
    return Table(keys)


def split_low_bits(codes: np.ndarray, width: int, context: Context) -> tuple[np.ndarray, Substreams]:
    """Take the noisy low bits off codes that are too wide for a codec."""
    low = encode_exactly(codes & codes.dtype.type(2**width - 1), choose("stored"), context)
    return codes >> codes.dtype.type(width), {"low bits": bytes([width]) + low.to_bytes()}


def join_low_bits(high: np.ndarray, top: int, data: bytes) -> tuple[np.ndarray, int]:
    """The whole codes, and their top."""
    fields = parse(LOW_BITS, data, "low bits")
    planes, depth, height, width = high.shape
    low = decode_inner(fields.bits, (planes, depth, height, width))
    top = (top + 1 << fields.width) - 1
    if top >> 64 or int(low.max()) >> fields.width:
        raise CorruptError("the low bits are too wide")
    unsigned = np.min_scalar_type(top)
    return high.astype(unsigned) << unsigned.type(fields.width) | low.astype(unsigned), top


def _check_fits(codes: np.ndarray, top: int, largest: int) -> None:
    if top > largest and int(codes.max()) > largest:
        raise CorruptError("a code lies outside what its mapping covers")
