"""A lazy array with its metadata: what every reader gives and every writer takes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.selection import ENDLESS, Pick, parse_region, rising, turn_of
from streamcodec.errors import ChoiceError, UnsupportedError

SLAB_BYTES = 32 << 20  # what is read at a time
LARGEST_ALIGNED_SLAB_BYTES = 256 << 20  # the most that is read at a time in order to take whole chunks

Box = tuple[slice, ...]
ReadSlices = Callable[[int, int], NDArray[Any]]


@dataclass(frozen=True, eq=False)
class ArraySource:
    """Samples that are read on demand, slowest axis first.

    `read_box` takes a slice for each axis, in range and with a positive step. A stream can be read only
    once and forwards; its `shape[0]` may be None, and then a read past its end comes back short.
    """

    shape: tuple[Any, ...]
    dtype: np.dtype[Any]
    metadata: Metadata
    read_box: Callable[[Box], NDArray[Any]]
    files: tuple[Path, ...] = ()  # which no output may replace
    is_stream: bool = False
    whole_slices: bool = False  # a part of a slice costs as much as all of it
    is_labels: bool = False
    chunks: tuple[int, ...] = ()  # the shape of what is stored together, and so is best read together
    chunk_phase: int = 0  # slices of the first chunk that lie before this source
    levels: int = 0  # how many previews are stored
    stored_level: Callable[[int], ArraySource] | None = None
    check_whole: Callable[[], None] | None = None  # for faults that reading the samples does not meet
    remains: Callable[[], NDArray[Any]] | None = None  # the whole slices that a stream's failed read had got

    def __post_init__(self) -> None:
        dtype = np.dtype(self.dtype).newbyteorder("=")
        if dtype.kind not in "biufc" or dtype.char in "gG":
            raise UnsupportedError(f"samples of type {dtype} are not supported, only plain numbers")
        object.__setattr__(self, "dtype", dtype)
        object.__setattr__(self, "shape", tuple(None if n is None else int(n) for n in self.shape))
        object.__setattr__(self, "chunks", tuple(max(1, n) for n in self.chunks or [1] * len(self.shape)))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int | None:
        return None if None in self.shape else math.prod(self.shape)

    @property
    def chunk_depth(self) -> int:
        return self.chunks[0] if self.chunks else 1

    @property
    def cut_axis(self) -> int:
        """The axis along which `pieces` cuts: the first, unless each index of that is a large volume."""
        if self.is_stream or self.whole_slices or self.bytes_behind(0) <= 4 * SLAB_BYTES:
            return 0
        volume_axes = 4 if self.metadata.letters.endswith("c") else 3
        first_of_volume = self.ndim - volume_axes
        fitting = (axis for axis in range(first_of_volume) if self.bytes_behind(axis) <= SLAB_BYTES)
        return next(fitting, max(0, first_of_volume))

    def bytes_behind(self, axis: int) -> int:
        """The size of one index of an axis."""
        return max(1, math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return self.read_picks(parse_region(key, self.shape))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def read_picks(self, picks: Iterable[Pick]) -> NDArray[Any]:
        """The samples at one index or a range of them along each axis."""
        picks = list(picks)
        ranges = list(map(rising, picks))
        if not all(ranges):
            return np.empty([len(pick) for pick in picks if isinstance(pick, range)], self.dtype)
        box = np.asarray(self.read_box(tuple(slice(r[0], r[-1] + 1, r.step) for r in ranges)), self.dtype)
        if not box.size and not isinstance(picks[0], range):
            raise ChoiceError(f"the stream ends before slice {picks[0]}")
        return box[(*map(turn_of, picks), ...)]

    def slabs(self) -> Iterator[tuple[int, NDArray[Any]]]:
        """Each slab along axis 0 with its start, in order. An array without axes is one slab."""
        if not self.shape:
            yield 0, self[...]
            return
        length = ENDLESS if self.shape[0] is None else self.shape[0]
        # Slices with no samples take no memory, and there may be any number of them.
        depth, start = self._depth(0) if all(self.shape[1:]) else length, 0
        while start < length:
            stop = min(start + depth - (start + self.chunk_phase) % depth, length)
            slab = self[start:stop]
            if len(slab):
                yield start, slab
            if len(slab) < stop - start:
                return
            del slab
            start = stop

    def pieces(self) -> Iterator[tuple[Box, NDArray[Any]]]:
        """All samples in C order, as slabs or parts of them. A box leaves out the axes that are whole."""
        if not (axis := self.cut_axis):
            for start, slab in self.slabs():
                yield (slice(start, start + len(slab)),) if self.shape else (), slab
                del slab  # or it would stay in memory while the next one is read
            return
        depth, length = self._depth(axis), self.shape[axis]
        for index in np.ndindex(self.shape[:axis]):
            for start in range(0, length, depth):
                box = (*(slice(i, i + 1) for i in index), slice(start, min(start + depth, length)))
                yield box, self[box]

    def _depth(self, axis: int) -> int:
        size, chunk = self.bytes_behind(axis), self.chunks[axis]
        if chunk * size > LARGEST_ALIGNED_SLAB_BYTES:
            return max(1, LARGEST_ALIGNED_SLAB_BYTES // size)
        return chunk * max(1, SLAB_BYTES // (chunk * size))


def from_array(array: Any, metadata: Metadata, **fields: Any) -> ArraySource:
    """A source over anything that takes NumPy's basic indexing."""
    return ArraySource(array.shape, array.dtype, metadata, array.__getitem__, **fields)


