"""Binds the 16-tap integer filter."""

from __future__ import annotations

import math

import numpy as np

from streamcodec.kernels.library import call

TAPS = 16


def correlate(signal: np.ndarray, taps: np.ndarray, axis: int) -> np.ndarray:
    """`(sum(taps[k] * signal[i + k]) + 2**15) >> 16` along `axis`, wherever all 16 taps fit, as int32."""
    axis %= signal.ndim
    before, length, after = signal.shape[:axis], signal.shape[axis] - TAPS + 1, signal.shape[axis + 1 :]
    out, stride = np.empty((*before, length, *after), np.int32), math.prod(after)
    signal, taps = np.ascontiguousarray(signal, np.int32), np.ascontiguousarray(taps, np.int32).reshape(TAPS)
    call("sbc_fir", signal, math.prod(before), length * stride, stride, taps, out)
    return out
