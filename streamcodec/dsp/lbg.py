"""Codebook design by splitting and Lloyd's iteration (Linde, Buzo and Gray, 1980).

A codebook grows by splitting its worst cells, not all of them, so that no word is spent on a cell of
equal vectors. The same vectors and seed give the same words.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from streamcodec.kernels.nearest import Searcher

_ROUNDS_WHILE_GROWING = 2  # the next split moves the words anyway
_SETTLED = 0.001  # a round that removes a smaller share of the error is the last


@dataclass(frozen=True)
class Clustering:
    # The centroid of each cell. No cell is empty.
    words: np.ndarray
    # The cell of each vector.
    cells: np.ndarray
    # Each vector's squared distance from its word.
    errors: np.ndarray

    @property
    def members(self) -> np.ndarray:
        return np.bincount(self.cells)


def ladder(vectors: np.ndarray, largest: int, seed: int = 0) -> Iterator[Clustering]:
    """Codebooks of about 1, 2, 3, 4, 6, 8, 12... words, up to `largest` or until no error is left."""
    vectors = np.ascontiguousarray(vectors, np.float32)
    random = np.random.default_rng(seed)
    clustering, goal = _centroids(vectors, np.zeros(len(vectors), np.intp)), 1
    while True:
        yield clustering
        size = len(clustering.words)
        if size == largest or not clustering.errors.any():
            return
        goal += 1 << max(0, goal.bit_length() - 2)
        clustering = _split(vectors, clustering, min(goal, largest) - size, random)
        clustering = improve(vectors, clustering, _ROUNDS_WHILE_GROWING)
        if len(clustering.words) <= size:
            return


def train(
    vectors: np.ndarray,
    size: int,
    rounds: int = 10,
    seed: int = 0,
    progress: Callable[[float], None] = lambda done: None,
) -> Clustering:
    """A codebook of `size` words, or fewer if there are not so many distinct vectors."""
    for clustering in ladder(vectors, size, seed):
        progress(len(clustering.words) / size / 2)
    return improve(vectors, clustering, rounds)


def improve(vectors: np.ndarray, clustering: Clustering, rounds: int) -> Clustering:
    """Lloyd's iteration, for `rounds` or until it gains next to nothing."""
    for _ in range(rounds):
        before = clustering.errors.sum()
        clustering = _centroids(vectors, Searcher(clustering.words).nearest(vectors).words)
        if clustering.errors.sum() >= before * (1 - _SETTLED):
            break
    return clustering


def _split(
    vectors: np.ndarray, clustering: Clustering, count: int, random: np.random.Generator
) -> Clustering:
    """Cut each of the `count` worst cells through its word, across the line to one of its far members."""
    words, cells = clustering.words, clustering.cells
    worst = np.zeros(len(words), bool)
    worst[np.argsort(-np.bincount(cells, clustering.errors), kind="stable")[:count]] = True
    order = np.argsort(clustering.errors * random.uniform(0.25, 1, len(cells)), kind="stable")
    last = np.zeros(len(words), np.intp)
    np.maximum.at(last, cells[order], np.arange(len(cells)))
    directions = vectors[order[last]] - words
    beyond = np.einsum("ij,ij->i", vectors - words[cells], directions[cells]) > 0
    return _centroids(vectors, np.where(beyond & worst[cells], 2 * cells + 1, 2 * cells))


def _centroids(vectors: np.ndarray, labels: np.ndarray) -> Clustering:
    from scipy.sparse import csc_array

    members = np.bincount(labels)
    cells = (np.cumsum(members > 0) - 1)[labels]
    members = members[members > 0]
    # Sums in double precision make the centroid of equal vectors exactly that vector.
    membership = csc_array((np.ones(len(cells)), cells, np.arange(len(cells) + 1)))
    words = (membership @ vectors / members[:, None]).astype(np.float32)
    residuals = vectors - words[cells]
    return Clustering(words, cells, np.einsum("ij,ij->i", residuals, residuals).astype(np.float64))
