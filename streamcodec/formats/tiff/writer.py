"""Writing TIFF: ImageJ's where that fits, as most viewers know it; otherwise OME-TIFF or tifffile's own."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from streamcodec.arrays.metadata import Axis, Metadata, positive
from streamcodec.arrays.source import ArraySource
from streamcodec.arrays.units import standard_unit
from streamcodec.arrays.views import pick_samples
from streamcodec.errors import import_extra
from streamcodec.formats.base.blobs import TIFF_BLOB
from streamcodec.formats.base.problems import cannot_hold, describe, reading
from streamcodec.formats.base.targets import (
    remainder,
    require_samples,
    warn_of_lost_scaling,
    warn_of_uneven_spacing,
)
from streamcodec.formats.tiff import scales, tags
from streamcodec.formats.tiff.tags import KeptTags

LARGEST_CLASSIC_BYTES = (1 << 32) - (1 << 25)  # offsets have 32 bits; 32 MiB are left for descriptions
TAG_BYTES_A_PAGE = 512  # a generous estimate
IMAGEJ_DTYPES = ("uint8", "uint16", "int16", "float32")
OME_DTYPES = (*IMAGEJ_DTYPES, "int8", "int32", "uint32", "float64", "complex64", "complex128")
OME_LAYOUT = ("Size", "Type", "DimensionOrder")
OME_PICTURE = ("SizeX", "SizeY", "Type")
OME_UNITS = {"um": "µm", "angstrom": "Å", "us": "µs", "inch": "in"}
OME_UNITS |= {unit: unit for unit in ("km", "m", "cm", "mm", "nm", "pm", "h", "min", "s", "ms", "ns")}


@dataclass(frozen=True)
class _Dialect:
    """The arguments of `tifffile.imwrite` that state the metadata, and what a reader will find there."""

    arguments: dict[str, Any]
    held: Metadata
    drops_single_indices: bool = False


def write(source: ArraySource, path: Path) -> None:
    require_samples(source, "TIFF", range(2, 33))
    warn_of_uneven_spacing(source, "TIFF")
    kept, shown = KeptTags.of(source.metadata), _with_plain_letters(source)
    if _is_white_at_lowest(source.metadata):
        kept = replace(kept, photometric=tags.MINISWHITE)
    axes = _axes(shown, kept)
    with reading(f"the blob {TIFF_BLOB}"):
        kept = tags.without_outdated(kept, _resized(source, axes, kept))
    colour = _colour(source, axes, kept)
    pages = math.prod(source.shape[: -3 if "S" in axes else -2])
    size = math.prod(source.shape) * source.dtype.itemsize + pages * TAG_BYTES_A_PAGE
    is_big, wants_ome = size > LARGEST_CLASSIC_BYTES, path.name.lower().endswith((".ome.tif", ".ome.tiff"))
    dialect = _dialect(shown, axes, kept, is_big=is_big, wants_ome=wants_ome)
    if not dialect.held.is_scaled:
        warn_of_lost_scaling(source, "this TIFF")
    held = replace(dialect.held, palette=source.metadata.palette if "colormap" in colour else None)
    found = source
    if dialect.drops_single_indices:
        is_kept = [size > 1 or code in "YX" for code, size in zip(axes, source.shape, strict=True)]
        found = pick_samples(source, tuple(slice(None) if flag else 0 for flag in is_kept))
        held = replace(held, axes=tuple(compress(held.axes, is_kept)))
    rest = remainder(found.metadata, held, found.shape)
    import_extra("tifffile", "tiff").imwrite(
        path,
        _pieces(source),
        shape=source.shape,
        dtype=source.dtype,
        bigtiff=is_big,
        extratags=[(tags.REMAINDER_TAG, "s", 0, rest, True)] if rest else [],
        **colour,
        **dialect.arguments,
    )


def _is_white_at_lowest(metadata: Metadata) -> bool:
    stated = metadata.extra.get("dicom")
    return isinstance(stated, dict) and stated.get("PhotometricInterpretation") == "MONOCHROME1"


def _pieces(source: ArraySource) -> Iterator[Any]:
    """The samples for tifffile, which takes pieces of any size but packs bits only by whole pages."""
    if source.dtype == bool and source.ndim == 2:
        yield source[...]
        return
    for _, piece in source.pieces():
        yield from piece.reshape(-1, *source.shape[-2:]) if source.dtype == bool else [piece]
        del piece


def _with_plain_letters(source: ArraySource) -> ArraySource:
    """The source with its rows and columns called y and x, whichever way they run in the world."""
    plain = iter("zyx"[3 - len(source.metadata.spatial_axes) :])
    letters = "".join(next(plain) if axis.is_spatial else axis.letter for axis in source.metadata.axes)
    return replace(source, metadata=source.metadata.with_letters(letters))


def _resized(source: ArraySource, axes: str, kept: KeptTags) -> set[str]:
    """The codes of the axes whose length is no longer the one that `kept` describes."""
    if kept.shape == list(source.shape):
        return set()
    new, old = dict(zip(axes, source.shape, strict=True)), dict(zip(kept.axes, kept.shape, strict=False))
    return {code for code in new | old if new.get(code, 1) != old.get(code, 1)}


def _axes(source: ArraySource, kept: KeptTags) -> str:
    """tifffile's codes, in which S is the samples of a pixel and Q an axis with no meaning."""
    letters = "".join(map(_code, source.metadata.axes))
    has_samples = source.ndim > 2 and source.dtype != bool
    if has_samples and letters.endswith("C") and source.shape[-1] > 1:
        letters = letters[:-1] + "S"
    elif has_samples and letters.endswith("CYX") and kept.axes.endswith("SYX"):
        letters = letters[:-3] + ("SYX" if kept.shape[-3] == source.shape[-3] else "CYX")
    picture = next((end for end in ("YXS", "SYX", "YX") if letters.endswith(end)), None)
    if picture is None:
        picture = "YXS" if letters.endswith("S") else "YX"
        return picture.rjust(len(letters), "Q")
    return "".join("Q" if code in letters[i + 1 :] else code for i, code in enumerate(letters))


