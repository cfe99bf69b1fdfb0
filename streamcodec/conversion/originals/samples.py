"""An archive's arrays as bytes that can be read at any offset, in bounded memory."""

from __future__ import annotations

import math
import os
import tempfile
from collections import Counter, OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np

from streamcodec.errors import CorruptError, TruncatedError, UnsupportedError
from streamcodec.reading.reader import Reader

_LARGEST_PAGE = 2**27  # a slab of the default tiles is no larger, so each tile is decoded once
_SMALLEST_PAGE = 2**22
_CACHE_BYTES = 96 * 2**20  # or one page, if that is larger
_MOST_DECODINGS = 3  # of one page; files in the array's order need two when they are kept


@dataclass(frozen=True)
class Layout:
    """How an array's bytes, little-endian and in C order, fall into pages: what is decoded at once."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axis: int  # a page has one index of each axis before this, and `depth` indices of this
    depth: int

    @classmethod
    def of(cls, file: Reader) -> Layout:
        shape = file.shape or (1,)
        behind = [max(1, math.prod(shape[n + 1 :]) * file.dtype.itemsize) for n in range(len(shape))]
        axis = next(n for n, size in enumerate(behind) if size <= _LARGEST_PAGE)
        tile = (file.tile or (1,))[axis]
        depth = tile * max(1, _SMALLEST_PAGE // (tile * behind[axis]))
        return cls(shape, file.dtype, axis, min(depth, _LARGEST_PAGE // behind[axis]))

    @cached_property
    def size(self) -> int:
        return self.bytes_of(len(self.shape))

    @property
    def word(self) -> int:
        """The bytes that the other byte order reverses."""
        return self.dtype.itemsize // 2 if self.dtype.kind == "c" else self.dtype.itemsize

    def bytes_of(self, axes: int) -> int:
        """The size of what so many last axes span: a row, a plane or a volume."""
        return math.prod(self.shape[max(0, len(self.shape) - axes) :]) * self.dtype.itemsize

    def page_at(self, offset: int) -> tuple[range, tuple[Any, ...]]:
        """The bytes of the page that holds an offset, and its region."""
        slice_bytes, length = self.bytes_of(len(self.shape) - self.axis - 1), self.shape[self.axis]
        outer, index = divmod(offset // slice_bytes, length)
        start = index - index % self.depth
        stop = min(start + self.depth, length)
        before = map(int, np.unravel_index(outer, self.shape[: self.axis])) if self.axis else ()
        page = range((outer * length + start) * slice_bytes, (outer * length + stop) * slice_bytes)
        return page, (*before, slice(start, stop))


class Samples:
    """The bytes of numbered arrays. A page that is wanted again and again goes to a file in `scratch`.

    `open_array` opens an array by its number. If reading fails, `mend` says whether to try again.
    """

    def __init__(
        self,
        open_array: Callable[[int], Reader],
        scratch: Path | None,
        mend: Callable[[int], bool] | None = None,
    ):
        self._open_array, self._scratch, self._mend = open_array, scratch, mend
        self._layouts: dict[int, Layout] = {}
        self._pages: OrderedDict[tuple[int, range], memoryview] = OrderedDict()
        self._room = _CACHE_BYTES
        self._last = -1, range(0)
        self._decodings = Counter[tuple[int, range]]()
        self._spool: IO[bytes] | None = None
        self._spooled: dict[tuple[int, range], int] = {}

    def layout(self, array: int) -> Layout:
        if array not in self._layouts:
            self._layouts[array] = self._from_file(array, Layout.of)
        return self._layouts[array]

    def read(self, array: int, offset: int, length: int, word: int = 1) -> bytes:
        """Bytes of an array in which each `word` bytes are reversed."""
        if word > 1:
            before = offset % word
            data = self.read(array, offset - before, before + length + -(offset + length) % word)
            return np.frombuffer(data, f"u{word}").byteswap().tobytes()[before : before + length]
        parts = []
        while length:
            if array != self._last[0] or offset not in self._last[1]:
                self._turn_to(array, offset)
            page = self._last[1]
            at, count = offset - page.start, min(length, page.stop - offset)
            if self._spool and self._last in self._spooled:
                self._spool.seek(self._spooled[self._last] + at)
                parts.append(self._spool.read(count))
            else:
                parts.append(bytes(self._pages[self._last][at : at + count]))
            offset, length = offset + count, length - count
        return b"".join(parts)

    def forget(self) -> None:
        """Free the pages in memory."""
        self._pages.clear()
        self._room, self._last = _CACHE_BYTES, (-1, range(0))

    def close(self) -> None:
        self.forget()
        if self._spool:
            self._spool.close()

    def _turn_to(self, array: int, offset: int) -> None:
        self._last = -1, range(0)
        layout = self.layout(array)
        if not 0 <= offset < layout.size:
            raise CorruptError("it needs samples past the end of an array")
        page, region = layout.page_at(offset)
        key = array, page
        if key in self._pages:
            self._pages.move_to_end(key)
        elif key not in self._spooled:
            # Before decoding, so that the old pages and the new one are not in memory together.
            while self._pages and self._room < len(page):
                self._room += len(self._pages.popitem(last=False)[1])
            self._keep(key, self._decoded(array, region, len(page)))
        self._last = key

    def _decoded(self, array: int, region: tuple[Any, ...], size: int) -> memoryview:
        samples = self._from_file(array, lambda file: file[region if file.ndim else ...])
        if samples.nbytes != size:
            raise CorruptError("its samples are cut off")
        return np.ascontiguousarray(samples, samples.dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data

    def _keep(self, key: tuple[int, range], data: memoryview) -> None:
        self._decodings[key] += 1
        if self._decodings[key] < _MOST_DECODINGS:
            self._pages[key] = data
            self._room -= len(data)
            return
        self._spool = self._spool or tempfile.TemporaryFile(dir=self._scratch)  # noqa: SIM115
        self._spooled[key] = self._spool.seek(0, os.SEEK_END)
        self._spool.write(data)

    def _from_file(self, array: int, take: Callable[[Reader], Any]) -> Any:
        """An array is open only while it is read, since one file may have thousands."""
        try:
            with self._open_array(array) as file:
                return take(file)
        except (CorruptError, TruncatedError, UnsupportedError):
            if not (self._mend and self._mend(array)):
                raise
        return self._from_file(array, take)
