"""The samples of one DICOM frame."""

from __future__ import annotations

import io
import math
import warnings
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamcodec.errors import TruncatedError, UnsupportedError, import_extra, warn
from streamcodec.formats.base.problems import reading
from streamcodec.formats.dicom.elements import BIG_ENDIAN, DEFLATED, EXPLICIT, IMPLICIT, inflated
from streamcodec.formats.dicom.frames import Coding, Frame, Image, Tile

_JPEG_FAMILY = "1.2.840.10008.1.2.4."
# For these pydicom needs plugins that few have, or Pillow, which lacks some bit depths.
_IMAGECODECS_DECODERS = {
    f"{_JPEG_FAMILY}{number}": decoder
    for decoder, numbers in [
        ("jpeg", (51, 57, 70)),
        ("jpegls", (80, 81)),
        ("jpeg2k", (90, 91, 201, 202, 203)),
    ]
    for number in numbers
}
ALWAYS_LOSSY = (f"{_JPEG_FAMILY}50", f"{_JPEG_FAMILY}51")
_JPEG_LS, _JPEG_2000 = f"{_JPEG_FAMILY}81", (f"{_JPEG_FAMILY}91", f"{_JPEG_FAMILY}203")  # lossy or not
_IRREVERSIBLE = 0  # JPEG 2000's code for the 9/7 wavelet
_PLAIN = (IMPLICIT, EXPLICIT, BIG_ENDIAN)
_FULL_YBR = ("YBR_FULL", "YBR_FULL_422")


def becomes_rgb(coding: Coding) -> bool:
    """Whether the file has luminance and chrominance, and the decoded samples have red, green and blue."""
    stored = coding.photometric_interpretation
    return stored in ("YBR_ICT", "YBR_RCT") or (stored in _FULL_YBR and coding.bits_allocated == 8)


def is_coded_with_loss(image: Image) -> bool:
    """By the transfer syntax or, where that allows both, by the first frame's own header."""
    if image.syntax not in (_JPEG_LS, *_JPEG_2000):
        return image.syntax in ALWAYS_LOSSY
    with image.path.open("rb") as file:
        data = _compressed_frame(file, image, 0)
    if image.syntax == _JPEG_LS:
        scan = data.find(b"\xff\xda")  # then a length, the number of components, two bytes for each, and NEAR
        return scan >= 0 and data[scan + 5 + 2 * data[scan + 4]] > 0
    style = data.find(b"\xff\x52", data.find(b"\xff\x4f\xff\x51"))  # COD, whose 14th byte names the wavelet
    return style >= 0 and data[style + 13] == _IRREVERSIBLE


