"""`.sbc` itself, as an input and an output of a conversion."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.api import write as write_array
from streamcodec.arrays.attrs import metadata_from_attrs
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.source import ArraySource, from_array, from_slices
from streamcodec.arrays.views import preview_of
from streamcodec.errors import ChoiceError, warn
from streamcodec.formats.bands import write_in_bands
from streamcodec.formats.base.choices import InputChoices
from streamcodec.reading import reader
from streamcodec.storage.locations import whole_sink
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.steering import needs_survey
from streamcodec.writing.writer import Writer

Progress = Callable[[int, int | None], None]


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    return open_sbc(path, stack)


def open_sbc(place: Any, stack: ExitStack, **options: Any) -> ArraySource:
    # A conversion reads each tile once, so a cache would only take memory.
    options.setdefault("cache_bytes", 0)
    return _whole_source(stack.enter_context(reader.open(place, **options)))


def write_reader(dest: Any, file: reader.Reader, **options: Any) -> None:
    """Code an open file, or one of its previews, anew."""
    WriteOptions.of(options)
    whole, level = reader.at_level_0(file)
    write_sbc(preview_of(_whole_source(whole), level), dest, options.pop("progress", None), **options)


def _whole_source(file: reader.Reader) -> ArraySource:
    metadata = metadata_from_attrs(file.attrs, file.axes, file.shape)
    fill_value = None if file.fill_value is None else np.asarray(file.fill_value).item()
    metadata = replace(metadata, fill_value=fill_value, blobs=file.blobs)
    return replace(
        _source_of(file, metadata),
        stored_level=lambda n: _level_of(file, n, metadata),
        check_whole=lambda: reader.check_structure(file),
    )


def write_sbc(source: ArraySource, dest: Any, progress: Progress | None, **options: Any) -> None:
    """The caller's `axes`, `fill_value`, `attrs` and `blobs` win over the source's."""
    options = _with_metadata(source, options)
    others = replace(source.metadata, fill_value=options["fill_value"]).other_missing
    if others and any(options.get(name) for name in ("max_error", "psnr", "bits")):
        warn(f"only the fill value is kept exactly, so samples of `missing_value` {others} may become values")
    # Previews are made from whole slabs, and a cluster's workers read the input for themselves.
    if source.cut_axis and not options.get("levels") and not hasattr(source, "dask_array"):
        write_in_bands(source, dest, WriteOptions.of(options | {"progress": progress}))
        return
    if not source.is_stream or (source.size is not None and not needs_survey(WriteOptions.of(options))):
        write_array(dest, source, progress=progress, **options)
        return
    with (
        whole_sink(dest, options.pop("storage_options", None)) as sink,
        Writer(sink.file, source.shape[1:], source.dtype, **options) as writer,
    ):
        for start, slab in source.slabs():
            writer.write(slab)
            if progress:
                progress((start + len(slab)) * math.prod(source.shape[1:]), source.size)
            del slab  # before the next is read


def _source_of(file: reader.Reader, metadata: Metadata, peek: bool = False) -> ArraySource:
    if file.seekable:
        return from_array(file, metadata, chunks=file.tile[: file.ndim], is_labels=file.is_labels)
    # An append may have added slices to the length that the header announces.
    shape = (None, *file.shape[1:]) if file.ndim and all(file.shape[1:]) else file.shape
    slices = _Slices(file.slabs(), shape, file.dtype)
    if peek:
        slices.advance()
    return from_slices(shape, file.dtype, metadata, slices.read, is_stream=True, is_labels=file.is_labels)


def _level_of(file: reader.Reader, level: int, metadata: Metadata) -> ArraySource:
    """On a pipe only the first slab shows whether the samples are labels, which decides where they lie."""
    return _source_of(file.level(level), metadata, peek=True)


def _with_metadata(source: ArraySource, options: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    metadata = source.metadata
    if len(given.get("axes", "")) == source.ndim:
        metadata = metadata.with_letters(given.get("axes", ""))
    return {
        "axes": metadata.letters,
        "fill_value": metadata.fill_value,
        **given,
        "attrs": {**metadata.to_attrs(), **given.get("attrs", {})},
        "blobs": {**metadata.blobs, **given.get("blobs", {})},
    }


class _Slices:
    """Cuts the slabs of a stream anew."""

    def __init__(self, slabs: Iterator[tuple[int, NDArray[Any]]], shape: tuple[Any, ...], dtype: Any) -> None:
        self._slabs, self._length = slabs, shape[0] if shape else 1
        self._start, self._slab = 0, np.empty((0, *shape[1:]), dtype)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        if start < self._start:
            raise ChoiceError("a pipe can be read only once: save it to a file first")
        parts = [self._part(start, stop)]
        while self._start + len(self._slab) < stop and self.advance():
            parts.append(self._part(start, stop))
        if stop == self._length:
            self.advance()  # only the end of the stream shows that it is whole
        return np.concatenate(parts)

    def advance(self) -> bool:
        self._start += len(self._slab)
        self._slab = self._slab[:0].copy()
        if (following := next(self._slabs, None)) is not None:
            self._slab = np.atleast_1d(following[1])
        return following is not None

    def _part(self, start: int, stop: int) -> NDArray[Any]:
        return self._slab[max(0, start - self._start) : stop - self._start].copy()
