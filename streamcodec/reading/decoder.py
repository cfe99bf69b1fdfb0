"""A decoder with no I/O of its own: chunks of bytes in, tiles out."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcodec.arguments import whole
from streamcodec.container import schemas
from streamcodec.container.limits import Limits
from streamcodec.container.parser import Parser
from streamcodec.container.records import Record
from streamcodec.errors import SbcError
from streamcodec.reading.codebooks import Codebooks
from streamcodec.reading.rim import Rim, RimWatch
from streamcodec.reading.tiles import ReadOptions, TileJob, TileSequence, decode_tiles, region_of


@dataclass(frozen=True)
class Tile:
    """Decoded samples, from a `Decoder`."""

    # Where `data` goes in the array, at the decoder's level.
    region: tuple[slice, ...]
    data: np.ndarray


class Decoder:
    """Yields the tiles of level 0, or of a stored preview, as their bytes arrive.

    A preview's last slices may not be stored. They come as one tile at the end record, and come again,
    changed, if an append follows.
    """

    def __init__(self, *, level: int = 0, limits: Limits | None = None, codebook: Codebooks = None):
        self._level = whole("level", level, 0, schemas.MAX_LEVEL)
        self._reading = ReadOptions(1, limits, codebook)
        self._parser = Parser(self._reading.limits)
        self._sequence = TileSequence(self._reading.shelf)
        self._watch = RimWatch(self._level)
        self._ready: deque[TileJob | Rim] = deque()
        self._failure: Exception | None = None

    @property
    def shape(self) -> tuple[int | None, ...] | None:
        """None until the header has come. Until the end, the length is what the writer announced, or None."""
        if not (order := self._parser.order):
            return None
        return order.known_shape(self._level) if order.header.axes else ()

    @property
    def dtype(self) -> np.dtype | None:
        return self._parser.header.dtype if self._parser.header else None

    @property
    def attrs(self) -> dict[str, Any]:
        return self._parser.order.attrs if self._parser.order else {}

    def feed(self, chunk: bytes | bytearray | memoryview) -> Iterator[Tile]:
        """Take the next bytes. Tiles are decoded as the result is iterated; the rest wait their turn."""
        if not self._failure:
            try:
                for record in self._parser.feed(chunk):
                    self._take(record)
            except SbcError as error:
                self._failure = error
        if (header := self._parser.header) and self._level > header.levels:
            raise ValueError(f"level={self._level} is not stored: the file has levels up to {header.levels}")
        if self._failure and not self._ready:
            raise self._failure
        return self._tiles()

    def close(self) -> None:
        """Raise an `SbcError` unless the bytes so far are a complete file."""
        if self._failure:
            raise self._failure
        self._parser.close()

    def _take(self, record: Record) -> None:
        order = self._parser.order
        assert order
        for tile in self._sequence.jobs([record]):
            self._watch.take(tile, order)
            if record.key.level == self._level:
                self._ready.append(tile)
        if rim := self._watch.rim(order):
            self._ready.append(rim)

    def _decode(self, due: TileJob | Rim) -> Tile:
        if isinstance(due, Rim):
            region, data = due.region, due.decode(self._reading)
        else:
            assert self._parser.header
            region = region_of(self._parser.header, due.record.key)
            (data,) = decode_tiles(self._parser.header, [due], self._reading)
        return Tile((), data.reshape(())) if self.shape == () else Tile(region, data)

    def _tiles(self) -> Iterator[Tile]:
        while self._ready:
            try:
                tile = self._decode(self._ready.popleft())
            except SbcError as error:
                self._failure = error
                self._ready.clear()
                raise
            yield tile
        if self._failure:
            raise self._failure
