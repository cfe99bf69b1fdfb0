"""The pictures of a DICOM file, each with what it says of its place."""

from __future__ import annotations

import itertools
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from streamcodec.arrays.metadata import Vector
from streamcodec.errors import TruncatedError, import_extra
from streamcodec.formats.base.problems import reading
from streamcodec.formats.dicom import vendors
from streamcodec.formats.dicom.attributes import Attributes, Numbers
from streamcodec.formats.dicom.dictionary import entry_of
from streamcodec.formats.dicom.dimensions import FRAME_TIME, Values, declared_dimensions, values_of
from streamcodec.formats.dicom.elements import DEFLATED, Header, PixelElement, read_header
from streamcodec.formats.dicom.measures import pixel_spacing_of, scaling_of

# One picture of these kinds is a view of its own, and no slice.
_PROJECTIONS = ("CR", "DX", "MG", "IO", "PX", "US", "XA", "RF", "XC", "ES", "OP", "RTIMAGE")
_SLICE_VECTORS = {"SliceVector", "SliceLocationVector", "GridFrameOffsetVector"}
_OTHER_PICTURES = ("RT Dose", "Segmentation", "Parametric Map", "Enhanced US Volume")  # kinds of object
_PALETTE_TABLES = [f"{colour}PaletteColorLookupTableData" for colour in ("Red", "Green", "Blue")]
_PER_FRAME = "PerFrameFunctionalGroupsSequence"
_SHORTEST_NORMAL = 0.9  # of two unit vectors at a right angle it is 1
_MOST_DEFLATED = 1032  # the best ratio that deflate can reach


@dataclass(frozen=True, slots=True)
class Coding:
    """How the frames of a file are stored. The fields have the names of pydicom's options."""

    rows: int
    columns: int
    number_of_frames: int
    samples_per_pixel: int
    planar_configuration: int
    bits_allocated: int
    bits_stored: int
    pixel_representation: int
    photometric_interpretation: str


@dataclass(frozen=True, slots=True)
class Image:
    """A file with pictures."""

    path: Path
    syntax: str
    pixels: PixelElement
    coding: Coding
    instance_uid: str
    instance_number: int
    series_uid: str
    series_number: int
    description: str
    concatenation: str  # the UID that the parts of one long file share
    palette_sum: int  # tells apart the palettes of two files
    is_projection: bool
    is_segmentation: bool
    is_mosaic: bool
    is_lossy: bool  # now or earlier, by its own account
    is_numbered_in_time: bool


@dataclass(frozen=True, slots=True)
class Tile:
    """A slice's part of a mosaic."""

    number: int
    count: int
    rows: int
    columns: int


@dataclass(frozen=True, slots=True)
class Frame:
    image: Image
    index: int  # within its file
    number: int  # the same, but counted through all parts of a concatenation
    values: Values
    position: Vector | None
    orientation: Numbers | None  # the direction of a row, then of a column
    pixel_spacing: Numbers | None  # between rows, then between columns
    slice_spacing: float | None
    location: float | None  # orders slices that have no position
    slope: float
    intercept: float
    tile: Tile | None = None

    @property
    def shape(self) -> tuple[int, int]:
        picture = self.tile or self.image.coding
        return picture.rows, picture.columns

    @property
    def layout(self) -> str:
        """The size and the type of sample: frames stack only if theirs are the same."""
        coding, kind = self.image.coding, "float"
        if self.image.pixels.keyword == "PixelData":
            kind = "int" if coding.pixel_representation else "uint"
        colour = "x3" if coding.samples_per_pixel > 1 else ""
        return f"{self.shape[0]}x{self.shape[1]}{colour} {kind}{coding.bits_allocated}"

    @property
    def tie_break(self) -> tuple[int, int]:
        return 0 if self.image.concatenation else self.image.instance_number, self.number

    def unplaced(self) -> Frame:
        """The frame with nothing but its number to go by."""
        return replace(self, position=None, orientation=None, location=None, values={})


@dataclass(frozen=True)
class OtherObject:
    """A report, a structure set, a directory or another file without pictures."""

    kind: str
    is_directory: bool


