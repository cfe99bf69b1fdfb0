"""Indexing: the one parser behind `Reader[key]` and the `region` of a conversion.

Both take NumPy's basic indexing. A `Reader` also takes a list of indices or of truth values along one axis.
As in h5py, that axis stays where it is.
"""

from __future__ import annotations

import operator
import sys
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamcodec.errors import ChoiceError

ENDLESS = sys.maxsize  # stands for the length of a pipe
Pick = int | range  # the samples that are taken along one axis; an integer drops the axis
Rising = range | list[int]  # indices from the lowest to the highest, each once
InTile = slice | list[int]  # the same, as an index into one tile


class _NotAnIndexError(IndexError, TypeError):
    """An `IndexError` for a `Reader`, as in NumPy, and a `TypeError` as the argument `region`."""


@dataclass(frozen=True)
class Selection:
    """A key as rising indices along each axis, and the way from the samples at those to the result."""

    ranges: tuple[Rising, ...]
    finish: tuple[Any, ...]  # drops, reverses and adds axes
    # For a list that does not rise: its axis, and where each of its indices is among the rising ones.
    reordering: tuple[int, np.ndarray] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the result."""
        extents = list(map(len, self.ranges))
        if self.reordering:
            extents[self.reordering[0]] = len(self.reordering[1])
        shape, remaining = [], iter(extents)
        for item in self.finish:
            if item is None:
                shape.append(1)
            elif isinstance(item, slice):
                shape.append(next(remaining))
            elif item is not ...:
                next(remaining)
        return tuple(shape)

    def result(self, gathered: np.ndarray) -> np.ndarray:
        if self.reordering:
            gathered = gathered.take(self.reordering[1], self.reordering[0])
        return gathered[self.finish]

    def unfinished(self, result: np.ndarray) -> np.ndarray:
        """A view of an array of the result's shape, with `finish` undone."""
        undoing: list[Any] = []
        for item in self.finish:
            if item is None:
                undoing.append(0)
            elif item is not ...:
                undoing.append(item if isinstance(item, slice) else None)
        return result[(*undoing, ...)]


class Overlap(NamedTuple):
    """The part of a range that lies in one tile, along one axis."""

    place: int
    in_tile: InTile
    in_result: slice


def expand(key: Any, ndim: int) -> list[Any]:
    """The key with an item for each axis, and its Nones."""
    items = [_checked(item) for item in _items(key)]
    named = sum(item is not None and item is not ... for item in items)
    if named > ndim:
        raise IndexError(f"too many indices: they name {named} axes, and the array has {ndim}")
    if sum(isinstance(item, np.ndarray) for item in items) > 1:
        raise _NotAnIndexError("only one axis can be indexed by a list; read a region, then index that")
    ellipses = [at for at, item in enumerate(items) if item is ...]
    if len(ellipses) > 1:
        raise IndexError("an index can only have a single ellipsis")
    at = ellipses[0] if ellipses else len(items)
    return [*items[:at], *[slice(None)] * (ndim - named), *items[at + 1 :]]


def select(key: Any, shape: tuple[int, ...]) -> Selection:
    ranges: list[Rising] = []
    finish: list[Any] = []
    reordering = None
    for item in expand(key, len(shape)):
        if item is None:
            finish.append(None)
        elif isinstance(item, np.ndarray):
            indices = _listed(item, shape[len(ranges)], len(ranges))
            distinct, places = np.unique(indices, return_inverse=True)
            if not np.array_equal(distinct, indices):
                reordering = len(ranges), places
            ranges.append(distinct.tolist())
            finish.append(slice(None))
        else:
            pick = _pick(item, shape[len(ranges)], len(ranges))
            ranges.append(rising(pick))
            finish.append(turn_of(pick))
    if any(item is ... for item in _items(key)):
        finish.append(...)  # as in NumPy, this makes even one sample an array
    return Selection(tuple(ranges), tuple(finish), reordering)


