"""A file that can be read only once, from its start to its end."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from streamcodec.arrays.selection import expand, overlap, select
from streamcodec.container import schemas
from streamcodec.container.parser import Parser
from streamcodec.container.records import Record
from streamcodec.previews.halving import Halving
from streamcodec.previews.labels import vote_on_labels
from streamcodec.previews.pyramid import Pyramid
from streamcodec.reading.fetch import TileSequence, all_records
from streamcodec.reading.tiles import ReadOptions, region_of
from streamcodec.storage.sources import Pipe
from streamcodec.threads import Pool, in_order
from streamcodec.writing.engine import LocalEngine


class PipedFile:
    seekable = False

    def __init__(self, pipe: Pipe, reading: ReadOptions):
        self.source, self.reading = pipe, reading
        parser = Parser(reading.limits)
        self._records = all_records(pipe, parser)
        next(self._records)
        assert parser.order
        self._order, self.header = parser.order, parser.order.header
        self._held: list[Record] = []
        self._failure: BaseException | None = None
        self._is_spent = False
        self._verdict: bool | None = None

    @property
    def attrs(self) -> dict[str, Any]:
        self._read_metadata()
        return self._order.attrs

    @property
    def blobs(self) -> dict[str, bytes]:
        self._read_metadata()
        return self._order.blobs

    @property
    def is_labels(self) -> bool:
        return self._order.end.is_labels if self._order.end else bool(self._verdict)

    def shape(self, level: int) -> tuple[Any, ...]:
        length = self._order.known_length
        return (length and self.header.length_at(level, length), *self.header.grid(level).slice_shape)

    def slabs(self, level: int) -> Iterator[tuple[int, np.ndarray]]:
        """Previews are computed from level 0, which has to be read in any case."""
        if self._is_spent:
            raise ValueError("a pipe can be read only once")
        self._read_metadata()
        self._is_spent = True
        start = 0
        for slab in self._previews(level) if level else self._slabs():
            start += len(slab)
            yield start - len(slab), slab
            del slab

    def take(self, level: int, key: Any) -> np.ndarray:
        """Index while the slabs go by, keeping only the slices that may be wanted."""
        items = expand(key, len(self.header.axes)) if self.header.axes else [slice(None)]
        first = next(item for item in items if item is not None)
        rest = select(tuple(item for item in items if item is not None)[1:], self.shape(level)[1:]).ranges
        inner = tuple(slice(part.start, part.stop, part.step) if part else slice(0) for part in rest)
        wanted, last = _candidates(first if isinstance(first, slice) else slice(first, first + 1 or None))
        kept: deque[tuple[range, np.ndarray]] = deque()
        size = 0
        for start, slab in self.slabs(level):
            stop = start + len(slab)
            part = overlap(wanted, 0, start, stop)
            if slices := wanted[part.in_result]:
                kept.append((slices, slab[part.in_tile, *inner].copy()))
                size += kept[-1][1].nbytes
            while kept and kept[0][0][-1] < stop - last:
                size -= kept.popleft()[1].nbytes
            self.reading.limits.check("decoded_bytes", size)
        if not self.header.axes:
            return kept[0][1].reshape(())[key]
        chosen = select(key, self.shape(level))
        out = self.reading.allocate(tuple(map(len, chosen.ranges)), self.header.dtype)
        while kept:  # each is let go once it is copied, so the result is not in memory twice
            slices, samples = kept.popleft()
            part = overlap(chosen.ranges[0], 0, slices[0], slices[-1] + 1)
            out[part.in_result] = (
                samples[part.in_tile] if wanted.step == 1 else samples[: len(out[part.in_result])]
            )
        return out[chosen.finish]

    def close(self) -> None:
        self.source.close()

    def _read_metadata(self) -> None:
        """Writers put the metadata first, so it is all there once another kind of record has come."""
        if self._failure:
            raise self._failure  # or else the records would seem to have ended well
        while not self._held:
            try:
                record = next(self._records)
            except BaseException as error:
                self._failure = error
                raise
            if record.key.type not in (schemas.ATTRS, schemas.BLOB):
                self._held.append(record)

    def _slabs(self) -> Iterator[np.ndarray]:
        header, grid = self.header, self.header.grid()
        tiles = TileSequence(self.reading.shelf).tiles(itertools.chain(self._held, self._records))
        with closing(Pool(self.reading.threads if grid.tiles_per_slab > 1 else 1)) as pool:
            for first in tiles:
                slab = self.reading.allocate((first.record.key.depth, *grid.slice_shape), header.dtype)
                started = (
                    pool.start(
                        self.reading.decode, header, *tile, slab[:, *region_of(header, tile.record.key)[1:]]
                    )
                    for tile in itertools.chain([first], itertools.islice(tiles, grid.tiles_per_slab - 1))
                )
                for _ in in_order(started, pool.window):
                    pass
                yield slab
                del slab

    def _previews(self, level: int) -> Iterator[np.ndarray]:
        header = self.header
        pyramid = Pyramid(header, level, LocalEngine(1))
        for slab in self._slabs():
            if self._verdict is None:
                grid = header.grid()
                tiles = (slab[grid.region(0, len(slab), number)] for number in range(grid.tiles_per_slab))
                self._verdict = vote_on_labels(header, tiles)
            halving = Halving(header.slab_axes, bool(self._verdict), header.fill_value)
            yield from (preview for at, preview in pyramid.add(slab, halving) if at == level)
        halving = Halving(header.slab_axes, bool(self._verdict), header.fill_value)
        yield from (preview for at, preview in pyramid.flush(halving, rim=True) if at == level)


def _candidates(item: slice) -> tuple[range, int]:
    """Whatever the length is, `item` takes only slices of this range, and only among so many last ones."""
    everything = range(schemas.MAX_LENGTH)
    is_rising = everything[item].step > 0
    low, high = (item.start, item.stop) if is_rising else (item.stop, item.start)
    if low is not None and low < 0:
        return everything, -int(low)
    stop = None if high is None or high < 0 else int(high) + (not is_rising)
    return everything[low : stop : item.step if is_rising else 1], schemas.MAX_LENGTH
