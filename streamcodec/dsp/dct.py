"""The orthonormal DCT-II: in floats for encoders, and a 16x16 inverse in integers for decoders."""

from __future__ import annotations

from functools import cache

import numpy as np

BASIS_BITS = 14
# `2**BASIS_BITS * sqrt(2/16) * cos(j*pi/32)`, rounded.
COSINES = (5793, 5765, 5681, 5543, 5352, 5109, 4816, 4478, 4096, 3675, 3218, 2731, 2217, 1682, 1130, 568, 0)


@cache
def basis(size: int) -> np.ndarray:
    """Row `k` is the cosine of frequency `k`, so `basis @ signal` transforms. Not for decoders."""
    frequency, position = np.ogrid[:size, :size]
    rows = np.sqrt(2 / size) * np.cos(np.pi * frequency * (2 * position + 1) / (2 * size))
    rows[0] = np.sqrt(1 / size)
    rows.flags.writeable = False
    return rows


def forward(blocks: np.ndarray, axes: int, keep: int | None = None) -> np.ndarray:
    """Transform along the last `axes` axes, and give the lowest `keep` frequencies of each, or all."""
    coefficients = np.asarray(blocks, np.float64)
    for _ in range(axes):
        coefficients = np.moveaxis(coefficients @ basis(coefficients.shape[-1])[:keep].T, -1, -axes)
    return coefficients


@cache
def integer_basis() -> np.ndarray:
    """`basis(16)` times `2**BASIS_BITS`, from the table alone."""
    half_turn = np.array([*COSINES, *(-cosine for cosine in COSINES[-2:0:-1])], np.int64)
    frequency, position = np.ogrid[:16, :16]
    rows = np.concatenate([half_turn, -half_turn])[frequency * (2 * position + 1) % 64]
    rows[0] = COSINES[8]
    rows.flags.writeable = False
    return rows


def inverse(coefficients: np.ndarray) -> np.ndarray:
    """The 16x16 blocks whose lowest frequencies are the last two axes: columns, then rows, each rounded.

    Coefficients are integers under `2**32` in size. Every partial sum is then an integer under `2**53`,
    so the floating-point products are exact in any order, on any machine.
    """
    rows, (height, width) = integer_basis().astype(np.float64), coefficients.shape[-2:]
    columns = _descale(rows[:height].T @ coefficients.astype(np.float64))
    return _descale(columns @ rows[:width]).astype(np.int64)


def _descale(sums: np.ndarray) -> np.ndarray:
    sums += 2.0 ** (BASIS_BITS - 1)
    sums *= 2.0**-BASIS_BITS
    return np.floor(sums, out=sums)
