"""Whether an array holds labels, by the vote of its tiles."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from streamcodec.container.header import Header
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.tile.encode.samples import Samples


class LabelVote:
    """Counts the verdicts of an array's tiles. Each has a vote for every one of its samples."""

    def __init__(self) -> None:
        # Samples in tiles that look like labels, less those in tiles that do not.
        self._lead = 0
        # Once it is, further tiles change nothing.
        self.is_settled = False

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


def count_slab(vote: LabelVote, header: Header, tiles: Iterable[np.ndarray]) -> None:
    """Count the decoded tiles of one slab of level 0, as the encoder counted the originals.

    Stored previews must all follow one rule, so in a file that has them the first slab with a verdict
    settles the vote. Otherwise every slab counts.
    """
    if header.codec in ("labels", "borders", "masks") or header.dtype.kind == "b":
        vote.settle(True)
    elif header.dtype.kind in "fc":
        vote.settle(False)
    if not vote.is_settled:
        for tile in tiles:
            vote.add(Samples(tile, Recipe(header.slab_axes)).is_labels, tile.size)
    if header.levels:
        vote.settle(vote.verdict)
