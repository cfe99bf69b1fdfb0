"""Cuts the torn tail off a file whose writer did not finish."""

from __future__ import annotations

import logging
import os
from typing import NamedTuple

from streamcodec.container import schemas
from streamcodec.container.builder import Builder
from streamcodec.container.index import IndexEntry
from streamcodec.container.limits import Limits
from streamcodec.container.parser import Parser
from streamcodec.container.records import FRAME_SIZE, HEAD_SIZE, PREAMBLE, Record
from streamcodec.errors import CorruptError, SbcError, TruncatedError
from streamcodec.reading.fetch import all_records, read_start
from streamcodec.reading.guess import recount_labels
from streamcodec.repair.scan import Damage, scan
from streamcodec.storage.sinks import Sink
from streamcodec.storage.sources import ByteSource

# No record ends in so many zeros, but blocks that a crash left unwritten do.
_ZEROS_OF_A_CRASH = 16
# Fewer bytes are taken for a torn write, whatever they are.
_SMALLEST_TAIL = 64


class Ended(ByteSource):
    """A file's first `length` bytes, and an end record that is only in memory."""

    def __init__(self, file: ByteSource, length: int, ending: bytes):
        self._file, self._length, self._ending = file, length, ending
        self.size = length + len(ending)

    def read(self, offset: int, length: int) -> bytes:
        # No record straddles the two parts.
        if offset < self._length:
            return self._file.read(offset, length)
        return self._ending[offset - self._length :][:length]


def cut_torn(source: ByteSource, sink: Sink, limits: Limits) -> tuple[int, bytes]:
    """Cut off what follows the last whole slab, and index the rest.

    Returns the file's new size, and the end record that would complete it, which is not written.
    """
    start = read_start(source, limits)
    whole, entries = _whole_part(source, limits)
    if start.header.guarantee.psnr is not None and whole.slices < (start.header.announced or 0):
        raise TruncatedError(
            "the file is cut short, and its psnr holds only for the whole; run `sbc recover` first",
            source.size,
        )
    if whole.tiles_after and whole.slices < (start.header.announced or 0):
        raise TruncatedError(
            "the file is cut short; appending would lose data, so run `sbc recover` first", source.size
        )
    if whole.size < source.size:
        logging.getLogger("streamcodec").warning(
            "appending after slice %d: the %d bytes that followed, with %d whole tiles, were cut off",
            *(whole.slices, source.size - whole.size, whole.tiles_after),
        )
    sink.file.truncate(whole.size)
    sink.file.seek(0, os.SEEK_END)
    builder = Builder(start.header, sink.write, whole.size)
    kept = [entry for entry in entries if entry.offset < whole.size]
    for entry in kept:
        builder.index_stored(entry)
    tiles = (entry for entry in kept if entry.key.is_full_size_tile)
    records: list[bytes] = []
    builder.emit = records.append
    builder.finish(whole.slices, whole.is_labels or recount_labels(source, start, tiles, limits))
    ending = records.pop()
    sink.write(b"".join(records))
    return builder.offset - len(ending), ending


class _WholePart(NamedTuple):
    size: int
    slices: int
    # Whether an earlier end record said so.
    is_labels: bool
    # Intact ones, of a slab that is not whole.
    tiles_after: int = 0


def _whole_part(source: ByteSource, limits: Limits) -> tuple[_WholePart, list[IndexEntry]]:
    """The file up to its last whole slab, and the entries of all records. Raises if one follows damage."""
    parser, whole, entries = Parser(limits), _WholePart(size=0, slices=0, is_labels=False), []
    try:
        for record in all_records(source, parser):
            assert parser.order
            if record.key.type not in schemas.UNINDEXED:
                entries.append(IndexEntry.of(record))
            if end := parser.order.end:
                whole = _WholePart(record.end, end.length, end.is_labels)
            elif not parser.order.next_tile:
                whole = _WholePart(record.end, max(whole.slices, parser.order.slices[0]), whole.is_labels)
            else:
                whole = whole._replace(tiles_after=parser.order.next_tile.number)
    except TruncatedError as error:
        # Where bytes were cut out, a record may seem to run on over the intact ones after it.
        if any(isinstance(found, Record) for found in scan(source, parser.marker, parser.offset, limits)):
            raise _would_lose("bytes are missing inside the file", error) from None
    except CorruptError as error:
        # A killed writer leaves a cut. After anything else, the slab may well have been flushed.
        is_doubtful = whole.tiles_after and source.size - parser.offset > _SMALLEST_TAIL
        if is_doubtful or not _is_torn_tail(source, parser.marker, parser.offset, limits):
            raise _would_lose(error.args[0], error) from None
    return whole, entries


def _would_lose(cause: str, at: SbcError) -> CorruptError:
    return CorruptError(
        f"{cause}; appending would lose data, so run `sbc recover` first", at.offset, at.region
    )


def _is_torn_tail(source: ByteSource, marker: int, offset: int, limits: Limits) -> bool:
    """Whether a crash explains the rest: junk in place of a record, or zeros, and no record after them."""
    if source.read(offset, min(len(PREAMBLE), source.size - offset)) == PREAMBLE:
        return False  # another file was joined to this one
    found = scan(source, marker, offset, limits)
    if not isinstance(damage := next(found, None), Damage) or next(found, None):
        return False
    if not any(source.read(source.size - _ZEROS_OF_A_CRASH, _ZEROS_OF_A_CRASH)):
        return True
    return damage.key is None and not _is_damaged_head(source, marker, offset)


def _is_damaged_head(source: ByteSource, marker: int, offset: int) -> bool:
    """Whether a record was there: its marker has survived, or else its length leads to the file's end."""
    if source.size - offset <= FRAME_SIZE:
        return False
    fields = schemas.RECORD_HEAD.parse(source.read(offset, HEAD_SIZE))
    return bool(fields.marker == marker or offset + FRAME_SIZE + fields.length == source.size)