def _code(axis: Axis) -> str:
    for code, name in scales.NAMES.items():
        if (axis.name, axis.letter) == (name, scales.letter_of(code)):
            return code
    return axis.letter.upper()


def _colour(source: ArraySource, axes: str, kept: KeptTags) -> dict[str, Any]:
    if "S" not in axes:
        palette = source.metadata.palette
        if palette is None or source.dtype.name not in ("uint8", "uint16"):
            is_inverted = kept.photometric == tags.MINISWHITE
            return {"photometric": tags.MINISWHITE if is_inverted else tags.MINISBLACK}
        colormap = np.zeros((3, 1 << 8 * source.dtype.itemsize), np.uint16)
        colormap[:, : len(palette)] = palette[: colormap.shape[1]].T
        return {"photometric": tags.PALETTE, "colormap": colormap}
    count = source.shape[axes.index("S")]
    colour: dict[str, Any] = {"planarconfig": "contig" if axes.endswith("S") else "separate"}
    if "S" in kept.axes and kept.shape[kept.axes.index("S")] == count:
        return colour | {"photometric": kept.photometric, "extrasamples": kept.extrasamples or None}
    return colour | {"photometric": tags.RGB if count in (3, 4) else tags.MINISBLACK}


def _dialect(source: ArraySource, axes: str, kept: KeptTags, *, is_big: bool, wants_ome: bool) -> _Dialect:
    letters = scales.metadata_of_axes(axes).letters
    fits_ome = source.dtype.name in OME_DTYPES and (tags.has_modulo(kept) or _has_ome_axes(source, axes))
    if wants_ome and not fits_ome:
        what = f"{describe(source.shape, source.dtype)} with the axes {source.metadata.letters!r}"
        raise cannot_hold("OME-TIFF", what, "write a plain .tif instead")
    # Rows or columns that run through time have no pixel size; the private tag keeps their spacing.
    pairs = zip(source.metadata.axes, letters, strict=True)
    fitting = tuple(axis if axis.letter == letter else Axis(letter) for axis, letter in pairs)
    source = replace(source, metadata=replace(source.metadata, axes=fitting))
    # Readers of ImageJ and OME files drop axes of length 1.
    if not wants_ome and (not fits_ome or 1 in source.shape or kept.description or kept.shaped):
        return _shaped(source.metadata, axes, kept)
    is_in_order = axes == "".join(code for code in "TZCYXS" if code in axes)
    is_rgb = source.dtype == np.uint8 and source.shape[-1] == 3 and kept.photometric <= tags.RGB
    fits_imagej = is_in_order and source.dtype.name in IMAGEJ_DTYPES and ("S" not in axes or is_rgb)
    if fits_imagej and not (wants_ome or is_big or kept.ome or kept.photometric == tags.MINISWHITE):
        return _imagej(source, axes, kept)
    if wants_ome or kept.ome or any(axis.step for axis in source.metadata.axes):
        return _ome(source, axes, kept)
    return _shaped(source.metadata, axes, kept)


def _has_ome_axes(source: ArraySource, axes: str) -> bool:
    """OME has five axes. Any other must share one of those, and tifffile knows which can."""
    if set(axes) <= set("TZCYXS"):
        return True
    try:
        _new_ome(source, axes)
    except (import_extra("tifffile", "tiff").OmeXmlError, KeyError, ValueError):
        return False
    return "Q" not in axes


def _resolution(metadata: Metadata) -> tuple[float, float] | None:
    """Samples a unit, if TIFF's fractions of 32-bit numbers can hold them."""
    x, y = (positive(metadata.axis(letter).step) or 0.0 for letter in "xy")
    return (1 / x, 1 / y) if 1e-9 < min(x, y) <= max(x, y) < 1e6 else None


