"""The metadata in a TIFF file's tags and descriptions."""

from __future__ import annotations

import json
from collections.abc import Mapping, Set
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from streamcodec.arrays.attrs import plain_json
from streamcodec.arrays.metadata import Axis, Metadata, fill_letters, positive
from streamcodec.arrays.units import standard_unit
from streamcodec.formats.base.blobs import TIFF_BLOB
from streamcodec.formats.base.problems import reading
from streamcodec.formats.base.targets import with_remainder

REMAINDER_TAG = 65117  # in the range that anyone may use
LETTERS = {"X": "x", "Y": "y", "Z": "z", "T": "t", "C": "c", "S": "c"}
MINISWHITE, MINISBLACK, RGB, PALETTE, YCBCR = 0, 1, 2, 3, 6  # values of PhotometricInterpretation
JPEG = (6, 7, 33007, 34892)  # of Compression
INTERLEAVED = 1  # of PlanarConfiguration
NO_UNIT, INCH, CENTIMETRE = 1, 2, 3  # of ResolutionUnit
SCREEN_DPI = (1, 72, 96)  # what programs state when they know no pixel size
OME_SCALES = {"x": "PhysicalSizeX", "y": "PhysicalSizeY", "z": "PhysicalSizeZ", "t": "TimeIncrement"}
# What a new ImageJ description states afresh.
IMAGEJ_STATED = (
    "ImageJ images channels slices frames hyperstack unit yunit zunit tunit spacing finterval cf c0 c1 vunit"
)
SHAPED_STATED = ("shape", "axes", "truncated")
IMAGEJ_TEXT = ("Info", "Labels", "Properties")
IMAGEJ_GENERAL = ("Info", "min", "max", "mode")
IMAGEJ_BINARY = ("ROI", "Overlays", "Plot")


@dataclass(frozen=True)
class KeptTags:
    """What a TIFF file says beyond the standard metadata: the contents of its blob."""

    shape: list[int] = field(default_factory=list)
    axes: str = ""
    photometric: int = MINISBLACK
    extrasamples: list[int] = field(default_factory=list)
    description: str | None = None
    shaped: dict[str, Any] = field(default_factory=dict)
    imagej: dict[str, Any] | None = None
    ome: str | None = None

    @classmethod
    def of(cls, metadata: Metadata) -> KeptTags:
        with reading(f"the blob {TIFF_BLOB}"):
            return cls(**json.loads(metadata.blobs.get(TIFF_BLOB, b"{}")))


def metadata_of_series(file: Any, series: Any, axes: str, shape: tuple[int, ...]) -> Metadata:
    page = series.keyframe
    letters = fill_letters([LETTERS.get(code) for code in axes])
    is_decoded_to_rgb = (
        page.photometric == YCBCR and page.compression in JPEG and page.planarconfig == INTERLEAVED
    )
    photometric = RGB if is_decoded_to_rgb else int(page.photometric)
    kept = KeptTags(list(shape), axes, photometric, [int(kind) for kind in page.extrasamples])
    if series not in file.series:  # a smaller level, to which the file's description does not apply
        metadata = Metadata.plain(letters)
    elif series.kind == "ome":
        kept = replace(kept, ome=_only_image(file.ome_metadata, file.series.index(series)))
        metadata = ome_metadata(letters, kept.ome or "")
    elif file.is_imagej:
        kept = replace(kept, imagej=_imagej_rest(file.imagej_metadata))
        metadata = imagej_metadata(letters, file.imagej_metadata, page.resolution)
    else:
        is_own = page.description == page.shaped_description
        kept = replace(kept, description=(page.description1 if is_own else page.description) or None)
        if series.kind == "shaped":
            stated = file.shaped_metadata[file.series.index(series)]
            kept = replace(kept, shaped={k: v for k, v in stated.items() if k not in SHAPED_STATED})
        metadata = plain_metadata(letters, page.resolution, page.resolutionunit)
    if page.photometric == PALETTE and page.colormap is not None:
        scale = 257 if page.colormap.max() < 256 else 1  # some writers store 8-bit colours
        metadata = replace(metadata, palette=page.colormap.T.astype(np.uint16) * scale)
    with suppress(ValueError):  # tifffile gives 0 for a number that the samples cannot be
        if page.dtype != bool and float(page.tags.valueof("GDAL_NODATA", "nan")) == page.nodata:
            metadata = replace(metadata, fill_value=np.array(page.nodata, page.dtype).item())
    metadata = replace(metadata, blobs={TIFF_BLOB: json.dumps(asdict(kept)).encode()})
    return with_remainder(metadata, page.tags.valueof(REMAINDER_TAG), shape)


def plain_metadata(letters: str, resolution: tuple[float, float], unit: int) -> Metadata:
    if not all(map(positive, resolution)) or (unit != CENTIMETRE and set(resolution) <= set(SCREEN_DPI)):
        return Metadata.plain(letters)
    length = {INCH: 25.4, CENTIMETRE: 10.0}.get(unit)
    scales = {
        a: ((length or 1.0) / n, "mm" if length else None) for a, n in zip("xy", resolution, strict=True)
    }
    return _with_scales(letters, scales)


