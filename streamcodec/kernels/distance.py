"""Binds the kernel that measures a coding's error."""

from __future__ import annotations

import numpy as np

from streamcodec.kernels.library import call


def squared_distance(a: np.ndarray, b: np.ndarray, top: int) -> int:
    """The exact sum of squared differences of two arrays of one shape and unsigned dtype, up to `top`."""
    if a.shape != b.shape or a.dtype != b.dtype or top >> 31 or a.itemsize > 4:
        raise ValueError("a distance needs two arrays of one shape and dtype, of at most 31 bits")
    # The kernel sums in 64 bits, so it is given only as many samples at once as that can hold.
    a, b, most = a.ravel(), b.ravel(), 2**62 // top**2
    parts = (slice(start, start + most) for start in range(0, a.size, most))
    return sum(call("sbc_squared_distance", a[part], b[part], a.itemsize, a[part].size) for part in parts)
