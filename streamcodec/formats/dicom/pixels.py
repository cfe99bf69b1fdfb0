"""The samples of one DICOM frame."""

from __future__ import annotations

import io
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.errors import UnsupportedError, import_extra
from streamcodec.formats.base.problems import reading
from streamcodec.formats.dicom.frames import PIXEL_KEYWORDS, Frame, read_header

# For these pydicom needs plugins that few have, or Pillow, which lacks some bit depths.
IMAGECODECS_DECODERS = {
    f"1.2.840.10008.1.2.4.{number}": decoder
    for decoder, numbers in [
        ("jpeg", (51, 57, 70)),
        ("jpegls", (80, 81)),
        ("jpeg2k", (90, 91, 201, 202, 203)),
    ]
    for number in numbers
}
LOSSY_JPEG = ("1.2.840.10008.1.2.4.51",)  # whose decoder gives RGB by itself


class PixelReader:
    """A decoder of frames. It keeps the last file open, so that a file of many frames is parsed once."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack.enter_context(ExitStack())
        self._path: Path | None = None

    def read(self, frame: Frame) -> NDArray[Any]:
        with reading(f"{frame.path} as DICOM"), warnings.catch_warnings(action="ignore"):
            if frame.path != self._path:
                self._open(frame.path)
            if (
                self._header.BitsAllocated == 1
                and self._syntax.is_little_endian
                and not self._syntax.is_compressed
            ):
                return self._bits(frame.index)
            try:
                return self._by_pydicom(frame.index)
            except (RuntimeError, NotImplementedError):
                if self._syntax not in IMAGECODECS_DECODERS:
                    raise
            return self._by_imagecodecs(frame.index)

    def _open(self, path: Path) -> None:
        self._stack.close()
        self._path, self._header = None, read_header(path)
        self._syntax = self._header.file_meta.get("TransferSyntaxUID") or _plain_syntax(self._header)
        if not self._syntax.is_transfer_syntax:
            raise UnsupportedError(f"{path} is coded in a private transfer syntax, {self._syntax}")
        self._header.file_meta.TransferSyntaxUID = self._syntax
        self._keyword = next(keyword for keyword in PIXEL_KEYWORDS if keyword in self._header)
        self._element = self._header.get_item(self._keyword, keep_deferred=True)
        self._file = self._stack.enter_context(path.open("rb"))
        self._path = path

    def _data(self) -> Any:
        """The pixel data: its bytes if they are at hand, or else the file at their start."""
        if self._element.value is not None or self._syntax.is_deflated:
            return self._header[self._keyword].value
        self._file.seek(self._element.value_tell)
        return self._file

    def _bits(self, index: int) -> NDArray[np.uint8]:
        """One frame of a bitmap, on which pydicom fails if the frame starts within a byte."""
        shape, data = (self._header.Rows, self._header.Columns), self._data()
        file, count = io.BytesIO(data) if isinstance(data, bytes) else data, shape[0] * shape[1]
        start, skipped = divmod(index * count, 8)
        file.seek(start, io.SEEK_CUR)
        packed = np.frombuffer(file.read(-(-(skipped + count) // 8)), np.uint8)
        return np.unpackbits(packed, bitorder="little")[skipped : skipped + count].reshape(shape)

    def _by_pydicom(self, index: int) -> NDArray[Any]:
        pixels = import_extra("pydicom.pixels", "dicom")
        options = pixels.as_pixel_options(
            self._header, pixel_keyword=self._keyword, pixel_vr=self._element.VR
        )
        array, _ = pixels.get_decoder(self._syntax).as_array(self._data(), index=index, **options)
        return np.asarray(array, array.dtype.newbyteorder("="))

    def _by_imagecodecs(self, index: int) -> NDArray[Any]:
        header, count = self._header, int(self._header.get("NumberOfFrames") or 1)
        data = import_extra("pydicom.encaps", "dicom").get_frame(self._data(), index, number_of_frames=count)
        decoder = IMAGECODECS_DECODERS[self._syntax]
        array = getattr(import_extra("imagecodecs", "dicom"), f"{decoder}_decode")(data)
        if array.shape[:2] != (header.Rows, header.Columns) or 8 * array.itemsize > header.BitsAllocated:
            raise ValueError("its compressed picture does not match its header")
        array = array.astype(f"{'i' if header.PixelRepresentation else 'u'}{header.BitsAllocated // 8}")
        if header.get("PhotometricInterpretation") == "YBR_FULL" and self._syntax not in LOSSY_JPEG:
            return import_extra("pydicom.pixels", "dicom").convert_color_space(array, "YBR_FULL", "RGB")
        unused = header.BitsAllocated - header.BitsStored
        return array << unused >> unused  # extends the sign


def _plain_syntax(header: Any) -> Any:
    """The transfer syntax of a file that does not state one."""
    uid, (is_implicit, is_little) = import_extra("pydicom.uid", "dicom"), header.original_encoding
    explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
    return uid.ImplicitVRLittleEndian if is_implicit else explicit