def parse_region(key: Any, shape: tuple[int | None, ...]) -> list[Pick]:
    """What a region takes along each axis. A stream's length is None."""
    if any(item is None for item in _items(key)):
        raise TypeError("a region is made of integers, slices and `...`, not None")
    if any(isinstance(_checked(item), np.ndarray) for item in _items(key)):
        raise _NotAnIndexError("a region to convert is made of integers, slices and `...`, not lists")
    try:
        return [_pick(item, shape[axis], axis) for axis, item in enumerate(expand(key, len(shape)))]
    except _NotAnIndexError:
        raise
    except IndexError as error:
        raise ChoiceError(f"the region does not fit: {error}") from None


def as_range(pick: Pick) -> range:
    return pick if isinstance(pick, range) else range(pick, pick + 1)


def rising(pick: Pick) -> range:
    """The same indices, from the lowest to the highest."""
    indices = as_range(pick)
    return indices if indices.step > 0 else indices[::-1]


def turn_of(pick: Pick) -> int | slice:
    """The index that turns the samples at `rising(pick)` into those at `pick`."""
    if isinstance(pick, range):
        return slice(None, None, 1 if pick.step > 0 else -1)
    return 0


def as_index(chosen: Rising) -> InTile:
    if isinstance(chosen, list):
        return chosen
    return slice(chosen[0], chosen[-1] + 1, chosen.step) if chosen else slice(0, 0, 1)


def bounds_of(part: InTile) -> tuple[int, int]:
    """The first index of a part that is not empty, and the one after its last."""
    return (part[0], part[-1] + 1) if isinstance(part, list) else (part.start, part.stop)


def shifted(part: InTile, origin: int) -> InTile:
    """The same indices, counted from `origin`."""
    if isinstance(part, list):
        return [index - origin for index in part]
    return slice(part.start - origin, part.stop - origin, part.step)


def overlap(chosen: Rising, place: int, start: int, stop: int) -> Overlap:
    """The part of `chosen` from `start` to `stop`."""
    if isinstance(chosen, list):
        first, last = bisect_left(chosen, start), bisect_left(chosen, stop)
    else:
        first = len(range(chosen.start, min(start, chosen.stop), chosen.step))
        last = len(range(chosen.start, min(stop, chosen.stop), chosen.step))
    in_tile = shifted(as_index(chosen[first:last]), start) if first < last else slice(0, 0, 1)
    return Overlap(place, in_tile, slice(first, last))


def overlaps(chosen: Rising, extent: int) -> Iterator[Overlap]:
    """The tiles of a regular grid that hold some of `chosen`."""
    done = 0
    while done < len(chosen):
        place = chosen[done] // extent
        yield (part := overlap(chosen, place, place * extent, (place + 1) * extent))
        done = part.in_result.stop


def _items(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _pick(item: int | slice, size: int | None, axis: int) -> Pick:
    numbers = (item.start, item.stop, item.step) if isinstance(item, slice) else (item,)
    if size is None and any(number is not None and number < 0 for number in numbers):
        raise ChoiceError("the length of a stream is not known, so a region cannot count from its end")
    try:
        return range(ENDLESS if size is None else size)[item]
    except IndexError:
        raise IndexError(f"index {item} is outside axis {axis}, of length {size}") from None


def _listed(item: np.ndarray, size: int, axis: int) -> np.ndarray:
    """The indices that a list of integers or of truth values stands for, none of them negative."""
    if item.dtype == bool:
        if len(item) != size:
            raise IndexError(f"axis {axis} has length {size}, but its list of truth values {len(item)}")
        return np.flatnonzero(item)
    for extreme in (item.min(), item.max()) if len(item) else ():
        _pick(int(extreme), size, axis)
    indices = item.astype(np.int64)
    return np.where(indices < 0, indices + size, indices)


def _checked(item: Any) -> Any:
    if item is None or item is ... or isinstance(item, slice):
        return item
    if not isinstance(item, bool | np.bool_):
        with suppress(TypeError):
            # A tensor of one element would pass for an integer, and lose its axis.
            if not getattr(item, "ndim", 0):
                return operator.index(item)
        with suppress(TypeError, ValueError):
            listed = np.asarray(item)
            if listed.ndim == 1 and (listed.dtype.kind in "biu" or not len(listed)):
                return listed
    raise _NotAnIndexError(
        "only integers, slices, ..., None and one list of integers or truth values can index a file; "
        "read a region, then index that"
    )
