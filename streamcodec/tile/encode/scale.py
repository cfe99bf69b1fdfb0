"""Sample mapping for lossy coding: equally spaced codes over a range of values."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from streamcodec.kernels import linear
from streamcodec.tile.encode.recipe import ValueRange
from streamcodec.tile.stages.mapping import Linear, Offset

# A bound is shrunk by this factor, so that rounding in the arithmetic on it cannot break it.
JUST_UNDER = 1 - 2**-20
# The relative error of a few operations in float64.
FLOAT64_SLACK = 2**-50
# The most that rounding to a code moves a value, in codes: a half, and a little for the division.
_HALF_A_CODE = 0.501
# From this top on, the division's own rounding can carry a code past the top.
_UNSAFE_TOP = 2**48
# Floats are scaled so many at a time, so that the float64 steps stay in the processor's cache.
_PIECE = 2**15


@dataclass(frozen=True)
class Scale:
    """The codes from 0 to `top`, laid evenly over a range of values."""

    dtype: np.dtype
    values: ValueRange
    # From one code's value to the next.
    spacing: int | float
    top: int

    @classmethod
    def finest(cls, dtype: np.dtype, values: ValueRange, bits: int) -> Scale:
        """The finest scale whose codes have so many bits."""
        span, top = values.high - values.low, 2**bits - 1
        if dtype.kind == "f":
            return cls(dtype, values, span / top, top)
        return cls.spaced(dtype, values, -(-span // top))

    @classmethod
    def spaced(cls, dtype: np.dtype, values: ValueRange, spacing: float) -> Scale:
        """The coarsest scale whose spacing is at most this, or 1 for integers."""
        span = values.high - values.low
        if dtype.kind == "f":
            top = max(1, math.ceil(span / spacing))
            return cls(dtype, values, span / top, top)
        stride = max(1, int(min(spacing, span)))
        return cls(dtype, values, stride, int(span // stride))

    @property
    def is_exact(self) -> bool:
        """Whether every value has a code of its own."""
        return self.dtype.kind != "f" and self.spacing == 1

    @property
    def blur(self) -> float | None:
        """In codes: how far the error of a value may exceed that of its code. None if unknown."""
        if self.dtype.kind != "f":
            return 0.0 if self.is_exact else None
        limits, largest = np.finfo(self.dtype), max(abs(self.values.low), abs(self.values.high))
        rounding = largest * (float(limits.eps) / 2 + FLOAT64_SLACK) + float(limits.smallest_subnormal)
        return _HALF_A_CODE + rounding / self.spacing

    @property
    def mapping(self) -> Linear | Offset:
        if self.dtype.kind == "f":
            return Linear(self.values.low, self.spacing)
        return Offset(int(self.values.low) + self._margin - int(np.iinfo(self.dtype).min), int(self.spacing))

    @property
    def _margin(self) -> int:
        """Integer codes are centred in the range, so that neither end is over half a stride from one."""
        return int((self.values.high - self.values.low) % self.spacing) // 2

    def tolerance(self, max_error: float) -> int:
        """How far a code may be off for its value to keep the bound; negative if even the right one fails."""
        if self.dtype.kind == "f":
            room = bound_before_rounding(self.dtype, self.values, max_error) / self.spacing - 0.5
            return math.floor(min(room, self.top))
        return min((int(max_error) - int(self.spacing) // 2) // int(self.spacing), self.top)

    def codes(self, values: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
        """The nearest code of each value, and 0 where it is missing."""
        low, narrow = self.dtype.type(self.values.low), np.min_scalar_type(self.top)
        if missing is not None:
            values = np.where(missing, low, values)
        if self.dtype.kind == "f":
            return self._float_codes(values, narrow)
        codes = np.ascontiguousarray(values - low if low else values).view(f"u{values.itemsize}")
        if self.spacing > 1:
            whole, rest = np.divmod(np.maximum(codes, self._margin) - self._margin, self.spacing)
            codes = np.minimum(np.where(rest > self.spacing // 2, whole + 1, whole), self.top)
        return codes.astype(narrow, copy=False)

    def _float_codes(self, values: np.ndarray, narrow: np.dtype) -> np.ndarray:
        if linear.takes(self.dtype, self.top):
            return linear.to_codes(values, self.values.low, self.spacing, self.top)
        flat, codes = values.reshape(-1), np.empty(values.size, narrow)
        for start in range(0, flat.size, _PIECE):
            piece = flat[start : start + _PIECE].astype(float)
            piece -= self.values.low
            piece /= self.spacing
            codes[start : start + _PIECE] = np.rint(piece, out=piece)
        if self.top >= _UNSAFE_TOP:
            np.minimum(codes, self.top, out=codes)
        return codes.reshape(values.shape)


def bound_before_rounding(dtype: np.dtype, values: ValueRange, max_error: float) -> float:
    """The error that a float64 value may have, for the bound to hold once it is rounded to `dtype`.

    Rounding adds at most half a unit in the last place; and it at most doubles the error, since the
    original is itself a candidate for the nearest float.
    """
    largest = max(abs(values.low), abs(values.high))
    half_ulp = math.ldexp(float(np.finfo(dtype).eps), math.frexp(largest)[1] - 2)
    half_ulp = max(half_ulp, float(np.finfo(dtype).smallest_subnormal) / 2)
    return max(max_error - half_ulp, max_error / 2) * JUST_UNDER - 2 * math.ulp(largest)
