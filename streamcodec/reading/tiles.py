"""What every way of reading shares: the caller's settings, and a tile's record to its samples."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from streamcodec.arguments import whole, worker_count
from streamcodec.container.grid import Region, shape_of
from streamcodec.container.header import Header
from streamcodec.container.limits import Limits, limits_or_default
from streamcodec.container.records import Record, RecordKey
from streamcodec.errors import LimitError, SbcError, located
from streamcodec.reading.codebooks import Codebooks, Shelf
from streamcodec.tile.decode import FindShared, decode_tile

CACHE_BYTES = 2**28


class ReadOptions:
    def __init__(
        self,
        threads: int | None = None,
        limits: Limits | None = None,
        codebook: Codebooks = None,
        planes: int | None = None,
        cache_bytes: int = CACHE_BYTES,
    ):
        self.threads = worker_count(threads)
        self.limits = limits_or_default(limits)
        self.shelf = Shelf(codebook, self.limits)
        self.planes = None if planes is None else whole("planes", planes, 0, 64)
        self.cache_bytes = whole("cache_bytes", cache_bytes, 0, 2**62)

    def allocate(self, shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
        size = math.prod(shape) * dtype.itemsize
        self.limits.check("decoded_bytes", size)
        try:
            return np.empty(shape, dtype)
        except (MemoryError, ValueError):
            raise LimitError(
                f"there is no room for an array of shape {tuple(shape)}: read it by slabs"
            ) from None

    def decode(
        self, header: Header, record: Record, find_shared: FindShared, out: np.ndarray | None = None
    ) -> np.ndarray:
        region = region_of(header, record.key)
        try:
            out = self.allocate(shape_of(region), header.dtype) if out is None else out
            decode_tile(record.payload, out, header.slab_axes, find_shared, self.planes)
        except MemoryError:
            raise LimitError("there is not enough memory to decode a tile", record.offset, region) from None
        except SbcError as error:
            raise located(error, record.offset, region) from None
        return out


def region_of(header: Header, key: RecordKey) -> Region:
    return header.grid(key.level).region(key.start, key.depth, key.number)
