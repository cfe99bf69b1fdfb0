"""Burt's REDUCE and EXPAND with `a = 0.5`, where the 5x5 window is `(1, 2, 1) / 4` each way."""

from __future__ import annotations

import numpy as np


def reduce(slices: np.ndarray) -> np.ndarray:
    """Half the size, rounded up, and times 16. The borders are mirrored."""
    rows = np.pad(slices, [(0, 0), (1, 1), (1, 1)], "reflect")
    rows = rows[:, :-2:2] + 2 * rows[:, 1:-1:2] + rows[:, 2::2]
    return rows[..., :-2:2] + 2 * rows[..., 1:-1:2] + rows[..., 2::2]


def expand(slices: np.ndarray, height: int, width: int) -> np.ndarray:
    """Twice the size, cut to `height` and `width`, and times 4."""
    count, rows, columns = slices.shape
    padded = np.pad(slices, [(0, 0), (0, 1), (0, 1)], "edge")
    wide = np.empty((count, rows + 1, 2 * columns), slices.dtype)
    wide[..., ::2], wide[..., 1::2] = 2 * padded[..., :-1], padded[..., :-1] + padded[..., 1:]
    whole = np.empty((count, 2 * rows, 2 * columns), slices.dtype)
    np.add(wide[:, :-1], wide[:, :-1], out=whole[:, ::2])
    np.add(wide[:, :-1], wide[:, 1:], out=whole[:, 1::2])
    return whole[:, :height, :width]
