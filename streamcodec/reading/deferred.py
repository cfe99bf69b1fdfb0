"""A file as an array that Dask and xarray may keep, copy and send to other processes."""

from __future__ import annotations

import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np

from streamcodec.errors import import_extra
from streamcodec.reading.indexed import IndexedFile
from streamcodec.reading.reader import Reader, reopen

MOST_OPEN = 8
MOST_CHUNKS = 2**13
"""Beyond this, a scheduler's cost for each chunk counts, and so does reading the whole index."""
CHUNK_BYTES = 2**25
_CACHE_BYTES = 2**26
_open: OrderedDict[str, Any] = OrderedDict()
_opening = threading.RLock()


def opened_once(token: str, open: Callable[[], Any]) -> Any:
    """What `open` gives, kept for this process's next tasks. It must close itself when it is collected."""
    with _opening:
        _open[token] = found = _open.pop(token) if token in _open else open()
        if len(_open) > MOST_OPEN:
            _open.popitem(last=False)
        return found


def forget(token: str) -> None:
    with _opening:
        _open.pop(token, None)


def check_seekable(reader: Reader) -> None:
    if not reader.seekable:
        raise ValueError("a pipe can be read only once, so it cannot be a lazy array: save it to a file")


class LazyArray:
    """Reads through the Reader while that is open. After that, and in other processes, it opens its own."""

    def __init__(self, reader: Reader):
        check_seekable(reader)
        self.shape, self.dtype, self.ndim = reader.shape, reader.dtype, reader.ndim
        self._reader: Reader | None = reader
        self._address, self._level = reader._address, reader._level

    def __getitem__(self, key: Any) -> np.ndarray:
        if self._reader and (self._address.is_open or self._address.origin is None):
            return np.asarray(self._reader[key])
        # The caller's tasks are what runs in parallel, and workers have little memory to spare.
        address = self._address.with_defaults(threads=1, cache_bytes=_CACHE_BYTES)
        reader = opened_once(
            f"{self._address.token} {address.options.get('limits')}", lambda: reopen(address)
        )
        return np.asarray(reader.level(self._level)[key])

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return "streamcodec", self._address.token, self._level

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_reader": None}

    def __deepcopy__(self, memo: Any) -> LazyArray:
        return self


def tile_chunks(reader: Reader) -> tuple[tuple[int, ...], ...]:
    """The chunks' sizes along each axis: a tile each, or several where there would be too many."""
    shape, extents = reader.shape, list(reader.tile)
    for axis in reversed(range(reader.ndim)):
        while (
            math.prod(-(-size // extent) for size, extent in zip(shape, extents, strict=True)) > MOST_CHUNKS
            and extents[axis] < shape[axis]
            and 2 * math.prod(extents) * reader.dtype.itemsize <= CHUNK_BYTES
        ):
            extents[axis] *= 2
    chunks = [_cut(size, extent) for size, extent in zip(shape, extents, strict=True)]
    are_tiles = tuple(extents) == reader.tile and math.prod(map(len, chunks)) <= MOST_CHUNKS
    if are_tiles and reader.ndim and reader.size and isinstance(reader._file, IndexedFile):
        # A flush or an append leaves a short slab, and shifts those after it.
        chunks[0] = tuple(len(slab) for slab in reader._file.slab_ranges(reader._level))
    return tuple(chunks)


def _cut(size: int, extent: int) -> tuple[int, ...]:
    return tuple(b - a for a, b in itertools.pairwise([*range(0, size, extent), size])) or (0,)


def to_dask(reader: Reader) -> Any:
    lazy = LazyArray(reader)
    return dask_from_array(lazy, tile_chunks(reader), "-".join(map(str, lazy.__dask_tokenize__())))


def dask_from_array(array: Any, chunks: Any, name: str) -> Any:
    meta = np.empty((0,) * array.ndim, array.dtype)
    return import_extra("dask.array", "dask").from_array(array, chunks, name=name, fancy=False, meta=meta)
