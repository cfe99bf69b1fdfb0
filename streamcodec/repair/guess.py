"""Guesses whether a file holds labels, where it has no end record to say so."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from streamcodec.container.index import IndexEntry
from streamcodec.errors import SbcError
from streamcodec.previews.labels import vote_on_labels
from streamcodec.reading.fetch import InForce, Start, fetch
from streamcodec.reading.tiles import ReadOptions
from streamcodec.storage.sources import ByteSource


def guess_is_labels(source: ByteSource, start: Start, entries: Iterable[IndexEntry]) -> bool | None:
    """The vote of the largest of the first tiles, for a file whose end record cannot say."""
    reading = ReadOptions(1)

    def decoded() -> Iterator[np.ndarray]:
        for entry in sorted(itertools.islice(entries, 4096), key=lambda entry: -entry.length)[:3]:
            with contextlib.suppress(SbcError):
                record = fetch(source, start.marker, entry, reading.limits)
                yield reading.decode(start.header, record, InForce(reading.shelf))

    return vote_on_labels(start.header, decoded())
