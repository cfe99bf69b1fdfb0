"""Follows a file that has no end record yet, or has grown past one, from one whole slab to the next."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from streamcodec.container import schemas
from streamcodec.container.header import Header
from streamcodec.container.index import End, Index, IndexEntry
from streamcodec.container.limits import Limits
from streamcodec.container.order import check_end
from streamcodec.container.records import HEAD_SIZE, Record, check_type
from streamcodec.errors import CorruptError, TruncatedError
from streamcodec.reading.fetch import Start, fetch, read_end
from streamcodec.reading.guess import first_verdict
from streamcodec.reading.heads import head_at, next_head
from streamcodec.storage.sources import ByteSource

# A whole slab with any records between its tiles, or one other record.
Run = list[IndexEntry]


def sound_end(source: ByteSource, start: Start, limits: Limits) -> End | None:
    try:
        return read_end(source, start, limits)
    except (TruncatedError, CorruptError):
        return None


def header_of_part(header: Header, length: int) -> Header:
    """The header for a file's first slices. A `psnr` for an announced whole says nothing of a part."""
    if not header.axes and not length:
        raise TruncatedError("the file is cut short before its only sample")
    if length >= (header.announced or 0):
        return header
    return replace(header, guarantee=replace(header.guarantee, psnr=None, peak=None))


class GrowingIndex:
    """An `Index` for each type and level, so that records are only appended while other threads look up."""

    def __init__(self, root: list[IndexEntry], fetch: Callable[[IndexEntry], Record], limits: Limits):
        self._kinds: dict[tuple[int, ...], Index] = defaultdict(lambda: Index([], fetch, limits))
        for entry in root:
            self.add(entry)

    def add(self, entry: IndexEntry) -> None:
        check_type(entry.key)
        entries = self._kinds[entry.key[:2]].root
        place = bisect_left(entries, entry.key, key=lambda known: known.key)
        if place == len(entries):
            entries.append(entry)
        elif entries[place] != entry:  # an interrupted `advance` may have added it
            raise CorruptError(f"a record ({entry.key.name}) is out of order", entry.offset)

    def last_up_to(self, type: int, level: int = 0, *bound: int) -> IndexEntry | None:
        return self._kinds[type, level].last_up_to(type, level, *bound)

    def all_of(self, type: int, level: int = 0) -> Iterator[IndexEntry]:
        return self._kinds[type, level].all_of(type, level)


class Growth:
    """The part of a file that is whole so far: its first `size` bytes, which hold `length` slices.

    `advance` hops from head to head and indexes what it passes, so it costs in proportion to what is new.
    It always starts at a slab's edge, since an append cuts off a torn slab and writes another in its place.
    """

    def __init__(self, source: ByteSource, start: Start, limits: Limits, end: End | None):
        """With `end`, the file is complete, and need not be gone through."""
        self._source, self._start, self._limits = source, start, limits
        self._fetch = partial(fetch, source, start.marker, limits=limits)
        self.index = GrowingIndex(end.root if end else [], self._fetch, limits)
        self.size, self.length = (source.size, end.length) if end else (start.end, 0)
        # The end record at `size`, if one is there.
        self.end = end
        self._is_labels = end.is_labels if end else None

    @property
    def is_labels(self) -> bool:
        """What the last end record said or, before there is one, the first slab that can tell."""
        if self._is_labels is None:
            tiles = self.index.all_of(schemas.TILE)
            self._is_labels = first_verdict(self._source, self._start, tiles, self._limits)
        return bool(self._is_labels)

    @property
    def is_complete(self) -> bool:
        return self.end is not None and self.size == self._source.size

    def advance(self) -> None:
        if self._source.size < self.size:
            raise TruncatedError("the file has shrunk since it was opened", self._source.size)
        for run in self._without_torn_tail(list(self._runs())):
            self._take(run)

    def _heads(self) -> Iterator[IndexEntry]:
        source, marker, offset = self._source, self._start.marker, self.size
        while head := head_at(source, marker, offset):
            if head.end > source.size:
                return
            yield head
            offset = head.end
        if offset + HEAD_SIZE <= source.size and next_head(source, marker, offset + 1) < source.size:
            raise CorruptError("the file is damaged, and goes on after that; `sbc recover` saves it", offset)

    def _runs(self) -> Iterator[Run]:
        header, run, due = self._start.header, [], None
        for head in self._heads():
            key = head.key
            check_type(key)
            run.append(head)
            if key.type == schemas.TILE:
                is_inside = key.level <= header.levels and 1 <= key.depth <= header.grid().tile[0]
                if not is_inside or key != (due or key._replace(number=0)):
                    raise CorruptError("a tile is missing or out of order", head.offset)
                due = key._replace(number=key.number + 1)
                if due.number == header.grid(key.level).tiles_per_slab:
                    due = None
            if not due:
                yield run
                run = []

    def _without_torn_tail(self, runs: list[Run]) -> list[Run]:
        """After a power cut a file can have its size but not its last bytes, so the last slab is checked."""
        count = len(runs)
        for place in reversed(range(count)):
            try:
                for entry in runs[place]:
                    self._fetch(entry)
            except (CorruptError, TruncatedError):
                count = place
                continue
            if runs[place][-1].key.is_full_size_tile or runs[place][-1].key.type == schemas.END:
                break
        return runs[:count]

    def _take(self, run: Run) -> None:
        last, length, end = run[-1], self.length, None
        if last.key.is_full_size_tile:
            if last.key.start != length:
                raise CorruptError("a slab is missing or out of order", run[0].offset)
            length += last.key.depth
        elif last.key.type == schemas.END:
            end = End.from_record(self._fetch(last), self._limits)
            check_end(self._start.header, end, length)
            length, self._is_labels = end.length, end.is_labels
        for entry in run:
            if entry.key.type not in schemas.UNINDEXED:
                self.index.add(entry)
        self.size, self.length, self.end = last.end, length, end
