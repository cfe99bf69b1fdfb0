"""What NRRD and MetaImage share: a header of text lines, and samples in a list of files or as text."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.attrs import decoded_text
from streamcodec.errors import CorruptError, TruncatedError
from streamcodec.formats.base.flat import Extent, named_file

LONGEST_HEADER_BYTES = 16 << 20  # a header is read whole; this leaves room for long lists of files


def header_lines(path: Path) -> Iterator[tuple[str, int]]:
    """Each line without its ending, and the offset of the next. A byte-order mark is dropped."""
    with path.open("rb") as file:
        data = file.read(LONGEST_HEADER_BYTES)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:4]:
        raise ValueError("its header is UTF-16 or not text; save it as UTF-8")
    at = len(codecs.BOM_UTF8) if data.startswith(codecs.BOM_UTF8) else 0
    # The first line settles the ending, as the samples that follow the header may start with either byte.
    ending = b"\r" if re.match(rb"[^\r\n]*\r+[^\r\n]", data) else b"\n"
    while at < len(data):
        stop = data.find(ending, at) + 1 or len(data)
        yield decoded_text(data[at:stop]).rstrip("\r\n"), stop
        at = stop
    if len(data) == LONGEST_HEADER_BYTES:
        raise ValueError(f"its header is longer than the limit of {LONGEST_HEADER_BYTES} bytes")


def data_files(header: Path, value: str, following_lines: Sequence[str]) -> list[Path]:
    """The files meant by one name, by `LIST`, or by a pattern with its first, last and step."""
    if is_list(value):
        return [named_file(header, line.strip()) for line in following_lines if line.strip()]
    pattern = re.fullmatch(r"(.*%0?\d?d.*?)\s+(-?\d+)\s+(-?\d+)(?:\s+(-?\d+)(?:\s+\d+)?)?", value)
    if pattern is None:
        return [named_file(header, value)]
    first, last, step = int(pattern[2]), int(pattern[3]), int(pattern[4] or 1)
    return [named_file(header, pattern[1] % n) for n in range(first, last + (1 if step > 0 else -1), step)]


def is_list(value: str) -> bool:
    return re.fullmatch(r"(?i)LIST(\s+\d+D?)?", value) is not None


def numbers_in(text: bytes, shape: Sequence[int], dtype: np.dtype[Any], path: Path) -> NDArray[Any]:
    """Samples written in decimal. One that the dtype cannot hold is an error."""
    words, count = text.replace(b",", b" ").split(), math.prod(shape)
    if len(words) != count:
        error = TruncatedError if len(words) < count else CorruptError
        raise error(f"{path} has {len(words)} numbers, but its header says {count}")
    return np.array(list(map(float if dtype.kind == "f" else int, words)), dtype).reshape(shape)


def text_in(extents: Sequence[Extent]) -> bytes:
    """The text of all extents, with a space between them."""
    return b" ".join(extent.path.read_bytes()[extent.offset + max(extent.skip, 0) :] for extent in extents)
