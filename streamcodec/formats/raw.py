"""Samples with no header, in a file or on a pipe. They are little-endian unless the dtype says otherwise."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamcodec.arrays.metadata import Metadata, default_letters
from streamcodec.arrays.source import ArraySource, from_slices
from streamcodec.errors import ChoiceError, CorruptError, TruncatedError
from streamcodec.formats.base.flat import PIECE_BYTES, Extent, read_flat, write_flat
from streamcodec.formats.base.problems import describe
from streamcodec.formats.base.targets import warn_of_lost_scaling


def read_raw(place: Path | BinaryIO, shape: Sequence[int], dtype: DTypeLike, stack: ExitStack) -> ArraySource:
    sizes, stored = _checked_shape(shape), _checked_dtype(dtype)
    metadata = Metadata.plain(default_letters(sizes))
    if not isinstance(place, Path):
        pipe = _Pipe(place, sizes, stored)
        return from_slices(sizes, stored, metadata, pipe.read, is_stream=True, remains=pipe.remains)
    size, slice_bytes = place.stat().st_size, math.prod(sizes[1:]) * stored.itemsize
    if sizes[0] is None and size % slice_bytes:
        raise ChoiceError(
            f"{place} has {size} bytes, which is no multiple of the {slice_bytes} bytes in a slice of "
            f"{describe(sizes[1:], stored)}: check --shape and --dtype"
        )
    length = size // slice_bytes if sizes[0] is None else sizes[0]
    if length * slice_bytes != size:
        raise ChoiceError(
            f"{place} has {size} bytes, but {describe(sizes, stored)} takes {length * slice_bytes}: "
            "check --shape and --dtype"
        )
    return read_flat([Extent(place)], (length, *sizes[1:]), stored, metadata, stack)


def write(source: ArraySource, path: Path) -> None:
    with path.open("wb") as file:
        write_stream(source, file)


def write_stream(source: ArraySource, file: BinaryIO) -> None:
    warn_of_lost_scaling(source, "raw output")
    write_flat(source, file)


def flags_for(path: Path) -> str:
    """The flags that would read a file as raw, going by a name like `foot_256x256x128_uint8.raw`."""
    named = re.search(r"(\d+(?:x\d+)+)[_.-]((?:u?int|float)\d+)", path.name)
    if named is None:
        return "--shape (slowest axis first) and --dtype"
    sizes = ",".join(reversed(named[1].split("x")))
    return f"--shape and --dtype (--shape {sizes} --dtype {named[2]} if its name gives x first)"


def _checked_shape(shape: Sequence[int]) -> tuple[Any, ...]:
    sizes = [operator.index(size) for size in shape]
    if not sizes or sizes[0] < -1 or min(sizes[1:], default=1) < 1:
        raise ChoiceError(f"--shape needs positive sizes, of which the first may be -1, not {sizes}")
    return (None if sizes[0] == -1 else sizes[0], *sizes[1:])


def _checked_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    try:
        stored = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        stored = np.dtype(object)
    if stored.kind not in "biufc":
        raise ChoiceError(f"--dtype must be a type of number such as uint16, float32 or >i2, not {dtype!r}")
    return stored.newbyteorder("<") if stored.byteorder == "=" else stored


class _Pipe:
    """Raw slices from a file that is read once and forwards. It must end where the shape says."""

    def __init__(self, file: BinaryIO, shape: tuple[Any, ...], dtype: np.dtype[Any]) -> None:
        self._file, self._shape, self._dtype = file, shape, dtype
        self._slice_bytes = math.prod(shape[1:]) * dtype.itemsize
        self._done = 0
        self._got = bytearray()  # by a read that has not returned

    def read(self, start: int, stop: int) -> NDArray[Any]:
        if start < self._done:
            raise ChoiceError("a pipe can be read only once: save it to a file first")
        while self._done < start and len(self._next(1)):
            pass
        return self._next(stop - start)

    def remains(self) -> NDArray[Any]:
        """The whole slices that the last read had got, if it failed."""
        count = len(self._got) // self._slice_bytes
        samples = np.frombuffer(self._got, self._dtype, count * math.prod(self._shape[1:]))
        return samples.reshape(count, *self._shape[1:])

    def _next(self, wanted: int) -> NDArray[Any]:
        self._got = bytearray()
        while (left := wanted * self._slice_bytes - len(self._got)) and (
            piece := self._file.read(min(left, PIECE_BYTES))
        ):
            self._got += piece
        count, rest = divmod(len(self._got), self._slice_bytes)
        self._done += count
        length, whole = self._shape[0], describe(self._shape, self._dtype)
        if rest or (count < wanted and length is not None):
            needed = f"a multiple of {self._slice_bytes}" if length is None else length * self._slice_bytes
            received = self._done * self._slice_bytes + rest
            raise TruncatedError(f"the input ended after {received} bytes, but {whole} takes {needed}")
        if self._done == length and self._file.read(1):
            raise CorruptError(
                f"the input has more than the {length * self._slice_bytes} bytes of {whole}: "
                "check --shape, whose first size may be -1"
            )
        slices, self._got = self.remains(), bytearray()
        return slices
