"""NumPy's basic indexing, as a rising range along each axis."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Selection:
    ranges: tuple[range, ...]
    finish: tuple[Any, ...]
    """The index that turns the gathered ranges into the result: drops, reverses and adds axes."""


class Overlap(NamedTuple):
    """The part of a range that lies in one tile, along one axis."""

    place: int
    in_tile: slice
    in_result: slice


def expand(key: Any, ndim: int) -> list[Any]:
    """The key with an item for each axis, and its Nones."""
    items = [_checked(item) for item in (key if isinstance(key, tuple) else (key,))]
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
        size = shape[len(ranges)]
        if isinstance(item, slice):
            chosen = range(size)[item]
            ranges.append(chosen if chosen.step > 0 else chosen[::-1])
            finish.append(slice(None, None, 1 if chosen.step > 0 else -1))
        elif -size <= item < size:
            ranges.append(range(item % size, item % size + 1))
            finish.append(0)
        else:
            raise IndexError(f"index {item} is out of bounds for axis {len(ranges)} with size {size}")
    has_ellipsis = any(item is ... for item in (key if isinstance(key, tuple) else (key,)))
    return Selection(tuple(ranges), (*finish, *[...] * has_ellipsis))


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


def _checked(item: Any) -> Any:
    if item is None or item is ... or isinstance(item, slice):
        return item
    if not isinstance(item, bool):
        try:
            return operator.index(item)
        except TypeError:
            pass
    raise IndexError("only integers, slices, ... and None can index a file; read a region, then index that")
