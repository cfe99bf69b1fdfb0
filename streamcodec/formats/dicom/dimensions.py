"""The dimensions, other than space, along which the frames of a series differ, and one frame's values."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from enum import Enum, auto
from functools import lru_cache
from typing import Any

from streamcodec.formats.base import gradients
from streamcodec.formats.dicom.attributes import Attributes, Numbers
from streamcodec.formats.dicom.dictionary import entry_of
from streamcodec.formats.dicom.vendors import diffusion_of, kind_of

Values = dict[str, Any]  # by the name of a dimension: a number, a text, or for a gradient three numbers


class Role(Enum):
    """What it means that two frames differ along a dimension."""

    CONTRAST = auto()  # they never lie in one volume
    SETTING = auto()  # the same, unless each position has values of its own
    COUNTER = auto()  # like a setting, and it gives the order in time
    CLOCK = auto()  # it only gives the order at one position, since a volume takes time to measure
    TRAIT = auto()  # it only gives the order at one position, and only where the clocks do not


@dataclass(frozen=True)
class Dimension:
    name: str  # the keyword of its attribute, where it has one
    role: Role
    unit: str | None = None
    letter: str = "t"
    may_be_axis: bool = True  # of its own; if not, it varies along the last axis before the slices
    is_kept: bool = True  # as coordinates; not so for a number that says no more than the order


KIND = Dimension("ImageType", Role.CONTRAST, letter="c")
SEGMENT = Dimension("ReferencedSegmentNumber", Role.CONTRAST, letter="c")
STACK = Dimension("StackID", Role.SETTING, letter="c")
B_VALUE = Dimension(gradients.B_VALUE, Role.CONTRAST, "s/mm2", may_be_axis=False)
GRADIENT = Dimension(gradients.GRADIENT, Role.CONTRAST, may_be_axis=False)
ACQUISITION = Dimension("AcquisitionNumber", Role.CLOCK, is_kept=False)
ACQUISITION_TIME = Dimension("AcquisitionTime", Role.CLOCK, "s")
FRAME_TIME = Dimension("FrameTime", Role.CLOCK, "ms")
INDICES = Dimension("DimensionIndexValues", Role.CLOCK, is_kept=False)

# Slowest first, and among those of one role the most trusted first.
DIMENSIONS = (
    KIND,
    SEGMENT,
    STACK,
    Dimension("OpticalPathIdentifier", Role.CONTRAST, letter="c"),
    Dimension("EnergyWindowVector", Role.CONTRAST, letter="c"),
    Dimension("DetectorVector", Role.CONTRAST, letter="c"),
    Dimension("ASLContext", Role.CONTRAST, letter="c"),
    Dimension("EchoTime", Role.CONTRAST, "ms"),
    Dimension("EffectiveEchoTime", Role.CONTRAST, "ms"),
    Dimension("EchoNumbers", Role.CONTRAST),
    Dimension("InversionTime", Role.SETTING, "ms"),
    Dimension("FlipAngle", Role.SETTING, "degree"),
    Dimension("KVP", Role.SETTING, "kV"),
    Dimension("NominalPercentageOfRespiratoryPhase", Role.SETTING, "%"),
    Dimension("NominalPercentageOfCardiacPhase", Role.SETTING, "%"),
    Dimension("RotationVector", Role.COUNTER),
    Dimension("RRIntervalVector", Role.COUNTER),
    Dimension("PhaseVector", Role.COUNTER, may_be_axis=False),
    Dimension("TemporalPositionIndex", Role.COUNTER, is_kept=False),
    Dimension("TemporalPositionIdentifier", Role.COUNTER, is_kept=False),
    Dimension("TimeSlotVector", Role.COUNTER, is_kept=False),
    Dimension("TimeSliceVector", Role.COUNTER, may_be_axis=False, is_kept=False),
    Dimension("AngularViewVector", Role.COUNTER, may_be_axis=False),
    Dimension("PhilipsPhaseNumber", Role.COUNTER, is_kept=False),
    Dimension("PhilipsVolumeNumber", Role.COUNTER, may_be_axis=False, is_kept=False),
    Dimension("PhilipsBValueNumber", Role.COUNTER, may_be_axis=False, is_kept=False),
    Dimension("PhilipsGradientNumber", Role.COUNTER, may_be_axis=False, is_kept=False),
    B_VALUE,
    GRADIENT,
    INDICES,
    ACQUISITION,
    Dimension("TemporalPositionTimeOffset", Role.CLOCK, "s"),
    FRAME_TIME,
    ACQUISITION_TIME,
    Dimension("FrameReferenceTime", Role.CLOCK, "ms"),
    Dimension("TriggerTime", Role.CLOCK, "ms"),
    Dimension("NominalCardiacTriggerDelayTime", Role.CLOCK, "ms"),
    Dimension("FrameAcquisitionNumber", Role.CLOCK, is_kept=False),
    Dimension("ImageIndex", Role.TRAIT, is_kept=False),  # PET counts through its times and slices
    Dimension("RepetitionTime", Role.TRAIT, "ms"),  # under gating it follows the pulse, so it is no setting
    Dimension("ConvolutionKernel", Role.TRAIT),
)
BY_NAME = {dimension.name: dimension for dimension in DIMENSIONS}

_TEXTS = ("StackID", "OpticalPathIdentifier", "ASLContext", "ConvolutionKernel")
_VECTORS = {name for name in BY_NAME if name.endswith("Vector")}  # with one value for each frame of the file
_COMPUTED = [dimension.name for dimension in (KIND, B_VALUE, GRADIENT, ACQUISITION_TIME, FRAME_TIME, INDICES)]
_READ = frozenset(BY_NAME).difference(_COMPUTED)
_SPATIAL = ("InStackPositionNumber", "ImagePositionPatient")
# A dimension index may point to these, which other rules cover.
_COVERED = {name for name, dimension in BY_NAME.items() if dimension.role is not Role.TRAIT}
_COVERED |= {"ImageOrientationPatient", "FrameType"}
_COVERED |= {"ComplexImageComponent", "InversionTimes", "FrameAcquisitionDateTime", "DiffusionDirectionality"}
_TIME = re.compile(r"(\d\d):?(\d\d)?:?(\d\d(?:\.\d*)?)?")
SECONDS_A_DAY = 86400


def dimension_named(name: str) -> Dimension:
    """One of the table, or one that a file has declared for itself."""
    return BY_NAME.get(name) or Dimension(name, Role.SETTING)


def declared_dimensions(file: Attributes) -> list[str]:
    """The name of the attribute behind each of a frame's dimension indices."""
    pointers = [item.tags("DimensionIndexPointer") for item in file.sequence("DimensionIndexSequence")]
    return [entry_of(tags[0] if tags else 0).name for tags in pointers]


