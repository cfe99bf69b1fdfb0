"""Writes a source that cannot be read again, and keeps what has come however it ends."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamcodec.arrays.selection import ENDLESS
from streamcodec.arrays.source import ArraySource
from streamcodec.container import losses, schemas
from streamcodec.container.header import Header
from streamcodec.container.metadata import attrs_to_bytes
from streamcodec.storage.locations import is_path, is_url
from streamcodec.storage.sinks import NO_ROOM
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.stream import Stream
from streamcodec.writing.whole import options_for
from streamcodec.writing.writer import stream_header

_RUN_BYTES = 2**20  # read at a time: so few stay in the processor's cache on their way to the slab
_LONGEST_REASON = 120  # letters
_FRAMING_BYTES = 128  # more than a record's frame and its entry in the index


class Recording(NamedTuple):
    """How a recording has ended."""

    header: Header
    length: int  # the slices in the file
    received: int
    size: int
    is_complete: bool
    cause: BaseException | None  # None if the source came to its proper end
    obstacle: Exception | None  # what kept the file from being completed after that, if anything else


class Recorder:
    """Passes a stream's slices to a file that is written in place.

    The file is opened when the first slice has come, so a source that fails to start replaces nothing.
    """

    def __init__(self, dest: Any, source: ArraySource, options: WriteOptions):
        options = options_for(source, options)
        self._dest, self._source, self._progress = dest, source, options.progress
        self._options = dataclasses.replace(options, progress=None)
        if source.size is None or options.needs_survey:
            self._header = stream_header(source.shape[1:], source.dtype, options)
        else:
            self._header = options.header(source.shape, source.dtype)
        self._stream: Stream | None = None
        self._cause: BaseException | None = None
        self._obstacle: Exception | None = None
        self._received = 0

    def run(self) -> Recording:
        """Record to the end. An error is raised only if nothing is kept, and is otherwise in the result."""
        try:
            for slices in self._arrivals():
                self._received += len(slices)
                self._opened().add(slices)
                del slices  # before the next are read
                if self._progress:
                    self._progress(self._received * math.prod(self._header.slice_shape), self._source.size)
        except BaseException as error:
            if not self._stream:
                raise
            self._cause = error
        stream = self._opened()
        self._end(stream)
        length = stream.length if stream.is_complete else stream.stored
        if self._cause and not stream.is_complete and (not length or is_url(self._dest)):
            if is_path(self._dest) and os.path.isfile(self._dest):
                os.remove(os.path.realpath(self._dest))
            raise self._cause
        return Recording(
            self._header, length, self._received, stream.size, stream.is_complete, self._cause, self._obstacle
        )

    def catch_up(self) -> None:
        """Write the tiles that have been coded meanwhile. This is for the pauses of the source."""
        if self._stream:
            self._stream.write_coded()

    def _opened(self) -> Stream:
        if not self._stream:
            self._stream = Stream(self._dest, self._header, self._options, append=False, continues=False)
            if self._header.guarantee.bits:
                size = len(self._attrs_after("", schemas.MAX_LENGTH)) + _LONGEST_REASON + _FRAMING_BYTES
                self._stream.leave_room(size)
        return self._stream

    def _arrivals(self) -> Iterator[np.ndarray]:
        """The slices, in runs that end with a slab, so that no full slab waits for the source."""
        source = self._source
        length = ENDLESS if source.shape[0] is None else source.shape[0]
        # Where a failed read takes its slices with it, each is read by itself.
        most = max(1, _RUN_BYTES // source.bytes_behind(0)) if source.remains else 1
        while (start := self._received) < length:
            stop = min(start + min(self._stream.room if self._stream else 1, most), length)
            try:
                slices = source[start:stop]
            except BaseException:
                if source.remains and len(last := source.remains()):
                    yield last
                raise
            if len(slices):
                yield slices
            if len(slices) < stop - start:
                return
            del slices

    def _end(self, stream: Stream) -> None:
        try:
            if self._cause:
                stream.replace_attrs(self._attrs_after(reason_of(self._cause), stream.length))
            stream.finish()
        except Exception as failure:
            is_full = isinstance(failure, OSError) and failure.errno in NO_ROOM
            if is_full or not self._cause:
                self._cause = failure
            elif reason_of(failure) != reason_of(self._cause):
                self._obstacle = failure
            if is_full:
                reason = reason_of(failure)
                with contextlib.suppress(OSError, ValueError):  # then the file stays unfinished
                    stream.finish_in_room(lambda length: self._attrs_after(reason, length))
            stream.close(failure)
        else:
            stream.close()

    def _attrs_after(self, reason: str, length: int) -> bytes:
        attrs = losses.with_early_end(self._options.attrs or {}, length, reason[:_LONGEST_REASON])
        return attrs_to_bytes(attrs, self._options.checked_limits)


def reason_of(cause: BaseException) -> str:
    return getattr(cause, "strerror", None) or str(cause) or type(cause).__name__
