"""Finds a file's header when its first bytes are damaged."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator

from streamcodec.container import schemas
from streamcodec.container.header import Header
from streamcodec.container.limits import Limits
from streamcodec.container.parser import MAX_START_SIZE
from streamcodec.container.records import (
    CRC_SIZE,
    FRAME_SIZE,
    HEAD_SIZE,
    PREAMBLE,
    UNSALTED_MARKER,
    RecordKey,
    build_record,
    parse_head,
    parse_record,
    salted_marker,
)
from streamcodec.errors import CorruptError, SbcError, UnsupportedError
from streamcodec.reading.fetch import Start, read_start
from streamcodec.reading.heads import occurrences
from streamcodec.repair.scan import RecordFinder
from streamcodec.storage.sources import ByteSource

_PAYLOAD_AT = len(PREAMBLE) + HEAD_SIZE
# The type follows the marker in a record's head. In a copy of the header, the rest of the key is 0.
_TYPE_AT = 4
_COPY_KEY = bytes([schemas.HEADER_COPY]) + bytes(17)
# Each that is tried may cost a search through the file.
_MOST_COPIES = 64


def find_start(source: ByteSource, limits: Limits) -> Start:
    """As `read_start`, whose error it raises if the header is nowhere. A copy's `end` is 0."""
    try:
        return read_start(source, limits)
    except (CorruptError, UnsupportedError) as error:
        # A later version has another marker for its header. With ours, it is the number that is damaged.
        if error.offset == len(schemas.SIGNATURE) and not RecordFinder(source, UNSALTED_MARKER).at(
            len(PREAMBLE)
        ):
            raise
        if not (start := _in_place(source, limits) or _from_copy(source, limits)):
            raise
        return start


def _in_place(source: ByteSource, limits: Limits) -> Start | None:
    """The first header, if its payload survived: the next record's marker vouches for it and its length."""
    data = source.read(0, min(source.size, MAX_START_SIZE + HEAD_SIZE))
    for end in range(_PAYLOAD_AT + CRC_SIZE + 1, len(data) - HEAD_SIZE + 1):
        payload = data[_PAYLOAD_AT : end - CRC_SIZE]
        with contextlib.suppress(CorruptError):
            parse_head(data[end : end + HEAD_SIZE], marker := salted_marker(payload), end)
            return Start(Header.from_bytes(payload, limits), marker, end)
    return None


def _from_copy(source: ByteSource, limits: Limits) -> Start | None:
    """The first copy that is not another file's. A file further in has its own first header."""
    first_bytes = source.read(0, min(source.size, _PAYLOAD_AT))
    began_here = schemas.SIGNATURE in first_bytes or UNSALTED_MARKER.to_bytes(4, "little") in first_bytes
    further_in = None
    for payload in itertools.islice(_copies(source), _MOST_COPIES):
        with contextlib.suppress(CorruptError):
            start = Start(Header.from_bytes(payload, limits), salted_marker(payload), 0)
            opening = PREAMBLE + build_record(UNSALTED_MARKER, RecordKey(schemas.HEADER), payload)
            first = RecordFinder(source, start.marker).search(0)
            if first <= len(opening) or source.read(first - len(opening), len(opening)) != opening:
                return start
            further_in = further_in or Start(start.header, start.marker, first, first - len(opening))
    return None if began_here else further_in


def _copies(source: ByteSource) -> Iterator[bytes]:
    for at in occurrences(source, _COPY_KEY, _TYPE_AT):
        data = source.read(at - _TYPE_AT, min(MAX_START_SIZE, source.size - at + _TYPE_AT))
        marker = int.from_bytes(data[:_TYPE_AT], "little")
        with contextlib.suppress(SbcError):
            length = parse_head(data.ljust(HEAD_SIZE), marker, 0).length
            payload = parse_record(data[: FRAME_SIZE + length], marker, 0).payload
            if salted_marker(payload) == marker:
                yield payload
