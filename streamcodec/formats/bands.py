"""Encoding an array whose slabs are too large to hold, such as `czyx`: a band of tiles at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from streamcodec.api import write_with
from streamcodec.arguments import worker_count
from streamcodec.arrays.source import LARGEST_ALIGNED_SLAB_BYTES, ArraySource
from streamcodec.container.grid import Region
from streamcodec.threads import Pending
from streamcodec.writing.engine import LocalEngine, Task
from streamcodec.writing.options import WriteOptions


def write_in_bands(source: ArraySource, dest: Any, options: WriteOptions) -> None:
    """The same bytes as `streamcodec.write` gives."""
    header = options.header(source.shape, source.dtype)
    with closing(_BandEngine(source, header.tile, worker_count(options.threads))) as engine:
        write_with(engine, dest, source, header, options)


@dataclass(frozen=True)
class _UnreadSlab:
    start: int
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0]


class _BandEngine(LocalEngine):
    """A band is whole tiles that follow each other in the file, and make a box."""

    def __init__(self, source: ArraySource, tile: tuple[int, ...], threads: int):
        super().__init__(threads)
        self._source = source
        self._band = list(source.shape)
        for axis, extent in enumerate(tile):
            self._band[axis] = min(extent, source.shape[axis])
            fitting = LARGEST_ALIGNED_SLAB_BYTES // (math.prod(self._band) * source.dtype.itemsize)
            if fitting and axis >= source.cut_axis:
                self._band[axis] *= min(fitting, -(-source.chunks[axis] // extent))
                break

    def load(self, source: Any, start: int, stop: int) -> Any:
        return _UnreadSlab(start, (stop - start, *source.shape[1:]))

    def start(self, slab: Any, tasks: Iterable[Task]) -> Iterator[Pending]:
        for box, inside in itertools.groupby(tasks, lambda task: self._band_of(task.region)):
            band = self._source[(slice(slab.start, slab.start + len(slab)), *box)]
            for task in inside:
                pairs = zip(task.region[1:], box, strict=True)
                within = (slice(part.start - edge.start, part.stop - edge.start) for part, edge in pairs)
                yield self._pool.start(task.job, band[(task.region[0], *within)].copy())
            del band

    def _band_of(self, region: Region) -> Region:
        pairs = zip(region[1:], self._band[1:], strict=True)
        return tuple(
            slice(part.start // size * size, (part.start // size + 1) * size) for part, size in pairs
        )
