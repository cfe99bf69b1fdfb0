"""Designs the codebooks of a sample-adaptive product quantizer, for data of unit variance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

# A codebook `C` splits into `C * (1 - SPLIT)` and `C * (1 + SPLIT)`.
SPLIT = 0.001
SAMPLES_PER_WORD = 5000  # the paper's least
ITERATIONS = 200  # twins that start so close need about this many to reach the paper's results

_CELLS_PER_UNIT = 256
# Samples are rounded to these values, so that a codebook's errors are one short table.
GRID = np.arange(-24 * _CELLS_PER_UNIT, 24 * _CELLS_PER_UNIT + 1) / _CELLS_PER_UNIT


def lloyd_max(density: np.ndarray, levels: int) -> np.ndarray:
    """The best scalar quantizer for a density on `GRID`."""
    # Panter and Dite's spacing, by the cube root of the density, starts close to the optimum.
    spacing = np.cumsum(np.cbrt(density))
    codebook = np.interp((np.arange(levels) + 0.5) / levels * spacing[-1], spacing, GRID)
    moments = _moments(density)
    for _ in range(10 * ITERATIONS):
        codebook = _centroids(codebook, moments)
    return codebook


def cluster(
    runs: np.ndarray, eta: int, levels: int, progress: Callable[[float], object] = lambda done: None
) -> list[np.ndarray]:
    """The designs with 1, 2, ... `2**eta` codebooks, each split from the last. A row of `runs` is a run."""
    from scipy import sparse

    cells = np.rint((np.clip(runs, GRID[0], GRID[-1]) - GRID[0]) * _CELLS_PER_UNIT).astype(np.int32)
    starts = np.arange(0, cells.size + 1, cells.shape[1])
    members = sparse.csr_array(
        (np.ones(cells.size, np.float32), cells.ravel(), starts), (len(cells), GRID.size)
    )
    designs = [lloyd_max(np.bincount(cells.ravel(), minlength=GRID.size), levels)[None]]
    for stage in range(eta):
        books = np.concatenate([designs[-1] * (1 - SPLIT), designs[-1] * (1 + SPLIT)])
        for iteration in range(ITERATIONS):
            errors = np.stack([_squared_errors(book) for book in books], axis=1, dtype=np.float32)
            chosen = (members @ errors).argmin(axis=1)
            counts = np.bincount((cells + chosen[:, None] * GRID.size).ravel(), None, errors.size)
            densities = counts.reshape(len(books), -1)
            books = np.stack([_centroids(b, _moments(d)) for b, d in zip(books, densities, strict=True)])
            progress((stage + (iteration + 1) / ITERATIONS) / eta)
        designs.append(books)
    return designs


def _borders(codebook: np.ndarray) -> np.ndarray:
    return (codebook[:-1] + codebook[1:]) / 2


def _squared_errors(codebook: np.ndarray) -> np.ndarray:
    sizes = np.diff(np.searchsorted(GRID, _borders(codebook)), prepend=0, append=GRID.size)
    return (GRID - np.repeat(codebook, sizes)) ** 2


def _moments(density: np.ndarray) -> np.ndarray:
    """The mass and the first moment up to the upper end of each cell."""
    return np.cumsum([density, density * GRID], axis=1)


def _centroids(codebook: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """One step of Lloyd's method. A word that no sample takes stays where it is."""
    ends = GRID + 0.5 / _CELLS_PER_UNIT
    mass, moment = (np.diff([0, *np.interp(_borders(codebook), ends, sums), sums[-1]]) for sums in moments)
    return np.sort(np.divide(moment, mass, out=codebook.copy(), where=mass > 1e-12 * moments[0, -1]))
