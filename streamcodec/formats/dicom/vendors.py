"""What scanners state in their own attributes, or in several ways: diffusion, and the slices of a mosaic."""

from __future__ import annotations

import math
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Vector, vector
from streamcodec.formats.dicom.attributes import Attributes, Numbers

NO_GRADIENT = (0.0, 0.0, 0.0)

_COMPONENTS = {"M", "P", "R", "I", "MAGNITUDE", "PHASE", "REAL", "IMAGINARY", "WATER", "FAT", "ADC", "FA"}
_COMPONENTS |= {"IN_PHASE", "OUT_PHASE", "OUT_OF_PHASE", "TRACEW", "MIP", "MINIP"}
_GE_B_VALUE_FLAG = 10**9  # some versions add it
_GE_FULL_LENGTH = 0.97  # of a gradient; its tables are not quite of unit vectors
_GE_COMPONENTS = {1: "PHASE", 2: "REAL", 3: "IMAGINARY"}
_CANON_COMMENT = re.compile(r"b=(\d+)\((-?\d+\.?\d*),(-?\d+\.?\d*),(-?\d+\.?\d*)\)")
# Of GE's and Canon's gradients along a picture's axes, in sagittal, coronal and axial planes. These
# give the directions that dcm2niix writes.
_SIGNS_BY_PLANE = ((-1, -1, -1), (1, -1, 1), (1, 1, 1))
_COUNTING_VENDORS = re.compile(r"GE\b|CANON|TOSHIBA", re.IGNORECASE)
_B_MATRIX = [[f"DiffusionBValue{''.join(sorted(row + column))}" for column in "XYZ"] for row in "XYZ"]
_CSA_TAG = struct.Struct("<64x12xii")  # its name, three fields, the number of items, and a mark
_CSA_ITEM = struct.Struct("<4xi8x")  # its length
_CSA_MARKS = (77, 205)


@dataclass(frozen=True)
class Mosaic:
    """A picture that holds the slices of a volume side by side, row after row."""

    rows: int  # of one slice
    columns: int
    positions: list[Vector]


def numbers_in_order_of_acquisition(frame: Attributes) -> bool:
    """Whether the scanner is one of those that state the order of diffusion volumes in no other way."""
    return _COUNTING_VENDORS.match(frame.text("Manufacturer")) is not None


def kind_of(frame: Attributes) -> str:
    """The terms that tell magnitude from phase, and a measured picture from a computed one."""
    terms = [
        frame.text("FrameType") or frame.text("ImageType"),
        frame.text("ComplexImageComponent"),
        _GE_COMPONENTS.get(frame.integer("GEImageType"), ""),
    ]
    return "\\".join(filter(None, terms))


def essence_of(kind: str) -> tuple[str, ...]:
    """What a kind of picture shows, without the remarks on how it was made."""
    terms = kind.split("\\")
    return *terms[2:3], *(term for term in terms[3:] if term in _COMPONENTS)


def diffusion_of(frame: Attributes, orientation: Numbers | None) -> tuple[float, Vector] | None:
    """The b-value in s/mm2, and the gradient in the patient's coordinates."""
    comment = _CANON_COMMENT.search(frame.text("ImageComments"))
    b_value = frame.number("DiffusionBValue", "SiemensBValue", "PhilipsBValue", "UIHBValue")
    if b_value is None and (stated := frame.number("GEBValue")) is not None:
        b_value = stated % _GE_B_VALUE_FLAG
    if b_value is None:
        b_value = float(comment[1]) if comment else next(iter(_csa_numbers(frame, b"B_value")), None)
    if b_value is None:
        return None
    is_trace = frame.text("DiffusionDirectionality") == "ISOTROPIC" or frame.text("PhilipsDirection") == "I"
    if is_trace:
        return float(b_value), NO_GRADIENT
    if not b_value:
        return 0.0, vector(frame.numbers("DiffusionGradientOrientation", 3) or NO_GRADIENT)
    gradient = _stated_gradient(frame)
    if gradient is None and orientation:
        gradient = _gradient_of_picture(frame, orientation, comment)
        # GE states the largest b-value for all shells, and shortens the gradients of the others.
        if gradient and "GEGradientX" in frame and 0 < (length := math.hypot(*gradient)) < _GE_FULL_LENGTH:
            b_value, gradient = round(b_value * length**2), vector(np.divide(gradient, length))
    return float(b_value), vector(gradient or NO_GRADIENT)


