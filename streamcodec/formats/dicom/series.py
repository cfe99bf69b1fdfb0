"""A stack as an array: which frame lies at each index, and the geometry and scaling that go with that."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from streamcodec.arrays.metadata import EVEN_TOLERANCE, Axis, Metadata, Vector, vector
from streamcodec.errors import warn
from streamcodec.formats.dicom.attributes import Attributes
from streamcodec.formats.dicom.axes import dimension_axis, stacking_axis, warn_of_shifts, with_picture_axes
from streamcodec.formats.dicom.dimensions import SEGMENT, Role
from streamcodec.formats.dicom.frames import Frame, normal_of
from streamcodec.formats.dicom.grid import Grid, Placement, is_placed
from streamcodec.formats.dicom.stacks import Stack, is_placed_segmentation

_MOST_EMPTY_SLICES = 10_000  # between those of a segmentation; more would come from a wrong spacing
_EMPTY = -1  # the index of a frame that a segmentation leaves out


@dataclass(frozen=True)
class Series:
    """`frames` fill `shape`, the axes before the rows, in C order. None stands for a frame of zeros."""

    frames: list[Frame | None]
    shape: tuple[int, ...]

    @property
    def stored(self) -> list[Frame]:
        return [frame for frame in self.frames if frame]


class Arrangement:
    """The order of a stack's frames. It warns of nothing until `metadata` is asked for."""

    def __init__(self, stack: Stack) -> None:
        frames = stack.frames
        if is_placed_segmentation(frames):
            frames = _with_empty_frames(frames)
        self._stack, self._placement = stack, Placement(frames)
        self._grid = self._placement.grid()
        self._slices = self._grid.volumes[0]
        shape = (*self._grid.shape, *([len(self._slices)] if len(self._slices) > 1 else []))
        ordered = [frame for volume in self._grid.volumes for frame in volume]
        self.series = Series([None if frame.index == _EMPTY else frame for frame in ordered], shape)

    def metadata(self, header: Attributes) -> Metadata:
        """Without an axis for colour. `header` is that of the first frame."""
        grid, first = self._grid, self._slices[0]
        axes = [dimension_axis(_line(grid, index), own, header) for index, own in enumerate(grid.axes)]
        if self._is_unplaced_stack(axes, header):
            axes[-1] = Axis("z", spacing=None if self._stack.is_heap else first.slice_spacing)
        if len(self._slices) > 1:
            axes.append(stacking_axis(self._slices))
        self._warn_of_doubts()
        scalings = [(frame.slope, frame.intercept) for volume in grid.volumes for frame in volume]
        slopes, intercepts = np.transpose(scalings).reshape(2, *self.series.shape)
        position = first.position and vector(first.position)
        return Metadata(with_picture_axes(axes, first), position).with_scaling(slopes, intercepts)

    def _is_unplaced_stack(self, axes: list[Axis], header: Attributes) -> bool:
        """Whether the last axis runs over frames that state neither a place nor a time."""
        if self._placement.has_heights or self._grid.axes[-1:] != (None,):
            return False
        if header.number("FrameTime") or "FrameTime" in self._slices[0].values:
            return self._stack.is_heap and self._slices[0].image.coding.number_of_frames > 1
        if self._stack.is_heap:
            return True
        line = _line(self._grid, len(axes) - 1)
        labels = [label for label in self._placement.labels if label.role is Role.COUNTER]
        is_counted = len({self._placement.key(frame, labels) for frame in line}) > 1
        is_timed = axes[-1].name not in (None, "AcquisitionTime")
        return not (is_counted or is_timed or line[0].image.is_mosaic)

    def _warn_of_doubts(self) -> None:
        frames, first = self._stack.frames, self._slices[0]
        if self._stack.is_heap and all(frame.image is first.image for frame in frames):
            warn(
                f"the frames of {first.image.path} fill no grid, "
                "so they keep their order and have no place in space"
            )
        elif self._placement.has_ties and self._placement.has_heights:
            warn("slices at one position differ in no number or time, so their names give the order in time")
        elif self._placement.has_ties and not first.tile:
            warn("the slices have no positions or distinct numbers, so they are in the order of their names")
        if first.image.is_mosaic and not first.tile:
            warn("the header does not say how the mosaic is cut and placed, so each volume stays one picture")
        if is_placed(frames):
            positions = np.array([[frame.position for frame in volume] for volume in self._grid.volumes])
            warn_of_shifts(positions, positions[0], "volumes")


def _line(grid: Grid, axis: int) -> list[Frame]:
    """The first slice at each index of one axis, where the others are at their first."""
    stride = math.prod(grid.shape[axis + 1 :])
    return [volume[0] for volume in grid.volumes[: stride * grid.shape[axis] : stride]]


def _with_empty_frames(frames: list[Frame]) -> list[Frame]:
    """A segmentation with a frame for each segment at each place, from its lowest slice to its highest."""
    frames = [replace(frame, values={SEGMENT.name: frame.values.get(SEGMENT.name, 1)}) for frame in frames]
    places = Placement(frames).places
    segments = {frame.values[SEGMENT.name] for frame in frames}
    filled = list(frames)
    for place in places:
        missing = segments - {frame.values[SEGMENT.name] for frame in place}
        filled += [replace(place[0], index=_EMPTY, values={SEGMENT.name: segment}) for segment in missing]
    for position in _skipped_positions([place[0] for place in places]):
        empty = replace(frames[0], index=_EMPTY, position=position)
        filled += [replace(empty, values={SEGMENT.name: segment}) for segment in segments]
    return filled


def _skipped_positions(slices: list[Frame]) -> list[Vector]:
    """The positions that make the slices evenly spaced: by the stated spacing, or else by the smallest."""
    if len(slices) < 2 or not slices[0].orientation:
        return []
    positions = np.array([frame.position for frame in slices])
    gaps = np.abs(np.diff(positions @ normal_of(slices[0].orientation)))
    for step in filter(None, (slices[0].slice_spacing, gaps.min())):
        counts = np.maximum(np.round(gaps / step), 1)
        if np.abs(gaps / counts - step).max() <= EVEN_TOLERANCE * step and counts.sum() <= _MOST_EMPTY_SLICES:
            return [
                vector(position)
                for (low, high), count in zip(pairwise(positions), counts, strict=True)
                for position in np.linspace(low, high, int(count) + 1)[1:-1]
            ]
    return []
