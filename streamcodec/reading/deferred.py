"""A file as an array that Dask and xarray may keep, copy and send to other processes."""

from __future__ import annotations

import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from streamcodec.errors import import_extra
from streamcodec.reading.indexed import IndexedFile
from streamcodec.reading.opening import Address, reopen_file

# How many files a process keeps open for its next tasks.
MOST_OPEN = 8
# Beyond this, a scheduler's cost for each chunk counts, and so does reading the whole index.
MOST_CHUNKS = 2**13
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


class LazyArray:
    """One level of a file. Once the caller closes the file, and in other processes, it opens its own."""

    def __init__(self, file: IndexedFile, address: Address, level: int):
        self.shape = file.shape(level) if file.header.axes else ()
        self.dtype, self.ndim = file.header.dtype, len(self.shape)
        self._file: IndexedFile | None = file
        self._address, self._level = address, level

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.asarray(self._open_file().take(self._level, key))

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return "streamcodec", self._address.token, self._level

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_file": None}

    def __deepcopy__(self, memo: Any) -> LazyArray:
        return self

    def tile_chunks(self) -> tuple[tuple[int, ...], ...]:
        """The chunks' sizes along each axis: a tile each, or several where there would be too many."""
        file, shape = self._open_file(), self.shape
        extents = list(file.header.tile)
        for axis in reversed(range(self.ndim)):
            while (
                math.prod(-(-size // extent) for size, extent in zip(shape, extents, strict=True))
                > MOST_CHUNKS
                and extents[axis] < shape[axis]
                and 2 * math.prod(extents) * self.dtype.itemsize <= CHUNK_BYTES
            ):
                extents[axis] *= 2
        chunks = [_cut(size, extent) for size, extent in zip(shape, extents, strict=True)]
        are_tiles = tuple(extents) == file.header.tile and math.prod(map(len, chunks)) <= MOST_CHUNKS
        if are_tiles and shape and all(shape):
            # A flush or an append leaves a short slab, and shifts those after it.
            chunks[0] = tuple(len(slab) for slab in file.slab_ranges(self._level))
        return tuple(chunks)

    def to_dask(self) -> Any:
        return dask_from_array(self, self.tile_chunks(), "-".join(map(str, self.__dask_tokenize__())))

    def _open_file(self) -> IndexedFile:
        if self._file and (self._address.is_open or self._address.origin is None):
            return self._file
        # The caller's tasks are what runs in parallel, and workers have little memory to spare.
        address = self._address.with_defaults(threads=1, cache_bytes=_CACHE_BYTES)
        token = f"{self._address.token} {address.options.get('limits')}"
        return cast(IndexedFile, opened_once(token, lambda: reopen_file(address)[0]))


def _cut(size: int, extent: int) -> tuple[int, ...]:
    return tuple(b - a for a, b in itertools.pairwise([*range(0, size, extent), size])) or (0,)


def dask_from_array(array: Any, chunks: Any, name: str) -> Any:
    meta = np.empty((0,) * array.ndim, array.dtype)
    return import_extra("dask.array", "dask").from_array(array, chunks, name=name, fancy=False, meta=meta)
