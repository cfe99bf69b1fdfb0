"""Turns payloads into a file's bytes, keeping the index as it goes."""

from __future__ import annotations

import copy
from collections.abc import Callable

from streamcodec.arguments import discard
from streamcodec.container import schemas
from streamcodec.container.backups import PROTECTED_SIZE, Exposed
from streamcodec.container.header import Header
from streamcodec.container.index import End, IndexBuilder, IndexEntry, entry_count
from streamcodec.container.limits import Limits
from streamcodec.container.parser import check_length
from streamcodec.container.records import (
    FRAME_SIZE,
    PREAMBLE,
    UNSALTED_MARKER,
    Record,
    RecordKey,
    build_record,
    record_parts,
    salted_marker,
)
from streamcodec.errors import LimitError
from streamcodec.kernels.buffers import LARGE_BYTES

Emit = Callable[[bytes], object]
_PADDING = b"\xff"  # zeros would pass for the blocks that a crash leaves unwritten


class Builder:
    """Frames payloads as records, and passes their bytes to `emit`. It never seeks.

    Pages of the index, and copies of the header and the attributes, are put in as they fall due. `finish`
    adds the end record.
    """

    def __init__(
        self,
        header: Header,
        emit: Emit,
        offset: int = 0,
        index: IndexBuilder | None = None,
        limits: Limits | None = None,
    ):
        """Starts a file or, given an offset and the index so far, continues one.

        A record that a reader with `limits` would refuse is a `ValueError`.
        """
        self._limits = limits
        self._header_payload = header.to_bytes()
        self._header, self._is_stream = header, header.announced is None
        self._marker = salted_marker(self._header_payload)
        self.emit = emit
        self._index = index or IndexBuilder()
        self.offset = offset
        # What has no copy yet. Whoever continues a file may set it.
        self.exposed: Exposed | None = None
        if offset == 0:
            self._put(
                PREAMBLE + build_record(UNSALTED_MARKER, RecordKey(schemas.HEADER), self._header_payload)
            )
            self.exposed = Exposed(self.offset)

    def add(self, key: RecordKey, payload: bytes) -> None:
        is_tile = key.type == schemas.TILE
        if self.exposed and is_tile and self.exposed.is_due_beside(self.offset, FRAME_SIZE + len(payload)):
            self._back_up(self.exposed)
        record = self._add(key, payload)
        if key.type == schemas.ATTRS:
            self.exposed = Exposed(record.end, record)
        elif self.exposed and is_tile and self._is_stream and self.exposed.is_due_beside(self.offset, 0):
            # A stream may get no further tile, and no end.
            self._back_up(self.exposed)

    def index_stored(self, entry: IndexEntry) -> None:
        """Index a record that an interrupted writer left in the file."""
        self._index.add(entry, self._write)

    def finish(self, length: int, is_labels: bool) -> None:
        if self.exposed and self.exposed.is_due_at_closing(self.offset):
            trial = self.rehearsal()
            trial._back_up(self.exposed)
            trial._close(length, is_labels)
            if self._header.allows_size(trial.offset, length):  # the promise of `bits` comes first
                self._back_up(self.exposed)
        self._close(length, is_labels)

    def fork(self, emit: Emit) -> Builder:
        """A copy that goes on by itself."""
        twin = copy.copy(self)
        twin.emit, twin._index = emit, self._index.copy()
        return twin

    def rehearsal(self) -> Builder:
        """A copy that writes nowhere, to learn how large the file would get."""
        twin = self.fork(discard)
        twin._limits = None
        return twin

    def _back_up(self, exposed: Exposed) -> None:
        if missing := exposed.missing_gap(self.offset):
            self._add(RecordKey(schemas.PADDING, start=self.offset), _PADDING * max(missing - FRAME_SIZE, 0))
        self._write(RecordKey(schemas.HEADER_COPY), self._header_payload)
        if attrs := exposed.attrs:
            self._add(RecordKey(schemas.ATTRS_COPY, number=attrs.key.number), attrs.payload)
        self.exposed = None

    def _close(self, length: int, is_labels: bool) -> None:
        if self.offset >= PROTECTED_SIZE:
            self._write(RecordKey(schemas.HEADER_COPY), self._header_payload)
        self._index.shorten_root(self._write)
        end = End(length, is_labels, self._index.root(), self.offset)
        self._write(RecordKey(schemas.END, start=length), end.to_bytes())

    def _add(self, key: RecordKey, payload: bytes) -> Record:
        record = self._write(key, payload)
        self._index.add(IndexEntry.of(record), self._write)
        return record

    def _write(self, key: RecordKey, payload: bytes) -> Record:
        if self._limits:
            _check_limits(key, len(payload), self._limits)
        record = Record(key, payload, self.offset)
        parts = record_parts(self._marker, key, payload)
        if len(payload) < LARGE_BYTES:
            self._put(b"".join(parts))
        else:  # three writes cost less than a copy
            for part in parts:
                self.emit(part)
            self.offset = record.end
        return record

    def _put(self, data: bytes) -> None:
        self.emit(data)
        self.offset += len(data)


def _check_limits(key: RecordKey, length: int, limits: Limits) -> None:
    try:
        check_length(key, length, limits)
        if key.type in (schemas.PAGE, schemas.END):
            limits.check("index_entries", entry_count(length))
    except LimitError as error:
        raise ValueError(f"a record ({key.name}) would be too large to read: {error}") from None
