"""Finds where a file's own records go on after damage, passing over those of a file inside a payload."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Iterator

from streamcodec.container import schemas
from streamcodec.container.index import END_POINTER_SIZE, IndexEntry
from streamcodec.container.parser import MAX_START_SIZE
from streamcodec.container.records import CRC_SIZE, HEAD_SIZE, PREAMBLE, parse_head, salted_marker
from streamcodec.errors import SbcError
from streamcodec.storage.sources import ByteSource

_WINDOW = 2**16


class Heads:
    """An inner file has the same marker only if it has the same header, as two streams of bytes may."""

    def __init__(self, source: ByteSource, marker: int):
        self._source, self._marker = source, marker
        self._allowance = source.size // 8
        """How many heads may be followed, so that false ones cannot make a scan quadratic."""

    def at(self, offset: int) -> IndexEntry | None:
        if offset + HEAD_SIZE <= self._source.size:
            with contextlib.suppress(SbcError):
                key, length, _ = parse_head(self._source.read(offset, HEAD_SIZE), self._marker, offset)
                return IndexEntry(key, length, offset)
        return None

    def search(self, offset: int) -> int:
        """The offset of the first sound head from here on, or the file's size."""
        found = occurrences(self._source, self._marker.to_bytes(4, "little"), offset)
        return next(filter(self.at, found), self._source.size)

    def after(self, damage: int) -> int:
        """The offset of the next record, or the file's size."""
        due = _end(head) if (head := self.at(damage)) else None
        is_in_place = due == self._source.size or (due is not None and self.at(due))
        # Bytes may have been cut out, so the next record may start before this one should end.
        offset = self.search(damage + 1)
        while offset not in (due, self._source.size):
            if due and is_in_place and offset < due:
                if any(_end(head) == due for head in self._chain(offset)):
                    break
                offset = self.search(offset + 1)
            elif last := self._last_of_inner_file(offset, damage):
                offset = self.search(last.offset + 1)
            else:
                break
        return offset

    def _last_of_inner_file(self, offset: int, damage: int) -> IndexEntry | None:
        """The end of the chain from `offset`, if it starts or ends as only another file's can."""
        for last in deque(self._chain(offset), maxlen=1):
            if (damage and self._follows_a_header(offset, damage)) or self._ends_too_soon(last):
                return last
        return None

    def _follows_a_header(self, offset: int, damage: int) -> bool:
        start = max(damage, offset - MAX_START_SIZE)
        _, preamble, record = self._source.read(start, offset - start).rpartition(PREAMBLE)
        return bool(preamble) and salted_marker(record[HEAD_SIZE:-CRC_SIZE]) == self._marker

    def _ends_too_soon(self, last: IndexEntry) -> bool:
        """Whether it is a misplaced end record, and later tiles have slices that it has counted."""
        if last.key.type != schemas.END or _end(last) >= self._source.size:
            return False
        written_at = self._source.read(_end(last) - END_POINTER_SIZE, END_POINTER_SIZE)[:-CRC_SIZE]
        tiles = (h for h in self._chain(self.search(_end(last))) if h.key[:2] == (schemas.TILE, 0))
        return (
            int.from_bytes(written_at, "little") != last.offset
            and (tile := next(tiles, None)) is not None
            and tile.key.start < last.key.start
        )

    def _chain(self, offset: int) -> Iterator[IndexEntry]:
        """Each head that starts where the record before it ends."""
        while self._allowance and (head := self.at(offset)):
            self._allowance -= 1
            yield head
            offset = _end(head)


def occurrences(source: ByteSource, pattern: bytes, offset: int) -> Iterator[int]:
    step = 256  # small at first, as the next is often near
    while offset < source.size:
        window, at = source.read(offset, min(step + len(pattern) - 1, source.size - offset)), -1
        while (at := window.find(pattern, at + 1)) >= 0:
            yield offset + at
        offset, step = offset + step, _WINDOW


def _end(head: IndexEntry) -> int:
    return head.offset + head.size