class PixelReader:
    """A decoder of frames. It keeps the last file open, and the last picture, which may be a mosaic."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack.enter_context(ExitStack())
        self._image: Image | None = None
        self._index: int | None = None
        self._warned: set[str] = set()

    def read(self, frame: Frame) -> NDArray[Any]:
        with reading(f"{frame.image.path} as DICOM"):
            if frame.image is not self._image:
                self._open(frame.image)
            if frame.index != self._index:
                self._picture = self._decoded(frame.image, frame.index)
                self._index = frame.index
                if frame.tile:
                    self._check_margins(frame.tile, frame.image.coding)
        if frame.tile is None:
            return self._picture
        return self._picture[_part(frame.tile, frame.tile.number, frame.image.coding)]

    def _open(self, image: Image) -> None:
        self._stack.close()
        self._image = self._index = None
        if not import_extra("pydicom.uid", "dicom").UID(image.syntax).is_transfer_syntax:
            raise UnsupportedError(f"{image.path} is coded in a private transfer syntax, {image.syntax}")
        self._file: BinaryIO
        if image.syntax == DEFLATED:
            self._file = io.BytesIO(inflated(image.path))
        else:
            self._file = self._stack.enter_context(image.path.open("rb"))
        if image.syntax in (*_PLAIN, DEFLATED):
            held = min(image.pixels.length, self._file.seek(0, io.SEEK_END) - image.pixels.offset)
            if held < (needed := _plain_bytes(image.coding)):
                raise TruncatedError(f"{image.path} has {held} of the {needed} bytes of its pixel data")
        self._image = image

    def _decoded(self, image: Image, index: int) -> NDArray[Any]:
        if image.coding.bits_allocated == 1 and image.syntax in (IMPLICIT, EXPLICIT, DEFLATED):
            return self._bits(image, index)
        with warnings.catch_warnings(action="ignore"):  # about values that break the standard, as many do
            try:
                picture, colours = self._by_pydicom(image, index)
            except (RuntimeError, NotImplementedError):
                if image.syntax not in _IMAGECODECS_DECODERS:
                    raise
                picture, colours = self._by_imagecodecs(image, index)
        if colours not in _FULL_YBR or picture.dtype != np.uint8:
            return picture
        convert = import_extra("pydicom.pixels", "dicom").convert_color_space
        rgb: NDArray[Any] = convert(picture, "YBR_FULL", "RGB")
        if (
            image.syntax not in ALWAYS_LOSSY
            and not self._warned
            and np.any(convert(rgb, "RGB", "YBR_FULL") != picture)
        ):
            self._warn_once(
                f"the {colours} samples become RGB, which rounds and clips them, so they cannot be had back; "
                "an .sbz output with --keep-original keeps them"
            )
        return rgb

    def _bits(self, image: Image, index: int) -> NDArray[np.uint8]:
        """One frame of a bitmap, on which pydicom fails if the frame starts within a byte."""
        shape = image.coding.rows, image.coding.columns
        count = math.prod(shape)
        start, skipped = divmod(index * count, 8)
        self._file.seek(image.pixels.offset + start)
        packed = np.frombuffer(self._file.read(-(-(skipped + count) // 8)), np.uint8)
        return np.unpackbits(packed, bitorder="little")[skipped : skipped + count].reshape(shape)

    def _by_pydicom(self, image: Image, index: int) -> tuple[NDArray[Any], str]:
        """The picture, and its photometric interpretation."""
        decoder = import_extra("pydicom.pixels", "dicom").get_decoder(image.syntax)
        options = asdict(image.coding) | {"pixel_keyword": image.pixels.keyword, "pixel_vr": image.pixels.vr}
        self._file.seek(image.pixels.offset)
        array, found = decoder.as_array(self._file, index=index, raw=True, **options)
        return np.asarray(array, array.dtype.newbyteorder("=")), found["photometric_interpretation"]

    def _by_imagecodecs(self, image: Image, index: int) -> tuple[NDArray[Any], str]:
        coding, name = image.coding, _IMAGECODECS_DECODERS[image.syntax]
        data = _compressed_frame(self._file, image, index)
        array = getattr(import_extra("imagecodecs", "dicom"), f"{name}_decode")(data)
        if array.shape[:2] != (coding.rows, coding.columns) or 8 * array.itemsize > coding.bits_allocated:
            raise ValueError("its compressed picture does not match its header")
        array = array.astype(f"{'i' if coding.pixel_representation else 'u'}{coding.bits_allocated // 8}")
        unused = coding.bits_allocated - coding.bits_stored
        # The decoder of lossy JPEG gives RGB by itself.
        colours = "RGB" if image.syntax in ALWAYS_LOSSY else coding.photometric_interpretation
        return array << unused >> unused, colours  # the shifts extend the sign

    def _check_margins(self, tile: Tile, coding: Coding) -> None:
        rest = self._picture.copy()
        for number in range(tile.count):
            rest[_part(tile, number, coding)] = 0
        if rest.any():
            self._warn_once("the mosaic is not blank beside its slices, and what it shows there is left out")

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)


def _compressed_frame(file: BinaryIO, image: Image, index: int) -> bytes:
    file.seek(image.pixels.offset)
    get_frame = import_extra("pydicom.encaps", "dicom").get_frame
    return bytes(get_frame(file, index, number_of_frames=image.coding.number_of_frames))


def _plain_bytes(coding: Coding) -> int:
    samples = 2 if coding.photometric_interpretation == "YBR_FULL_422" else coding.samples_per_pixel
    return -(-coding.number_of_frames * coding.rows * coding.columns * samples * coding.bits_allocated // 8)


def _part(tile: Tile, number: int, coding: Coding) -> tuple[slice, slice]:
    down, across = divmod(number, coding.columns // tile.columns)
    top, left = down * tile.rows, across * tile.columns
    return slice(top, top + tile.rows), slice(left, left + tile.columns)
