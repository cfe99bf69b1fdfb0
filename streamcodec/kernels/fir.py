"""Binds the QMF bank's integer filters."""

from __future__ import annotations

import math

import numpy as np

from streamcodec.kernels.library import call

TAPS = 16
_STRIP = 32  # columns that the kernel interpolates at once


def correlate(signal: np.ndarray, taps: np.ndarray, axis: int) -> np.ndarray:
    """`(sum(taps[k] * signal[i + k]) + 2**15) >> 16` along `axis`, wherever all 16 taps fit, as int32."""
    axis %= signal.ndim
    before, length, after = signal.shape[:axis], signal.shape[axis] - TAPS + 1, signal.shape[axis + 1 :]
    out, stride = np.empty((*before, length, *after), np.int32), math.prod(after)
    signal, taps = np.ascontiguousarray(signal, float), np.ascontiguousarray(taps, float).reshape(TAPS)
    call("sbc_fir", signal, math.prod(before), length * stride, stride, taps, out)
    return out


def interpolate(low: np.ndarray, high: np.ndarray, taps: np.ndarray, axis: int, out: np.ndarray) -> None:
    """Join two bands along `axis` with a filter of 32 taps, as `synthesize` does in spec/subband-vq.md."""
    axis %= low.ndim
    runs, length, stride = math.prod(low.shape[:axis]), low.shape[axis], math.prod(low.shape[axis + 1 :])
    if (out.size, out.dtype) != (2 * low.size, np.int32):
        raise ValueError("the joined bands need an int32 array of twice their size")
    low, high = (np.ascontiguousarray(band, np.int32).reshape(low.shape) for band in (low, high))
    phases = np.ascontiguousarray(taps.reshape(TAPS, 2).T, float)
    room = (length + TAPS) * min(stride, _STRIP)
    scratch = np.empty(room), np.empty(room, np.int32)
    call("sbc_interpolate", low, high, runs, length, stride, phases, *scratch, out)
