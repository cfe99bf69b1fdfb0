"""Which frames of a folder belong together, and the names by which `--series` picks them."""

from __future__ import annotations

import filecmp
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from itertools import pairwise
from pathlib import Path

from streamcodec.arrays.metadata import is_even
from streamcodec.errors import ChoiceError, SbcError, UnsupportedError
from streamcodec.formats.base.problems import ask_for
from streamcodec.formats.dicom.dimensions import (
    ACQUISITION,
    ACQUISITION_TIME,
    KIND,
    SECONDS_A_DAY,
    SEGMENT,
    STACK,
    Dimension,
)
from streamcodec.formats.dicom.frames import Frame, OtherObject, normal_of, read_frames
from streamcodec.formats.dicom.grid import Placement, grouped, heights_of, is_placed

_SAME_DIRECTION = 1e-3
_FEWEST_EVEN = 3  # slices that show an even spacing; any two have one
_LONGEST_NIGHT_SCAN = 4 * 3600  # seconds; times of day that lie further apart are taken as they stand
_INVERTED_OR_INDEXED = ("MONOCHROME1", "PALETTE COLOR")


class Cut(Enum):
    """Why a stack is less than all frames of its size and orientation."""

    NONE = "slices of several orientations, sizes or colour scales"
    PICTURES = "separate pictures or clips"
    KINDS = "several kinds of picture"
    GAPS = "other time points or echoes at some positions than at others: files are missing, or scans overlap"


class IncompleteError(UnsupportedError, ChoiceError):
    """The frames of a series fill no grid, though a part of them may."""


@dataclass(frozen=True)
class Stack:
    """The frames of one array."""

    frames: list[Frame]
    cut: Cut = Cut.NONE
    detail: str = ""  # what sets it apart from the other parts of its series
    is_heap: bool = False  # its frames are only in the order of their numbers

    @property
    def description(self) -> str:
        first = self.frames[0]
        if self.is_heap:
            return f"all {len(self.frames)} in the order of their numbers, with no place in space"
        parts = [f"{first.image.description}: {len(self.frames)} of {first.layout}".removeprefix(": ")]
        if first.orientation:
            normal = normal_of(first.orientation)
            parts.append("normal " + " ".join(f"{round(value, 2) + 0.0:g}" for value in normal))
        return ", ".join(filter(None, [*parts, self.detail]))


@dataclass(frozen=True)
class Contents:
    """What some files hold. Each frame is in one stack, except those of exact copies."""

    stacks: dict[str, Stack] = field(default_factory=dict)
    others: dict[Path, str] = field(default_factory=dict)  # the kind of each object without pictures
    unreadable: dict[Path, SbcError] = field(default_factory=dict)


def scan(files: Iterable[Path]) -> Contents:
    """Read each header once. A stack is named by its series number, and a suffix where several share it."""
    contents, frames = Contents(), list[Frame]()
    originals: dict[tuple[object, ...], Path] = {}
    for path in files:
        try:
            found = read_frames(path)
        except SbcError as error:
            contents.unreadable[path] = error.with_traceback(None)
            continue
        if isinstance(found, OtherObject):
            if not found.is_directory:
                contents.others[path] = found.kind
            continue
        # Anonymizers may give all files one identifier, so the bytes must agree too.
        first = found[0]
        identity = (
            first.image.instance_uid,
            first.position,
            first.tie_break,
            hash(tuple(first.values.values())),
        )
        original = originals.setdefault(identity, path)
        if original is path or not filecmp.cmp(original, path, shallow=False):
            frames += found
    groups = sorted(map(_across_midnight, _parallel_groups(frames)), key=_order_of_group)
    for number, stacks in grouped((s for group in groups for s in _split(group)), _series_number).items():
        for index, stack in enumerate(stacks, 1):
            suffix = (
                f".{index}" if len(stacks) > 1 else ".all" if stack.is_heap and stack.cut is Cut.GAPS else ""
            )
            contents.stacks[number + suffix] = stack
    return contents


