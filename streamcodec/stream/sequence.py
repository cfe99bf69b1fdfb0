"""A file's tiles in the order in which they were written, each with the shared record in force."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from streamcodec.container import schemas
from streamcodec.container.index import Entry
from streamcodec.container.parser import Parser
from streamcodec.container.records import Record
from streamcodec.errors import CorruptError
from streamcodec.stream.codebooks import Shelf
from streamcodec.stream.sources import Pipe, Source, chunk_ranges
from streamcodec.tile.recipe import SharedRecord


class InForce:
    """The latest shared record, which is the only one that a tile may name. It is loaded when one does."""

    def __init__(self, shelf: Shelf, record: Record | None = None):
        self._shelf, self._record = shelf, record

    def __call__(self, number: int) -> SharedRecord:
        if not self._record or self._record.place.number != number:
            raise CorruptError(f"a tile names shared record {number}, which is not the last one before it")
        return self._loaded

    @cached_property
    def _loaded(self) -> SharedRecord:
        assert self._record
        return self._shelf.load(self._record)


class TileRecord(NamedTuple):
    record: Record
    find_shared: InForce


class TileSequence:
    def __init__(self, shelf: Shelf):
        self._shelf = shelf
        self._in_force = InForce(shelf)

    def tiles(self, records: Iterator[Record], level: int | None = 0) -> Iterator[TileRecord]:
        """The tiles of one level, or of all."""
        for record in records:
            if record.place.type == schemas.SHARED:
                self._in_force = InForce(self._shelf, record)
            elif record.place.type == schemas.TILE and level in (None, record.place.level):
                yield TileRecord(record, self._in_force)


def all_records(source: Source | Pipe, parser: Parser) -> Iterator[Record]:
    """Every record to the end of the input, checked; then an error if the file is not complete."""
    chunks = iter(lambda: source.read(parser.wanted), b"") if isinstance(source, Pipe) else source.chunks()
    for chunk in chunks:
        yield from parser.feed(chunk)
    parser.close()


def check_around(tiles: Iterable[Entry], source: Source, parser: Parser) -> None:
    """Check all that `all_records` does, but the bytes of these tiles, which are not read."""

    def steps() -> Iterator[Entry | tuple[int, int]]:
        offset = 0
        for tile in tiles:
            yield from chunk_ranges(offset, tile.offset)
            yield tile
            offset = tile.offset + tile.size
        yield from chunk_ranges(offset, source.size)

    ahead, due = itertools.tee(steps())
    chunks = source.read_many(step for step in ahead if not isinstance(step, Entry))
    for step in due:
        if isinstance(step, Entry):
            parser.pass_over(step)
        else:
            deque(parser.feed(next(chunks)), maxlen=0)
    parser.close()
