"""Red and blue as their differences from green, whose flat areas the contexts then see."""

from __future__ import annotations

import numpy as np

from streamcodec.codecs.interface import Layout

_MAX_TOP = 2**21 - 1  # differences double the top, which must still fit the codec's 22 bits
# Differences add two planes' noise, so they must be clearly smoother than green to pay.
_SMOOTHER = 0.7
# They are judged on about so many rows, up to this length.
_ROWS, _ROW_LENGTH = 16, 1024


def allows_differences(layout: Layout) -> bool:
    return layout.shape[0] >= 3 and layout.top <= _MAX_TOP and layout.missing is None


def differences_pay(samples: np.ndarray) -> bool:
    """Whether both differences are much smoother than the second plane, by a sample of the rows."""
    rows = samples[:3].reshape(3, -1, samples.shape[3])
    red, green, blue = np.diff(rows[:, :: rows.shape[1] // _ROWS | 1, :_ROW_LENGTH].astype(np.int32))
    return bool(max(np.abs(red - green).sum(), np.abs(blue - green).sum()) < _SMOOTHER * np.abs(green).sum())


def to_differences(samples: np.ndarray, top: int) -> np.ndarray:
    """The result runs to twice `top`."""
    planes = np.empty(samples.shape, np.min_scalar_type(2 * top))
    planes[2], planes[3:] = samples[1], samples[3:]
    raised = top - planes[2]
    np.add(samples[0], raised, out=planes[0])
    np.add(samples[2], raised, out=planes[1])
    return planes


def from_differences(planes: np.ndarray, top: int) -> np.ndarray:
    samples = np.empty(planes.shape, np.min_scalar_type(top))
    signed = np.int16 if top < 2**13 else np.int32
    lowered = planes[2].astype(signed) - top
    samples[0], samples[2] = ((plane.astype(signed) + lowered).clip(0, top) for plane in planes[:2])
    samples[1], samples[3:] = planes[2].clip(0, top), planes[3:].clip(0, top)
    return samples
