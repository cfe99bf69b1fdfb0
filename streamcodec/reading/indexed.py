"""A file that can be read at any offset: its index says which records to fetch."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from streamcodec.arrays.selection import (
    InTile,
    Rising,
    Selection,
    as_index,
    overlap,
    overlaps,
    select,
    shifted,
)
from streamcodec.codecs.interface import SharedRecord
from streamcodec.container import schemas
from streamcodec.container.grid import narrowed, shape_of
from streamcodec.container.header import SPACE
from streamcodec.container.index import Index, IndexEntry
from streamcodec.container.metadata import attrs_from_bytes, blob_from_bytes
from streamcodec.container.order import check_end
from streamcodec.container.parser import Parser, check_length
from streamcodec.container.records import (
    FRAME_SIZE,
    RecordKey,
)
from streamcodec.errors import CorruptError, SbcError, located
from streamcodec.previews.halving import Halving
from streamcodec.reading.cache import Band, TileCache
from streamcodec.reading.fetch import (
    all_records,
    as_indexed,
    check_around,
    fetch,
    read_end,
    read_start,
)
from streamcodec.reading.growth import GrowingIndex, Growth, header_of_part, sound_end
from streamcodec.reading.tiles import (
    ReadOptions,
    TileJob,
    TileSequence,
    check_out,
    decode_tiles,
    exhaust,
    not_in_force,
    region_of,
)
from streamcodec.storage.sources import ByteSource

# Tiles looked up before any is fetched.
_BATCH = 4096


class _Piece(NamedTuple):
    """The part of one tile that a selection takes."""

    entry: IndexEntry
    in_tile: tuple[InTile, ...]
    out: np.ndarray


class IndexedFile:
    """A file in a source that can be read at any offset.

    Opening it reads the header and the end record, which holds the root of the index. `gather` looks up the
    tiles that a selection touches, and fetches and decodes only those. Slices of a preview that are not
    stored are computed from the level before. `whole` needs no index: it reads from first byte to last.
    With `unfinished`, or after `refresh`, a `Growth` stands in for the end record.
    """

    seekable = True

    def __init__(self, source: ByteSource, reading: ReadOptions, unfinished: bool = False):
        self.source, self.reading = source, reading
        self.start = read_start(source, reading.limits)
        self.header = self.start.header
        self._fetch = partial(fetch, source, self.start.marker, limits=reading.limits)
        self._end = (sound_end if unfinished else read_end)(source, self.start, reading.limits)
        self._growth: Growth | None = None
        self._refreshing = threading.Lock()
        self.index: Index | GrowingIndex
        if self._end:
            self.length, self.index = self._end.length, Index(self._end.root, self._fetch, reading.limits)
        else:
            self._growth = Growth(source, self.start, reading.limits, None)
            self._advance(self._growth)
        self._cache = TileCache(reading.cache_bytes)
        self._stored_slabs: dict[int, list[range]] = {}
        # A closure over `self` would keep the file and its cache until a collection.
        fetch_record = self._fetch
        self._load_shared = lru_cache(maxsize=2)(lambda entry: reading.shelf.load(fetch_record(entry)))

    @property
    def is_labels(self) -> bool:
        return self._growth.is_labels if self._growth else bool(self._end and self._end.is_labels)

    @property
    def is_complete(self) -> bool:
        """Whether the file ended with an end record when it was last looked at."""
        return self._growth is None or self._growth.is_complete

    @property
    def root(self) -> list[IndexEntry]:
        """The root of a complete file's index, which an append continues."""
        assert self._end
        return self._end.root

    @property
    def whole_size(self) -> int:
        """How many bytes are in whole slabs, and in the records around them."""
        return self._growth.size if self._growth else self.source.size

    @cached_property
    def attrs(self) -> dict[str, Any]:
        last = self.index.last_up_to(schemas.ATTRS)
        return attrs_from_bytes(self._fetch(last).payload, self.reading.limits) if last else {}

    @cached_property
    def blobs(self) -> dict[str, bytes]:
        entries = list(self.index.all_of(schemas.BLOB))
        self.reading.limits.check("metadata_bytes", sum(entry.length for entry in entries))
        return dict(blob_from_bytes(self._fetch(entry).payload) for entry in entries)

    def refresh(self) -> None:
        """Take in the whole slabs and the metadata that have been written since."""
        with self._refreshing:
            self._growth = self._growth or Growth(self.source, self.start, self.reading.limits, self._end)
            kinds = {"attrs": schemas.ATTRS, "blobs": schemas.BLOB}
            before = {name: self.index.last_up_to(kind) for name, kind in kinds.items()}
            self.source.refresh()
            self._advance(self._growth)
            for name, kind in kinds.items():
                if self.index.last_up_to(kind) != before[name]:
                    vars(self).pop(name, None)

    def shape(self, level: int) -> tuple[int, ...]:
        return (self.header.length_at(level, self.length), *self.header.grid(level).slice_shape)

    def stored_slices(self, level: int) -> int:
        """Slices of a level that have tiles. The others are computed from the level before."""
        if level == 0:
            return self.length
        last = self.index.last_up_to(schemas.TILE, level) if level <= self.header.levels else None
        return min(last.key.start + last.key.depth, self.shape(level)[0]) if last else 0

    def slab_ranges(self, level: int) -> Iterator[range]:
        length, depth = self.shape(level)[0], self.header.grid().tile[0]
        start, stored = 0, self.stored_slices(level)
        if not self.header.grid().tiles_per_slab:
            depth, stored = length, 0
        while start < length:
            stop = min(self._slab_with(level, start).stop if start < stored else start + depth, length)
            yield range(start, stop)
            start = stop

    def stored_slabs(self, level: int) -> list[range]:
        """The slabs that have tiles. They are kept, since finding them takes a look-up for each."""
        stored, slabs = self.stored_slices(level), self._stored_slabs.get(level)
        if not slabs or slabs[-1].stop != stored:  # a refresh may have added some
            slabs = self._stored_slabs[level] = [s for s in self.slab_ranges(level) if s.start < stored]
        return slabs

    def tile_entry(self, key: RecordKey) -> IndexEntry:
        entry = self.index.last_up_to(*key[:4])
        if not entry or entry.key != key:
            raise CorruptError("the index lacks a tile", self._end_offset, region_of(self.header, key))
        return entry

    def tile_job(self, entry: IndexEntry) -> TileJob:
        return TileJob(self._fetch(entry), partial(self._find_shared, entry.offset))

    def slabs(self, level: int) -> Iterator[tuple[int, np.ndarray]]:
        for slices in self.slab_ranges(level):
            yield slices.start, self.gather(level, (slices, *map(range, self.shape(level)[1:])))

    def whole(self, out: np.ndarray | None = None) -> np.ndarray:
        """All of level 0, read from the first byte to the last so that every one is checked."""
        if not self.is_complete:
            return self.take(0, ..., out)
        if out is not None:
            check_out(out, self.header.shape(self.length), self.header.dtype)
        out = self._allocate(self.shape(0), out if out is None or out.ndim else out[None])
        parser = Parser(self.reading.limits)

        def jobs() -> Iterator[TileJob]:
            for record, find_shared, *_ in TileSequence(self.reading.shelf).jobs(
                all_records(self.source, parser)
            ):
                if record.key.level:
                    continue
                if record.key.start + record.key.depth > self.length:
                    raise CorruptError(
                        "a tile lies beyond the length that the end record gives", record.offset
                    )
                yield TileJob(record, find_shared, out[region_of(self.header, record.key)])

        grid = self.header.grid()
        count = -(-self.length // grid.tile[0]) * grid.tiles_per_slab
        exhaust(decode_tiles(self.header, jobs(), self.reading, parallel=count > 1, count=count))
        self._check_last(parser)
        return out

    def check_structure(self) -> None:
        """Check every rule and byte that gathering all of level 0 leaves unchecked."""
        if not self.is_complete:
            return
        check_around(self.index.all_of(schemas.TILE), self.source, parser := Parser(self.reading.limits))
        self._check_last(parser)

    def take(self, level: int, key: Any, out: np.ndarray | None = None) -> np.ndarray:
        """Index a level, into `out` if that is given."""
        chosen = select(key, self.shape(level) if self.header.axes else ())
        if out is None:
            self.reading.limits.check("decoded_bytes", math.prod(chosen.shape) * self.header.dtype.itemsize)
            return chosen.result(self._gather_selection(level, chosen))
        check_out(out, chosen.shape, self.header.dtype)
        if chosen.reordering:
            out[...] = chosen.result(self._gather_selection(level, chosen))
        else:
            self._gather_selection(level, chosen, chosen.unfinished(out))
        return out

    def gather(self, level: int, ranges: Sequence[Rising], out: np.ndarray | None = None) -> np.ndarray:
        """The samples at every combination of the rising indices."""
        out = self._allocate(tuple(map(len, ranges)), out)
        if out.size:
            self._gather(level, ranges, out, self._band_for(level, ranges))
        return out

    def close(self) -> None:
        self.source.close()
        self._cache = TileCache(0)

    def _advance(self, growth: Growth) -> None:
        growth.advance()
        self.header = self.start.header if growth.end else header_of_part(self.start.header, growth.length)
        self.index, self._end, self.length = growth.index, growth.end, growth.length

    @property
    def _end_offset(self) -> int:
        return self._end.offset if self._end else self.whole_size

    def _check_last(self, parser: Parser) -> None:
        if not parser.order or parser.order.end != self._end:
            raise CorruptError("the file's last bytes do not point to its last record", self._end_offset)

    def _allocate(self, shape: tuple[int, ...], out: np.ndarray | None = None) -> np.ndarray:
        """`out` or a new array, once it is plain that the file could fill it."""
        grid = self.header.grid()
        if out is None:
            self.reading.limits.check("decoded_bytes", math.prod(shape) * self.header.dtype.itemsize)
        if -(-self.length // grid.tile[0]) * grid.tiles_per_slab * FRAME_SIZE > self.source.size:
            raise CorruptError("the file is too short to hold the tiles of its shape", self._end_offset)
        if self._end and not self.header.axes:
            check_end(self.header, self._end, 1)
        return self.reading.allocate(shape, self.header.dtype) if out is None else out

    def _gather_selection(self, level: int, chosen: Selection, out: np.ndarray | None = None) -> np.ndarray:
        if self.header.axes:
            return self.gather(level, chosen.ranges, out)
        # It is stored as one slice of one sample.
        return self.gather(level, [range(1)], None if out is None else out[None]).reshape(())

    def _band_for(self, level: int, ranges: Sequence[Rising]) -> Band | None:
        """What the cache should keep, by the stored samples that a read comes from."""
        for finer in range(level - 1, self.header.levels - 1, -1):
            ranges = list(map(_under, ranges, self.header.slab_axes, self.shape(finer)))
        return self._cache.band_for(ranges, self.header.grid().tile, self.header.dtype.itemsize)

    def _gather(self, level: int, ranges: Sequence[Rising], out: np.ndarray, band: Band | None) -> None:
        stored = overlap(ranges[0], 0, 0, self.stored_slices(level)).in_result.stop
        self._gather_stored(level, (ranges[0][:stored], *ranges[1:]), out[:stored], band)
        if stored < len(out):
            self._gather_computed(level, (ranges[0][stored:], *ranges[1:]), out[stored:], band)

    def _slab_with(self, level: int, slice_index: int) -> range:
        last = self.index.last_up_to(schemas.TILE, level, slice_index)
        slab = range(last.key.start, last.key.start + last.key.depth) if last else range(0)
        if (
            slice_index not in slab
            or len(slab) > self.header.grid().tile[0]
            or slab.stop > self.shape(level)[0]
        ):
            raise CorruptError(f"the index has no valid slab for slice {slice_index}", self._end_offset)
        return slab

    def _pieces(self, level: int, ranges: Sequence[Rising], out: np.ndarray) -> Iterator[_Piece]:
        grid = self.header.grid(level)
        across = [
            list(overlaps(chosen, extent)) for chosen, extent in zip(ranges[1:], grid.tile[1:], strict=True)
        ]
        done = 0
        while done < len(ranges[0]):
            slab = self._slab_with(level, ranges[0][done])
            along = overlap(ranges[0], 0, slab.start, slab.stop)
            if along.in_result.start != done:
                raise CorruptError("the index has slabs that overlap", self._end_offset)
            done = along.in_result.stop
            for parts in itertools.product([along], *across):
                key = RecordKey(
                    schemas.TILE, level, slab.start, grid.number([p.place for p in parts[1:]]), len(slab)
                )
                entry = self.tile_entry(key)
                check_length(key, entry.length, self.reading.limits)
                yield _Piece(entry, tuple(p.in_tile for p in parts), out[tuple(p.in_result for p in parts)])

    def _gather_stored(
        self, level: int, ranges: Sequence[Rising], out: np.ndarray, band: Band | None
    ) -> None:
        pieces = self._pieces(level, ranges, out)
        while batch := list(itertools.islice(pieces, _BATCH)):
            absent = []
            for piece in batch:
                if (kept := self._cache.get(piece.entry, piece.in_tile)) is None:
                    absent.append(piece)
                else:
                    piece.out[...] = kept
            fetched = self.source.read_many([(piece.entry.offset, piece.entry.size) for piece in absent])
            tiles = decode_tiles(
                self.header, map(self._job, absent, fetched), self.reading, parallel=len(absent) > 1
            )
            for tile, piece in zip(tiles, absent, strict=True):
                if tile is not piece.out:  # a tile that is wanted whole is seldom wanted again
                    self._cache.put(piece.entry, tile, piece.in_tile, band)

    def _job(self, piece: _Piece, data: bytes) -> TileJob:
        entry, region = piece.entry, region_of(self.header, piece.entry.key)
        try:
            record = as_indexed(data, self.start.marker, entry)
        except SbcError as error:
            raise located(error, entry.offset, region) from None
        part = None if piece.out.shape == shape_of(region) else piece.in_tile
        return TileJob(record, partial(self._find_shared, entry.offset), piece.out, part)

    def _find_shared(self, tile_offset: int, number: int) -> SharedRecord:
        entry, following = (self.index.last_up_to(schemas.SHARED, 0, 0, n) for n in (number, number + 1))
        is_last = entry and following and (following == entry or following.offset > tile_offset)
        if not (entry and is_last and entry.key.number == number and entry.offset < tile_offset):
            raise not_in_force(number)
        return self._load_shared(entry)

    def _gather_computed(
        self, level: int, ranges: Sequence[Rising], out: np.ndarray, band: Band | None
    ) -> None:
        """Halve the level before, one tile's worth at a time."""
        axes = self.header.slab_axes
        # The level before is up to 8 times as large, which must not be what passes the caller's limit.
        tile = narrowed(self.header.grid().tile, self.reading.limits.decoded_bytes // (8 * out.itemsize))
        halving = Halving(axes, self.is_labels, self.header.fill_value)
        for parts in itertools.product(*(overlaps(*pair) for pair in zip(ranges, tile, strict=True))):
            wanted = [chosen[part.in_result] for chosen, part in zip(ranges, parts, strict=True)]
            finer = [_under(*item) for item in zip(wanted, axes, self.shape(level - 1), strict=True)]
            samples = self._allocate(tuple(map(len, finer)))
            self._gather(level - 1, finer, samples, band)
            steps = tuple(
                shifted(as_index(chosen), chosen[0]) if axis in SPACE else slice(None)
                for chosen, axis in zip(wanted, axes, strict=True)
            )
            out[tuple(part.in_result for part in parts)] = halving(samples)[steps]


def _under(chosen: Rising, axis: str, finer_size: int) -> Rising:
    """The samples of the level before that the chosen ones, and those between them, are made from."""
    return range(2 * chosen[0], min(2 * chosen[-1] + 2, finer_size)) if axis in SPACE else chosen
