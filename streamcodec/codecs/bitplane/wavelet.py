"""Three levels of the CDF 9/7 wavelet by integer lifting, scaled so that every band has a gain of 1."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

LEVELS = 3
_BITS = 14
_LIFTS = (-25987, -868, 14466, 7266)
"""Daubechies and Sweldens' alpha to delta, times `2**_BITS`. The first changes the odd samples."""
_K = 1.230174105
_LOW_GAIN, _HIGH_GAIN = 20155, 26637
"""`K` and `2 / K`, times `2**_BITS`."""


def band_shapes(height: int, width: int) -> list[tuple[int, int]]:
    """The low band, then HL, LH and HH of each level from the coarsest. The first letter is for x."""
    shapes: list[tuple[int, int]] = []
    for _ in range(LEVELS):
        high_y, high_x = height // 2, width // 2
        height, width = height - high_y, width - high_x
        shapes[:0] = [(height, high_x), (high_y, width), (high_y, high_x)]
    return [(height, width), *shapes]


def forward(slices: np.ndarray) -> list[np.ndarray]:
    """The bands of int64 slices, in the order of `band_shapes`."""
    bands: list[np.ndarray] = []
    for _ in range(LEVELS):
        upper, lower = _split(slices)
        (slices, hl), (lh, hh) = (map(_turn, _split(_turn(half))) for half in (upper, lower))
        bands[:0] = [hl, lh, hh]
    return [slices, *bands]


def inverse(bands: Sequence[np.ndarray]) -> np.ndarray:
    slices = bands[0]
    for level in range(LEVELS):
        hl, lh, hh = bands[1 + 3 * level : 4 + 3 * level]
        upper, lower = (_turn(_merge(_turn(low), _turn(high))) for low, high in ((slices, hl), (lh, hh)))
        slices = _merge(upper, lower)
    return slices


def _turn(slices: np.ndarray) -> np.ndarray:
    return slices.swapaxes(1, 2)


def _split(slices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    even, odd = slices[:, ::2].copy(), slices[:, 1::2].copy()
    if not odd.shape[1]:
        return even, odd
    for number, weight in enumerate(_LIFTS):
        changed = even if number % 2 else odd
        changed += _lift(even, odd, number, weight)
    return np.rint(even / _K).astype(np.int64), np.rint(odd * (_K / 2)).astype(np.int64)


def _merge(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    if not high.shape[1]:
        return low
    even, odd = _times(low.copy(), _LOW_GAIN), _times(high.copy(), _HIGH_GAIN)
    for number, weight in reversed(list(enumerate(_LIFTS))):
        changed = even if number % 2 else odd
        changed -= _lift(even, odd, number, weight)
    slices = np.empty((len(even), even.shape[1] + odd.shape[1], even.shape[2]), np.int64)
    slices[:, ::2], slices[:, 1::2] = even, odd
    return slices


def _lift(even: np.ndarray, odd: np.ndarray, number: int, weight: int) -> np.ndarray:
    """The weighted sum of each changed sample's two neighbours, mirrored at the ends."""
    changed, other, first = (even, odd, 1) if number % 2 else (odd, even, 0)
    sums = np.empty_like(changed)
    last = first + other.shape[1] - 1
    np.add(other[:, :-1], other[:, 1:], out=sums[:, first:last])
    sums[:, :first], sums[:, last:] = 2 * other[:, :1], 2 * other[:, -1:]
    return _times(sums, weight)


def _times(values: np.ndarray, weight: int) -> np.ndarray:
    """A rounded fixed-point product, in place."""
    values *= weight
    values += 1 << (_BITS - 1)
    values >>= _BITS
    return values