def choose(stacks: dict[str, Stack], wanted: str | None, place: Path) -> Stack:
    """The stack with this name or series UID, or the only one."""
    choices = stacks | _heaps(stacks)
    if wanted in choices:
        return choices[wanted]
    meant = {
        name: stack
        for name, stack in choices.items()
        if wanted in (None, _series_number(stack), stack.frames[0].image.series_uid)
    }
    if len(meant) == 1 and not (only := next(iter(meant))).endswith(".all"):
        return meant[only]
    uids, cuts = {s.frames[0].image.series_uid for s in meant.values()}, {s.cut for s in meant.values()}
    cut = next((cut for cut in reversed(Cut) if cut in cuts), Cut.NONE)
    if not meant:
        cause = f"{place} has no series {wanted!r}"
    elif len(uids) > 1:
        cause = f"{place} holds {len(uids)} series"
    else:
        cause = f"{place} holds {cut.value}"
    error = ask_for("--series", cause, {name: s.description for name, s in (meant or choices).items()})
    raise IncompleteError(str(error)) if cut is Cut.GAPS and len(uids) == 1 else error


def is_placed_segmentation(frames: list[Frame]) -> bool:
    """Whether each frame is one segment at one place, so that the frames which are left out are empty."""
    if not (frames[0].image.is_segmentation and is_placed(frames)):
        return False
    places = Placement(frames).places
    return all(len({frame.values.get(SEGMENT.name, 1) for frame in place}) == len(place) for place in places)


def _heaps(stacks: dict[str, Stack]) -> dict[str, Stack]:
    """For each series that is in several stacks of one size, all of its frames as one."""
    heaps = {}
    for number, parts in grouped(stacks.values(), _series_number).items():
        if len(parts) > 1 and len({_family(part.frames[0]) for part in parts}) == 1:
            name = number if all(part.cut is Cut.NONE for part in parts) else f"{number}.all"
            heaps[name] = _heap([frame for part in parts for frame in part.frames], Cut.NONE)
    return heaps


def _heap(frames: Sequence[Frame], cut: Cut) -> Stack:
    return Stack([frame.unplaced() for frame in sorted(frames, key=_numbers)], cut, is_heap=True)


def _series_number(stack: Stack) -> str:
    return str(stack.frames[0].image.series_number)


def _numbers(frame: Frame) -> tuple[float, ...]:
    return frame.values.get(ACQUISITION.name, 0), *frame.tie_break


def _order_of_group(frames: list[Frame]) -> tuple[float, ...]:
    return frames[0].image.series_number, *min(map(_numbers, frames))


def _family(frame: Frame) -> tuple[object, ...]:
    """Frames that differ in this cannot share an array, in any order."""
    colours = frame.image.coding.photometric_interpretation
    meaning = (colours, frame.image.palette_sum) if colours in _INVERTED_OR_INDEXED else None
    return frame.image.series_uid, frame.layout, meaning


def _parallel_groups(frames: list[Frame]) -> list[list[Frame]]:
    groups: list[list[Frame]] = []
    for family in grouped(frames, _family).values():
        found: list[list[Frame]] = []
        for same in grouped(family, lambda frame: (frame.orientation, frame.pixel_spacing)).values():
            if group := next((group for group in found if _is_parallel(group[0], same[0])), None):
                group += same
            else:
                found.append(same)
        groups += found
    return groups


def _across_midnight(frames: list[Frame]) -> list[Frame]:
    """Frames without a date, from shortly before and after midnight, with the later ones on the next day."""
    name = ACQUISITION_TIME.name
    times = sorted({frame.values.get(name, math.inf) for frame in frames})
    if times[0] < 0 or times[-1] >= SECONDS_A_DAY:  # there are dates, or frames without a time
        return frames
    for morning, evening in pairwise(times):
        if morning + SECONDS_A_DAY - evening <= _LONGEST_NIGHT_SCAN:
            return [
                replace(frame, values=frame.values | {name: frame.values[name] + SECONDS_A_DAY})
                if frame.values[name] <= morning
                else frame
                for frame in frames
            ]
    return frames


def _is_parallel(one: Frame, other: Frame) -> bool:
    mine, theirs = ((*(frame.orientation or ()), *(frame.pixel_spacing or ())) for frame in (one, other))
    directions = len(one.orientation or ())
    return len(mine) == len(theirs) and all(
        abs(a - b) < _SAME_DIRECTION if index < directions else math.isclose(a, b, rel_tol=_SAME_DIRECTION)
        for index, (a, b) in enumerate(zip(mine, theirs, strict=True))
    )


