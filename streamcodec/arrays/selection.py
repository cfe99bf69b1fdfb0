"""NumPy's basic indexing: the one parser behind `Reader[key]` and the `region` of a conversion."""

from __future__ import annotations

import operator
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamcodec.errors import ChoiceError

ENDLESS = sys.maxsize  # stands for the length of a pipe
Pick = int | range  # the samples that are taken along one axis; an integer drops the axis


class _NotAnIndexError(IndexError, TypeError):
    """An `IndexError` for a `Reader`, as in NumPy, and a `TypeError` as the argument `region`."""


@dataclass(frozen=True)
class Selection:
    """A key as a rising range along each axis."""

    ranges: tuple[range, ...]
    finish: tuple[Any, ...]  # turns the gathered ranges into the result: drops, reverses and adds axes


class Overlap(NamedTuple):
    """The part of a range that lies in one tile, along one axis."""

    place: int
    in_tile: slice
    in_result: slice


def expand(key: Any, ndim: int) -> list[Any]:
    """The key with an item for each axis, and its Nones."""
    items = [_checked(item) for item in _items(key)]
    named = sum(item is not None and item is not ... for item in items)
    if named > ndim:
        raise IndexError(f"too many indices: the array has {ndim} axes, and {named} were given")
    if items.count(...) > 1:
        raise IndexError("an index can only have a single ellipsis")
    at = items.index(...) if ... in items else len(items)
    return [*items[:at], *[slice(None)] * (ndim - named), *items[at + 1 :]]


def select(key: Any, shape: tuple[int, ...]) -> Selection:
    ranges: list[range] = []
    finish: list[Any] = []
    for item in expand(key, len(shape)):
        if item is None:
            finish.append(None)
            continue
        pick = _pick(item, shape[len(ranges)], len(ranges))
        ranges.append(rising(pick))
        finish.append(turn_of(pick))
    if any(item is ... for item in _items(key)):
        finish.append(...)  # as in NumPy, this makes even one sample an array
    return Selection(tuple(ranges), tuple(finish))


def parse_region(key: Any, shape: tuple[int | None, ...]) -> list[Pick]:
    """What a region takes along each axis. A stream's length is None."""
    if any(item is None for item in _items(key)):
        raise TypeError("a region is made of integers, slices and `...`, not None")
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


def overlap(chosen: range, place: int, start: int, stop: int) -> Overlap:
    """The part of `chosen` from `start` to `stop`."""
    first, last = (
        min(max(-((chosen.start - edge) // chosen.step), 0), len(chosen)) for edge in (start, stop)
    )
    inside = chosen[first:last]
    return Overlap(place, slice(inside.start - start, inside.stop - start, inside.step), slice(first, last))


def overlaps(chosen: range, extent: int) -> Iterator[Overlap]:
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


def _checked(item: Any) -> Any:
    if item is None or item is ... or isinstance(item, slice):
        return item
    if not isinstance(item, bool):
        with suppress(TypeError):
            return operator.index(item)
    raise _NotAnIndexError(
        "only integers, slices, ... and None can index a file; read a region, then index that"
    )