def from_foreign(array: Any, metadata: Metadata) -> ArraySource:
    """A source over a caller's array. That is sliced only along axis 0, and what it gives is checked."""
    shape, dtype = tuple(array.shape), np.dtype(array.dtype)

    def read_box(box: Box) -> NDArray[Any]:
        if not box:
            return checked_samples(array[()], (), dtype)
        start, stop = box[0].start, box[0].stop
        slices = checked_samples(array[start:stop], (stop - start, *shape[1:]), dtype)
        return slices[(slice(None, None, box[0].step), *box[1:])]

    return ArraySource(shape, dtype, metadata, read_box, whole_slices=True)


def checked_samples(samples: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """What a lazy array has given, if it is what that array declares."""
    if type(samples) is not np.ndarray and np.ma.is_masked(samples):
        raise TypeError("the array has masked samples: pass array.filled(value), and fill_value=value")
    samples = np.asarray(samples)
    if samples.shape != shape or samples.dtype.name != dtype.name:
        raise ValueError(f"the array declares {shape} {dtype} but computes {samples.shape} {samples.dtype}")
    return samples


def from_slices(
    shape: tuple[Any, ...],
    dtype: DTypeLike,
    metadata: Metadata,
    read: ReadSlices,
    leading: int = 1,
    **fields: Any,
) -> ArraySource:
    """A source over a function that reads whole slices from `start` to `stop`.

    The slices have the shape `shape[leading:]`, and are numbered in C order along the axes before those.
    """
    native = np.dtype(dtype).newbyteorder("=")
    batch = max(1, SLAB_BYTES // max(1, math.prod(shape[leading:]) * native.itemsize))

    def parts(box: Box) -> Iterator[NDArray[Any]]:
        # In batches, so that a small box of many slices never holds them whole.
        *outer, rows = (range(part.start, part.stop, part.step) for part in box[:leading])
        count = batch if rows.step == 1 else 1
        for index in itertools.product(*outer):
            first = int(np.ravel_multi_index((*index, 0), shape[:leading])) if outer else 0
            for start in rows[::count]:
                stop = min(start + count, rows.stop)
                slices = read(first + start, first + stop).reshape(-1, *shape[leading:])
                yield slices[(slice(None), *box[leading:])]
                if len(slices) < stop - start:
                    return

    def read_box(box: Box) -> NDArray[Any]:
        if not box:
            return read(0, 1).reshape(())
        if shape[0] is None:
            found = [np.ascontiguousarray(part) for part in parts(box)]
            return found[0] if len(found) == 1 else np.concatenate(found)
        result, done = np.empty([len(range(s.start, s.stop, s.step)) for s in box], native), 0
        rows = result.reshape(-1, *result.shape[leading:])
        for part in parts(box):
            rows[done : done + len(part)] = part
            done += len(part)
        return result

    return ArraySource(shape, native, metadata, read_box, **fields)


def leading_axes(shape: Sequence[int], dtype: DTypeLike) -> int:
    """The fewest axes to take as `leading`, so that one slice is no larger than a slab."""
    most = SLAB_BYTES // np.dtype(dtype).itemsize
    return next(count for count in itertools.count(1) if math.prod(shape[count:]) <= most)
