"""The index: a tree of pages that is only ever appended to, whose root is in the end record."""

from __future__ import annotations

import itertools
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from streamcodec.container import schemas
from streamcodec.container.limits import Limits
from streamcodec.container.records import CRC_SIZE, FRAME_SIZE, Record, RecordKey, check_type
from streamcodec.errors import CorruptError
from streamcodec.fields import parse

_ENTRY = schemas.packed(schemas.INDEX_ENTRY)
_TRAILER = schemas.packed(schemas.END_TRAILER)
_TRAILER_SIZE = _TRAILER.size
# A whole file's last bytes: the end record's offset, then its checksum.
END_POINTER_SIZE = 8 + CRC_SIZE
MAX_HEIGHT = 32
PAGE_ENTRIES = 512
# A longer run gets a page when the file is closed, because each append writes the root again.
ROOT_RUN = 32


class IndexEntry(NamedTuple):
    """Points to a record or, if it has a height, to a page whose first record has this key."""

    key: RecordKey
    length: int
    offset: int
    height: int = 0

    @classmethod
    def of(cls, record: Record) -> IndexEntry:
        return cls(record.key, len(record.payload), record.offset)

    @property
    def size(self) -> int:
        return FRAME_SIZE + self.length

    @property
    def end(self) -> int:
        return self.offset + self.size

    @property
    def target(self) -> RecordKey:
        """The key in the head that this entry points to."""
        return RecordKey(schemas.PAGE, number=self.height) if self.height else self.key


@dataclass(frozen=True)
class End:
    """The content of an end record."""

    length: int
    is_labels: bool
    root: list[IndexEntry]
    offset: int

    def to_bytes(self) -> bytes:
        return pack_entries(self.root) + _TRAILER.pack(self.is_labels, self.offset)

    @classmethod
    def from_record(cls, record: Record, limits: Limits) -> End:
        length = record.key.start
        if record.key != RecordKey(schemas.END, start=length) or length > schemas.MAX_LENGTH:
            raise CorruptError("bad end record: a field of its head is out of range")
        trailer = parse(schemas.END_TRAILER, record.payload[-_TRAILER_SIZE:], "end record")
        if trailer.offset != record.offset:
            raise CorruptError("bytes were lost or added: the end record is not where it was written")
        root = _parse_entries(record.payload[:-_TRAILER_SIZE], record.offset, MAX_HEIGHT + 1, limits)
        return cls(length, bool(trailer.flags), root, record.offset)


def pack_entries(entries: Iterable[IndexEntry]) -> bytes:
    return b"".join([_ENTRY.pack(*entry.key, *entry[1:]) for entry in entries])


def lone_end_payload(key: RecordKey, length: int, offset: int, is_labels: bool, end_offset: int) -> bytes:
    """What `End.to_bytes` gives for a root of one record."""
    return _ENTRY.pack(*key, length, offset, 0) + _TRAILER.pack(is_labels, end_offset)


def entry_count(payload_length: int) -> int:
    """How many entries a page or an end record has. An end record's trailer is shorter than one."""
    return payload_length // _ENTRY.size


def closing_size(open_entries: int) -> int:
    """The most bytes that a writer's last pages and end record take, for so many entries in no page yet."""
    pages = open_entries // (ROOT_RUN + 1)
    return (open_entries + pages) * _ENTRY.size + (pages + 1) * FRAME_SIZE + _TRAILER_SIZE


def parse_page(record: Record, limits: Limits) -> list[IndexEntry]:
    """The entries of a page, whose `number` is its height."""
    height = record.key.number
    if record.key != RecordKey(schemas.PAGE, number=height) or not 1 <= height <= MAX_HEIGHT:
        raise CorruptError("bad index page: a field of its head is out of range")
    entries = _parse_entries(record.payload, record.offset, height, limits)
    if not entries or entries[0].key[:2] != entries[-1].key[:2]:
        raise CorruptError("bad index page: it does not list records of one type and level")
    return entries