def imagej_metadata(letters: str, stated: Mapping[str, Any], resolution: tuple[float, float]) -> Metadata:
    unit = standard_unit(str(stated.get("unit", "")))
    scales: dict[str, tuple[Any, str | None]] = {}
    if unit or set(resolution) != {1}:
        scales["x"] = (resolution[0] and 1 / resolution[0], unit)
        scales["y"] = (resolution[1] and 1 / resolution[1], stated.get("yunit", unit))
    if unit or "spacing" in stated:
        scales["z"] = (stated.get("spacing", 1), stated.get("zunit", unit))
    if "finterval" in stated:
        scales["t"] = (stated["finterval"], stated.get("tunit", "s"))
    metadata = _with_scales(letters, scales)
    if stated.get("cf") != 0:  # the straight line among ImageJ's calibration functions
        return metadata
    value_units = None if stated.get("vunit", "Gray Value") == "Gray Value" else str(stated["vunit"])
    return replace(metadata.with_scaling(stated.get("c1", 1), stated.get("c0", 0)), value_units=value_units)


def ome_metadata(letters: str, xml: str) -> Metadata:
    pixels = ome_pixels(ElementTree.fromstring(xml))
    scales = {
        letter: (pixels.get(name), pixels.get(name + "Unit", "s" if letter == "t" else "um"))
        for letter, name in OME_SCALES.items()
        if name in pixels.attrib
    }
    return _with_scales(letters, scales)


def ome_pixels(root: ElementTree.Element) -> ElementTree.Element:
    return root.findall("{*}Image/{*}Pixels")[0]


def ome_text(root: ElementTree.Element) -> str:
    """The XML in ASCII, as TIFF wants, and without the prefixes that some readers do not expect."""
    namespace = root.tag[1:].partition("}")[0]
    for element in root.iter():
        element.tag = element.tag.removeprefix(f"{{{namespace}}}")
    root.set("xmlns", namespace)
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root).decode()


def without_outdated(kept: KeptTags, changed: Set[str]) -> KeptTags:
    """The kept tags, less what refers to single indices of the axes whose codes are in `changed`."""
    if not changed:
        return kept
    has_same_pages = changed <= set("YX")
    if kept.ome:
        root = ElementTree.fromstring(kept.ome)
        for plane in (pixels := ome_pixels(root)).findall("{*}Plane"):
            plane.attrib = {k: v for k, v in plane.items() if not k.startswith(("PositionX", "PositionY"))}
            if not has_same_pages:
                pixels.remove(plane)
        kept = replace(kept, ome=ome_text(root))
    valid = set(IMAGEJ_GENERAL)
    if "C" not in changed:
        valid |= {"LUTs", "Ranges"}
    if has_same_pages:
        valid.add("Labels")
    return replace(kept, imagej=kept.imagej and {k: v for k, v in kept.imagej.items() if k in valid})


def imagej_for_tifffile(rest: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `_imagej_rest`, as far as tifffile can write it: the description takes only ASCII."""
    stated = {key: value for key, value in rest.items() if key in IMAGEJ_TEXT or f"{key}{value}".isascii()}
    for key in stated.keys() & set(IMAGEJ_BINARY):
        stated[key] = [bytes.fromhex(item) for item in stated[key]]
    if "LUTs" in stated:
        stated["LUTs"] = list(np.array(stated["LUTs"], np.uint8).reshape(-1, 3, 256))
    return stated


def _imagej_rest(stated: Mapping[str, Any]) -> dict[str, Any]:
    skipped = set(IMAGEJ_STATED.split())
    if stated.get("cf", 0) != 0:  # a calibration that is no straight line has no place in `Metadata`
        skipped -= {"cf", "c0", "c1", "vunit"}
    rest = {key: value for key, value in stated.items() if key not in skipped}
    for key in rest.keys() & set(IMAGEJ_BINARY):
        rest[key] = [item.hex() for item in (rest[key] if isinstance(rest[key], list) else [rest[key]])]
    return plain_json(rest)


def _only_image(xml: str, index: int) -> str:
    """The description of one image, without the references to the pages and files that held it."""
    root = ElementTree.fromstring(xml)
    for number, image in enumerate(root.findall("{*}Image")):
        if number != index:
            root.remove(image)
    root.attrib.pop("UUID", None)
    pixels = ome_pixels(root)
    for number, block in enumerate(pixels.findall("{*}TiffData")):
        if number:
            pixels.remove(block)
        block.clear()  # an empty one stands for all pages in order
    return ome_text(root)


def _with_scales(letters: str, scales: Mapping[str, tuple[Any, str | None]]) -> Metadata:
    axes = []
    for letter in letters:
        spacing, unit = scales.get(letter, (None, None))
        axes.append(Axis(letter, spacing=positive(spacing), unit=standard_unit(unit)))
    return Metadata(tuple(axes))
