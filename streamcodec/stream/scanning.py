"""Finds the intact records of a damaged file by their sync markers, with no help from the index."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from streamcodec.container import schemas
from streamcodec.container.header import Header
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
from streamcodec.stream.heads import Heads
from streamcodec.stream.indexed import Start
from streamcodec.stream.sources import Source

_TAIL = 2**20
"""A header's copy is looked for in this many of the last bytes."""


@dataclass(frozen=True)
class Damage:
    """Bytes from which no record could be read."""

    offset: int
    place: Place | None
    """What the record there was, if its head survived."""


def scan(source: Source, marker: int, offset: int, limits: Limits) -> Iterator[Record | Damage]:
    allowance = 4 * source.size  # for rereading, so that heads with false lengths cannot make this quadratic
    heads = Heads(source, marker)
    while offset < source.size:
        if head := heads.at(offset):
            with contextlib.suppress(SbcError):
                check_length(head.place, head.length, limits)
                if head.size <= min(source.size - offset, allowance):
                    allowance -= head.size
                    yield parse_record(source.read(offset, head.size), marker, offset)
                    offset += head.size
                    continue
        yield Damage(offset, head.place if head else None)
        offset = heads.after(offset)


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