def _parse_entries(data: bytes, offset: int, height: int, limits: Limits) -> list[IndexEntry]:
    if len(data) % _ENTRY.size:
        raise CorruptError("bad index: it ends inside an entry")
    limits.check("index_entries", entry_count(len(data)))
    entries = [IndexEntry(RecordKey(*fields[:5]), *fields[5:]) for fields in _ENTRY.iter_unpack(data)]
    if any(a.key >= b.key for a, b in itertools.pairwise(entries)):
        raise CorruptError("bad index: its entries are out of order")
    if any(entry.height >= height or entry.end > offset for entry in entries):
        raise CorruptError("bad index: an entry points forwards or upwards")
    return entries


class IndexBuilder:
    """Builds the index. It holds only entries that are in no page yet, so it hardly grows with the file."""

    def __init__(self, root: Iterable[IndexEntry] = ()):
        self._open: dict[tuple[int, ...], list[IndexEntry]] = {}
        for entry in root:
            self._open.setdefault(entry.key[:2], []).append(entry)

    def copy(self) -> IndexBuilder:
        twin = IndexBuilder()
        twin._open = {kind: list(entries) for kind, entries in self._open.items()}
        return twin

    def add(self, entry: IndexEntry, write: Callable[[RecordKey, bytes], Record]) -> None:
        entries = self._open.setdefault(entry.key[:2], [])
        entries.append(entry)
        while len(entries) >= PAGE_ENTRIES and entries[-PAGE_ENTRIES].height == entries[-1].height:
            entries[-PAGE_ENTRIES:] = [_write_page(entries[-PAGE_ENTRIES:], write)]

    def root(self) -> list[IndexEntry]:
        return [entry for kind in sorted(self._open) for entry in self._open[kind]]

    def shorten_root(self, write: Callable[[RecordKey, bytes], Record]) -> None:
        for kind, entries in sorted(self._open.items()):
            if len(entries) <= ROOT_RUN:
                continue
            shorter: list[IndexEntry] = []
            for _, group in itertools.groupby(entries, lambda entry: entry.height):
                run = list(group)
                shorter += [_write_page(run, write)] if len(run) > ROOT_RUN else run
            self._open[kind] = shorter


def _write_page(entries: list[IndexEntry], write: Callable[[RecordKey, bytes], Record]) -> IndexEntry:
    height = 1 + max(entry.height for entry in entries)
    page = write(RecordKey(schemas.PAGE, number=height), pack_entries(entries))
    return IndexEntry(entries[0].key, len(page.payload), page.offset, height)


class Index:
    """Looks records up, asking `fetch` for the pages that it needs."""

    def __init__(self, root: list[IndexEntry], fetch: Callable[[IndexEntry], Record], limits: Limits):
        for entry in root:
            check_type(entry.key)

        @lru_cache(maxsize=64)
        def page(entry: IndexEntry) -> list[IndexEntry]:
            entries = parse_page(fetch(entry), limits)
            if entries[0].key != entry.key:
                raise CorruptError("bad index: a page is not the one that its entry names", entry.offset)
            return entries

        self.root, self._page = root, page

    def last_up_to(
        self, type: int, level: int = 0, start: int = 2**64, number: int = 2**32
    ) -> IndexEntry | None:
        """The last record of a type and level that is not after this start and number."""
        bound, entries = RecordKey(type, level, start, number, 2**32), self.root
        while True:
            after = bisect_right(entries, bound, key=lambda entry: entry.key)
            if not after or entries[after - 1].key[:2] != (type, level):
                return None
            if entries[after - 1].height == 0:
                return entries[after - 1]
            entries = self._page(entries[after - 1])

    def all_of(self, type: int, level: int = 0) -> Iterator[IndexEntry]:
        previous = None
        for entry in self._leaves(entry for entry in self.root if entry.key[:2] == (type, level)):
            if previous and entry.key <= previous:
                raise CorruptError("bad index: its pages overlap")
            previous = entry.key
            yield entry

    def _leaves(self, entries: Iterable[IndexEntry]) -> Iterator[IndexEntry]:
        for entry in entries:
            yield from self._leaves(self._page(entry)) if entry.height else (entry,)