def read_frames(path: Path) -> list[Frame] | OtherObject:
    with reading(f"{path} as DICOM"):
        header = read_header(path)
        if header.pixels is None:
            return _other_object(path, header.attributes)
        image = _image(path, header, header.pixels)
        count = image.coding.number_of_frames
        if not 0 < count <= path.stat().st_size * (_MOST_DEFLATED if header.syntax == DEFLATED else 1):
            raise ValueError(f"it is too short for {count} frames")
        return list(_frames(image, header.attributes))


def frame_attributes(file: Attributes, index: int) -> Attributes:
    """The file's attributes, overridden by the shared functional groups and then by the frame's own."""
    return _with_groups(_shared_attributes(file), file.sequence(_PER_FRAME)[index : index + 1])


def normal_of(orientation: Numbers) -> Vector:
    ax, ay, az, bx, by, bz = orientation
    return ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx


def _shared_attributes(file: Attributes) -> Attributes:
    nested = file.sequence("UIHSliceSequence")[:1]  # the first slice of a mosaic has the time of the volume
    if "RECON" in file.text("ImageType"):  # SPECT has its geometry with the detector
        nested = file.sequence("DetectorInformationSequence")[:1]
    return _with_groups(file, nested + file.sequence("SharedFunctionalGroupsSequence"))


def _with_groups(attributes: Attributes, groups: list[Attributes]) -> Attributes:
    merged = Attributes(attributes) if groups else attributes
    for group in groups:
        merged.update(group)
        for item in group.sequence("PhilipsFrameSequence")[:1]:  # its copies of public attributes may differ
            merged.update({name: value for name, value in item.items() if name.startswith("Philips")})
    return merged


def _other_object(path: Path, file: Attributes) -> OtherObject:
    uid = file.text("MediaStorageSOPClassUID") or file.text("SOPClassUID")
    name = import_extra("pydicom.uid", "dicom").UID_dictionary.get(uid, [""])[0]
    is_directory = "DirectoryRecordSequence" in file
    if not uid or not ("SOPInstanceUID" in file or is_directory) or "Image Storage" in name:
        raise TruncatedError(f"{path} ends before its pixel data, or is not DICOM")
    if "Rows" in file and name.startswith(_OTHER_PICTURES):
        raise TruncatedError(f"{path} ends before its pixel data")
    return OtherObject(name.removesuffix(" Storage") or "a private kind of object", is_directory)


def _image(path: Path, header: Header, pixels: PixelElement) -> Image:
    file = header.attributes
    for name in ("Rows", "Columns", "BitsAllocated"):
        if file.integer(name) <= 0:
            raise KeyError(name)
    coding = Coding(
        rows=file.integer("Rows"),
        columns=file.integer("Columns"),
        number_of_frames=file.integer("NumberOfFrames") or 1,
        samples_per_pixel=file.integer("SamplesPerPixel", 1),
        planar_configuration=file.integer("PlanarConfiguration"),
        bits_allocated=file.integer("BitsAllocated"),
        bits_stored=file.integer("BitsStored") or file.integer("BitsAllocated"),
        pixel_representation=file.integer("PixelRepresentation"),
        photometric_interpretation=file.text("PhotometricInterpretation"),
    )
    return Image(
        path=path,
        syntax=header.syntax,
        pixels=pixels,
        coding=coding,
        instance_uid=file.text("SOPInstanceUID"),
        instance_number=file.integer("InstanceNumber"),
        series_uid=file.text("SeriesInstanceUID"),
        series_number=file.integer("SeriesNumber"),
        description=f"{file.text('Modality')} {file.text('SeriesDescription')}".strip(),
        concatenation=file.text("ConcatenationUID"),
        palette_sum=zlib.crc32(b"".join(map(file.raw, _PALETTE_TABLES))),
        is_projection=file.text("Modality") in _PROJECTIONS,
        is_segmentation=file.text("Modality") == "SEG" or "SegmentationType" in file,
        is_mosaic=vendors.is_mosaic(file),
        is_lossy=file.text("LossyImageCompression") == "01",
        is_numbered_in_time=vendors.numbers_in_order_of_acquisition(file),
    )


