"""MetaImage (`.mha`, `.mhd`), read as ITK reads it."""

from __future__ import annotations

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamcodec.arrays.metadata import Axis, Metadata, positive, vector
from streamcodec.arrays.source import ArraySource, from_array
from streamcodec.arrays.units import standard_unit
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.flat import AT_END, Compression, Extent, read_flat
from streamcodec.formats.base.text_headers import data_files, header_lines, is_list, numbers_in, text_in

TYPES = {
    "CHAR": "i1",
    "UCHAR": "u1",
    "SHORT": "i2",
    "USHORT": "u2",
    "INT": "i4",
    "UINT": "u4",
    "LONG": "i4",
    "ULONG": "u4",
    "LONG_LONG": "i8",
    "ULONG_LONG": "u8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}


class _Header:
    """The `name = value` lines up to `ElementDataFile`, which is the last. Names match in any case."""

    def __init__(self, path: Path) -> None:
        self._fields: dict[str, str] = {}
        lines = header_lines(path)
        for line, self.end in lines:
            if field := re.fullmatch(r"\s*(\w+)\s*[=:](.*)", line):
                self._fields[field[1].lower()] = field[2].strip()
            if "elementdatafile" in self._fields:
                break
        self.data_file = self.required("ElementDataFile")
        self.listed = [line for line, _ in lines] if is_list(self.data_file) else []

    def text(self, *names: str) -> str | None:
        """The first of several names for one field that the header has."""
        return next((self._fields[name.lower()] for name in names if name.lower() in self._fields), None)

    def required(self, name: str) -> str:
        if not (text := self.text(name)):
            raise ValueError(f"its header has no {name}")
        return text

    def numbers(self, count: int, *names: str) -> list[float] | None:
        if (text := self.text(*names)) is None:
            return None
        try:
            return [float(text.split()[i]) for i in range(count)]
        except (ValueError, IndexError):
            raise ValueError(f"{names[0]} must be {count} numbers, not {text!r}") from None

    def integers(self, count: int, name: str, default: int | None = None) -> list[int]:
        if default is not None and self.text(name) is None:
            return [default]
        text, values = self.required(name), self.numbers(count, name) or []
        if not all(value.is_integer() for value in values):
            raise ValueError(f"{name} must be whole numbers, not {text!r}")
        return [int(value) for value in values]

    def flag(self, *names: str, default: bool = False) -> bool:
        if (text := self.text(*names)) is None:
            return default
        if text.lower() not in ("true", "t", "1", "false", "f", "0"):
            raise ValueError(f"{names[0]} must be True or False, not {text!r}")
        return text[0] in "Tt1"


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    header = _Header(path)
    [count], [channels] = header.integers(1, "NDims"), header.integers(1, "ElementNumberOfChannels", 1)
    shape, metadata = header.integers(count, "DimSize")[::-1], _metadata(header, count)
    if channels != 1:
        shape, metadata = [*shape, channels], replace(metadata, axes=(*metadata.axes, Axis("c")))
    code = TYPES[header.required("ElementType").upper().removeprefix("MET_").removesuffix("_ARRAY")]
    byte_order = ">" if header.flag("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<"
    dtype = np.dtype(byte_order + code)
    extents = _extents(header, path)
    if header.flag("BinaryData", default=True):
        return read_flat(extents, shape, dtype, metadata, stack)
    array = numbers_in(text_in(extents), shape, dtype, path)
    return from_array(array, metadata, files=tuple(extent.path for extent in extents))


def _extents(header: _Header, path: Path) -> list[Extent]:
    [skip] = header.integers(1, "HeaderSize", 0)
    compression: Compression | None = "deflate" if header.flag("CompressedData") else None
    if header.data_file.upper() == "LOCAL":
        files, offset = [path], header.end
    else:
        files, offset = data_files(path, header.data_file, header.listed), 0
    if skip == AT_END:
        return [Extent(file, offset, compression, AT_END) for file in files]
    return [Extent(file, skip if skip > 0 else offset, compression) for file in files]


def _metadata(header: _Header, count: int) -> Metadata:
    spacings = header.numbers(count, "ElementSpacing", "ElementSize")
    matrix = header.numbers(count * count, "TransformMatrix", "Rotation", "Orientation")
    position = header.numbers(count, "Origin", "Offset", "Position")
    unit = standard_unit((header.text("DistanceUnits") or "").strip("?"))
    axes = []
    for i in range(count):
        axis = Axis("xyzt"[min(i, 3)], spacing=positive(spacings[i]) if spacings else None)
        step = spacings[i] if spacings else 1.0
        if axis.is_spatial and (matrix or step < 0):
            axis = axis.along(step * (np.reshape(matrix, (count, count))[i, :3] if matrix else axis.heading))
        axes.append(replace(axis, unit=unit) if axis.is_spatial else axis)
    slope = header.numbers(1, "ElementToIntensityFunctionSlope") or 1.0
    intercept = header.numbers(1, "ElementToIntensityFunctionOffset") or 0.0
    metadata = Metadata(tuple(reversed(axes)), vector(position) if position else None)
    return metadata.with_scaling(slope, intercept)
