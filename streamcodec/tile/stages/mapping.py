"""Sample mapping: how the unsigned integers of a block stand for samples of any dtype."""

from __future__ import annotations

from dataclasses import dataclass

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Context, Substreams
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, Ranged, build, parse
from streamcodec.kernels import linear
from streamcodec.kernels.mapping import Cells, look_up
from streamcodec.tile.stages.exact import bit_patterns, largest_pattern
from streamcodec.tile.stages.substreams import decode_inner, encode_numbers

OFFSET, TABLE, GRID, RATIO, CELLS = range(5)
LARGEST_NUMERATOR = 2**53  # up to here, float64 holds every integer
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
RATIO_FIELDS = cs.Struct(
    "base" / Ranged(cs.Int64sl, -LARGEST_NUMERATOR, LARGEST_NUMERATOR) * "the numerator of code 0",
    "divisor" / Ranged(cs.Float64l, 5e-324, np.finfo(float).max) * "what a numerator is divided by",
)
CELLS_FIELDS = cs.Struct(
    "base" / cs.Int64sl * "the signed cell of code 0",
    "zeros" / cs.Int8ul * "low bits that are 0 in every sample",
    "knee" / cs.Int16ul * "the stored exponent below which cells are all of one size",
    "precision" / cs.Int8ul * "bits of the mantissa that a cell fixes, from the knee up",
)
FIELDS = dict(enumerate((OFFSET_FIELDS, TABLE_FIELDS, GRID_FIELDS, RATIO_FIELDS, CELLS_FIELDS)))


def to_keys(values: np.ndarray) -> np.ndarray:
    """Unsigned integers of the same width and in the same order as the values."""
    patterns = bit_patterns(values)
    if values.dtype.kind in "bu":
        return patterns
    sign = patterns.dtype.type(1 << 8 * values.itemsize - 1)
    if values.dtype.kind == "i":
        return patterns ^ sign
    return patterns ^ (bit_patterns(values.view(f"i{values.itemsize}") >> 8 * values.itemsize - 1) | sign)


