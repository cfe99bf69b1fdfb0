"""What is kept of DICOM's headers: a list of technical attributes, or on request all of them."""

from __future__ import annotations

import gzip
import io
import json
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Metadata
from streamcodec.errors import import_extra, warn
from streamcodec.formats.base.blobs import DICOM_BLOB
from streamcodec.formats.dicom.attributes import Attributes
from streamcodec.formats.dicom.dictionary import TECHNICAL_KEYWORDS, entry_of
from streamcodec.formats.dicom.dimensions import B_VALUE, GRADIENT
from streamcodec.formats.dicom.elements import BIG_ENDIAN, PIXEL_KEYWORDS, read_header
from streamcodec.formats.dicom.frames import Frame, Image
from streamcodec.formats.dicom.measures import real_world_scalings, region_spacings, value_units_of
from streamcodec.formats.dicom.pixels import ALWAYS_LOSSY, becomes_rgb, is_coded_with_loss

_PALETTE = "PALETTE COLOR"
_LARGEST_VALUE_READ = 1 << 12  # until it is asked for, which the pixel data never is
_METHODS = {
    "ISO_10918_1": "JPEG",
    "ISO_14495_1": "JPEG-LS",
    "ISO_15444_1": "JPEG 2000",
    "ISO_15444_15": "HTJ2K",
    "ISO_18181_1": "JPEG XL",
    "ISO_13818_2": "MPEG-2",
    "ISO_14496_10": "H.264",
    "ISO_23008_2": "H.265",
}
_UNREAD_VECTORS = (
    "FramePrimaryAngleVector",
    "FrameSecondaryAngleVector",
    "FrameLabelVector",
    "PageNumberVector",
)
_SAME_SCALING = 1e-4  # a rescale slope is a short decimal text, and a real-world slope a double


def with_headers(
    metadata: Metadata, frames: Sequence[Frame], header: Attributes, patient_details: bool
) -> Metadata:
    """`header` is that of the first frame."""
    _warn_of_unrecorded(header, frames[0])
    return replace(
        metadata,
        value_units=value_units_of(header, metadata.is_scaled),
        fill_value=_padding(header),
        palette=_palette(frames[0].image),
        lossy_history=_lossy_history(frames, header),
        extra={"dicom": _technical(metadata, frames, header)},
        blobs={DICOM_BLOB: _whole_headers(frames)} if patient_details else {},
    )


def _technical(metadata: Metadata, frames: Sequence[Frame], header: Attributes) -> dict[str, Any]:
    first = frames[0]
    technical = {name: value for name in TECHNICAL_KEYWORDS if (value := header.plain(name)) is not None}
    if first.values.get(B_VALUE.name):
        technical |= {
            B_VALUE.name: first.values[B_VALUE.name],
            GRADIENT.name: list(first.values[GRADIENT.name]),
        }
    for axis in metadata.axes:  # which has all of their values
        for name in (axis.name or "", *axis.auxiliary):
            technical.pop(name, None)
    if becomes_rgb(first.image.coding):
        technical["PhotometricInterpretation"] = "RGB"
    return technical


def _lossy_history(frames: Sequence[Frame], header: Attributes) -> tuple[str, ...]:
    """The codings that the first lossy file names, or else its transfer syntax."""
    lossy = next((f.image for f in frames if f.image.is_lossy or f.image.syntax in ALWAYS_LOSSY), None)
    if lossy is None:
        lossy = frames[0].image
        if not is_coded_with_loss(lossy):
            return ()
    if lossy is not frames[0].image:
        header = read_header(lossy.path).attributes
    methods = [_METHODS.get(term, "lossy") for term in header.terms("LossyImageCompressionMethod") if term]
    if not methods:
        syntax = import_extra("pydicom.uid", "dicom").UID(lossy.syntax)
        methods = [syntax.name if is_coded_with_loss(lossy) else "lossy"]
    ratios = header.numbers("LossyImageCompressionRatio", len(methods)) or [0] * len(methods)
    steps = zip(methods, ratios, strict=True)
    return tuple(f"DICOM, {method}" + (f", ratio {ratio:.3g}" if ratio else "") for method, ratio in steps)


