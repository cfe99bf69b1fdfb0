"""A block's codes as a kernel finds them in the caller's own array."""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

_FIELDS = struct.Struct("=Q6qQ2d")


class Window(NamedTuple):
    """Samples of any strides, in which a code has the value `origin + code * spacing`.

    They are integers with a spacing of 1, or floats of 32 or 64 bits, in the machine's byte order.
    """

    # Of the block's shape.
    array: np.ndarray
    top: int
    origin: int | float = 0
    spacing: float = 1.0

    @staticmethod
    def takes(dtype: np.dtype) -> bool:
        return dtype.isnative and (dtype.kind in "iu" or dtype.char in "fd")

    def swapped(self, axis: int) -> Window:
        """With that axis and the last in each other's place."""
        return self if axis == 3 else self._replace(array=self.array.swapaxes(axis, 3))

    def codes_of(self, values: np.ndarray) -> np.ndarray:
        """The nearest codes of a few of the samples."""
        if values.dtype.kind == "f":
            return np.rint((values.astype(float) - self.origin) / self.spacing).astype(np.int64)
        return (values - values.dtype.type(self.origin)).view(f"u{values.itemsize}").astype(np.int64)

    def packed(self) -> bytes:
        """`window` in wavelet.h."""
        array, is_float = self.array, self.array.dtype.kind == "f"
        base = 0 if is_float else self.origin % 2**64
        layout = array.ctypes.data, *array.strides, array.itemsize, is_float
        return _FIELDS.pack(*layout, base, self.origin, self.spacing)