def from_keys(keys: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The bit patterns of the values that have these keys."""
    if dtype.kind in "bu":
        return keys
    sign = keys.dtype.type(1 << 8 * dtype.itemsize - 1)
    if dtype.kind == "i":
        return keys ^ sign
    return keys ^ (bit_patterns(~keys.view(f"i{dtype.itemsize}") >> 8 * dtype.itemsize - 1) | sign)


@dataclass(frozen=True)
class Patterns:
    """A code is the sample's bit pattern."""

    def restore(self, codes: np.ndarray, top: int, out: np.ndarray) -> None:
        _check_fits(codes, top, largest_pattern(out.dtype))
        np.copyto(bit_patterns(out), codes, casting="unsafe")


@dataclass(frozen=True)
class Offset:
    """A code counts strides from a base key."""

    base: int
    stride: int = 1

    @classmethod
    def from_least(cls, least: int, dtype: np.dtype, stride: int = 1) -> Offset:
        """The mapping whose code 0 is this integer."""
        return cls(least + _key_of_zero(dtype), stride)

    def least(self, dtype: np.dtype) -> int:
        """The integer of code 0."""
        return self.base - _key_of_zero(dtype)

    def substreams(self, context: Context) -> Substreams:
        return {"mapping": bytes([OFFSET]) + build(OFFSET_FIELDS, vars(self))}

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
            patterns[...] = from_keys(codes.astype(unsigned) + unsigned(self.base), out.dtype)
        elif base := unsigned(self.base ^ (largest // 2 + 1) if out.dtype.kind == "i" else self.base):
            # Flipping an integer's sign bit is an addition, so it has joined the base.
            np.add(codes, base, out=patterns, dtype=unsigned, casting="unsafe")
        else:
            np.copyto(patterns, codes, casting="unsafe")


@dataclass(frozen=True)
class Table:
    """A code is a rank among the keys that occur."""

    keys: np.ndarray

    def substreams(self, context: Context) -> Substreams:
        fields = build(TABLE_FIELDS, {"base": self.keys[0], "count": len(self.keys)})
        gaps = encode_numbers(np.diff(self.keys) - 1, context)
        return {"mapping": bytes([TABLE]) + fields, "table": gaps}

    def restore(self, codes: np.ndarray, top: int, out: np.ndarray) -> None:
        _check_fits(codes, top, len(self.keys) - 1)
        patterns = from_keys(self.keys.astype(f"u{out.itemsize}"), out.dtype)
        look_up(patterns, codes, bit_patterns(out))


@dataclass(frozen=True)
class Linear:
    """The spec's grid: a code counts equal steps from an origin, in float64, and is rounded to the dtype."""

    origin: float
    spacing: float

    def substreams(self, context: Context) -> Substreams:
        return {"mapping": bytes([GRID]) + build(GRID_FIELDS, vars(self))}

    def restore(self, codes: np.ndarray, top: int, out: np.ndarray) -> None:
        if linear.takes(out.dtype, top):
            linear.to_values(codes, self.origin, self.spacing, out)
            return
        # NumPy's buffers keep the float64 steps in the processor's cache.
        pieces = np.nditer(
            [codes, out],
            ["buffered", "external_loop"],
            [["readonly"], ["writeonly"]],
            op_dtypes=[float, float],
            casting="same_kind",
        )
        with np.errstate(over="ignore", under="ignore"), pieces:
            for piece, values in pieces:
                np.add(piece * self.spacing, self.origin, out=values)


@dataclass(frozen=True)
class Ratio:
    """A code counts from a base numerator: for floats that were whole numbers or decimals."""

    base: int
    divisor: float

    def substreams(self, context: Context) -> Substreams:
        return {"mapping": bytes([RATIO]) + build(RATIO_FIELDS, vars(self))}

    def restore(self, codes: np.ndarray, top: int, out: np.ndarray) -> None:
        _check_fits(codes, top, LARGEST_NUMERATOR - max(self.base, 0))
        with np.errstate(over="ignore", under="ignore"):
            np.divide(np.add(codes, self.base, dtype=float), self.divisor, out=out, casting="same_kind")


@dataclass(frozen=True)
class FloatCells:
    """A code names a cell of neighbouring floats, and plain bits say which of them it is."""

    cells: Cells
    base: int
    fractions: bytes
    # Samples that have no fraction.
    skipped: np.ndarray | None

    def substreams(self, context: Context) -> Substreams:
        fields = build(CELLS_FIELDS, {"base": self.base, **vars(self.cells)})
        return {"mapping": bytes([CELLS]) + fields, "fractions": self.fractions}

    def restore(self, codes: np.ndarray, top: int, out: np.ndarray) -> None:
        is_base_valid = ~self.base <= self.cells.last  # cell ~n is the negative of cell n
        _check_fits(codes, top, self.cells.last - self.base if is_base_valid else -1)
        bit_patterns(out)[...] = bit_patterns(self.cells.join(codes, self.base, self.fractions, self.skipped))


Mapping = Patterns | Offset | Table | Linear | Ratio | FloatCells


def read_mapping(extras: Substreams, size: int, dtype: np.dtype, skipped: np.ndarray | None) -> Mapping:
    data = extras.get("mapping")
    kind = data[0] if data else None
    if ("table" in extras) != (kind == TABLE) or ("fractions" in extras and kind != CELLS):
        raise CorruptError("a tile's table or fractions do not go with its mapping")
    if not data:
        return Patterns()
    if data[0] not in FIELDS or (kind in (GRID, RATIO, CELLS) and dtype.kind != "f"):
        raise CorruptError(f"bad mapping: {dtype} has none of kind {kind}")
    fields = parse(FIELDS[data[0]], data[1:], "mapping")
    if kind == OFFSET:
        return Offset(fields.base, fields.stride)
    if kind == TABLE:
        return _read_table(fields.base, fields.count, extras["table"], size, dtype)
    if kind == GRID:
        return Linear(fields.origin, fields.spacing)
    if kind == RATIO:
        return Ratio(fields.base, fields.divisor)
    try:
        cells = Cells(dtype, fields.zeros, fields.knee, fields.precision)
    except ValueError as error:
        raise CorruptError(f"bad mapping: {error}") from None
    return FloatCells(cells, fields.base, extras.get("fractions", b""), skipped)


def _read_table(base: int, count: int, gaps: bytes, size: int, dtype: np.dtype) -> Table:
    if count > size:
        raise CorruptError("a table has more entries than its tile has samples")
    steps = np.empty(count, np.uint64)
    steps[0], steps[1:] = base, decode_inner(gaps, (1, 1, 1, count - 1)).reshape(-1)
    steps[1:] += np.uint64(1)
    keys = np.cumsum(steps)
    if (keys[1:] <= keys[:-1]).any() or int(keys[-1]) > largest_pattern(dtype):
        raise CorruptError("a table's key is too wide for a sample")
    return Table(keys)


def _key_of_zero(dtype: np.dtype) -> int:
    return 1 << 8 * dtype.itemsize - 1 if dtype.kind == "i" else 0


def _check_fits(codes: np.ndarray, top: int, largest: int) -> None:
    if top > largest and int(codes.max()) > largest:
        raise CorruptError("a code lies outside what its mapping covers")
