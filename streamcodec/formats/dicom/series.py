"""Which frames belong together, in what order, and where they lie."""

from __future__ import annotations

import filecmp
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Axis, Metadata, is_even, positive
from streamcodec.errors import UnsupportedError, warn
from streamcodec.formats.base.problems import ask_for
from streamcodec.formats.dicom.frames import TIMING_KEYWORDS, Frame

SAME_DIRECTION = 1e-3
SAME_PLACE_MM = 1e-3


@dataclass(frozen=True)
class Series:
    """`frames` fill `shape`, the axes before the rows, in C order. `metadata` has no colour axis."""

    frames: list[Frame]
    shape: tuple[int, ...]
    metadata: Metadata


def choose_series(frames: list[Frame], wanted: str | None, place: Path) -> list[Frame]:
    """A stack is named by its series number, with a suffix where several share that number."""
    stacks = _stacks(_without_copies(frames))
    if wanted is None and len(stacks) == 1:
        return stacks[0]
    shared, seen = Counter(stack[0].series_number for stack in stacks), Counter[str]()
    choices: dict[str, list[Frame]] = {}
    for stack in sorted(
        stacks, key=lambda stack: (int(stack[0].series_number), min(f.moment for f in stack))
    ):
        number = stack[0].series_number
        seen[number] += 1
        choices[number if shared[number] == 1 else f"{number}.{seen[number]}"] = stack
    descriptions = {name: _describe(stack) for name, stack in choices.items()}
    for number in (number for number, count in shared.items() if count > 1):
        whole = [frame for stack in stacks for frame in stack if frame.series_number == number]
        if len({(frame.series_uid, frame.layout) for frame in whole}) == 1:
            choices[number] = [replace(frame, position=None, orientation=None) for frame in whole]
            descriptions[number] = f"all {len(whole)} in the order of their numbers, with no place in space"
    by_uid = [stack for stack in stacks if stack[0].series_uid == wanted]
    if wanted in choices or len(by_uid) == 1:
        return choices.get(wanted or "") or by_uid[0]
    count = len({frame.series_uid for frame in frames})
    cause = f"{place} holds " + (
        f"{count} series" if count > 1 else "slices of several orientations or sizes"
    )
    raise ask_for("--series", cause if wanted is None else f"{place} has no series {wanted!r}", descriptions)


def arrange(frames: list[Frame]) -> Series:
    """Order by position along the normal. Frames that share positions make a time axis."""
    frames = sorted(frames, key=lambda frame: frame.moment)
    first = frames[0]
    if len(frames) == 1:
        return _series(frames, (), [])
    if first.orientation is None or any(frame.position is None for frame in frames):
        if len({frame.moment for frame in frames}) < len(frames):
            warn("the slices have no positions or distinct numbers, so they are in the order of their names")
        return _series(frames, (len(frames),), [Axis("z", spacing=first.slice_spacing, unit="mm")])
    positions = np.array([frame.position for frame in frames])
    heights = positions @ np.cross(first.orientation[:3], first.orientation[3:])
    is_one_file = len({frame.path for frame in frames}) == 1
    if is_one_file and np.all(np.diff(heights) < -SAME_PLACE_MM):
        heights = -heights  # one file's frames keep their order, as other readers give them
    order = np.argsort(heights, kind="stable")
    places = [
        np.sort(place)
        for place in np.split(order, np.flatnonzero(np.diff(heights[order]) > SAME_PLACE_MM) + 1)
    ]
    counts = {len(place) for place in places}
    if len(counts) > 1 and is_one_file:  # such as a segmentation, which leaves out empty frames
        warn(f"the frames of {first.path} fill no grid, so they keep their order and have no place in space")
        unplaced = [replace(frame, position=None, orientation=None) for frame in frames]
        return _series(sorted(unplaced, key=lambda frame: frame.index), (len(frames),), [Axis("z")])
    if len(counts) > 1:
        raise UnsupportedError(
            f"series {first.series_number} has {min(counts)} slices at some positions and {max(counts)} at "
            "others: files are missing, or two scans are mixed; put one scan's files in a folder of their own"
        )
    grid = np.transpose(places)
    axes = [_time_axis([[frames[i] for i in place] for place in places])] if len(grid) > 1 else []
    if len(places) > 1:
        axes.append(_stacking_axis(positions[grid[0]]))
    return _series([frames[i] for i in grid.flat], tuple(size for size in grid.shape if size > 1), axes)


