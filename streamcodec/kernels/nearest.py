"""Binds the search for nearest codewords."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.kernels.library import call

_GROUP = 16  # words that the kernel tries at once


@dataclass(frozen=True)
class Matches:
    """What a search found for each vector."""

    # The number of each vector's nearest word.
    words: np.ndarray
    # The squared distance to it.
    errors: np.ndarray


class Searcher:
    """Words, whose length is a multiple of 8, laid out for exact search.

    It is quickest when the components come in order of falling variance.
    """

    def __init__(self, words: np.ndarray):
        order = np.argsort(words[:, 0], kind="stable")
        self._order = np.concatenate([order, np.full(-len(order) % _GROUP, order[-1])])
        groups = words[self._order].reshape(-1, _GROUP, words.shape[1])
        self._groups = np.ascontiguousarray(groups.transpose(0, 2, 1), np.float32)

    def nearest(self, vectors: np.ndarray) -> Matches:
        vectors = np.ascontiguousarray(vectors, np.float32)
        count, length = vectors.shape
        places, errors = np.empty(count, np.int32), np.empty(count, np.float32)
        if length != self._groups.shape[1] or (
            call("sbc_nearest", vectors, count, length, self._groups, len(self._groups), places, errors) < 0
        ):
            raise ValueError("vectors and words must have one length, a multiple of 8")
        return Matches(self._order[places], errors.astype(np.float64))
