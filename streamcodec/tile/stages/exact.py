"""Samples that go round the codec and come back bit for bit: a mask, and the values under it."""

from __future__ import annotations

from dataclasses import dataclass

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Context, Substreams
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, parse, varint
from streamcodec.tile.stages.planes import Shape
from streamcodec.tile.stages.substreams import decode_inner, encode_mask, encode_numbers

# A value this many times the others' range beyond them would waste four bits of every code.
FENCE = 16
# About so many samples are looked at first, which clears most tiles of outliers with no further pass.
_GLANCE = 1021

EXACT_VALUES = cs.Struct(
    "common" / Number() * "a bit pattern",
    "differences" / cs.GreedyBytes * "an inner block: each marked sample's bit pattern XOR `common`",
)


@dataclass(frozen=True)
class ExactSamples:
    """Some of a tile's samples, kept bit for bit: the missing ones, or the patches over a coding's faults."""

    mask: np.ndarray
    # The bit patterns of the marked samples, in C order.
    patterns: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, mask: np.ndarray) -> ExactSamples:
        return cls(np.ascontiguousarray(mask), bit_patterns(values)[mask])

    def substreams(self, name: str, context: Context) -> Substreams:
        # The mask marks the other samples, so that a tile with nothing else has a block of zeros.
        common = self.patterns[0]
        return {
            f"{name} mask": encode_mask(~self.mask, context),
            f"{name} values": varint(int(common)) + encode_numbers(self.patterns ^ common, context),
        }

    @classmethod
    def from_substreams(
        cls, extras: Substreams, name: str, shape: Shape, dtype: np.dtype
    ) -> ExactSamples | None:
        if f"{name} mask" not in extras and f"{name} values" not in extras:
            return None
        mask = np.ascontiguousarray(decode_inner(extras.get(f"{name} mask", b""), shape) == 0)
        if not (count := int(np.count_nonzero(mask))):
            raise CorruptError(f"the {name} mask marks no sample")
        fields = parse(EXACT_VALUES, extras.get(f"{name} values", b""), f"{name} values")
        differences = decode_inner(fields.differences, (1, 1, 1, count)).reshape(-1)
        if (fields.common | int(differences.max())) > largest_pattern(dtype):
            raise CorruptError(f"one of the {name} values is too wide for a sample")
        unsigned = np.dtype(f"u{dtype.itemsize}")
        return cls(mask, differences.astype(unsigned) ^ unsigned.type(fields.common))

    def put(self, values: np.ndarray) -> None:
        bit_patterns(values)[self.mask.reshape(values.shape)] = self.patterns


def bit_patterns(values: np.ndarray) -> np.ndarray:
    return values.view(f"u{values.itemsize}")


def either(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    """The union of two masks, of which None marks nothing."""
    if first is None:
        return second
    return first if second is None else first | second


def count_unmarked(values: np.ndarray, mask: np.ndarray | None) -> int:
    return values.size if mask is None else values.size - int(np.count_nonzero(mask))


def largest_pattern(dtype: np.dtype) -> int:
    return 1 if dtype.kind == "b" else 2 ** (8 * dtype.itemsize) - 1


def is_fill(values: np.ndarray, fill_value: np.generic) -> np.ndarray:
    """Where folded values are the fill value. Both parts of a complex number must match."""
    if not isinstance(fill_value, np.complexfloating):
        return values == fill_value
    real, imaginary = np.split(values, 2)
    return np.concatenate([(real == fill_value.real) & (imaginary == fill_value.imag)] * 2)


def find_missing(values: np.ndarray, fill_value: np.generic | None, is_complex: bool) -> np.ndarray | None:
    """Where folded values are NaN, infinite or the fill value, or the other part of such; None if nowhere."""
    finite = np.isfinite(values) if values.dtype.kind == "f" else None
    missing = None if finite is None or finite.all() else ~finite
    if missing is not None and is_complex:
        missing = np.concatenate([np.logical_or(*np.split(missing, 2))] * 2)
    if fill_value is not None:
        with np.errstate(invalid="ignore"):
            missing = either(missing, is_fill(values, fill_value))
    return missing if missing is not None and missing.any() else None


def fills_its_range(values: np.ndarray, low: float, high: float) -> bool:
    """Whether even a few of the values fill so much of their range that neither end is an outlier."""
    few = values.flat[:: values.size // _GLANCE | 1]
    few = few[(few != low) & (few != high)]
    return few.size > 0 and float(few.max()) / 2 - float(few.min()) / 2 > (high / 2 - low / 2) / FENCE


def find_outliers(values: np.ndarray, missing: np.ndarray | None) -> np.ndarray | None:
    """`missing`, and with it the marks of a no-data value that nobody declared, such as 1e20.

    A smallest or largest value counts as one if the range is over `FENCE` times narrower without it.
    Values are halved before they are subtracted, so that no difference overflows.
    """
    present = values.reshape(-1) if missing is None else values[~missing]
    if not present.size:
        return missing
    low, high = present.min(), present.max()
    if fills_its_range(present, float(low), float(high)):
        return missing
    inner = present[(present != low) & (present != high)]
    if inner.size == 0 or inner.min() == inner.max():
        return missing
    inner_low, inner_high = float(inner.min()) / 2, float(inner.max()) / 2
    for extreme, gap in ((low, inner_low - float(low) / 2), (high, float(high) / 2 - inner_high)):
        if gap / FENCE > inner_high - inner_low:
            with np.errstate(invalid="ignore"):
                missing = either(missing, values == extreme)
    return missing
