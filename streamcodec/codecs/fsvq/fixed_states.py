"""Designs the fixed state codebooks of the paper's section 5.

The paper says only that they come from the master codebook, by the correlation of neighbouring cubes. Here
the representatives are spread over the faces that occur, and each state gets the words its cubes want most.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from streamcodec.codecs.fsvq import encoder
from streamcodec.codecs.fsvq.codebooks import Codebooks, FixedStates
from streamcodec.codecs.fsvq.encoder import Search
from streamcodec.codecs.fsvq.hierarchy import L4
from streamcodec.codecs.fsvq.segmentation import Volume
from streamcodec.dsp import lbg
from streamcodec.kernels.nearest import Searcher
from streamcodec.kernels.side_match import leading_faces


def design(
    books: Codebooks, count: int, volumes: Sequence[Volume], searches: Sequence[Search]
) -> FixedStates:
    """Up to `count` state codebooks for each of L1 to L3, of the sizes in `books.states`."""
    layers = np.concatenate([found.plan.layers for found in searches])
    nearest = np.concatenate([found.nearest for found in searches])
    leaders = [_representatives(books.words[layer], nearest[layers == layer], count) for layer in range(L4)]
    chosen = _chosen_representatives(books, leaders, volumes, searches)
    tables = []
    for layer in range(L4):
        words, size = books.words[layer], books.states[layer]
        wanted = [nearest[(layers == layer) & (chosen == leader)] for leader in leaders[layer]]
        rows = [_members(words, *state, size) for state in zip(leaders[layer], wanted, strict=True)]
        tables.append(np.array(rows))
    return [*tables, None]


def _representatives(words: np.ndarray, used: np.ndarray, count: int) -> np.ndarray:
    """The words whose faces are nearest to the centres of `count` clusters of the used words' faces."""
    faces = leading_faces(words).astype(np.float32)
    centres = lbg.train(faces[used] if used.size else faces, count).words
    return np.unique(Searcher(faces).nearest(centres).words)


def _chosen_representatives(
    books: Codebooks, leaders: Sequence[np.ndarray], volumes: Sequence[Volume], searches: Sequence[Search]
) -> np.ndarray:
    """The representative that side match picks for each cube, when every cube gets its nearest word.

    Each trial codebook is the whole master, counted from its representative, which the index gives away.
    """
    counts = np.array([len(words) for words in books.words])
    whole = [(own[:, None] + np.arange(count)) % count for own, count in zip(leaders, counts, strict=False)]
    trial = dataclasses.replace(books, states=[*counts[:L4], 0], fixed=[*whole, None])
    chosen = []
    for volume, found in zip(volumes, searches, strict=True):
        indices = encoder.side_match(volume, found, trial).indices
        leader = (found.nearest - indices) % counts[found.plan.layers]
        chosen.append(np.where(found.plan.states(trial) > 0, leader, -1))
    return np.concatenate(chosen)


def _members(words: np.ndarray, leader: int, wanted: np.ndarray, size: int) -> np.ndarray:
    """The representative, the words that are `wanted` most often, and then those most like it.

    They are listed round the master from the representative on, so that the steps between them are small.
    """
    distances = np.square(words - words[leader].astype(np.float32)).sum(axis=(1, 2, 3))
    votes = np.bincount(wanted, minlength=len(words))
    votes[leader] = len(wanted) + 1
    best = np.lexsort((distances, -votes))[:size]
    return (np.sort((best - leader) % len(words)) + leader) % len(words)
