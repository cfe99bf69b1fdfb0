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
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.units import standard_unit
from streamcodec.errors import warn
from streamcodec.formats.base.blobs import TIFF_BLOB
from streamcodec.formats.base.problems import reading
from streamcodec.formats.base.targets import with_remainder
from streamcodec.formats.tiff import scales
from streamcodec.formats.tiff.compression import JPEG, loss_of
from streamcodec.formats.tiff.vendors import vendor_scales

REMAINDER_TAG = 65117  # in the range that anyone may use
MINISWHITE, MINISBLACK, RGB, PALETTE, YCBCR = 0, 1, 2, 3, 6  # values of PhotometricInterpretation
INTERLEAVED = 1  # of PlanarConfiguration
# What a new ImageJ description states afresh.
IMAGEJ_STATED = (
    "ImageJ images channels slices frames hyperstack unit yunit zunit tunit spacing finterval cf c0 c1 vunit"
)
SHAPED_STATED = ("shape", "axes", "truncated")
IMAGEJ_TEXT = ("Info", "Labels", "Properties")
IMAGEJ_GENERAL = ("Info", "min", "max", "mode")
IMAGEJ_BINARY = ("ROI", "Overlays", "Plot")
# By the kind of series, the codes of tifffile that mean something else there: see `scales.NAMES`.
_OTHER_CODES = {"ome": str.maketrans("Q", "O"), "lsm": str.maketrans("P", "R")}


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
    axes = axes.translate(_OTHER_CODES.get(series.kind, {}))
    is_decoded_to_rgb = (
        page.photometric == YCBCR and page.compression in JPEG and page.planarconfig == INTERLEAVED
    )
    photometric = RGB if is_decoded_to_rgb else int(page.photometric)
    kept = KeptTags(list(shape), axes, photometric, [int(kind) for kind in page.extrasamples])
    if series in file.series:
        kept = _with_description(kept, file, series)
        metadata = scales.metadata_of_axes(axes, *_stated_scales(file, page, kept))
        if kept.imagej is not None:
            metadata = with_imagej_calibration(metadata, file.imagej_metadata)
    else:  # a smaller level, to which the file's description does not apply
        metadata = scales.metadata_of_axes(axes)
    if page.is_geotiff:
        warn("GeoTIFF's tags, which place the picture on the Earth, are left out")
    if page.photometric == PALETTE and page.colormap is not None:
        scale = 257 if page.colormap.max() < 256 else 1  # some writers store 8-bit colours
        metadata = replace(metadata, palette=page.colormap.T.astype(np.uint16) * scale)
    with suppress(ValueError):  # tifffile gives 0 for a number that the samples cannot be
        if page.dtype != bool and float(page.tags.valueof("GDAL_NODATA", "nan")) == page.nodata:
            metadata = replace(metadata, fill_value=np.array(page.nodata, page.dtype).item())
    metadata = replace(metadata, blobs={TIFF_BLOB: json.dumps(asdict(kept)).encode()})
    metadata = with_remainder(metadata, page.tags.valueof(REMAINDER_TAG), shape)
    loss = loss_of(page)
    return metadata.after_loss(loss) if loss else metadata


def _with_description(kept: KeptTags, file: Any, series: Any) -> KeptTags:
    if series.kind == "ome":
        return replace(kept, ome=_only_image(file.ome_metadata, file.series.index(series)))
    if file.is_imagej:
        return replace(kept, imagej=_imagej_rest(file.imagej_metadata))
    if file.is_ome:  # it describes other pages than these
        return kept
    page = series.keyframe
    is_own = page.description == page.shaped_description
    kept = replace(kept, description=(page.description1 if is_own else page.description) or None)
    if series.kind != "shaped":
        return kept
    stated = file.shaped_metadata[file.series.index(series)]
    return replace(kept, shaped={k: v for k, v in stated.items() if k not in SHAPED_STATED})


def _stated_scales(file: Any, page: Any, kept: KeptTags) -> list[scales.Scales]:
    """What OME, the vendor, ImageJ and the resolution tags say, in the order of trust."""
    ome: scales.Scales = {}
    if file.is_ome:
        with suppress(ElementTree.ParseError):  # tifffile has then read the pages without it
            ome = scales.ome_scales(kept.ome or file.ome_metadata)
    trusted = [ome, vendor_scales(file, page)]
    if not file.is_imagej:
        return [*trusted, scales.resolution_scales(page.resolution, page.resolutionunit)]
    stated, tag_unit = file.imagej_metadata, page.tags.valueof("ResolutionUnit")
    imagej = dict(scales.imagej_scales(stated, page.resolution, tag_unit))
    unit = standard_unit(str(stated.get("unit", "")))
    plain = scales.resolution_scales(page.resolution, tag_unit or scales.NO_UNIT, unit)
    if scales.first_stating("XY", trusted):
        if "spacing" not in stated:  # ImageJ's 1 holds only in a file that it has calibrated itself
            imagej.pop("Z", None)
    elif unit and plain and "X" not in imagej:
        own = scales.RESOLUTION_UNITS[tag_unit]
        warn(f"ImageJ's unit is {unit}, but the resolution tags count pixels per {own}; they are taken so")
    return [*trusted, imagej, plain]


def with_imagej_calibration(metadata: Metadata, stated: Mapping[str, Any]) -> Metadata:
    if stated.get("cf") != 0:  # the straight line among ImageJ's calibration functions
        return metadata
    value_units = None if stated.get("vunit", "Gray Value") == "Gray Value" else str(stated["vunit"])
    return replace(metadata.with_scaling(stated.get("c1", 1), stated.get("c0", 0)), value_units=value_units)


def has_modulo(kept: KeptTags) -> bool:
    """Whether OME's sizes each stand for two axes, which an annotation tells apart."""
    return "ModuloAlong" in (kept.ome or "")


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
    if has_modulo(kept) and not has_same_pages:
        kept = replace(kept, ome=None)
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


def channel_names(metadata: Metadata) -> list[str]:
    """What a kept OME description calls the channels, if it names them all."""
    if not (xml := KeptTags.of(metadata).ome):
        return []
    with reading(f"the blob {TIFF_BLOB}"):
        names = [channel.get("Name", "") for channel in ElementTree.fromstring(xml).iterfind(".//{*}Channel")]
    return names if all(names) else []
