"""Finds the intact records of a damaged file by their sync markers, with no help from the index."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from streamcodec.container import schemas
from streamcodec.container.index import IndexEntry
from streamcodec.container.limits import Limits
from streamcodec.container.parser import MAX_START_SIZE, check_length
from streamcodec.container.records import (
    CRC_SIZE,
    HEAD_SIZE,
    PREAMBLE,
    Record,
    RecordKey,
    parse_record,
    salted_marker,
)
from streamcodec.errors import SbcError
from streamcodec.reading.fetch import end_pointer
from streamcodec.reading.heads import head_at, next_head
from streamcodec.storage.sources import ByteSource

# False heads must not make a scan quadratic. So it reads the file's size at most so many times, and follows
# at most one head for so many of its bytes.
_MOST_PASSES, _BYTES_PER_HEAD = 4, 8


@dataclass(frozen=True)
class Damage:
    """Bytes from which no record could be read."""

    offset: int
    # What the record there was, if its head survived.
    key: RecordKey | None


def scan(source: ByteSource, marker: int, offset: int, limits: Limits) -> Iterator[Record | Damage]:
    """Each intact record from `offset` on, and each stretch of damage between them."""
    allowance = _MOST_PASSES * source.size
    finder = RecordFinder(source, marker)
    while offset < source.size:
        if head := finder.at(offset):
            with contextlib.suppress(SbcError):
                check_length(head.key, head.length, limits)
                if head.size <= min(source.size - offset, allowance):
                    allowance -= head.size
                    yield parse_record(source.read(offset, head.size), marker, offset)
                    offset += head.size
                    continue
        yield Damage(offset, head.key if head else None)
        offset = finder.after(offset)


class RecordFinder:
    """Finds the next record after damage.

    A payload may hold another `.sbc` file. If its header equals ours, so does its marker, and its records
    must be skipped.
    """

    def __init__(self, source: ByteSource, marker: int):
        self._source, self._marker = source, marker
        self._allowance = source.size // _BYTES_PER_HEAD

    def at(self, offset: int) -> IndexEntry | None:
        return head_at(self._source, self._marker, offset)

    def search(self, offset: int) -> int:
        return next_head(self._source, self._marker, offset)

    def after(self, damage: int) -> int:
        """The offset of the next record, or the file's size."""
        due = head.end if (head := self.at(damage)) else None
        is_in_place = due == self._source.size or (due is not None and self.at(due))
        # Bytes may have been cut out, so the next record may start before this one should end.
        offset = self.search(damage + 1)
        while offset not in (due, self._source.size):
            if due and is_in_place and offset < due:
                if any(head.end == due for head in self._chain(offset)):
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
        if last.key.type != schemas.END or last.end >= self._source.size:
            return False
        tiles = (h for h in self._chain(self.search(last.end)) if h.key.is_full_size_tile)
        return (
            end_pointer(self._source, last.end) != last.offset
            and (tile := next(tiles, None)) is not None
            and tile.key.start < last.key.start
        )

    def _chain(self, offset: int) -> Iterator[IndexEntry]:
        """Each head that starts where the record before it ends."""
        while self._allowance and (head := self.at(offset)):
            self._allowance -= 1
            yield head
            offset = head.end
