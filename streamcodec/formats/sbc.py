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

import streamcodec
from streamcodec.formats.attrs import metadata_from_attrs
from streamcodec.formats.metadata import Metadata
from streamcodec.formats.problems import ChoiceError
from streamcodec.formats.source import ReadOptions, Source, from_array, from_slices

Progress = Callable[[int, int | None], None]


def read(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    return open_sbc(path, stack)


def open_sbc(place: Any, stack: ExitStack, **options: Any) -> Source:
    given = {name: value for name, value in options.items() if value is not None}
    file = stack.enter_context(streamcodec.open(place, **given))
    source = source_of(file, is_stream=hasattr(place, "read") and not place.seekable())
    return replace(source, files=(place,) if isinstance(place, Path) else ())


def source_of(file: Any, is_stream: bool = False) -> Source:
    """An open `.sbc` file as a source."""
    metadata = metadata_from_attrs(file.attrs, file.axes, file.shape)
    fill_value = None if file.fill_value is None else np.asarray(file.fill_value).item()
    metadata = replace(metadata, fill_value=fill_value, blobs=file.blobs)
    if is_stream:
        slices = _Slices(file.slabs(), file.shape, file.dtype)
        source = from_slices(file.shape, file.dtype, metadata, slices.read, is_stream=True)
    else:
        source = from_array(file, metadata, stored_level=lambda n: from_array(file.level(n), metadata))
    return replace(source, is_labels=file.is_labels)


def write_sbc(source: Source, dest: Any, progress: Progress | None, **options: Any) -> None:
    """The caller's `axes`, `fill_value`, `attrs` and `blobs` win over the source's."""
    options = _with_metadata(source.metadata, options)
    if not source.is_stream:
        streamcodec.write(dest, source, progress=progress, **options)
        return
    with streamcodec.Writer(dest, slice_shape=source.shape[1:], dtype=source.dtype, **options) as writer:
        for start, slab in source.slabs():
            writer.write(slab)
            if progress:
                progress((start + len(slab)) * math.prod(source.shape[1:]), source.size)


def _with_metadata(metadata: Metadata, options: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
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
        while self._start + len(self._slab) < stop and self._advance():
            parts.append(self._part(start, stop))
        if stop == self._length:
            self._advance()  # only the end of the stream shows that it is whole
        return np.concatenate(parts)

    def _part(self, start: int, stop: int) -> NDArray[Any]:
        return self._slab[max(0, start - self._start) : stop - self._start].copy()

    def _advance(self) -> bool:
        self._start += len(self._slab)
        self._slab = self._slab[:0].copy()
        for self._start, slab in self._slabs:  # noqa: B020
            self._slab = np.atleast_1d(slab)
            return True
        return False
