"""Finds out from a file's tiles whether it holds labels, where no end record can say."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streamcodec.container.index import IndexEntry
from streamcodec.container.limits import Limits
from streamcodec.errors import SbcError
from streamcodec.previews.labels import LabelVote, count_slab
from streamcodec.reading.fetch import Start, fetch
from streamcodec.reading.tiles import InForce, ReadOptions, TileJob, decode_tiles
from streamcodec.storage.sources import ByteSource

# Every append asks for a guess, so it decodes only the largest few of the first tiles.
_TILES_LISTED, _TILES_DECODED = 4096, 3


def recount_labels(source: ByteSource, start: Start, entries: Iterable[IndexEntry], limits: Limits) -> bool:
    """The flag for a lost end record: the encoder's vote, held again among these tiles of level 0."""
    return bool(_vote(source, start, entries, limits, lambda vote: vote.is_settled))


def first_verdict(
    source: ByteSource, start: Start, entries: Iterable[IndexEntry], limits: Limits
) -> bool | None:
    """The vote of the first slab that is not blank, if there is one."""
    return _vote(source, start, entries, limits, lambda vote: vote.verdict is not None)


def guess_is_labels(source: ByteSource, start: Start, entries: Iterable[IndexEntry]) -> bool | None:
    """The vote of a few tiles, which tells a file that is blank so far (None) from one that is not."""
    vote = LabelVote()
    largest = sorted(itertools.islice(entries, _TILES_LISTED), key=lambda entry: -entry.length)
    count_slab(vote, start.header, _decoded(source, start, largest[:_TILES_DECODED], ReadOptions(1)))
    return vote.verdict


def _vote(
    source: ByteSource,
    start: Start,
    entries: Iterable[IndexEntry],
    limits: Limits,
    is_enough: Callable[[LabelVote], bool],
) -> bool | None:
    vote = LabelVote()
    for _, slab in itertools.groupby(entries, lambda entry: entry.key.start):
        count_slab(vote, start.header, _decoded(source, start, slab, ReadOptions(limits=limits)))
        if is_enough(vote):
            break
    return vote.verdict


def _decoded(
    source: ByteSource, start: Start, entries: Iterable[IndexEntry], reading: ReadOptions
) -> Iterator[np.ndarray]:
    """Tiles that are damaged, or need a shared record, are left out."""

    def jobs() -> Iterator[TileJob]:
        for entry in entries:
            with contextlib.suppress(SbcError):
                yield TileJob(fetch(source, start.marker, entry, reading.limits), InForce(reading.shelf))

    return decode_tiles(start.header, jobs(), reading, on_error=lambda key, error: None)
