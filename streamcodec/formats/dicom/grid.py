"""Puts frames on a grid, by what they say of themselves.

Frames at one height along the normal share a *place*. A dimension *labels* frames if its values tell volumes
apart, as an echo time does. Frames that agree in all labels and in their place are repeats, and the clocks
put them in order. So each frame belongs to one volume. A label whose values combine with all of the others'
gets an axis of its own, and what is left lies along the last axis before the slices.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from streamcodec.formats.dicom.dimensions import (
    ACQUISITION_TIME,
    B_VALUE,
    BY_NAME,
    GRADIENT,
    KIND,
    Dimension,
    Role,
    dimension_named,
)
from streamcodec.formats.dicom.frames import Frame, normal_of
from streamcodec.formats.dicom.vendors import essence_of

SAME_PLACE_MM = 1e-3
_SAME_VALUE = 1e-3  # of an echo time or a b-value, and of a gradient's length

Item = TypeVar("Item")
Volume = list[Frame]  # one frame for each place


@dataclass(frozen=True)
class Grid:
    """`volumes` fill `shape` in C order. `axes` has each axis's dimension, or None for what is left."""

    volumes: list[Volume]
    shape: tuple[int, ...]
    axes: tuple[Dimension | None, ...]


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> dict[Any, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def is_placed(frames: Sequence[Frame]) -> bool:
    return all(frame.position and frame.orientation for frame in frames)


def heights_of(frames: Sequence[Frame]) -> list[float] | None:
    """How far along the stack each frame lies, or None if they do not say."""
    if is_placed(frames) and frames[0].orientation:
        return list(np.array([frame.position for frame in frames]) @ normal_of(frames[0].orientation))
    locations = [frame.location for frame in frames if frame.location is not None]
    return locations if len(locations) == len(frames) and len(set(locations)) > 1 else None


class Placement:
    """The places of some frames of one size and orientation, and the dimensions along which they differ."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        heights = heights_of(frames)
        self.has_heights = heights is not None
        self.places = [list(frames)] if heights is None else _places(frames, heights)
        self.labels: list[Dimension] = []
        self._clocks: list[Dimension] = []
        self._snapped: dict[str, dict[Any, Any]] = {}
        demoted, traits = [], []
        for dimension in _stated_dimensions(frames):
            values = {frame.values.get(dimension.name) for frame in frames}
            if len(values) > 1 and dimension.role is Role.CONTRAST:
                self._snapped[dimension.name] = _snapped(values)
                values = set(self._snapped[dimension.name].values())
            if len(values) < 2 or (None in values and dimension.role is not Role.CONTRAST):
                continue
            if dimension.role is Role.CLOCK:
                self._clocks.append(dimension)
            elif dimension.role is Role.TRAIT:
                traits.append(dimension)
            elif self._is_label(dimension):
                self.labels.append(dimension)
            else:
                demoted.append(dimension)
        self._clocks = [d for d in demoted if d.role is Role.COUNTER] + self._clocks
        self._clocks += [d for d in demoted if d.role is not Role.COUNTER]
        if self.has_heights:
            self._clocks += traits
        if not self.has_heights and not frames[0].image.is_mosaic and ACQUISITION_TIME in self._clocks:
            self._clocks.remove(ACQUISITION_TIME)  # they may be slices, which are often taken out of order

    def value(self, frame: Frame, dimension: Dimension) -> tuple[Any, ...]:
        """In a form that can be sorted, in which no value comes before any."""
        value = frame.values.get(dimension.name)
        if dimension.name in self._snapped:
            value = self._snapped[dimension.name][value]
        if dimension is GRADIENT and value is not None:
            value = tuple(-component for component in value)  # x comes first, then y
        return () if value is None else (value,)

    def key(self, frame: Frame, dimensions: Iterable[Dimension]) -> tuple[Any, ...]:
        return tuple(self.value(frame, dimension) for dimension in dimensions)

    @property
    def is_complete(self) -> bool:
        """Whether each place has the same frames."""
        first, *others = (Counter(self.key(frame, self.labels) for frame in place) for place in self.places)
        return all(other == first for other in others)

    @property
    def has_ties(self) -> bool:
        """Whether two frames at one place differ in nothing that they state."""
        return any(len(set(map(self._order_at_place, place))) < len(place) for place in self.places)

    def grid(self) -> Grid:
        """For frames that are complete."""
        columns = [sorted(place, key=self._order_at_place) for place in self.places]
        blocks = [[list(volume) for volume in zip(*columns, strict=True)]]
        shape, axes, left = [], list[Dimension | None](), list(self.labels)
        for dimension in self.labels:
            if dimension in left and dimension.may_be_axis and self._combines(blocks[0], dimension, left):
                left = self._independent(blocks[0], dimension, left)
                parts = [self._by_value(block, dimension) for block in blocks]
                blocks = [part for block in parts for part in block]
                shape.append(len(parts[0]))
                axes.append(dimension)
        if len(blocks[0]) > 1:
            shape.append(len(blocks[0]))
            axes.append(None)
        order = self._order_in_time(blocks[0], left)
        return Grid([block[index] for block in blocks for index in order], tuple(shape), tuple(axes))

    def _is_label(self, dimension: Dimension) -> bool:
        if dimension is KIND:
            # Slices of one volume may differ in a remark, as where a CT scanner has added thin ones together.
            kinds = [{frame.values.get(KIND.name, "") for frame in place} for place in self.places]
            return max(map(len, kinds)) > 1 or len(set(map(essence_of, set().union(*kinds)))) > 1
        if dimension.role is Role.CONTRAST:
            return True
        found = [Counter(frame.values[dimension.name] for frame in place) for place in self.places]
        if all(values == found[0] for values in found):
            return True
        # A counter that several places share would be the same at all of them, if no file were missing.
        is_shared = sum(map(len, found)) > len(set().union(*found))
        return dimension.role is Role.COUNTER and is_shared and any(len(values) > 1 for values in found)

    def _order_at_place(self, frame: Frame) -> tuple[Any, ...]:
        return self.key(frame, self.labels), self.key(frame, self._clocks), frame.tie_break

    def _by_value(self, volumes: list[Volume], dimension: Dimension) -> list[list[Volume]]:
        groups = grouped(volumes, lambda volume: self.value(volume[0], dimension))
        return [groups[value] for value in sorted(groups)]

    def _independent(
        self, volumes: list[Volume], dimension: Dimension, labels: list[Dimension]
    ) -> list[Dimension]:
        """The labels that do not follow from this one, as an echo's number does from its time."""
        groups = self._by_value(volumes, dimension)
        return [label for label in labels if any(len(self._by_value(group, label)) > 1 for group in groups)]

    def _combines(self, volumes: list[Volume], dimension: Dimension, labels: list[Dimension]) -> bool:
        """Whether each of its values has the same several volumes."""
        others, groups = self._independent(volumes, dimension, labels), self._by_value(volumes, dimension)
        first, *rest = ([self.key(volume[0], others) for volume in group] for group in groups)
        if any(label in labels and label not in others for label in (B_VALUE, GRADIENT)):
            return False  # it counts the b-values or the gradients, which stay together
        return len(first) > 1 and all(keys == first for keys in rest)

    def _order_in_time(self, volumes: list[Volume], labels: list[Dimension]) -> list[int]:
        """The order along the last axis. Settings lead only if each occurs once, as echoes do."""
        counters = [label for label in labels if label.role is Role.COUNTER]
        settings = [label for label in labels if label not in (*counters, B_VALUE, GRADIENT)]
        is_diffusion = B_VALUE in labels or GRADIENT in labels
        if is_diffusion or len({self.key(volume[0], settings) for volume in volumes}) < len(volumes):
            settings = []
        is_numbered = is_diffusion and _are_numbered_in_time(volumes)

        def order(index: int) -> tuple[Any, ...]:
            volume = volumes[index]
            start = min(self.key(frame, self._clocks) for frame in volume)
            number = volume[0].tie_break if is_numbered else ()
            return self.key(volume[0], counters + settings), start, number

        return sorted(range(len(volumes)), key=order)  # ties stay in the order of their labels and numbers


def _stated_dimensions(frames: Sequence[Frame]) -> list[Dimension]:
    """In the table's order. Those that the files declare for themselves come before time."""
    names = set[str]().union(*(frame.values for frame in frames))
    dimensions = [dimension for name, dimension in BY_NAME.items() if name in names]
    at = next((i for i, d in enumerate(dimensions) if d.role in (Role.COUNTER, Role.CLOCK)), len(dimensions))
    dimensions[at:at] = map(dimension_named, sorted(names - BY_NAME.keys()))
    return dimensions


def _places(frames: Sequence[Frame], heights: list[float]) -> list[list[Frame]]:
    order = np.argsort(heights, kind="stable")
    starts = np.flatnonzero(np.diff(np.take(heights, order)) > SAME_PLACE_MM) + 1
    places = [[frames[index] for index in np.sort(place)] for place in np.split(order, starts)]
    is_one_volume = len(places) == len(frames) and all(frame.image is frames[0].image for frame in frames)
    if is_one_volume and all(low[0].index > high[0].index for low, high in pairwise(places)):
        places.reverse()  # a file of one volume, from end to end, keeps its order, as other readers give it
    return places


def _snapped(values: set[Any]) -> dict[Any, Any]:
    """From each value to the one that stands for all which differ from it only by rounding."""
    snapped: dict[Any, Any] = {value: value for value in values}
    kept: list[Any] = []
    for value in sorted(value for value in values if isinstance(value, float | tuple)):
        if isinstance(value, tuple):
            near = (other for other in reversed(kept) if math.dist(value, other) <= _SAME_VALUE)
        else:
            near = (other for other in kept[-1:] if math.isclose(value, other, rel_tol=_SAME_VALUE))
        snapped[value] = next(near, value)
        if snapped[value] is value:
            kept.append(value)
    return snapped


def _are_numbered_in_time(volumes: list[Volume]) -> bool:
    """Whether the scanner counts its pictures as it takes them, and the numbers run volume by volume."""
    if not volumes[0][0].image.is_numbered_in_time:
        return False
    runs = sorted(sorted(frame.tie_break for frame in volume) for volume in volumes)
    return all(earlier[-1] < later[0] for earlier, later in pairwise(runs))