def _shaped(metadata: Metadata, axes: str, kept: KeptTags) -> _Dialect:
    arguments = {
        "ome": False,
        "metadata": {**kept.shaped, "axes": axes},
        "description": kept.description and kept.description.encode(),
    }
    in_centimetres = metadata.in_length_unit("cm")
    resolution = _resolution(in_centimetres) if metadata.letters.rstrip("c").endswith("yx") else None
    if resolution is None:
        return _Dialect(arguments, scales.metadata_of_axes(axes))
    unit = scales.CENTIMETRE if in_centimetres.length_unit == "cm" else scales.NO_UNIT
    arguments |= {"resolution": resolution, "resolutionunit": unit}
    return _Dialect(arguments, scales.metadata_of_axes(axes, scales.resolution_scales(resolution, unit)))


def _imagej(source: ArraySource, axes: str, kept: KeptTags) -> _Dialect:
    metadata = source.metadata.in_length_unit(source.metadata.length_unit)
    rest = kept.imagej or {}
    resolution, time = _resolution(metadata), metadata.axis("t")
    stated = {"spacing": positive(metadata.axis("z").step), "finterval": positive(time.step), "axes": axes}
    has_one_unit = all(axis.unit == metadata.length_unit for axis in metadata.spatial_axes if axis.step)
    described: dict[str, Any] = {
        "unit": _word(metadata.length_unit) if resolution and has_one_unit else None,
        "tunit": _word(time.unit) if time.step else None,
    }
    if metadata.is_scaled and not metadata.is_scaled_by_slice and source.dtype.kind == "u":
        described |= {"cf": 0, "c0": float(metadata.intercept), "c1": float(metadata.slope)}
        described["vunit"] = _word(metadata.value_units) or "Gray Value"
    given = {key: value for key, value in (stated | described).items() if value is not None}
    arguments = {"imagej": True, "metadata": tags.imagej_for_tifffile(rest) | given, "resolution": resolution}
    held = scales.metadata_of_axes(axes, scales.imagej_scales(given, resolution or (1, 1), scales.NO_UNIT))
    return _Dialect(arguments, tags.with_imagej_calibration(held, given))


def _word(text: str | None) -> str | None:
    """Text for one line of an ImageJ description, which has no escapes."""
    text = standard_unit(text)
    return text if text and text.isascii() and text.isprintable() and "=" not in text else None


def _ome(source: ArraySource, axes: str, kept: KeptTags) -> _Dialect:
    root = _ome_of_same_layout(source, axes, kept)
    pixels = tags.ome_pixels(root)
    pixels.set("BigEndian", "false")
    for code, axis in zip(axes, source.metadata.axes, strict=True):
        if (name := scales.OME_SCALES.get(code)) is None:
            continue
        pixels.attrib = {key: value for key, value in pixels.items() if not key.startswith(name)}
        if step := positive(axis.step):
            unit = OME_UNITS.get(standard_unit(axis.unit) or "", "s" if code == "T" else "pixel")
            pixels.attrib |= {name: repr(step), name + "Unit": unit}
    xml = tags.ome_text(root)
    arguments = {"ome": False, "metadata": None, "description": xml, "byteorder": "<"}
    return _Dialect(
        arguments, scales.metadata_of_axes(axes, scales.ome_scales(xml)), drops_single_indices=True
    )


def _ome_of_same_layout(source: ArraySource, axes: str, kept: KeptTags) -> ElementTree.Element:
    """The kept description with the array's sizes and type, or a new one if that cannot be made to fit."""
    if tags.has_modulo(kept):  # it is still kept, so only the pictures themselves may have changed
        picture = "".join(code for code in axes if code in "YXS")
        model = pick_samples(source, tuple(slice(None) if code in picture else 0 for code in axes))
        fresh, layout = _new_ome(model, picture), OME_PICTURE
    else:
        fresh, layout = _new_ome(source, axes), OME_LAYOUT
        if not kept.ome or "ModuloAlong" in fresh or not _resized(source, axes, kept).isdisjoint("CS"):
            return ElementTree.fromstring(fresh)
    root, stated = ElementTree.fromstring(kept.ome or ""), tags.ome_pixels(ElementTree.fromstring(fresh))
    tags.ome_pixels(root).attrib |= {name: value for name, value in stated.items() if name.startswith(layout)}
    return root


def _new_ome(source: ArraySource, axes: str) -> str:
    sizes = dict(zip(axes, source.shape, strict=True))
    samples, is_planar = sizes.get("S", 1), axes.endswith("SYX")
    pages = math.prod(size for code, size in sizes.items() if code not in "YXS")
    planes, interleaved = (samples, 1) if is_planar else (1, samples)
    stored = (pages, planes, 1, sizes["Y"], sizes["X"], interleaved)
    description = import_extra("tifffile", "tiff").OmeXml()
    description.addimage(source.dtype, source.shape, stored, axes=axes.replace("O", "Q"))
    root = ElementTree.fromstring(description.tostring())
    root.attrib.pop("UUID", None)  # it is made from the time and the machine's address
    return tags.ome_text(root)
