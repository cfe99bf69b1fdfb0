"""The pictures of a DICOM file, each with what is needed to put it in its place."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.arrays.metadata import Vector, vector
from streamcodec.errors import TruncatedError, import_extra
from streamcodec.formats.base.problems import reading

PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
PLACE_KEYWORDS = ("ImagePositionPatient", "ImageOrientationPatient")
TIMING_KEYWORDS = ("EchoTime", "EffectiveEchoTime", "InversionTime", "TriggerTime")  # all in ms
LARGEST_VALUE_READ = 1 << 12


@dataclass(frozen=True)
class Frame:
    path: Path
    index: int  # within its file
    instance_uid: str
    series_uid: str
    series_number: str
    description: str
    layout: str  # size and type of sample: frames stack only if theirs are the same
    position: Vector | None
    orientation: tuple[float, ...] | None  # the direction of a row, then of a column
    pixel_spacing: tuple[float, ...] | None  # between rows, then between columns
    slice_spacing: float | None
    slope: float
    intercept: float
    phase: tuple[float, ...]  # the stated numbers of its time point and its echo
    moment: tuple[float, ...]  # orders frames that share a position
    timing: tuple[float, ...]  # the values of `TIMING_KEYWORDS`


def read_header(path: Path) -> Any:
    with warnings.catch_warnings(action="ignore"):  # about values that break the standard, as many do
        pydicom = import_extra("pydicom", "dicom")
        return pydicom.dcmread(path, defer_size=LARGEST_VALUE_READ, force=True)


def read_frames(path: Path) -> list[Frame]:
    """None for a report, a directory or another file without pictures."""
    with reading(f"{path} as DICOM"), warnings.catch_warnings(action="ignore"):
        header = read_header(path)
        if not any(keyword in header for keyword in PIXEL_KEYWORDS):
            kind = header.file_meta.get("MediaStorageSOPClassUID") or header.get("SOPClassUID")
            is_whole = "SOPInstanceUID" in header or "DirectoryRecordSequence" in header
            if kind is None or not is_whole or "Image Storage" in kind.name:
                raise TruncatedError(f"{path} ends before its pixel data, or is not DICOM")
            return []
        count = int(header.get("NumberOfFrames") or 1)
        if count > path.stat().st_size:
            raise ValueError(f"it is too short for {count} frames")
        if "RECON" in str(header.get("ImageType")):  # SPECT has its geometry with the detector
            for detector in header.get("DetectorInformationSequence", [])[:1]:
                header.update({key: detector[key].value for key in PLACE_KEYWORDS if key in detector})
        return [_frame(path, header, index, count) for index in range(count)]


def frame_values(header: Any, index: int) -> dict[str, Any]:
    """The attributes that an enhanced file gives for one frame, in its own or the shared groups."""
    groups = [*header.get("SharedFunctionalGroupsSequence", [])]
    groups += header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
    macros = [macro for group in groups for macro in group if macro.VR == "SQ" and not macro.is_private]
    return {
        element.keyword: element.value for macro in macros for item in macro.value[:1] for element in item
    }


def _frame(path: Path, header: Any, index: int, count: int) -> Frame:
    own = frame_values(header, index)

    def numbers(keyword: str, length: int) -> tuple[float, ...] | None:
        try:
            values = np.array(own.get(keyword, header.get(keyword)), float).reshape(-1)
        except (TypeError, ValueError):
            return None
        return tuple(values.tolist()) if len(values) == length and np.isfinite(values).all() else None

    def number(*keywords: str, default: float = 0.0) -> float:
        return next((found[0] for keyword in keywords if (found := numbers(keyword, 1))), default)

    orientation, position = numbers("ImageOrientationPatient", 6), numbers("ImagePositionPatient", 3)
    normal = np.cross(orientation[:3], orientation[3:]) if orientation else np.zeros(3)
    if np.linalg.norm(normal) < 0.9:
        orientation = None
    if position and (offsets := numbers("GridFrameOffsetVector", count)):
        position = vector(position + normal * (offsets[index] - offsets[0]))
    elif position and index and "ImagePositionPatient" not in own:
        position = vector(position + normal * index * number("SpacingBetweenSlices"))
    if "MOSAIC" in (header.get("ImageType") or ()):
        position = None  # it is the corner of an imaginary picture as large as the whole mosaic
    kind = "float" if "PixelData" not in header else "int" if header.get("PixelRepresentation") else "uint"
    colour = "x3" if header.get("SamplesPerPixel", 1) > 1 else ""
    phase = tuple(map(number, ("TemporalPositionIndex", "TemporalPositionIdentifier", "EchoNumbers")))
    timing = tuple(map(number, TIMING_KEYWORDS))
    # Instance numbers may start again at each time point; the clock and the sequence's settings decide then.
    clock = map(number, ("AcquisitionDate", "AcquisitionTime", "DiffusionBValue"))
    return Frame(
        path=path,
        index=index,
        instance_uid=str(header.get("SOPInstanceUID") or ""),
        series_uid=str(header.get("SeriesInstanceUID") or ""),
        series_number=str(int(number("SeriesNumber"))),
        description=" ".join(str(header.get(key) or "") for key in ("Modality", "SeriesDescription")).strip(),
        layout=f"{header.Rows}x{header.Columns}{colour} {kind}{header.BitsAllocated}",
        position=position,
        orientation=orientation,
        pixel_spacing=numbers("PixelSpacing", 2) or numbers("ImagerPixelSpacing", 2),
        slice_spacing=abs(number("SpacingBetweenSlices", "SliceThickness")) or None,
        slope=number("RescaleSlope", "DoseGridScaling") or 1.0,
        intercept=number("RescaleIntercept"),
        phase=phase,
        moment=(*phase, number("AcquisitionNumber"), number("InstanceNumber"), index, *timing, *clock),
        timing=timing,
    )
