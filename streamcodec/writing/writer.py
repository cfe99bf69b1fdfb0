"""Slices to a file as they come, when the length is not known."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
import os
import threading
from collections.abc import Iterator, Sequence
from types import TracebackType
from typing import Any, Unpack

import numpy as np

from streamcodec.arguments import whole
from streamcodec.arrays.attrs import slices_covered
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.source import from_array
from streamcodec.container import schemas
from streamcodec.container.header import Header
from streamcodec.storage.locations import Destination, is_url, whole_sink
from streamcodec.storage.sinks import Sink, open_in_place
from streamcodec.writing.append import resume, stored_header
from streamcodec.writing.encoder import Encoder
from streamcodec.writing.engine import LocalEngine
from streamcodec.writing.options import WriteKeywords, WriteOptions, sample_type
from streamcodec.writing.survey import Passes


class Writer:
    """Writes slices along axis 0 in the memory of about one slab. It takes the options of `write`.

    The file is complete after `close`, or at the end of a `with` block. If the block raises, what was
    written is flushed but the file stays unfinished: `append=True` continues it, and `sbc recover` saves it.
    With `append=True` an existing file gives the slice shape, the dtype and the guarantee.
    Threads may share a Writer, and their calls take turns; a forked process may not.
    """

    def __init__(
        self,
        dest: Destination,
        slice_shape: Sequence[int] | None = None,
        dtype: Any = None,
        *,
        append: bool = False,
        **options: Unpack[WriteKeywords],
    ):
        checked = WriteOptions.of(options)
        is_path = isinstance(dest, str | os.PathLike) and not is_url(dest)
        if append and not is_path:
            raise ValueError("append=True needs the path of a local file")
        continues = append and _has_content(dest)
        if continues:
            header = _matching(stored_header(dest, checked.checked_limits), slice_shape, dtype)
            checked = checked.inherited(header)
        elif append and (slice_shape is None or dtype is None):
            raise TypeError(f"{dest} is missing or empty, and a new file needs slice_shape and dtype")
        else:
            header = _new_header(slice_shape, dtype, checked)
        _ = checked.given_codebook  # a wrong one must show before a file is replaced
        with contextlib.ExitStack() as resources:
            self._sink = self._open(dest, append, checked, resources)
            # An append has no limit to its length, whatever the header announces.
            self._engine = LocalEngine(dataclasses.replace(header, announced=None), checked.threads)
            resources.callback(self._engine.close)
            state, self._finished_at = None, None
            self._attrs: dict[str, Any] = {}
            if continues:
                state, is_finished, checked, self._attrs = resume(
                    dest, self._sink, header, self._engine, checked
                )
                self._finished_at = state.builder.offset if is_finished else None
            elif append and os.fstat(self._sink.file.fileno()).st_size:
                raise OSError("another writer made the file while it was being opened")
            self._encoder = Encoder(header, checked, self._engine, self._sink, state)
            self._encoder.drain()
            self._resources: contextlib.ExitStack | None = resources.pop_all()
        self._old_length = self._encoder.length
        self._recipe = checked.recipe(header)
        self._header = header
        self._slab = self._new_slab(0)
        self._filled = 0
        self._failure: BaseException | None = None
        self._owner, self._lock = os.getpid(), threading.RLock()

    @property
    def shape(self) -> tuple[int, ...]:
        """Of all that the file has been given, earlier appends included."""
        return self._header.shape(self._encoder.length + self._filled)

    @property
    def dtype(self) -> np.dtype:
        return self._header.dtype

    def write(self, slices: Any) -> None:
        """Take one slice, or a stack of them. They are copied, so the caller may reuse its buffer."""
        stack = self._checked(slices)
        depth = self._header.tile[0]
        with self._working():
            while len(stack):
                taken, stack = stack[: depth - self._filled], stack[depth - self._filled :]
                if not self._filled:
                    self._slab = self._new_slab(depth)
                self._slab[self._filled : self._filled + len(taken)] = taken
                self._filled += len(taken)
                if self._filled == depth:
                    self._end_slab()
            self._encoder.drain(wait=False)

    def flush(self) -> None:
        """Make every slice so far durable. This ends a slab, so flushing often costs size."""
        with self._working():
            self._end_slab()
            self._encoder.drain()
            self._sink.flush(durable=True)

    def close(self) -> None:
        """Complete the file. Closing again does nothing."""
        with self._turn():
            if self._resources is None:
                return
            try:
                with self._resources, self._working():
                    self._finish()
            finally:
                self._resources = None

    def __enter__(self) -> Writer:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is None:
            self.close()
        elif os.getpid() == self._owner:
            with self._lock:
                with contextlib.suppress(Exception):  # the caller's error is the one to report
                    self.flush()
                resources, self._resources = self._resources, None
                if resources is not None:
                    resources.__exit__(kind, error, trace)

    @staticmethod
    def _open(
        dest: Destination, append: bool, options: WriteOptions, resources: contextlib.ExitStack
    ) -> Sink:
        if isinstance(dest, str | os.PathLike) and not is_url(dest):
            return Sink(resources.enter_context(open_in_place(dest, append)))
        return resources.enter_context(whole_sink(dest, options.storage_options))

    def _turn(self) -> contextlib.AbstractContextManager[Any]:
        if os.getpid() != self._owner:
            raise ValueError("a Writer works only in the process that opened it, not after a fork")
        return self._lock

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        """After a failure part of a record may be out, so nothing more may follow it."""
        with self._turn():
            if self._resources is None:
                raise ValueError("the Writer is closed")
            if self._failure:
                raise OSError(
                    f"the file is unfinished, after an earlier failure: {self._failure!r}"
                ) from self._failure
            try:
                yield
            except BaseException as error:
                self._failure = error
                raise

    def _finish(self) -> None:
        self._end_slab(is_last=True)
        self._encoder.drain()
        if self._encoder.size != self._finished_at or not self._header.grid().tiles_per_slab:
            self._check_size()
            self._encoder.finish()
        self._sink.flush(durable=True)
        if self.shape[0] != self._old_length:
            _warn_of_short_lists(self._attrs, self.shape[0])

    def _check_size(self) -> None:
        """A complete file that would only have got metadata is put back as it was."""
        if not (excess := self._encoder.size_excess()):
            return
        if self._finished_at is not None and self._encoder.length == self._old_length:
            self._sink.file.truncate(self._finished_at)
            raise ValueError(f"{excess}; the file is left as it was")
        raise ValueError(f"{excess}; the file is left unfinished, and `sbc recover` saves its slices")

    def _checked(self, slices: Any) -> np.ndarray:
        if type(slices) is not np.ndarray and np.ma.is_masked(slices):
            raise TypeError("the slice has masked samples: pass slice.filled(value), and fill_value=value")
        stack, shape = np.asarray(slices), self._header.slice_shape
        if stack.shape == shape:
            stack = stack[None]
        if stack.ndim == 0 or stack.shape[1:] != shape:
            raise ValueError(
                f"a slice must have the shape {shape}, or be a stack of those; this is {stack.shape}"
            )
        if stack.dtype.name != self.dtype.name:
            raise TypeError(f"a slice must have the dtype {self.dtype}; this is {stack.dtype}")
        return stack

    def _new_slab(self, depth: int) -> np.ndarray:
        return np.empty(self._header.shape(depth), self.dtype)

    def _end_slab(self, is_last: bool = False) -> None:
        if not self._filled:
            return
        source = from_array(self._slab[: self._filled], Metadata.plain(self._header.axes), whole_slices=True)
        self._slab, self._filled = self._new_slab(0), 0
        passes = Passes(self._header, self._engine, source, self._recipe, start=self._encoder.length)
        self._encoder.add(passes, is_last)


def _has_content(path: Any) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def _warn_of_short_lists(attrs: dict[str, Any], length: int) -> None:
    for key, count in slices_covered(attrs).items():
        if count < length:
            logging.getLogger("streamcodec").warning(
                "the attribute %r covers %d of the %d slices, so readers will not use it: append new attrs",
                *(key, count, length),
            )


def _new_header(slice_shape: Sequence[int] | None, dtype: Any, options: WriteOptions) -> Header:
    if slice_shape is None or dtype is None:
        raise TypeError("a new file needs slice_shape and dtype")
    if options.psnr is not None and options.peak is None:
        raise ValueError("psnr needs peak in a stream, whose range is not known until it ends")
    return options.header((None, *_sizes(slice_shape)), dtype)


def _matching(header: Header, slice_shape: Sequence[int] | None, dtype: Any) -> Header:
    if not header.axes:
        raise ValueError("an array with no axes cannot be appended to")
    if slice_shape is not None and _sizes(slice_shape) != header.slice_shape:
        raise ValueError(f"slice_shape={slice_shape} differs from the file's, {header.slice_shape}")
    if dtype is not None and sample_type(dtype) != header.dtype:
        raise ValueError(f"dtype={np.dtype(dtype)} differs from the file's, {header.dtype}")
    return header


def _sizes(slice_shape: Sequence[int]) -> tuple[int, ...]:
    if np.ndim(slice_shape) != 1:
        raise TypeError(f"slice_shape must be a sequence of sizes, not {slice_shape!r}")
    return tuple(whole("a size in slice_shape", size, 0, schemas.MAX_LENGTH) for size in slice_shape)
