"""The length that a classic NetCDF file must have."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from itertools import compress
from pathlib import Path
from typing import Any, BinaryIO

from streamcodec.errors import TruncatedError

TYPE_BYTES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


def check_size(path: Path, file: Any) -> None:
    """The library reads zeros past the end of a cut file, and does not tell where its variables lie."""
    arrays = list(file.variables.values())
    by_record = [bool(array.ndim) and array.get_dims()[0].isunlimited() for array in arrays]
    sizes = [math.prod(a.shape[flag:]) * a.dtype.itemsize for a, flag in zip(arrays, by_record, strict=True)]
    parts = list(compress(sizes, by_record))
    record = parts[0] if len(parts) == 1 else sum(map(_padded, parts))
    with path.open("rb") as raw:
        ends = [
            start + size + (len(array) - 1) * record if is_in_records else start + size
            for array, is_in_records, size, start in zip(arrays, by_record, sizes, _starts(raw), strict=True)
            if array.size
        ]
    if (size := path.stat().st_size) < max(ends, default=0):
        raise TruncatedError(f"{path} has {size} bytes, but its variables end at {max(ends)}")


def _starts(file: BinaryIO) -> Iterator[int]:
    """Where the samples of each variable begin, from the header."""
    version = file.read(4)[3]
    count_bytes = 8 if version == 5 else 4

    def number(size: int = count_bytes) -> int:
        if len(data := file.read(size)) < size:
            raise EOFError
        return int.from_bytes(data)

    def skip(size: int) -> None:
        file.seek(_padded(size), os.SEEK_CUR)

    def entries() -> Iterator[None]:
        """Each entry of a list, just after its name."""
        skip(4)
        for _ in range(number()):
            skip(number())
            yield

    def skip_attributes() -> None:
        for _ in entries():
            skip(TYPE_BYTES[number(4)] * number())

    skip(count_bytes)  # the number of records
    for _ in entries():  # dimensions
        skip(count_bytes)
    skip_attributes()
    for _ in entries():  # variables
        skip(number() * count_bytes)
        skip_attributes()
        skip(4 + count_bytes)  # type and size
        yield number(4 if version == 1 else 8)


def _padded(size: int) -> int:
    return size + -size % 4
