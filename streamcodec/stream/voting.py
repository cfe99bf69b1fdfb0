"""Whether an array holds labels, by the vote of its tiles."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from streamcodec.container.header import Header
from streamcodec.container.index import Entry
from streamcodec.errors import SbcError
from streamcodec.stream.indexed import Start, fetch
from streamcodec.stream.reading import Reading
from streamcodec.stream.sequence import InForce
from streamcodec.stream.sources import Source
from streamcodec.tile.recipe import Recipe
from streamcodec.tile.samples import Samples

_VOTING_SAMPLES = 2**24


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


def guess_is_labels(source: Source, start: Start, entries: Iterable[Entry]) -> bool | None:
    """The vote of the largest of the first tiles, for a file whose end record cannot say."""
    reading = Reading(1)

    def decoded() -> Iterator[np.ndarray]:
        for entry in sorted(itertools.islice(entries, 4096), key=lambda entry: -entry.length)[:3]:
            with contextlib.suppress(SbcError):
                record = fetch(source, start.marker, entry, reading.limits)
                yield reading.decode(start.header, record, InForce(reading.shelf))

    return vote_on_labels(start.header, decoded())
