"""Reading NRRD: the header, then samples that follow it or lie in other files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamcodec.arrays.source import ArraySource, from_array
from streamcodec.formats.base.blobs import NRRD_BLOB
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.flat import AT_END, ByteOrder, Compression, Extent, read_flat
from streamcodec.formats.base.targets import with_remainder
from streamcodec.formats.base.text_headers import data_files, header_lines, is_list, numbers_in, text_in
from streamcodec.formats.nrrd.header import REMAINDER_KEY, TYPES, Header

COMPRESSIONS: dict[str, Compression | None] = {
    "raw": None,
    "gzip": "deflate",
    "gz": "deflate",
    "bzip2": "bzip2",
    "bz2": "bzip2",
}
BYTE_ORDERS: dict[str, ByteOrder] = {"little": "<", "big": ">"}
TEXT_ENCODINGS = ("ascii", "text", "txt", "hex")
PATIENT_KEYS = ("0010|", "0008|0050", "0008|008", "0008|009", "0008|10")  # DICOM tags, as ITK copies them


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    header, extents = _header_and_extents(path)
    shape, encoding = header.shape, header.word("encoding")
    dtype = np.dtype(TYPES[header.word("type")])
    if dtype.itemsize > 1 and (encoding in COMPRESSIONS or encoding == "hex"):
        dtype = dtype.newbyteorder(BYTE_ORDERS[header.word("endian")])
    metadata = with_remainder(header.metadata(), header.pop_value(REMAINDER_KEY), shape)
    if not options.patient_details:
        header.notes = [note for note in header.notes if not note.startswith(PATIENT_KEYS)]
    header.fields.pop("data file", None)
    metadata = replace(metadata, blobs={NRRD_BLOB: header.text().encode()})
    if encoding in COMPRESSIONS:
        return read_flat(extents, shape, dtype, metadata, stack)
    text = text_in(extents)
    if encoding == "hex":
        array = np.frombuffer(bytes.fromhex(b"".join(text.split()).decode()), dtype).reshape(shape)
    else:
        array = numbers_in(text, shape, dtype, path)
    return from_array(array, metadata, files=tuple(extent.path for extent in extents))


def _header_and_extents(path: Path) -> tuple[Header, list[Extent]]:
    end = 0

    def counted() -> Iterator[str]:
        nonlocal end
        for line, end in header_lines(path):  # noqa: B007
            yield line

    lines = counted()
    header = Header.parse(lines)
    files, offset = [path], end
    if (value := header.fields.get("data file")) is not None:
        files, offset = data_files(path, value, list(lines) if is_list(value) else []), 0
    encoding = header.word("encoding")
    compression = None if encoding in TEXT_ENCODINGS else COMPRESSIONS[encoding]
    line_skip, skip = int(header.word("line skip", "0")), int(header.word("byte skip", "0"))
    if line_skip < 0 or skip < AT_END:
        raise ValueError("it skips a negative number of lines or bytes")
    return header, [Extent(file, _after_lines(file, offset, line_skip), compression, skip) for file in files]


def _after_lines(path: Path, offset: int, count: int) -> int:
    with path.open("rb") as file:
        file.seek(offset)
        for _ in range(count):
            if not file.readline():
                raise EOFError
        return file.tell()
