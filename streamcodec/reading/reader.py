"""The public ways to read: whole, by region, or slab by slab."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from typing import Any, TypedDict, Unpack

import numpy as np

from streamcodec.arguments import given, whole
from streamcodec.container.header import Guarantee
from streamcodec.container.limits import Limits
from streamcodec.reading.codebooks import Codebooks
from streamcodec.reading.deferred import LazyArray
from streamcodec.reading.indexed import IndexedFile
from streamcodec.reading.lone_tile import read_lone_tile
from streamcodec.reading.opening import Address, open_file, reopen_file
from streamcodec.reading.piped import PipedFile
from streamcodec.reading.symbols import StoredTiles
from streamcodec.storage.locations import Origin
from streamcodec.tile.symbols import Symbols


class ReadKeywords(TypedDict, total=False):
    dataset: str | None
    threads: int | None
    limits: Limits | None
    codebook: Codebooks
    planes: int | None
    cache_bytes: int
    storage_options: Mapping[str, Any] | None
    unfinished: bool


class Reader:
    """An open file, from `open`. Indexing it as an array reads only the tiles that it needs.

    Several threads may use one Reader. A pipe can be read once, and its length is the one that its
    writer announced, or None, until its end has been reached.
    """

    def __init__(self, file: IndexedFile | PipedFile, address: Address, level: int = 0):
        self._file, self._address, self._level = file, address, level

    @property
    def shape(self) -> tuple[int, ...]:
        return self._file.shape(self._level) if self._file.header.axes else ()

    @property
    def ndim(self) -> int:
        return len(self._file.header.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        """The size of the decoded array."""
        return self.size * self.dtype.itemsize

    @property
    def dtype(self) -> np.dtype:
        return self._file.header.dtype

    @property
    def axes(self) -> str:
        return self._file.header.axes

    @property
    def tile(self) -> tuple[int, ...]:
        """The shape of a full tile."""
        return self._file.header.tile

    @property
    def chunks(self) -> tuple[int, ...]:
        """`tile`, under the name that h5py and Zarr have for it and that Dask and viewers look for."""
        return self.tile

    @property
    def levels(self) -> int:
        """How many previews are stored."""
        return self._file.header.levels

    @property
    def attrs(self) -> dict[str, Any]:
        return self._file.attrs

    @property
    def blobs(self) -> dict[str, bytes]:
        return self._file.blobs

    @property
    def fill_value(self) -> Any:
        return self._file.header.fill_value

    @property
    def guarantee(self) -> Guarantee:
        return self._file.header.guarantee

    @property
    def is_labels(self) -> bool:
        """Whether the samples are ids or a mask, which previews do not average."""
        return self._file.is_labels

    @property
    def seekable(self) -> bool:
        """False for a pipe."""
        return self._file.seekable

    def level(self, n: int) -> Reader:
        """The array halved `n` times along each spatial axis: from stored previews, or else computed."""
        return Reader(self._file, self._address, self._level + whole("level", n, 0, 62 - self._level))

    def slabs(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each slab with its start along axis 0, in order."""
        slabs = self._file.slabs(self._level)
        return slabs if self.ndim else ((start, slab.reshape(())) for start, slab in slabs)

    def symbols(self, tile: int | tuple[int, ...]) -> Symbols:
        """What one of the papers' codecs sent for a tile, as arrays by name. Other codecs give none.

        `tile` is its number in the order of the file, or its position among the tiles along each axis.
        """
        tiles = stored_tiles(self)
        return tiles.symbols(tiles.key(tile))

    def refresh(self) -> None:
        """Take in what a writer has flushed since, at a cost in proportion to that. A pipe needs none."""
        if isinstance(self._file, IndexedFile):
            self._file.refresh()
            self._address.follow(self._file)

    def to_dask(self) -> Any:
        """A lazy Dask array whose chunks are whole tiles. It stays usable after `close`."""
        return lazy_array(self).to_dask()

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return "streamcodec", self._address.token, self._level

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickled by address: unpickling opens the file again, and refuses one that has changed."""
        return reopen, (self._address, self._level)

    def __getitem__(self, key: Any) -> np.ndarray:
        return self._file.take(self._level, key)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a file's samples have to be decoded, so they cannot be had without a copy")
        return np.asarray(self[...], dtype)

    def __len__(self) -> int:
        if not self.ndim or self.shape[0] is None:
            raise TypeError("the array has no axes, or its length is not known yet")
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        for _, slab in self.slabs():
            yield from slab

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"<streamcodec.Reader {self.shape} {self.dtype}, {self.guarantee}>"

    def close(self) -> None:
        """Close the file, if it was opened from a path or a URL."""
        self._address.is_open = False
        self._file.close()

    def __enter__(self) -> Reader:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def open(source: Origin, **options: Unpack[ReadKeywords]) -> Reader:
    """Open a path, a URL, bytes or a binary file object. `docs/api.md` lists the options."""
    return Reader(*open_file(source, given(options, ReadKeywords)))


def reopen(address: Address, level: int) -> Reader:
    return Reader(*reopen_file(address), level)


def check_seekable(reader: Reader) -> IndexedFile:
    """The reader's file, unless that is a pipe."""
    if not isinstance(reader._file, IndexedFile):
        raise ValueError("a pipe can be read only once, so it cannot be a lazy array: save it to a file")
    return reader._file


