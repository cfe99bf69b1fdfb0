"""Fills missing samples in smoothly, so that they cost a transform codec little."""

from __future__ import annotations

import numpy as np

_SWEEPS = 4  # a few suffice at each level, since the coarser level has settled the broad shape


def inpaint(codes: np.ndarray, missing: np.ndarray) -> np.ndarray:
    filled = _fill(np.where(missing, 0, codes).astype(np.float32), (~missing).astype(np.float32))
    present = codes[~missing]
    return np.where(missing, np.rint(filled).clip(present.min(), present.max()).astype(codes.dtype), codes)


def _fill(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fill the holes from a grid of half the size, then relax them towards their neighbours' mean."""
    holes = weights == 0
    values = sums / np.where(holes, 1, weights)
    if not holes.any():
        return values
    axes = [axis for axis in (1, 2, 3) if sums.shape[axis] > 1] or [0]
    for axis in axes:
        pairs = np.arange(0, sums.shape[axis], 2)
        sums, weights = np.add.reduceat(sums, pairs, axis), np.add.reduceat(weights, pairs, axis)
    guess = _fill(sums, weights)
    for axis in axes:
        guess = guess.take(np.arange(values.shape[axis]) // 2, axis)
    np.copyto(values, guess, where=holes)
    for _ in range(_SWEEPS):
        total = np.zeros_like(values)
        for axis in axes:
            lines, into = np.moveaxis(values, axis, 0), np.moveaxis(total, axis, 0)
            into[1:] += lines[:-1]
            into[:-1] += lines[1:]
            into[0] += lines[0]
            into[-1] += lines[-1]
        np.copyto(values, total / (2 * len(axes)), where=holes)
    return values
