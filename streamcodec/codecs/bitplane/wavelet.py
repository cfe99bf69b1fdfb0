"""Three levels of the CDF 9/7 wavelet by integer lifting, scaled so that every band has a gain of 1."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

LEVELS = 3
_BITS = 14
# Daubechies and Sweldens' alpha to delta, times `2**_BITS`. The first changes the odd samples.
_LIFTS = (-25987, -868, 14466, 7266)
# `K` for the low half and `2 / K` for the high one, times `2**_BITS`.
_GAINS = (20155, 26637)
# Whether LL, HL, LH and HH take the odd rows and the odd columns.
_PHASES = ((0, 0), (0, 1), (1, 0), (1, 1))
_Y, _X = 1, 2
# The quarters that are the even and the odd samples along each axis.
_PAIRS = {_Y: ((0, 2), (1, 3)), _X: ((0, 1), (2, 3))}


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
        quarters = [slices[:, y::2, x::2].copy() for y, x in _PHASES]
        for axis in (_Y, _X):
            for number in range(len(_LIFTS)):
                _lift(quarters, axis, number, np.add)
        gains = _gains(*slices.shape[1:])
        slices, *high = (((q << _BITS) + gain // 2) // gain for q, gain in zip(quarters, gains, strict=True))
        bands[:0] = high
    return [slices, *bands]


def inverse(bands: Sequence[np.ndarray], to_samples: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Works within the bands, and applies `to_samples` before the last interleaving, to save memory."""
    slices = bands[0]
    for level in range(LEVELS):
        quarters = [slices, *bands[1 + 3 * level : 4 + 3 * level]]
        height, width = (slices.shape[axis] + quarters[3].shape[axis] for axis in (_Y, _X))
        for quarter, gain in zip(quarters, _gains(height, width), strict=True):
            _times(quarter, gain)
        for axis in (_X, _Y):
            for number in reversed(range(len(_LIFTS))):
                _lift(quarters, axis, number, np.subtract)
        if level == LEVELS - 1:
            quarters = list(map(to_samples, quarters))
        slices = np.empty((len(slices), height, width), quarters[0].dtype)
        for quarter, (y, x) in zip(quarters, _PHASES, strict=True):
            slices[:, y::2, x::2] = quarter
    return slices


def _gains(height: int, width: int) -> list[int]:
    """The gains of LL, HL, LH and HH. An axis of one sample is not filtered, so its gain is 1."""
    down, across = (_GAINS if size > 1 else (1 << _BITS,) * 2 for size in (height, width))
    return [down[y] * across[x] >> _BITS for y, x in _PHASES]


def _lift(quarters: list[np.ndarray], axis: int, number: int, combine: np.ufunc) -> None:
    """Changes the odd or the even samples by a weighted sum of their two neighbours, mirrored at the ends."""
    first = number % 2
    for pair in _PAIRS[axis]:
        other, changed = (quarters[index].swapaxes(0, axis) for index in (pair[::-1] if first else pair))
        if changed.size and other.size:
            sums, last = np.empty_like(changed), first + len(other) - 1
            np.add(other[:-1], other[1:], out=sums[first:last])
            sums[:first], sums[last:] = 2 * other[:1], 2 * other[-1:]
            combine(changed, _times(sums, _LIFTS[number]), out=changed)


def _times(values: np.ndarray, weight: int) -> np.ndarray:
    """A fixed-point product, in place."""
    values *= weight
    values >>= _BITS
    return values
