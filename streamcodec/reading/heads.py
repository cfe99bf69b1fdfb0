"""Finds the heads of records with no help from the index."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from streamcodec.container.index import IndexEntry
from streamcodec.container.records import HEAD_SIZE, parse_head
from streamcodec.errors import SbcError
from streamcodec.storage.sources import ByteSource

# A search reads little at first, as the next record is often near.
_FIRST_WINDOW, _WINDOW = 256, 2**16


def head_at(source: ByteSource, marker: int, offset: int) -> IndexEntry | None:
    """The record that starts here, if its head is sound. It may run past the file's end."""
    if offset + HEAD_SIZE <= source.size:
        with contextlib.suppress(SbcError):
            key, length, _ = parse_head(source.read(offset, HEAD_SIZE), marker, offset)
            return IndexEntry(key, length, offset)
    return None


def next_head(source: ByteSource, marker: int, offset: int) -> int:
    """The offset of the first sound head from here on, or the file's size."""
    found = occurrences(source, marker.to_bytes(4, "little"), offset)
    return next((at for at in found if head_at(source, marker, at)), source.size)


def occurrences(source: ByteSource, pattern: bytes, offset: int) -> Iterator[int]:
    step = _FIRST_WINDOW
    while offset < source.size:
        window, at = source.read(offset, min(step + len(pattern) - 1, source.size - offset)), -1
        while (at := window.find(pattern, at + 1)) >= 0:
            yield offset + at
        offset, step = offset + step, _WINDOW
