"""Johnston's 32-tap quadrature mirror filter bank (32C), in integers, with mirrored borders.

`H1(z) = H0(-z)`, so the two bands are the sum and the difference of the filter's two phases, and
synthesis with `2*H0` and `-2*H1` filters the bands' sum and difference. Each band has a gain of 1.
"""

from __future__ import annotations

import numpy as np

from streamcodec.kernels.fir import TAPS, correlate, interpolate

# The first half of the symmetric `2*H0`, times `2**16`. The last tap is adjusted to make the sum exact.
HALF = (91, -184, -166, 555, 185, -1240, -17, 2357, -549, -4095, 1910, 6940, -5158, -13081, 16850, 61138)
_TAPS = np.array(HALF + HALF[::-1], np.int32)
_MIRRORED_TAPS = _TAPS * (-1) ** np.arange(len(_TAPS))  # `2*H1`


def split(images: np.ndarray) -> np.ndarray:
    """From `(..., y, x)` with even sides to `(4, ..., y/2, x/2)`. Band 1 is high in y, and 2 high in x."""
    return np.stack([band for half in _analyse(images, -1) for band in _analyse(half, -2)])


def merge(bands: np.ndarray) -> np.ndarray:
    """The inverse of `split`, to within the filter's ripple. Overwrites `bands`, which are int32.

    Fresh memory would take longer than the filters do.
    """
    return _synthesize(bands, _TAPS)


def merge_crosswise(bands: np.ndarray) -> np.ndarray:
    """As `merge`, but with `-2*H1` on the low band and `2*H0` on the high one.

    This is equation 12 of Park, Jung, Oh and Choi, 1992. It gives the signal times `(-1)**n` along each axis.
    With that sign undone the result is `merge`'s, to within rounding, so no file has to choose.
    """
    images = _synthesize(bands, _MIRRORED_TAPS)
    images[..., 1::2, :] *= -1
    images[..., 1::2] *= -1
    return images


def _synthesize(bands: np.ndarray, taps: np.ndarray) -> np.ndarray:
    *others, y, x = bands.shape[1:]
    halves, images = np.empty((2, *others, 2 * y, x), np.int32), bands.reshape(*others, 2 * y, 2 * x)
    for half in range(2):
        interpolate(bands[2 * half], bands[2 * half + 1], taps, -2, halves[half])
    interpolate(halves[0], halves[1], taps, -1, images)
    return images


def _analyse(signal: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    padded = np.take(signal, _mirrored(signal.shape[axis], TAPS - 1), axis)
    even, odd = (correlate(padded[_every_other(phase, axis)], _TAPS[phase::2], axis) for phase in (0, 1))
    return (even + odd + 1) >> 1, (odd - even + 1) >> 1


def _mirrored(length: int, margin: int) -> np.ndarray:
    places = np.arange(-margin, length + margin) % (2 * length)
    return np.minimum(places, 2 * length - 1 - places)


def _every_other(start: int, axis: int) -> tuple:
    return (..., slice(start, None, 2), *[slice(None)] * (-1 - axis))
