"""Checked records from a source: all of them in order, or one by its entry in the index."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from streamcodec.container import schemas
from streamcodec.container.header import Header
from streamcodec.container.index import END_POINTER_SIZE, End, IndexEntry
from streamcodec.container.limits import Limits
from streamcodec.container.parser import Parser, check_length
from streamcodec.container.records import (
    CRC_SIZE,
    FRAME_SIZE,
    HEAD_SIZE,
    Record,
    parse_head,
    parse_record,
)
from streamcodec.errors import UNFINISHED_ADVICE, CorruptError, SbcError, TruncatedError, located
from streamcodec.reading.tiles import exhaust
from streamcodec.storage.sources import ByteSource, FileSource, Pipe, chunk_ranges


def all_records(source: ByteSource | Pipe, parser: Parser) -> Iterator[Record]:
    """Every record to the end of the input, checked; then an error if the file is not complete."""
    for chunk in _chunks(source, parser):
        yield from parser.feed(chunk)
    parser.close()


def _chunks(source: ByteSource | Pipe, parser: Parser) -> Iterator[bytes | memoryview]:
    """The input in pieces. A file's each hold a payload, which then needs no copy, and the next head."""
    if isinstance(source, Pipe):
        yield from iter(lambda: source.read(parser.wanted), b"")
    elif isinstance(source, FileSource):
        offset = 0
        while offset < source.size:
            # The preamble, like a payload, is followed by a head.
            length = min(parser.wanted + HEAD_SIZE, source.size - offset)
            yield source.read(offset, length)
            offset += length
    else:
        yield from source.chunks()


def check_around(tiles: Iterable[IndexEntry], source: ByteSource, parser: Parser) -> None:
    """Check all that `all_records` does, but the bytes of these tiles, which are not read."""

    def steps() -> Iterator[IndexEntry | tuple[int, int]]:
        offset = 0
        for tile in tiles:
            yield from chunk_ranges(offset, tile.offset)
            yield tile
            offset = tile.offset + tile.size
        yield from chunk_ranges(offset, source.size)

    ahead, due = itertools.tee(steps())
    chunks = source.read_many(step for step in ahead if not isinstance(step, IndexEntry))
    for step in due:
        if isinstance(step, IndexEntry):
            parser.pass_over(step)
        else:
            exhaust(parser.feed(next(chunks)))
    parser.close()


@dataclass(frozen=True)
class Start:
    """What a file's first bytes say."""

    header: Header
    marker: int
    # The offset after the header's record.
    end: int
    # The bytes before the signature, where recovery has found one further in.
    skipped: int = 0


def read_start(source: ByteSource, limits: Limits) -> Start:
    parser, offset = Parser(limits), 0
    while not parser.header:
        if not (length := min(parser.wanted, source.size - offset)):
            parser.close()
        list(parser.feed(source.read(offset, length)))
        offset += length
    return Start(parser.header, parser.marker, offset)


def end_pointer(source: ByteSource, stop: int) -> int:
    """The offset that an end record gives as its own, if the record stops here."""
    return int.from_bytes(source.read(stop - END_POINTER_SIZE, END_POINTER_SIZE)[:-CRC_SIZE], "little")


def read_end(source: ByteSource, start: Start, limits: Limits) -> End:
    unfinished = TruncatedError(
        "the file has no end record: it is cut short or damaged at its end, or its writer did not finish; "
        + UNFINISHED_ADVICE,
        source.size,
    )
    offset = end_pointer(source, source.size)
    if not start.end <= offset <= source.size - FRAME_SIZE:
        raise unfinished
    try:
        head = parse_head(source.read(offset, HEAD_SIZE), start.marker, offset)
    except CorruptError:
        raise unfinished from None
    if head.key.type != schemas.END or offset + FRAME_SIZE + head.length != source.size:
        raise unfinished
    try:
        return End.from_record(
            fetch(source, start.marker, IndexEntry(head.key, head.length, offset), limits), limits
        )
    except SbcError as error:
        raise located(error, offset) from None


def fetch(source: ByteSource, marker: int, entry: IndexEntry, limits: Limits) -> Record:
    """The record or page that an entry points to."""
    check_length(entry.target, entry.length, limits)
    return as_indexed(source.read(entry.offset, entry.size), marker, entry)


def as_indexed(data: bytes, marker: int, entry: IndexEntry) -> Record:
    """Parse the bytes that an entry points to, which must be the record that it names."""
    record = parse_record(data, marker, entry.offset)
    if record.key != entry.target:
        raise CorruptError("the index points to another record than it names", entry.offset)
    return record