def _warn_of_unrecorded(header: Attributes, first: Frame) -> None:
    if header.sequence("ModalityLUTSequence"):
        warn("the table from stored numbers to values (the modality LUT) is not recorded")
    for scaling in real_world_scalings(header):
        pairs = zip(scaling or (math.nan, math.nan), (first.slope, first.intercept), strict=True)
        if not all(math.isclose(one, other, rel_tol=_SAME_SCALING) for one, other in pairs):
            what = "a table" if scaling is None else "slope {:g}, intercept {:g}".format(*scaling)
            warn(f"a mapping to real-world values ({what}) is not recorded, and --rescale does not apply it")
    for name in (entry_of(tag).name for tag in header.tags("FrameIncrementPointer")):
        if name in _UNREAD_VECTORS:
            warn(f"the frames keep their order, but their values of {name} are not recorded")
    if "OverlayData" in header:
        warn("the overlay that is drawn over the picture is left out")
    if (
        "RedPaletteColorLookupTableDescriptor" in header
        and header.text("PhotometricInterpretation") != _PALETTE
    ):
        warn("the supplemental palette, which shows a part of the values in colour, is left out")
    if header.integer("TotalPixelMatrixColumns") > first.shape[1]:
        warn("the frames are the tiles of one large picture, and are not put together")
    regions = region_spacings(header)
    if len(regions - {None}) > 1 and first.pixel_spacing is None:
        warn("the picture's regions differ in scale, so no spacing is recorded")
    elif None in regions:
        warn("the scale of the region that plots time is not recorded")


def _padding(header: Attributes) -> int | None:
    stated, bits = header.number("PixelPaddingValue"), header.integer("BitsAllocated")
    if stated is None or header.integer("SamplesPerPixel", 1) != 1 or bits < 8:
        return None
    value = int(stated) % (1 << bits)  # writers disagree on whether it is signed
    return value - (1 << bits) if header.integer("PixelRepresentation") and value >> bits - 1 else value


def _palette(image: Image) -> NDArray[np.uint16] | None:
    if image.coding.photometric_interpretation != _PALETTE:
        return None
    bits = image.coding.bits_stored
    indices = np.arange(1 << min(bits, 16), dtype=np.uint8 if bits <= 8 else np.uint16)
    with warnings.catch_warnings(action="ignore"):
        dataset = _dataset(image.path)
        if image.syntax == BIG_ENDIAN:  # pydicom minds the byte order only of segmented tables
            for colour in ("Red", "Green", "Blue"):
                if table := dataset.get(name := f"{colour}PaletteColorLookupTableData"):
                    dataset[name].value = np.frombuffer(table, ">u2").astype("<u2").tobytes()
        colours = import_extra("pydicom.pixels", "dicom").apply_color_lut(indices, dataset)[:, :3]
    return colours.astype(np.uint16) * (257 if colours.dtype == np.uint8 else 1)


def _whole_headers(frames: Sequence[Frame]) -> bytes:
    packed = io.BytesIO()
    with gzip.GzipFile(fileobj=packed, mode="wb", mtime=0) as file, warnings.catch_warnings(action="ignore"):
        for index, path in enumerate(dict.fromkeys(frame.image.path for frame in frames)):
            text = json.dumps(_dataset(path).to_json_dict(suppress_invalid_tags=True))
            file.write(f"{',' if index else '['}{text}".encode())
        file.write(b"]")
    return packed.getvalue()


def _dataset(path: Path) -> Any:
    """All attributes but the pixel data."""
    dataset = import_extra("pydicom", "dicom").dcmread(path, defer_size=_LARGEST_VALUE_READ, force=True)
    for keyword in PIXEL_KEYWORDS.values():
        if keyword in dataset:
            del dataset[keyword]
    return dataset
