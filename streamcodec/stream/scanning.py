"""Finds the intact records of a damaged file by their sync markers, with no help from the index."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from streamcodec.container import schemas
from streamcodec.container.header import Header
from streamcodec.container.index import Entry
from streamcodec.container.limits import Limits
from streamcodec.container.parser import check_length
from streamcodec.container.records import (
    FRAME_SIZE,
    HEAD_SIZE,
    Place,
    Record,
    parse_head,
    parse_record,
    salted_marker,
)
from streamcodec.errors import SbcError
from streamcodec.stream.indexed import Start, fetch
from streamcodec.stream.reading import Reading
from streamcodec.stream.sequence import InForce
from streamcodec.stream.sources import Source
from streamcodec.tile.recipe import Recipe
from streamcodec.tile.samples import Samples

_WINDOW = 2**16
_TAIL = 2**20
"""A header's copy is looked for in this many of the last bytes."""
_VOTING_SAMPLES = 2**24


@dataclass(frozen=True)
class Damage:
    """Bytes from which no record could be read."""

    offset: int
    place: Place | None
    """What the record there was, if its head survived."""


def scan(source: Source, marker: int, offset: int, limits: Limits) -> Iterator[Record | Damage]:
    allowance = 4 * source.size  # for rereading, so that heads with false lengths cannot make this quadratic
    while offset < source.size:
        place = None
        with contextlib.suppress(SbcError):
            if offset + HEAD_SIZE <= source.size:
                place, length, _ = parse_head(source.read(offset, HEAD_SIZE), marker, offset)
                check_length(place, length, limits)
                if FRAME_SIZE + length <= min(source.size - offset, allowance):
                    allowance -= FRAME_SIZE + length
                    record = parse_record(source.read(offset, FRAME_SIZE + length), marker, offset)
                    yield record
                    offset = record.end
                    continue
        yield Damage(offset, place)
        # Bytes may have been cut out, so the next record may start before this one should end.
        offset = _next_head(source, marker, offset + 1)


def _next_head(source: Source, marker: int, offset: int) -> int:
    pattern = marker.to_bytes(4, "little")
    while offset + HEAD_SIZE <= source.size:
        window = source.read(offset, min(_WINDOW + HEAD_SIZE, source.size - offset))
        at = -1
        while 0 <= (at := window.find(pattern, at + 1)) <= len(window) - HEAD_SIZE:
            with contextlib.suppress(SbcError):
                parse_head(window[at : at + HEAD_SIZE], marker, offset + at)
                return offset + at
        offset += _WINDOW
    return source.size


def start_from_copy(source: Source, limits: Limits) -> Start | None:
    """The header from its copy near the end, for a file whose own is damaged."""
    tail = source.read(max(source.size - _TAIL, 0), min(source.size, _TAIL))
    pattern, at = bytes([schemas.HEADER_COPY]) + bytes(17), len(tail)
    while (at := tail.rfind(pattern, 0, at)) >= 4:
        data = tail[at - 4 : at - 4 + FRAME_SIZE + schemas.MAX_HEADER_BYTES]
        marker = int.from_bytes(data[:4], "little")
        with contextlib.suppress(SbcError):
            length = parse_head(data.ljust(HEAD_SIZE), marker, 0).length
            payload = parse_record(data[: FRAME_SIZE + length], marker, 0).payload
            if salted_marker(payload) == marker:
                return Start(Header.from_bytes(payload, limits), marker, 0)
    return None


def vote_on_labels(header: Header, tiles: Iterable[np.ndarray]) -> bool | None:
    """Whether most samples are in tiles that look like labels; None if no tile can tell."""
    recipe, votes, counted = Recipe(header.slab_axes), 0, 0
    if header.codec == "labels":
        return True
    for tile in tiles:
        if (verdict := Samples(tile, recipe).is_labels) is not None:
            votes, counted = votes + (tile.size if verdict else -tile.size), counted + tile.size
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
