"""Slices to a file as they come, when the length is not known."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from functools import partial
from types import TracebackType
from typing import Any, Unpack

import numpy as np

from streamcodec.arguments import whole
from streamcodec.arrays.source import checked_samples
from streamcodec.container import schemas
from streamcodec.container.header import Header
from streamcodec.reading.reader import Reader
from streamcodec.storage.locations import Destination, is_path, is_url, local_if_possible, name_in
from streamcodec.writing import unclosed
from streamcodec.writing.append import stored_header
from streamcodec.writing.options import WriteKeywords, WriteOptions, sample_type
from streamcodec.writing.stream import Stream
from streamcodec.writing.turns import Turns


class Writer:
    """Writes slices along axis 0 in the memory of about one slab. It takes the options of `write`.

    The file is complete after `close`, or at the end of a `with` block. If the block raises, every slice is
    stored but the file stays unfinished: `unfinished=True` reads it, and `append=True` continues it.
    With `append=True` an existing file gives the slice shape, the dtype and the guarantee.
    A Writer stays usable after `write` or `flush` has raised, and one that is never closed saves its slices
    with a warning. Threads may share a Writer, and their calls take turns; a forked process may not.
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
        dest, checked = local_if_possible(dest), WriteOptions.of(options)
        if append and not is_path(dest):
            raise ValueError("append=True needs the path of a local file")
        continues = append and _has_content(dest)
        if continues:
            header = _matching(stored_header(dest, checked.checked_limits), slice_shape, dtype)
            checked = checked.inherited(header)
        elif append and (slice_shape is None or dtype is None):
            raise TypeError(f"{dest} is missing or empty, and a new file needs slice_shape and dtype")
        else:
            header = stream_header(slice_shape, dtype, checked)
        self._stream, self._turns = Stream(dest, header, checked, append, continues), Turns()
        unclosed.watch(self, self._stream, self._turns, _name_of(dest))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of all that the file has accepted, earlier appends included."""
        return self._stream.header.shape(self._stream.length)

    @property
    def dtype(self) -> np.dtype:
        return self._stream.header.dtype

    def write(self, slices: Any) -> None:
        """Take one slice, or a stack of them. They are copied, so the caller may reuse its buffer.

        A lazy stack, such as an h5py dataset or a `Reader`, is read slab by slab. If this raises, `shape`
        tells how many slices were accepted.
        """
        self._turns.take(partial(self._add, slices), later=lambda: partial(self._add, np.array(slices)))

    def flush(self) -> None:
        """Make every slice so far durable. This ends a slab, so flushing often costs size."""
        self._turns.take(self._stream.flush)

    def close(self) -> None:
        """Complete the file. Closing again does nothing."""
        self._close(None)

    def __enter__(self) -> Writer:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is None:
            self.close()
        elif not self._turns.is_forked:
            self._close(error)

    def _close(self, error: BaseException | None) -> None:
        try:
            self._turns.take(partial(self._stream.close, error))
        finally:
            if not self._turns.is_forked:  # a signal may have kept the first call from starting
                self._turns.take(partial(self._stream.close, error))
            if self._stream.is_closed:
                unclosed.forget(self)

    def _add(self, slices: Any) -> None:
        for stack in self._stacks(slices):
            self._stream.add(stack)
            del stack  # before the next is read

    def _stacks(self, slices: Any) -> Iterable[np.ndarray]:
        if not _is_lazy_stack(slices, self._stream.header):
            yield self._checked(slices)
            return
        self._check_dtype(slices.dtype)
        if isinstance(slices, Reader):  # which may be a pipe
            yield from (slab for _, slab in slices.slabs())
            return
        start, length = 0, slices.shape[0]
        while start < length:
            stop = min(start + self._stream.room, length)
            yield checked_samples(slices[start:stop], self._stream.header.shape(stop - start), self.dtype)
            start = stop

    def _checked(self, slices: Any) -> np.ndarray:
        if type(slices) is not np.ndarray and np.ma.is_masked(slices):
            raise TypeError("the slice has masked samples: pass slice.filled(value), and fill_value=value")
        stack = slices if _is_lazy(slices) else np.asarray(slices)  # a wrong one is refused unread
        shape = self._stream.header.slice_shape
        if tuple(stack.shape) != shape and (not stack.shape or tuple(stack.shape[1:]) != shape):
            raise ValueError(
                f"a slice must have the shape {shape}, or be a stack of those; this is {stack.shape}"
            )
        stack = np.asarray(stack)
        self._check_dtype(stack.dtype)
        return stack[None] if stack.shape == shape else stack

    def _check_dtype(self, dtype: np.dtype) -> None:
        if dtype != self.dtype and dtype.name != self.dtype.name:
            raise TypeError(f"a slice must have the dtype {self.dtype}; this is {dtype}")


def _is_lazy(array: Any) -> bool:
    """Whether it states its shape and dtype, and gives its samples on demand."""
    if isinstance(array, np.ndarray | np.generic) or not isinstance(getattr(array, "dtype", None), np.dtype):
        return False
    if not (hasattr(array, "shape") and hasattr(array, "__getitem__")):
        return False
    # Dask states a size that it does not know yet as NaN.
    return isinstance(array, Reader) or all(isinstance(size, int | np.integer) for size in array.shape)


def _is_lazy_stack(array: Any, header: Header) -> bool:
    return _is_lazy(array) and len(array.shape) > 0 and tuple(array.shape[1:]) == header.slice_shape


def _name_of(dest: Destination) -> str:
    if is_url(dest):
        return repr(name_in(str(dest)))  # the rest may hold secrets
    return repr(os.fspath(dest) if isinstance(dest, str | os.PathLike) else dest)


def _has_content(path: Any) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def stream_header(slice_shape: Sequence[int] | None, dtype: Any, options: WriteOptions) -> Header:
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
