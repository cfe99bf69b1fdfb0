"""Three levels of Daubechies' 4-tap wavelet in integers, with periodic borders and a gain of 1 in every band.

The paper does not name its wavelet, but its table 1 identifies this one. The bands are those of `wavelet`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from streamcodec.codecs.bitplane.wavelet import LEVELS

_BITS = 20
# `(1 + r, 3 + r, 3 - r, 1 - r) / 4` for `r = sqrt(3)`, times `2**_BITS`. Each phase's two taps add up to 1.
_LOW = (716191, 1240479, 332385, -191903)
_HIGH = (_LOW[3], -_LOW[2], _LOW[1], -_LOW[0])
_Y, _X = 1, 2


def forward(slices: np.ndarray) -> list[np.ndarray]:
    """The bands of int64 slices, in the order of `wavelet.band_shapes`."""
    bands: list[np.ndarray] = []
    for _ in range(LEVELS):
        slices, *high = (band for half in _split(slices, _Y) for band in _split(half, _X))
        bands[:0] = high
    return [slices, *bands]


def inverse(bands: Sequence[np.ndarray], to_samples: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    slices = bands[0]
    for level in range(LEVELS):
        hl, lh, hh = bands[1 + 3 * level : 4 + 3 * level]
        slices = _join(_join(slices, hl, _X), _join(lh, hh, _X), _Y)
    return to_samples(slices)


def _split(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The low and the high half. The last of an odd number of samples passes into the low half as it is."""
    line = values.swapaxes(0, axis)
    paired = len(line) // 2 * 2
    even, odd = line[0:paired:2], line[1:paired:2]
    window = (even, odd, np.roll(even, -1, 0), np.roll(odd, -1, 0))
    low, high = (_filter(taps, window, _BITS + 1) for taps in (_LOW, _HIGH))
    return np.concatenate([low, line[paired:]]).swapaxes(0, axis), high.swapaxes(0, axis)


def _join(low: np.ndarray, high: np.ndarray, axis: int) -> np.ndarray:
    low, high = low.swapaxes(0, axis), high.swapaxes(0, axis)
    pairs = len(high)
    window = (low[:pairs], np.roll(low[:pairs], 1, 0), high, np.roll(high, 1, 0))
    line = np.empty((len(low) + pairs, *low.shape[1:]), np.int64)
    for phase in (0, 1):
        line[phase : 2 * pairs : 2] = _filter(_LOW[phase::2] + _HIGH[phase::2], window, _BITS)
    line[2 * pairs :] = low[pairs:]
    return line.swapaxes(0, axis)


def _filter(taps: Sequence[int], window: Sequence[np.ndarray], bits: int) -> np.ndarray:
    """The weighted sum of the window's arrays, without its `bits` lowest bits and rounded."""
    total = np.full_like(window[0], 1 << bits - 1)
    for tap, values in zip(taps, window, strict=True):
        total += tap * values
    total >>= bits
    return total
