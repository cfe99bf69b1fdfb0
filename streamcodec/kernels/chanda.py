"""Binds Chanda's sharpening operator."""

from __future__ import annotations

import numpy as np

from streamcodec.kernels.library import call

GAIN_ONE = 16


def sharpen(slices: np.ndarray, threshold: int, gain: int) -> np.ndarray:
    """Adds `gain / GAIN_ONE` times the high part wherever the Sobel magnitude is `threshold` or more."""
    padded = np.pad(np.ascontiguousarray(slices, np.int32), [(0, 0), (2, 2), (2, 2)], "edge")
    sharpened = np.empty(slices.shape, np.int32)
    call("sbc_chanda", np.ascontiguousarray(padded), *slices.shape, threshold, gain, sharpened)
    return sharpened