def _stated_gradient(frame: Attributes) -> Numbers | None:
    for name in ("DiffusionGradientOrientation", "SiemensGradient"):
        if gradient := frame.numbers(name, 3):
            return gradient
    if gradient := _components(frame, "PhilipsGradient"):
        return gradient
    if len(gradient := _csa_numbers(frame, b"DiffusionGradientDirection")) == 3:
        return gradient
    matrix = [[frame.number(name) or 0.0 for name in row] for row in _B_MATRIX]
    if not any(map(any, matrix)):
        return None
    main_axis = np.linalg.eigh(matrix).eigenvectors[:, -1]  # either sign gives the same signal
    return vector(main_axis * np.sign(main_axis[np.argmax(np.abs(main_axis))]))


def _gradient_of_picture(
    frame: Attributes, orientation: Numbers, comment: re.Match[str] | None
) -> Vector | None:
    """GE, Canon and UIH give the gradient along the picture's axes, and not along the patient's."""
    axes = _axes_of_picture(orientation)
    if stated := frame.numbers("UIHGradient", 3):
        return vector(np.dot(stated, axes))
    if comment:
        phase, read, across = map(float, comment.groups()[1:])
    elif stated := _components(frame, "GEGradient"):
        read, phase, across = stated
    else:
        return None
    is_turned = frame.text("InPlanePhaseEncodingDirection") == "ROW"
    in_picture = (-phase, read, across) if is_turned else (-read, -phase, across)
    return vector(np.multiply(in_picture, _SIGNS_BY_PLANE[np.argmax(np.abs(axes[2]))]) @ axes)


@lru_cache
def _axes_of_picture(orientation: Numbers) -> NDArray[np.float64]:
    along_row, along_column = np.reshape(orientation, (2, 3))
    return np.array([along_row, along_column, np.cross(along_row, along_column)])


def _components(frame: Attributes, name: str) -> Vector | None:
    values = [value for letter in "XYZ" if (value := frame.number(name + letter)) is not None]
    return tuple(values) if len(values) == 3 else None


def is_mosaic(frame: Attributes) -> bool:
    return "MOSAIC" in frame.text("ImageType") or len(frame.sequence("UIHSliceSequence")) > 1


def mosaic_of(frame: Attributes, orientation: Numbers | None, spacing: Numbers | None) -> Mosaic | None:
    """None if the header does not say how the mosaic is cut, and where its slices lie."""
    rows, columns = frame.integer("Rows"), frame.integer("Columns")
    if slices := frame.sequence("UIHSliceSequence"):
        positions = [place for item in slices if (place := item.numbers("ImagePositionPatient", 3))]
        across = math.ceil(math.sqrt(len(slices)))
        down = math.ceil(len(slices) / across)
        if len(positions) < len(slices) or rows % down or columns % across:
            return None
        return Mosaic(rows // down, columns // across, positions)

    counts = frame.numbers("SiemensMosaicSlices") or _csa_numbers(frame, b"NumberOfImagesInMosaic")
    corner = frame.numbers("ImagePositionPatient", 3)
    step = frame.number("SpacingBetweenSlices", "SliceThickness")
    normal = _csa_numbers(frame, b"SliceNormalVector")  # the slices may run against the picture's normal
    if not (counts and counts[0] >= 1 and corner and step and orientation and spacing and len(normal) == 3):
        return None
    across = math.ceil(math.sqrt(counts[0]))
    if rows % across or columns % across:
        return None
    height, width = rows // across, columns // across
    # The stated position is the corner of a slice as large as the whole mosaic, around the same centre.
    margins = np.array([(columns - width) * spacing[1], (rows - height) * spacing[0]]) / 2
    first = corner + margins @ np.reshape(orientation, (2, 3))
    places = first + np.outer(np.arange(int(counts[0])) * abs(step), normal)
    return Mosaic(height, width, [tuple(place) for place in places.tolist()])


def _csa_numbers(frame: Attributes, name: bytes) -> Numbers:
    """One entry of Siemens' own header, in which each value is a text with a length before it."""
    header = frame.raw("SiemensImageHeader")
    at = header.find(name + b"\0")
    with suppress(struct.error, ValueError):
        while at >= 0 and _CSA_TAG.unpack_from(header, at)[1] not in _CSA_MARKS:
            at = header.find(name + b"\0", at + 1)  # the rest of an older name, behind another's end
        if at < 0:
            return ()
        count, values = _CSA_TAG.unpack_from(header, at)[0], list[float]()
        at += _CSA_TAG.size
        while len(values) < count and (length := _CSA_ITEM.unpack_from(header, at)[0]) > 0:
            at += _CSA_ITEM.size
            values.append(float(header[at : at + length].partition(b"\0")[0]))
            at += length + -length % 4
        return tuple(values) if all(map(math.isfinite, values)) else ()
    return ()
