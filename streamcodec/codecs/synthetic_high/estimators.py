"""The two estimators of a coefficient's variance, as tables for the zig-zag walk, and what starts them.

Both are `v = w * v + (1 - w) * mean(X**2)`, over coefficients `X` that are already quantized. Cox's takes
only the one before. The paper's adds the left and upper neighbours in the middle region, and in the high
region also the diagonal one.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamcodec.codecs.synthetic_high.options import REGIONS
from streamcodec.kernels.zigzag import MAX_ALLOCATION, MAX_VARIANCE, NEIGHBOURS, SENT, SIDE, Walk

ESTIMATORS = ("cox", "paper")
OWN_REGIONS = 2  # in place of an estimator's number: the paper's, with borders that the block names
# `(row, column)`, starting to the right.
ZIGZAG = sorted(np.ndindex(SIDE, SIDE), key=lambda at: (sum(at), at[0] if sum(at) % 2 else at[1]))
CODE_BITS = {"cox": 6, "paper": 3}
# What starts a block: the logarithm of Cox's first variance, or the paper's five allocations.
CODES = {"cox": 1, "paper": SENT}
LARGEST_CODE = 7
# The weight `w` of the last variance, in 20ths: 0.75 for Cox, 0.7 in the low region and 0.3 above it.
_COX_WEIGHT, _LOW_WEIGHT, _HIGH_WEIGHT = 15, 14, 6


def walk(estimator: str, distortion: int, regions: Sequence[int] = REGIONS) -> Walk:
    return Walk(distortion, estimator == "paper", _steps(estimator, *regions))


def first_codes(estimator: str, coefficients: np.ndarray, distortion: int) -> tuple[np.ndarray, int]:
    """Each block's codes, and the allocation that the largest 3-bit code stands for."""
    rows, columns = zip(*ZIGZAG[1 : SENT + 1], strict=True)
    squares = coefficients[:, rows, columns].astype(np.int64) ** 2
    if estimator == "cox":
        # Cox starts from the mean square of the first four; the borders lie midway between the codes.
        borders = 1.5 * _variances(distortion)
        return np.searchsorted(borders, squares[:, :4].mean(axis=1, keepdims=True)), LARGEST_CODE
    # Equation 6 gives one more bit each time the variance passes 2 D, 8 D, 32 D and so on.
    allocations = np.searchsorted(distortion * 2.0 ** (2 * np.arange(MAX_ALLOCATION) + 1), squares, "right")
    return np.minimum(allocations, LARGEST_CODE), max(int(allocations.max()), LARGEST_CODE)


def start_values(estimator: str, codes: np.ndarray, distortion: int, largest: int) -> np.ndarray:
    if estimator == "cox":
        return np.broadcast_to(_variances(distortion)[codes], (len(codes), SENT))
    return np.where(codes == LARGEST_CODE, largest, codes)


def _variances(distortion: int) -> np.ndarray:
    return np.array([min(distortion << code, MAX_VARIANCE) for code in range(2 ** CODE_BITS["cox"])])


@lru_cache
def _steps(estimator: str, low_border: int, middle_border: int) -> np.ndarray:
    rank = {at: k for k, at in enumerate(ZIGZAG)}
    steps = np.zeros((SIDE**2, 4 + NEIGHBOURS), np.int64)
    for k, (row, column) in enumerate(ZIGZAG):
        diagonal, touching = row + column, []
        weight = _COX_WEIGHT if estimator == "cox" else _LOW_WEIGHT
        if estimator == "paper" and diagonal > low_border:
            weight, touching = _HIGH_WEIGHT, [(row, column - 1), (row - 1, column)]
            if diagonal > middle_border:
                touching.append((row - 1, column - 1))
        neighbours = sorted({k - 1, *(rank[at] for at in touching if at in rank)})
        step = [row * SIDE + column, diagonal <= low_border, weight, len(neighbours), *neighbours]
        steps[k, : len(step)] = step
    return steps
