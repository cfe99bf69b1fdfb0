"""The rules that tie a file's records together, checked as they go by, in nearly constant memory."""

from __future__ import annotations

import itertools
from collections import Counter
from hashlib import blake2b
from typing import Any, NamedTuple

from streamcodec.container import schemas
from streamcodec.container.header import Header
from streamcodec.container.index import End, IndexEntry, pack_entries, parse_page
from streamcodec.container.limits import Limits
from streamcodec.container.metadata import attrs_from_bytes, blob_from_bytes
from streamcodec.container.records import Record, RecordKey, check_type
from streamcodec.errors import CorruptError


class _Span(NamedTuple):
    """The records under an entry. The sum of their digests stands in for the list."""

    first: RecordKey
    last: RecordKey
    digest: int


class Order:
    """What the records so far amount to. `accept` raises at the first one that does not fit.

    Tiles must fill each slab in order, and a preview must follow the slices that it is made from. To check
    the index without keeping it, the digests of the records' entries are summed: the sum over the tree under
    an end record must be the same.
    """

    def __init__(self, header: Header, header_payload: bytes, limits: Limits):
        self.header = header
        # At each level, how many slices are in whole slabs.
        self.slices = [0] * (header.levels + 1)
        # The tile that is due, inside a slab.
        self.next_tile: RecordKey | None = None
        # How many shared, attribute and blob records have come.
        self.counts: Counter[int] = Counter()
        self.attrs: dict[str, Any] = {}
        self.blobs: dict[str, bytes] = {}
        # Set while the last record is an end record.
        self.end: End | None = None
        self._header_payload = header_payload
        self._limits = limits
        self._pages: dict[tuple[int, ...], _Span] = {}
        self._digest = 0
        self._blob_bytes = 0

    @property
    def known_length(self) -> int | None:
        """The length at an end record; before one, the announced length unless the file has passed it."""
        if self.end:
            return self.end.length
        announced = self.header.announced
        return announced if announced is not None and announced >= self.slices[0] else None

    def known_shape(self, level: int) -> tuple[int | None, ...]:
        length = self.known_length
        return (length and self.header.length_at(level, length), *self.header.grid(level).slice_shape)

    def accept(self, record: Record) -> None:
        key, self.end = record.key, None
        check_type(key)
        if key.type == schemas.TILE:
            self._accept_tile(key)
        elif key.type in (schemas.SHARED, schemas.ATTRS, schemas.BLOB):
            self._accept_numbered(record)
        elif key.type == schemas.PAGE:
            span = self._span(parse_page(record, self._limits))
            self._pages[len(record.payload), record.offset, key.number] = span
        elif key.type == schemas.END:
            self._accept_end(End.from_record(record, self._limits))
        elif key.type == schemas.HEADER:
            raise CorruptError("the file has a second header")
        elif key.type == schemas.HEADER_COPY and record[:2] != (
            RecordKey(key.type),
            self._header_payload,
        ):
            raise CorruptError("the copy of the header differs from the header")
        if key.type not in schemas.UNINDEXED:
            self._digest += _digest(IndexEntry.of(record))

    def accept_unread(self, tile: IndexEntry) -> None:
        self.end = None
        self._accept_tile(tile.key)
        self._digest += _digest(tile)

    def _accept_tile(self, key: RecordKey) -> None:
        header, level, stop = self.header, key.level, key.start + key.depth
        if level > header.levels or key.number >= header.grid(level).tiles_per_slab:
            raise CorruptError("a tile lies outside the array")
        if not 1 <= key.depth <= header.grid().tile[0]:
            raise CorruptError(f"a slab has a depth of {key.depth}, which the header does not allow")
        if key != (self.next_tile or (key.type, level, self.slices[level], 0, key.depth)):
            raise CorruptError("a tile is missing or out of order")
        if level and stop * header.slices_per_preview > self.slices[level - 1]:
            raise CorruptError("a preview comes before the slices that it is made from")
        self.next_tile = RecordKey(key.type, level, key.start, key.number + 1, key.depth)
        if self.next_tile.number == header.grid(level).tiles_per_slab:
            self.next_tile, self.slices[level] = None, stop

    def _accept_numbered(self, record: Record) -> None:
        kind = record.key.type
        if record.key != RecordKey(kind, number=self.counts[kind]):
            raise CorruptError(f"a record ({record.key.name}) is missing or out of order")
        self.counts[kind] += 1
        if kind == schemas.ATTRS:
            self.attrs = attrs_from_bytes(record.payload, self._limits)
        elif kind == schemas.BLOB:
            self._blob_bytes += len(record.payload)
            self._limits.check("metadata_bytes", self._blob_bytes)
            self.blobs.update([blob_from_bytes(record.payload)])

    def _accept_end(self, end: End) -> None:
        check_end(self.header, end, None if self.next_tile else self.slices[0])
        if (self._span(end.root).digest if end.root else 0) != self._digest:
            raise CorruptError("the index does not list the file's records")
        self.end = end

    def _span(self, entries: list[IndexEntry]) -> _Span:
        spans = [self._span_of(entry) for entry in entries]
        if any(a.last >= b.first for a, b in itertools.pairwise(spans)):
            raise CorruptError("bad index: its pages overlap")
        return _Span(spans[0].first, spans[-1].last, sum(span.digest for span in spans))

    def _span_of(self, entry: IndexEntry) -> _Span:
        if not entry.height:
            return _Span(entry.key, entry.key, _digest(entry))
        span = self._pages.get(entry[1:])
        if not span or span.first != entry.key:
            raise CorruptError("bad index: an entry does not point to the page that it names")
        return span


def check_end(header: Header, end: End, slices: int | None) -> None:
    """Check an end record against the slices that the tiles cover: None if the last slab is not whole."""
    if (header.grid().tiles_per_slab and slices != end.length) or (not header.axes and end.length != 1):
        raise CorruptError(f"the tiles do not cover the length that the end record gives, {end.length}")
    if slices is None:
        raise CorruptError("the file ends inside a slab")


def _digest(entry: IndexEntry) -> int:
    return int.from_bytes(blake2b(pack_entries([entry]), digest_size=16).digest())
