"""What is kept of DICOM's headers: a list of technical attributes, or on request all of them."""

from __future__ import annotations

import gzip
import json
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Metadata
from streamcodec.errors import import_extra, warn
from streamcodec.formats.base.blobs import DICOM_BLOB
from streamcodec.formats.dicom.frames import PIXEL_KEYWORDS, frame_values, read_header
from streamcodec.formats.dicom.series import Series

# Numbers and coded terms only: no name, date, identifier or free text.
TECHNICAL_KEYWORDS = """
    Modality PhotometricInterpretation BitsStored WindowCenter WindowWidth SliceThickness PatientPosition
    KVP GantryDetectorTilt ConvolutionKernel MagneticFieldStrength RepetitionTime EchoTime InversionTime
    FlipAngle FrameTime LossyImageCompression
"""


def with_headers(series: Series, patient_details: bool) -> Metadata:
    header = read_header(series.frames[0].path)
    if "ModalityLUTSequence" in header:
        warn("the table from stored numbers to values (the modality LUT) is not recorded")
    with warnings.catch_warnings(action="ignore"):
        own = frame_values(header, series.frames[0].index)
        technical = {}
        for keyword in TECHNICAL_KEYWORDS.split():
            with suppress(TypeError, ValueError):
                if (value := own.get(keyword, header.get(keyword))) not in (None, ""):
                    technical[keyword] = _plain(value)
        technical.pop(series.metadata.axis("t").name or "", None)  # the axis has all of its values
        if str(technical.get("PhotometricInterpretation")).startswith("YBR"):
            technical["PhotometricInterpretation"] = "RGB"  # as the samples are once decoded
        metadata = _with_time(series.metadata, header)
        return replace(
            metadata,
            value_units=_value_units(header, own) if metadata.is_scaled else None,
            fill_value=_padding(header),
            palette=_palette(header),
            extra={"dicom": technical},
            blobs={DICOM_BLOB: _whole_headers(series)} if patient_details else {},
        )


def _plain(value: Any) -> Any:
    for kind in (str, int, float):
        if isinstance(value, kind):
            return kind(value)
    return [_plain(item) for item in value]


def _with_time(metadata: Metadata, header: Any) -> Metadata:
    """The metadata with time as its first axis, if the frames are a cine loop."""
    with suppress(AttributeError, TypeError, ValueError):
        is_loop = metadata.letters == "tyx" or (metadata.letters == "zyx" and metadata.position is None)
        if is_loop and float(header.FrameTime) > 0:
            time = replace(metadata.plain("t").axes[0], spacing=float(header.FrameTime), unit="ms")
            return replace(metadata, axes=(time, *metadata.axes[1:]))
    return metadata


def _value_units(header: Any, own: dict[str, Any]) -> str | None:
    stated = (
        header.get("Units") or header.get("DoseUnits") or own.get("RescaleType", header.get("RescaleType"))
    )
    if stated and stated != "US":  # which stands for unspecified
        return str(stated)
    return "HU" if header.get("Modality") == "CT" and not stated else None


def _padding(header: Any) -> int | None:
    value, bits = header.get("PixelPaddingValue"), header.BitsAllocated
    if not isinstance(value, int) or header.get("SamplesPerPixel", 1) != 1 or bits < 8:
        return None
    value %= 1 << bits  # writers disagree on whether it is signed
    return value - (1 << bits) if header.get("PixelRepresentation") and value >> bits - 1 else value


def _palette(header: Any) -> NDArray[np.uint16] | None:
    if header.get("PhotometricInterpretation") != "PALETTE COLOR":
        return None
    indices = np.arange(1 << header.BitsStored, dtype=np.uint8 if header.BitsStored <= 8 else np.uint16)
    colours = import_extra("pydicom.pixels", "dicom").apply_color_lut(indices, header)[:, :3]
    return colours.astype(np.uint16) * (257 if colours.dtype == np.uint8 else 1)


def _whole_headers(series: Series) -> bytes:
    texts = []
    for path in dict.fromkeys(frame.path for frame in series.frames):
        header = read_header(path)
        for keyword in PIXEL_KEYWORDS:
            header.pop(keyword, None)
        texts.append(json.dumps(header.to_json_dict(suppress_invalid_tags=True)))
    return gzip.compress(f"[{','.join(texts)}]".encode(), mtime=0)
