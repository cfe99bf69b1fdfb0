"""Whether an array holds labels, by the vote of its tiles."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from streamcodec.container.header import Header
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.tile.encode.samples import Samples

_VOTING_SAMPLES = 2**24


class LabelVote:
    """Counts the verdicts of an array's tiles. Each has a vote for every one of its samples."""

    def __init__(self) -> None:
        self._lead = 0
        """Samples in tiles that look like labels, less those in tiles that do not."""
        self.is_settled = False
        """Once it is, further tiles change nothing."""

    @property
    def verdict(self) -> bool | None:
        """None while no tile has been able to tell, or on a tie."""
        return None if self._lead == 0 else self._lead > 0

    def add(self, is_labels: bool | None, samples: int) -> None:
        """Count a tile, unless it is too plain to tell."""
        if is_labels is not None and not self.is_settled:
            self._lead += samples if is_labels else -samples

    def settle(self, verdict: bool | None) -> None:
        """Close the vote with this verdict. None leaves it open."""
        if verdict is not None:
            self._lead = 1 if verdict else -1
            self.is_settled = True


def votes_of(is_labels: bool | None, samples: int) -> int:
    """A tile has a vote for each sample, unless it is too plain to tell."""
    return 0 if is_labels is None else samples if is_labels else -samples


def vote_on_labels(header: Header, tiles: Iterable[np.ndarray]) -> bool | None:
    """Whether most samples are in tiles that look like labels; None if no tile can tell."""
    recipe, votes, counted = Recipe(header.slab_axes), 0, 0
    if header.codec == "labels":
        return True
    for tile in tiles:
        if (verdict := Samples(tile, recipe).is_labels) is not None:
            votes, counted = votes + votes_of(verdict, tile.size), counted + tile.size
        if counted >= _VOTING_SAMPLES:
            break
    return votes > 0 if votes else None
