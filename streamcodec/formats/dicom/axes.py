"""The axes of a grid of frames, with each dimension's values as their coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamcodec.arrays.metadata import EVEN_TOLERANCE, Axis, is_even, positive
from streamcodec.errors import warn
from streamcodec.formats.dicom.attributes import Attributes
from streamcodec.formats.dicom.dimensions import (
    ACQUISITION,
    ACQUISITION_TIME,
    B_VALUE,
    BY_NAME,
    FRAME_TIME,
    GRADIENT,
    KIND,
    Dimension,
    Role,
    dimension_named,
)
from streamcodec.formats.dicom.frames import Frame, normal_of
from streamcodec.formats.dicom.grid import is_placed
from streamcodec.formats.dicom.vendors import NO_GRADIENT

Columns = dict[Dimension, tuple[Any, ...]]  # the values along one axis

_TIME_POINTS = ("TemporalPositionIndex", "TemporalPositionIdentifier", "TimeSlotVector")
_SHIFT_TOLERANCE_MM = 0.1
_UNSTATED = {B_VALUE: 0.0, GRADIENT: NO_GRADIENT, KIND: ""}  # scanners leave these out of a plain volume


def dimension_axis(line: Sequence[Frame], own: Dimension | None, header: Attributes) -> Axis:
    """`line` has one frame for each index. `own` is the dimension that made the axis, if one did."""
    columns = _columns(line, is_in_time=own is None or own.role is Role.COUNTER)
    settings = [dimension for dimension in columns if dimension.role in (Role.CONTRAST, Role.SETTING)]
    main: Dimension | None
    if own is not None and own.is_kept:
        main = own
    elif B_VALUE in columns or GRADIENT in columns:
        main = B_VALUE
        columns |= {dimension: _column(line, dimension) for dimension in (B_VALUE, GRADIENT)}
    else:
        main = next((d for d in settings if len(set(columns[d])) == len(line)), None)
    if main is not None and main in columns:
        axis = Axis(main.letter, main.name, unit=main.unit, coordinates=columns.pop(main))
    else:
        axis = _time_axis(columns, header)
    return replace(axis, auxiliary={dimension.name: values for dimension, values in columns.items()})


def _columns(line: Sequence[Frame], is_in_time: bool) -> Columns:
    """The dimensions that vary along the line."""
    names = set[str]().union(*(frame.values for frame in line))
    columns = {}
    for name in [*(name for name in BY_NAME if name in names), *sorted(names - BY_NAME.keys())]:
        dimension = dimension_named(name)
        if dimension.is_kept and (is_in_time or dimension.role is not Role.CLOCK):
            values = _column(line, dimension)
            if None not in values and len(set(values)) > 1:
                columns[dimension] = values
    if KIND in columns:
        columns[KIND] = _differing_terms(columns[KIND])
    if ACQUISITION_TIME in columns:  # the day and the hour would help to identify the patient
        start = min(columns[ACQUISITION_TIME])
        columns[ACQUISITION_TIME] = tuple(round(time - start, 6) for time in columns[ACQUISITION_TIME])
    for counter in (ACQUISITION, *map(dimension_named, _TIME_POINTS)) if is_in_time else ():
        numbers = _column(line, counter)
        if None not in numbers and np.any(np.diff(sorted(set(numbers))) != 1):
            columns[counter] = numbers  # with gaps, they say more than the order
    return columns


def _column(line: Sequence[Frame], dimension: Dimension) -> tuple[Any, ...]:
    return tuple(frame.values.get(dimension.name, _UNSTATED.get(dimension)) for frame in line)


def _differing_terms(kinds: Sequence[str]) -> tuple[str, ...]:
    terms = [kind.split("\\") for kind in kinds]
    shared = set(terms[0]).intersection(*terms)
    short = tuple("\\".join(dict.fromkeys(term for term in each if term not in shared)) for each in terms)
    return short if all(short) and len(set(short)) == len(set(kinds)) else tuple(kinds)


def _time_axis(columns: Columns, header: Attributes) -> Axis:
    """The axis by the best clock that runs forwards, which is taken out of `columns`."""
    clocks = [d for d in columns if d.role is Role.CLOCK and d.unit and np.all(np.diff(columns[d]) > 0)]
    # A time of day is the last resort: the others count from the heartbeat or the injection.
    clock = min(clocks, key=lambda dimension: dimension is ACQUISITION_TIME, default=None)
    stated = _stated_seconds(header)
    if counter := next((d for d in columns if d.name in _TIME_POINTS), None):
        warn(f"the time points are not numbered one after another, so files may be missing ({counter.name})")
        stated = None
    if clock is None and (step := positive(header.number("FrameTime"))):
        return Axis("t", spacing=step, unit=FRAME_TIME.unit)
    if clock is None:
        return Axis("t", spacing=stated, unit="s" if stated else None)
    times = columns.pop(clock)
    axis = Axis("t", clock.name, unit=clock.unit, coordinates=times)
    if clock is FRAME_TIME and np.allclose(np.diff(times), times[1]):
        return Axis("t", spacing=times[1], unit=clock.unit)
    if clock is ACQUISITION_TIME and is_even(times):
        # The clock is read with some jitter, so the setting is the better figure where they agree.
        for step in (stated, (header.number("RepetitionTime") or 0) / 1000):
            if step and abs(step - times[-1] / (len(times) - 1)) <= EVEN_TOLERANCE * step:
                return Axis("t", spacing=step, unit="s")
    return axis


def _stated_seconds(header: Attributes) -> float | None:
    """The time from one volume to the next. The repetition time is that only for echo-planar slices."""
    is_echo_planar = "EP" in header.terms("ScanningSequence") or "MOSAIC" in header.terms("ImageType")
    is_echo_planar = is_echo_planar or header.text("EchoPlanarPulseSequence") == "YES"
    milliseconds = positive(header.number("TemporalResolution"))
    if is_echo_planar and header.text("MRAcquisitionType") != "3D":
        milliseconds = positive(header.number("RepetitionTime"))
        if milliseconds and (pause := positive(header.number("GEVolumeDelay"))):  # in seconds
            milliseconds = round(milliseconds + 1000 * pause, 3)
    return milliseconds and milliseconds / 1000


def stacking_axis(slices: Sequence[Frame]) -> Axis:
    """It runs from the first slice to the last, which under a tilted gantry is not along the normal."""
    if not is_placed(slices):
        return Axis("z", spacing=slices[0].slice_spacing)
    positions = np.array([frame.position for frame in slices])
    axis = Axis("z").along((positions[-1] - positions[0]) / (len(positions) - 1))
    if len(set(kinds := _column(slices, KIND))) > 1:
        axis = replace(axis, auxiliary={KIND.name: _differing_terms(kinds)})
    offsets = (positions - positions[0]) @ axis.heading
    warn_of_shifts(positions, positions[0] + np.outer(offsets, axis.heading), "slices")
    if is_even(offsets):
        return axis
    steps = np.diff(offsets)
    warn(f"the slices lie {steps.min():.3g} to {steps.max():.3g} mm apart, so files may be missing")
    return replace(axis, coordinates=tuple(offsets.tolist()))


def warn_of_shifts(stated: Any, recorded: Any, what: str) -> None:
    if (shift := np.abs(np.subtract(stated, recorded)).max()) > _SHIFT_TOLERANCE_MM:
        warn(f"the {what} are shifted against each other by up to {shift:.2g} mm, which is not recorded")


def with_picture_axes(axes: Sequence[Axis], first: Frame) -> tuple[Axis, ...]:
    """The axes with those of the rows and the columns behind them, and a unit for all in space."""
    spacings = first.pixel_spacing or (None, None)
    rows, columns = (
        Axis(letter, spacing=positive(step)) for letter, step in zip("yx", spacings, strict=True)
    )
    if first.orientation:
        rows = replace(rows, direction=rows.along(first.orientation[3:]).direction)
        columns = replace(columns, direction=columns.along(first.orientation[:3]).direction)
        normal = rows.along(normal_of(first.orientation)).direction
        axes = [replace(a, direction=a.direction or normal) if a.is_spatial else a for a in axes]
    unit = "mm" if first.pixel_spacing or first.position else None
    return tuple(replace(axis, unit=unit) if axis.is_spatial else axis for axis in (*axes, rows, columns))
