"""A synthetic scan of any length, made in constant memory and far faster than it is coded."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

SLICE_SHAPE = (512, 512)
DTYPE = np.dtype("uint16")
SLICE_BYTES = 512 * 512 * DTYPE.itemsize
_PERIOD = 64
"""As deep as a tile or a chunk, so that no format can profit from the repeats."""


def slices_in(megabytes: float) -> int:
    return max(32, round(megabytes * 1e6 / SLICE_BYTES))


@cache
def _period() -> np.ndarray:
    """Smooth 12-bit tissue with noise that grows with it, in a round field of view."""
    rng, scan = np.random.default_rng(0), np.empty((_PERIOD, *SLICE_SHAPE), DTYPE)
    y, x = np.indices(SLICE_SHAPE, np.float32)
    inside = np.hypot(y - 256, x - 256) < 250
    for z in range(_PERIOD):
        tissue = 1100 + 900 * np.tanh(3 * np.sin(x / 41 + z / 19) * np.cos(y / 29 + np.sin(x / 67) - z / 23))
        scan[z] = inside * (tissue + np.sqrt(tissue) / 4 * rng.standard_normal(SLICE_SHAPE, np.float32))
    return scan


def slices(count: int) -> Iterator[np.ndarray]:
    period = _period()
    return (period[z % _PERIOD] for z in range(count))


def whole(count: int) -> np.ndarray:
    return np.stack(list(slices(count)))
