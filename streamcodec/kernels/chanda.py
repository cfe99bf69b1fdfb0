"""Binds Chanda's sharpening operator."""

from __future__ import annotations

import numpy as np

from streamcodec.kernels.library import call

GAIN_ONE = 16  # gains are in sixteenths


def sharpen(slices: np.ndarray, threshold: int, gain: int, top: int) -> np.ndarray:
    """Adds `gain / GAIN_ONE` times the high part wherever the Sobel magnitude is `threshold` or more."""
    count, height, width = slices.shape
    low = np.ascontiguousarray(slices, np.int32)
    sharpened = np.empty(slices.shape, np.int32)
    call("sbc_chanda", low, count, height, width, threshold, gain, top, sharpened)
    return sharpened
