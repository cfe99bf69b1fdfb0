"""Picks a few places that stand for a whole array."""

from __future__ import annotations

import numpy as np

GOLDEN_STEP = 0.6180339887498949  # of all steps, the golden ratio leaves the most even gaps


def spread(size: int, count: int, step: float = GOLDEN_STEP, first: int = 0) -> np.ndarray:
    """`count` places below `size`, evenly scattered. They are in no order, and may repeat.

    Place `n`, counted from `first`, lies `n * step` turns round a circle of `size` places. An irrational
    step falls in with no period of the data, as a fixed stride may with the length of a row.
    """
    return (np.arange(first, first + count) * step % 1 * size).astype(np.intp)
