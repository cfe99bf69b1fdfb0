"""The axes of a series, and their spacing.

A file may state its spacing up to four times. The order of trust is OME, the vendor's own tags, ImageJ and
the resolution tags. Each gives its numbers with its own units, so a number never meets another's unit.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple
from xml.etree import ElementTree

from streamcodec.arrays.metadata import Axis, Metadata, fill_letters, positive
from streamcodec.arrays.units import SECONDS, factor, standard_unit

NO_UNIT, INCH, CENTIMETRE = 1, 2, 3  # values of ResolutionUnit
RESOLUTION_UNITS = {INCH: "inch", CENTIMETRE: "cm"}
SCREEN_DPI = (1, 72, 96)  # what programs state when they know no pixel size
OME_SCALES = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
# By tifffile's codes. It has I and Q for an axis of which the file says nothing.
LETTERS = {"X": "x", "Y": "y", "Z": "z", "T": "t", "C": "c", "S": "c", "E": "c"}
# The axes that are neither space nor time nor channels. They count as time, which previews do not average.
NAMES = {"A": "angle", "P": "phase", "R": "position", "H": "lifetime", "E": "wavelength", "L": "exposure"}
NAMES |= {"M": "mosaic", "V": "event", "J": "column", "K": "row", "O": "other"}
_MODULO_CODES = {"angle": "A", "phase": "P", "tile": "R", "lifetime": "H", "lambda": "E", "other": "O"}


class Scale(NamedTuple):
    spacing: Any
    unit: str | None


Scales = Mapping[str, Scale]  # by the code of the axis


def letter_of(code: str) -> str | None:
    return LETTERS.get(code, "t" if code in NAMES else None)


def metadata_of_axes(codes: str, *sources: Scales) -> Metadata:
    """Each axis gets its spacing from the first source that has one. Rows and columns share a source."""
    axes = []
    for code, letter in zip(codes, fill_letters([letter_of(code) for code in codes]), strict=True):
        key = code if letter_of(code) or letter == "t" else letter.upper()
        source = first_stating("XY" if key in "XY" else key, sources) or {}
        spacing, unit = source.get(key, Scale(None, None))
        if letter_of(code) is None and standard_unit(unit) in SECONDS:
            letter = "t"
        axes.append(Axis(letter, NAMES.get(code), positive(spacing), standard_unit(unit)))
    return Metadata(tuple(axes))


def first_stating(codes: str, sources: Iterable[Scales]) -> Scales | None:
    """A source that lists an axis without a spacing says that there is none, so later ones are guesses."""
    return next((source for source in sources if not source.keys().isdisjoint(codes)), None)


def ome_scales(xml: str) -> Scales:
    root = ElementTree.fromstring(xml)
    pixels = root.find("{*}Image/{*}Pixels")
    if pixels is None:
        return {}
    scales = {
        code: Scale(pixels.get(name), pixels.get(name + "Unit", "s" if code == "T" else "um"))
        for code, name in OME_SCALES.items()
        if positive(pixels.get(name))
    }
    for along in root.iterfind(".//{*}Modulo/*"):
        if "Unit" in along.attrib and "Start" in along.attrib and along.get("Type") in _MODULO_CODES:
            scales[_MODULO_CODES[along.attrib["Type"]]] = Scale(along.get("Step", 1), along.get("Unit"))
    return scales


def imagej_scales(stated: Mapping[str, Any], resolution: tuple[float, float], tag_unit: int | None) -> Scales:
    """ImageJ keeps its pixel size in the resolution tags, which then have no unit of their own, or its."""
    unit = standard_unit(str(stated.get("unit", "")))
    scales = {}
    if RESOLUTION_UNITS.get(tag_unit or NO_UNIT, unit) == unit and (unit or set(resolution) != {1}):
        scales["X"] = Scale(resolution[0] and 1 / resolution[0], unit)
        scales["Y"] = Scale(resolution[1] and 1 / resolution[1], stated.get("yunit", unit))
    if "spacing" in stated or (unit and scales):  # it leaves out a spacing of 1
        scales["Z"] = Scale(stated.get("spacing", 1), stated.get("zunit", unit))
    if "finterval" in stated:
        scales["T"] = Scale(stated["finterval"], stated.get("tunit", "s"))
    return scales


def resolution_scales(resolution: tuple[float, float], tag_unit: int, wanted: str | None = None) -> Scales:
    """In the unit `wanted` if that is a length, and otherwise in millimetres."""
    if not all(map(positive, resolution)) or (tag_unit != CENTIMETRE and set(resolution) <= set(SCREEN_DPI)):
        return {}
    unit = wanted if factor("mm", wanted) else "mm"
    length = factor(RESOLUTION_UNITS.get(tag_unit), unit)
    return {
        code: Scale((length or 1.0) / count, unit if length else None)
        for code, count in zip("XY", resolution, strict=True)
    }