def values_of(frame: Attributes, index: int, orientation: Numbers | None, declared: list[str]) -> Values:
    """What frame `index` of its file states of itself."""
    values: Values = {KIND.name: kind_of(frame), ACQUISITION_TIME.name: _acquisition_time(frame)}
    for name in _READ.intersection(frame):
        if name in _TEXTS:
            values[name] = frame.text(name)
        elif entries := frame.numbers(name):
            at = index if name in _VECTORS else 0
            values[name] = entries[at] if at < len(entries) else None
    if "InversionTimes" in frame:
        values["InversionTime"] = frame.number("InversionTimes")
    if "PhilipsLabelType" in frame:
        values.setdefault("ASLContext", frame.text("PhilipsLabelType"))
    if diffusion := diffusion_of(frame, orientation):
        values[B_VALUE.name], values[GRADIENT.name] = diffusion
    if declared and (indices := frame.numbers(INDICES.name, len(declared))):
        # All together they give an order, and each that the table does not have is a dimension by itself.
        pairs = [pair for pair in zip(declared, indices, strict=True) if pair[0] not in _SPATIAL]
        values[INDICES.name] = tuple(at for _, at in pairs)
        for name, number in pairs:
            if name not in _COVERED:
                stated = None if name in BY_NAME else frame.numbers(name, 1)  # a trait makes no axis
                values |= {name: stated[0]} if stated else {f"{name} index": number}
    return {name: value for name, value in values.items() if value is not None and value != ""}


def _acquisition_time(frame: Attributes) -> float | None:
    """In seconds, from any fixed moment."""
    stamp = frame.text("FrameAcquisitionDateTime") or frame.text("AcquisitionDateTime")
    day, time = stamp[:8], stamp[8:]
    if not time:
        day, time = frame.text("AcquisitionDate"), frame.text("AcquisitionTime")
    return _seconds(day, time)


@lru_cache
def _seconds(day: str, time: str) -> float | None:
    if not (parts := _TIME.match(time)):
        return None
    hours, minutes, seconds = map(float, parts.groups("0"))
    days = 0
    with suppress(ValueError):
        days = (date.fromisoformat(day) - date(2000, 1, 1)).days  # near enough to keep microseconds
    return days * SECONDS_A_DAY + 3600 * hours + 60 * minutes + seconds