def _split(frames: list[Frame]) -> list[Stack]:
    """The arrays that frames of one size and orientation make."""
    files = grouped(frames, lambda frame: frame.image.concatenation or frame.image.path)
    if len(files) > 1 and _are_separate(frames):
        parts = sorted(files.values(), key=_order_of_group)
        return [s for part in parts for s in _parts(part, Cut.PICTURES, part[0].image.path.name)]
    if is_placed_segmentation(frames):
        return [Stack(frames)]
    stacks = _parts(frames, Cut.NONE, "")
    if len(files) == 1 and stacks[0].is_heap:
        return [replace(stacks[0], cut=Cut.NONE)]  # no file can be missing, so there is nothing to choose
    return stacks


def _are_separate(frames: list[Frame]) -> bool:
    """Whether each file is a clip, a view or a segmentation of its own."""
    images = [frame.image for frame in frames]
    if any(image.is_segmentation and image.coding.number_of_frames > 1 for image in images):
        return True
    if any("FrameTime" in frame.values for frame in frames):
        heights = heights_of(frames)  # unless each is the loop of one slice
        return heights is None or len(set(heights)) < len({image.path for image in images})
    if heights_of(frames) is not None:
        return False
    return any(image.is_projection or image.coding.number_of_frames > 1 for image in images)


def _parts(frames: list[Frame], cut: Cut, detail: str) -> list[Stack]:
    placement = Placement(frames)
    is_complete = placement.is_complete
    if KIND in placement.labels and not (is_complete and _kinds_match(placement)):
        kinds = grouped(frames, lambda frame: frame.values.get(KIND.name, ""))
        return [stack for kind in sorted(kinds) for stack in _parts(kinds[kind], Cut.KINDS, kind)]
    if is_complete and (scans := _overlapping_scans(placement)):
        return [Stack(scan, Cut.GAPS, _shared_values(scan, [ACQUISITION], detail)) for scan in scans]
    if is_complete:
        return [Stack(frames, cut, detail)]
    for dimensions in (placement.labels, [*placement.labels, STACK], [*placement.labels, ACQUISITION]):
        if len(parts := _by_coverage(placement, dimensions)) > 1:
            return [
                s for part in parts for s in _parts(part, Cut.GAPS, _shared_values(part, dimensions, detail))
            ]
    return [_heap(frames, Cut.GAPS)]


def _overlapping_scans(placement: Placement) -> list[list[Frame]]:
    """Evenly spaced acquisitions that reach into each other, unless they interleave to one even volume."""
    if len(placement.places) < 2 or any(len(place) > 1 for place in placement.places):
        return []
    slices = [place[0] for place in placement.places]
    numbers = [frame.values.get(ACQUISITION.name, 0) for frame in slices]
    scans = grouped(slices, lambda frame: frame.values.get(ACQUISITION.name, 0))
    changes = sum(low != high for low, high in pairwise(numbers))
    if changes < len(scans) or is_even(heights_of(slices) or []):  # one scan after the other, or one volume
        return []
    if all(len(scan) >= _FEWEST_EVEN and is_even(heights_of(scan) or []) for scan in scans.values()):
        return [scans[number] for number in sorted(scans)]
    return []


def _kinds_match(placement: Placement) -> bool:
    """Whether the kinds make an axis, as a magnitude and a phase of each volume do."""
    grid = placement.grid()
    kinds = {volume[0].values.get(KIND.name) for volume in grid.volumes}
    if len(kinds) == len(grid.volumes):
        return placement.has_heights
    return KIND in grid.axes and placement.has_heights


def _by_coverage(placement: Placement, dimensions: Sequence[Dimension]) -> list[list[Frame]]:
    """The frames in parts, each with those values of the dimensions that are found at the same places."""
    pairs = [(index, frame) for index, place in enumerate(placement.places) for frame in place]
    scans = grouped(pairs, lambda pair: placement.key(pair[1], dimensions))
    ordered = [scans[key] for key in sorted(scans)]
    parts = grouped(ordered, lambda scan: frozenset(Counter(index for index, _ in scan).items()))
    return [[frame for scan in part for _, frame in scan] for part in parts.values()]


def _shared_values(frames: list[Frame], dimensions: Sequence[Dimension], detail: str) -> str:
    parts = [detail] if detail else []
    for name in dict.fromkeys(dimension.name for dimension in dimensions):
        values = {frame.values.get(name) for frame in frames}
        if len(values) == 1 and isinstance(value := values.pop(), str | int | float):
            parts.append(f"{name} {value}")
    return ", ".join(parts)