def _without_copies(frames: list[Frame]) -> list[Frame]:
    """Anonymizers may give all files one identifier, so the bytes must agree too."""
    originals: dict[tuple[object, ...], Frame] = {}
    kept = []
    for frame in frames:
        original = originals.setdefault((frame.instance_uid, frame.position, frame.moment), frame)
        if original is frame or not filecmp.cmp(original.path, frame.path, shallow=False):
            kept.append(frame)
    return kept


def _stacks(frames: list[Frame]) -> list[list[Frame]]:
    groups: dict[tuple[object, ...], list[list[Frame]]] = defaultdict(list)
    for frame in frames:
        stacks = groups[
            frame.series_uid, frame.layout, frame.orientation is None, frame.pixel_spacing is None
        ]
        if stack := next((stack for stack in stacks if _is_parallel(stack[0], frame)), None):
            stack.append(frame)
        else:
            stacks.append([frame])
    return [stack for stacks in groups.values() for stack in stacks]


def _is_parallel(one: Frame, other: Frame) -> bool:
    turn = np.subtract(one.orientation or 0, other.orientation or 0)
    is_same_grid = np.allclose(one.pixel_spacing or 0, other.pixel_spacing or 0, rtol=SAME_DIRECTION)
    return bool(np.abs(turn).max() < SAME_DIRECTION and is_same_grid)


def _describe(stack: list[Frame]) -> str:
    first = stack[0]
    text = f"{first.description}: {len(stack)} of {first.layout}".removeprefix(": ")
    if first.orientation is None:
        return text
    normal = np.cross(first.orientation[:3], first.orientation[3:])
    return text + ", normal " + " ".join(f"{round(value, 2) + 0.0:g}" for value in normal)


def _time_axis(places: list[list[Frame]]) -> Axis:
    """`places` has the frames of each position, in order."""
    first = places[0]
    phases = {tuple(frame.phase for frame in place) for place in places}
    if any(set(one) & set(other) for one, other in combinations(phases, 2)):
        raise UnsupportedError(
            f"series {first[0].series_number} has other time points or echoes at some positions than at "
            "others: files are missing"
        )
    if any(len({frame.moment for frame in place}) < len(place) for place in places):
        warn("slices at one position differ in no number or time, so their names give the order in time")
    for keyword, values in zip(TIMING_KEYWORDS, zip(*(f.timing for f in first), strict=True), strict=True):
        if len(set(values)) > 1:
            return Axis("t", keyword, unit="ms", coordinates=values)
    return Axis("t")


def _stacking_axis(positions: NDArray[np.float64]) -> Axis:
    """It runs from the first slice to the last, which under a tilted gantry is not along the normal."""
    axis = Axis("z", unit="mm").along((positions[-1] - positions[0]) / (len(positions) - 1))
    offsets = (positions - positions[0]) @ axis.heading
    aside = np.abs(positions - positions[0] - np.outer(offsets, axis.heading)).max()
    if aside > 0.1:
        warn(f"the slices are shifted against each other by up to {aside:.2g} mm, which is not recorded")
    if is_even(offsets):
        return axis
    steps = np.diff(offsets)
    warn(f"the slices lie {steps.min():.3g} to {steps.max():.3g} mm apart, so files may be missing")
    return replace(axis, coordinates=tuple(offsets.tolist()))


def _series(frames: list[Frame], shape: tuple[int, ...], axes: list[Axis]) -> Series:
    first = frames[0]
    spacings = first.pixel_spacing or (None, None)
    unit = "mm" if first.pixel_spacing or first.position else None
    rows, columns = (
        Axis(letter, None, positive(step), unit) for letter, step in zip("yx", spacings, strict=True)
    )
    if first.orientation:
        along_row, along_column = np.reshape(first.orientation, (2, 3))
        rows = replace(rows, direction=rows.along(along_column).direction)
        columns = replace(columns, direction=columns.along(along_row).direction)
        normal = rows.along(np.cross(along_row, along_column)).direction
        axes = [replace(a, direction=a.direction or normal) if a.is_spatial else a for a in axes]
    axes = [replace(axis, unit=unit) if axis.is_spatial else axis for axis in axes]
    slopes, intercepts = np.transpose([(frame.slope, frame.intercept) for frame in frames]).reshape(2, *shape)
    metadata = Metadata((*axes, rows, columns), first.position).with_scaling(slopes, intercepts)
    return Series(frames, shape, metadata)