def stored_tiles(reader: Reader) -> StoredTiles:
    if not isinstance(reader._file, IndexedFile):
        raise ValueError("a pipe cannot go to a tile for its symbols: save it to a file, or open its bytes")
    return StoredTiles(reader._file, reader._level)


def lazy_array(reader: Reader) -> LazyArray:
    """The reader's samples as an array that Dask and xarray may keep after it is closed."""
    return LazyArray(check_seekable(reader), reader._address, reader._level)


def check_structure(reader: Reader) -> None:
    """With this, reading all of the array checks every byte of the file, as it does on a pipe."""
    if isinstance(reader._file, IndexedFile):
        reader._file.check_structure()


def at_level_0(reader: Reader) -> tuple[Reader, int]:
    """A Reader of the full array, and the level that the given one shows."""
    return Reader(reader._file, reader._address), reader._level


def read(
    source: Origin | Reader,
    region: Any = None,
    *,
    out: np.ndarray | None = None,
    **options: Unpack[ReadKeywords],
) -> np.ndarray:
    """The whole array, with every byte of the file checked; or a region, such as `np.s_[4:8]`.

    With `out`, the samples go into that array, which is returned. `source` may be an open `Reader`.
    """
    destination = None if out is None else _writable(out, source)
    samples: np.ndarray | None
    if isinstance(source, Reader):
        if given(options, ReadKeywords):
            raise TypeError("an open Reader has its options already: give them to `open`")
        samples = _read(source, region, destination)
    elif region is not None or (samples := read_lone_tile(source, destination, options)) is None:
        with open(source, **options) as reader:
            samples = _read(reader, region, destination)
    return samples if out is None else out


def decode(
    data: bytes | bytearray | memoryview, *, out: np.ndarray | None = None, **options: Unpack[ReadKeywords]
) -> np.ndarray:
    """The array in the bytes of a whole file, in `out` if that is given."""
    if type(data) is not bytes and isinstance(data, str | os.PathLike):
        raise TypeError("decode takes a file's bytes; read takes a path or a URL")
    return read(memoryview(data), out=out, **options)


def _read(reader: Reader, region: Any, out: np.ndarray | None) -> np.ndarray:
    if region is None and not reader._level and isinstance(reader._file, IndexedFile):
        return reader._file.whole(out).reshape(reader.shape)
    return reader._file.take(reader._level, ... if region is None else region, out)


def _writable(out: object, source: object) -> np.ndarray:
    """The caller's `out` as a plain array, since a subclass may index in its own way."""
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    if isinstance(source, bytearray | memoryview) and np.may_share_memory(out, np.asarray(source)):
        raise ValueError("out shares memory with the file's bytes")
    return np.asarray(out)
