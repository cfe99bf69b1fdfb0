"""Bytes in, checked records out. Files, pipes and sockets all drive this one parser."""

from __future__ import annotations

from collections.abc import Iterator

from streamcodec.container import schemas
from streamcodec.container.header import Header
from streamcodec.container.index import IndexEntry, entry_count
from streamcodec.container.limits import Limits
from streamcodec.container.order import Order
from streamcodec.container.records import (
    CRC_SIZE,
    HEAD_SIZE,
    PREAMBLE,
    UNSALTED_MARKER,
    Head,
    Record,
    RecordKey,
    check_preamble,
    parse_body,
    parse_head,
    salted_marker,
)
from streamcodec.errors import UNFINISHED_ADVICE, CorruptError, SbcError, TruncatedError, located

# The header ends within this many bytes.
MAX_START_SIZE = len(PREAMBLE) + HEAD_SIZE + schemas.MAX_HEADER_BYTES + CRC_SIZE


class Parser:
    """Cuts bytes, in chunks of any size, into checked records.

    It takes the preamble, and then a head and a body in turn. A head's length is checked against the limits
    before its body is awaited. `close` raises unless the last record was an end record.
    """

    def __init__(self, limits: Limits):
        # What the records so far amount to; there once the header has come.
        self.order: Order | None = None
        self.marker = UNSALTED_MARKER
        # Where the next record starts.
        self.offset = 0
        self._limits = limits
        self._buffer = bytearray()
        self._head: Head | None = None

    @property
    def header(self) -> Header | None:
        return self.order.header if self.order else None

    @property
    def wanted(self) -> int:
        """How many more bytes the next step takes, so that a live pipe is never asked for more."""
        if self._head:
            return self._head.length + CRC_SIZE - len(self._buffer)
        return (HEAD_SIZE if self.offset else len(PREAMBLE)) - len(self._buffer)

    def feed(self, data: bytes | bytearray | memoryview) -> Iterator[Record]:
        """Yield the records that `data` completes. Run it to its end before feeding more."""
        rest = memoryview(data).cast("B")
        while rest:
            wanted = self.wanted
            part, rest = rest[:wanted], rest[wanted:]
            if self._buffer or len(part) < wanted:
                self._buffer += part
                if not self.offset:
                    check_preamble(bytes(self._buffer))
                if len(part) < wanted:
                    return
                part, self._buffer = memoryview(self._buffer), bytearray()
            if record := self._step(part):
                yield record

    def pass_over(self, tile: IndexEntry) -> None:
        """Take the index's word for the next record. Whoever reads it has to compare its head."""
        if not self.order or self._buffer or self._head or tile.offset != self.offset:
            raise CorruptError("the index does not list the file's records", self.offset)
        try:
            self.order.accept_unread(tile)
        except SbcError as error:
            raise located(error, self.offset) from None
        self.offset += tile.size

    def close(self) -> None:
        if not self.order:
            is_empty = not (self.offset or self._buffer)
            cause = "the file is empty" if is_empty else "the file is cut short within its header"
            raise TruncatedError(cause, self.offset)
        if self._buffer or self._head or not self.order.end:
            cause = f"the file is cut short, or its writer did not finish; {UNFINISHED_ADVICE}"
            raise self._locate(TruncatedError(cause))

    def _step(self, data: memoryview) -> Record | None:
        try:
            if not self.offset:
                check_preamble(bytes(data))
                self.offset = len(PREAMBLE)
            elif not self._head:
                self._head = parse_head(bytes(data), self.marker, self.offset)
                self._check_length(self._head)
            else:
                return self._accept(parse_body(self._head, data, self.offset))
        except SbcError as error:
            raise self._locate(error) from None
        return None

    def _check_length(self, head: Head) -> None:
        if not self.order and (
            head.key != RecordKey(schemas.HEADER) or head.length > schemas.MAX_HEADER_BYTES
        ):
            raise CorruptError("the first record is not a header")
        check_length(head.key, head.length, self._limits)

    def _accept(self, record: Record) -> Record:
        if self.order:
            self.order.accept(record)
        else:
            self.order = Order(Header.from_bytes(record.payload, self._limits), record.payload, self._limits)
            self.marker = salted_marker(record.payload)
        self.offset, self._head = record.end, None
        return record

    def _locate(self, error: SbcError) -> SbcError:
        key = self._head.key if self._head else None
        if self.header and key and key.type == schemas.TILE and key.level <= self.header.levels:
            grid = self.header.grid(key.level)
            if key.number < grid.tiles_per_slab:
                return located(error, self.offset, grid.region(key.start, key.depth, key.number))
        return located(error, self.offset)


def check_length(key: RecordKey, length: int, limits: Limits) -> None:
    """Refuse a record by its stated length, before any of it is read."""
    limits.check("record_bytes", length)
    if key.type in (schemas.ATTRS, schemas.BLOB):
        limits.check("metadata_bytes", length)
    elif key.type == schemas.SHARED:
        limits.check("codebook_bytes", length)
    elif key.type in (schemas.PAGE, schemas.END):
        limits.check("index_entries", entry_count(length))
