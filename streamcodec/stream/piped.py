"""A file that can be read only once, from its start to its end."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from streamcodec.container import schemas
from streamcodec.container.parser import Parser
from streamcodec.container.records import Record
from streamcodec.stream.engine import LocalEngine
from streamcodec.stream.pool import Pool, in_order
from streamcodec.stream.previews import Halving
from streamcodec.stream.pyramid import Pyramid
from streamcodec.stream.reading import Reading, region_of
from streamcodec.stream.scanning import vote_on_labels
from streamcodec.stream.selection import expand, select
from streamcodec.stream.sequence import TileSequence, all_records
from streamcodec.stream.sources import Pipe


class PipedFile:
    seekable = False

    def __init__(self, pipe: Pipe, reading: Reading):
        self.source, self.reading = pipe, reading
        parser = Parser(reading.limits)
        self._records = all_records(pipe, parser)
        next(self._records)
        assert parser.order
        self._order, self.header = parser.order, parser.order.header
        self._held: list[Record] = []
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
        low, high = _bounds(first)
        kept, size = [self.reading.allocate((0, *map(len, rest)), self.header.dtype)], 0
        for start, slab in self.slabs(level):
            kept.append(slab[(slice(max(low - start, 0), max(high - start, 0)), *inner)].copy())
            self.reading.limits.check("decoded_bytes", size := size + kept[-1].nbytes)
        if not self.header.axes:
            return kept[-1].reshape(())[key]
        chosen = select(key, self.shape(level))
        along = chosen.ranges[0]
        if not self.header.grid().tiles_per_slab:
            return self.reading.allocate(tuple(map(len, chosen.ranges)), self.header.dtype)[chosen.finish]
        return np.concatenate(kept)[along.start - low : along.stop - low : along.step][: len(along)][
            chosen.finish
        ]

    def close(self) -> None:
        self.source.close()

    def _read_metadata(self) -> None:
        """Writers put the metadata first, so it is all there once another kind of record has come."""
        while not self._is_spent and not self._held:
            record = next(self._records)
            if record.place.type not in (schemas.ATTRS, schemas.BLOB):
                self._held.append(record)

    def _slabs(self) -> Iterator[np.ndarray]:
        header, grid = self.header, self.header.grid()
        tiles = TileSequence(self.reading.shelf).tiles(itertools.chain(self._held, self._records))
        with closing(Pool(self.reading.threads if grid.tiles_per_slab > 1 else 1)) as pool:
            for first in tiles:
                slab = self.reading.allocate((first.record.place.depth, *grid.slice_shape), header.dtype)
                started = (
                    pool.start(
                        self.reading.decode, header, *tile, slab[:, *region_of(header, tile.record.place)[1:]]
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


def _bounds(item: int | slice) -> tuple[int, int]:
    """Slices outside these are not wanted, whatever the length turns out to be."""
    if isinstance(item, int):
        return (item, item + 1) if item >= 0 else (0, schemas.MAX_LENGTH)
    if (item.step or 1) < 0:
        return 0, schemas.MAX_LENGTH
    return max(item.start or 0, 0), schemas.MAX_LENGTH if item.stop is None or item.stop < 0 else item.stop