def _frames(image: Image, file: Attributes) -> Iterator[Frame]:
    count = image.coding.number_of_frames
    times = _frame_times(file, count)
    shared, groups, declared = _shared_attributes(file), file.sequence(_PER_FRAME), declared_dimensions(file)
    first_number = file.integer("ConcatenationFrameOffsetNumber")
    for index in range(count):
        own = _with_groups(shared, groups[index : index + 1])
        orientation = _orientation(own.numbers("ImageOrientationPatient", 6))
        values = values_of(own, index, orientation, declared)
        if times:
            values[FRAME_TIME.name] = times[index]
        slope, intercept = scaling_of(own)
        frame = Frame(
            image=image,
            index=index,
            number=first_number + index,
            values=values,
            position=_position(file, own, index, orientation, is_timed=bool(times)),
            orientation=orientation,
            pixel_spacing=pixel_spacing_of(own),
            slice_spacing=abs(own.number("SpacingBetweenSlices", "SliceThickness") or 0) or None,
            location=_location(own, index, count),
            slope=slope,
            intercept=intercept,
        )
        yield from _slices_of_mosaic(frame, own) if image.is_mosaic else [frame]


@lru_cache
def _orientation(stated: Numbers | None) -> Numbers | None:
    return stated if stated and math.hypot(*normal_of(stated)) >= _SHORTEST_NORMAL else None


def _increments(file: Attributes) -> set[str]:
    """The attributes that, by the file's word, change from one frame to the next."""
    return {entry_of(tag).name for tag in file.tags("FrameIncrementPointer")}


def _frame_times(file: Attributes, count: int) -> list[float]:
    """The milliseconds from the first frame of a cine loop to each, or nothing for any other file."""
    if count == 1:
        return []
    increments = _increments(file)
    is_volume = "ImagePositionPatient" in file and "SpacingBetweenSlices" in file
    if increments & _SLICE_VECTORS or (is_volume and not increments & {"FrameTime", "FrameTimeVector"}):
        return []
    steps, step = file.numbers("FrameTimeVector", count), file.number("FrameTime") or 0
    if steps and any(steps[1:]) and not (step > 0 and increments == {"FrameTime"}):
        return list(itertools.accumulate(steps[1:], initial=0.0))
    return [step * index for index in range(count)] if step > 0 else []


def _position(
    file: Attributes, own: Attributes, index: int, orientation: Numbers | None, is_timed: bool
) -> Vector | None:
    """A file that states one position for several frames has them lie along its normal from there."""
    position = own.numbers("ImagePositionPatient", 3)
    is_own = "PlanePositionSequence" in own and "GridFrameOffsetVector" not in file
    if position is None or orientation is None or is_own or (count := file.integer("NumberOfFrames")) < 2:
        return position
    step = own.number("SpacingBetweenSlices") or own.number("SliceThickness") or 0.0
    if offsets := file.numbers("GridFrameOffsetVector", count):
        height = offsets[index] - offsets[0]
    elif slices := file.numbers("SliceVector", count):
        height = (slices[index] - 1) * step
    elif locations := file.numbers("SliceLocationVector", count):
        height = locations[index] - locations[0]
    elif is_timed or any(name.endswith("Vector") and name in file for name in _increments(file)):
        return position
    else:
        height = index * step
    return tuple(at + height * along for at, along in zip(position, normal_of(orientation), strict=True))


def _location(own: Attributes, index: int, count: int) -> float | None:
    for name in ("SliceLocationVector", "SliceVector"):
        if name in own and (entries := own.numbers(name, count)):
            return entries[index]
    return own.number("SliceLocation", "InStackPositionNumber")


def _slices_of_mosaic(whole: Frame, own: Attributes) -> list[Frame]:
    mosaic = vendors.mosaic_of(own, whole.orientation, whole.pixel_spacing)
    if mosaic is None:
        return [replace(whole, position=None, location=None)]  # it is that of no slice
    count = len(mosaic.positions)
    return [
        replace(whole, position=position, tile=Tile(number, count, mosaic.rows, mosaic.columns))
        for number, position in enumerate(mosaic.positions)
    ]
