"""`.sbc` itself, as the input of a conversion or of `write`."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.arrays.attrs import metadata_from_attrs
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.slabs import SlabCutter
from streamcodec.arrays.source import ArraySource, from_array, from_slices
from streamcodec.arrays.views import preview_of
from streamcodec.formats.base.choices import InputChoices
from streamcodec.reading import reader


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    return open_sbc(path, stack)


def open_sbc(place: Any, stack: ExitStack, **options: Any) -> ArraySource:
    # A conversion reads each tile once, so a cache would only take memory.
    options.setdefault("cache_bytes", 0)
    return _whole_source(stack.enter_context(reader.open(place, **options)))


def source_of_reader(file: reader.Reader) -> ArraySource:
    """An open file or one of its previews, with the metadata that describes that level."""
    whole, level = reader.at_level_0(file)
    return preview_of(_whole_source(whole), level)


def _whole_source(file: reader.Reader) -> ArraySource:
    metadata = metadata_from_attrs(file.attrs, file.axes, file.shape)
    fill_value = None if file.fill_value is None else np.asarray(file.fill_value).item()
    metadata = replace(metadata, fill_value=fill_value, blobs=file.blobs)
    if not file.guarantee.lossless:
        metadata = metadata.after_loss(f".sbc, {file.guarantee}")
    return replace(
        _source_of(file, metadata),
        stored_level=lambda n: _level_of(file, n, metadata),
        check_whole=lambda: reader.check_structure(file),
    )


def _source_of(file: reader.Reader, metadata: Metadata, peek: bool = False) -> ArraySource:
    if file.seekable:
        return from_array(file, metadata, chunks=file.tile[: file.ndim], is_labels=file.is_labels)
    # An append may have added slices to the length that the header announces.
    shape = (None, *file.shape[1:]) if file.ndim and all(file.shape[1:]) else file.shape
    cutter = SlabCutter(file.slabs(), file.shape[1:], file.dtype)
    if peek:
        cutter.advance()

    def read_slices(start: int, stop: int) -> np.ndarray:
        slices = cutter.read(start, stop)
        if stop == (shape[0] if shape else 1):
            cutter.advance()  # only the end of the stream shows that it is whole
        return slices

    return from_slices(shape, file.dtype, metadata, read_slices, is_stream=True, is_labels=file.is_labels)


def _level_of(file: reader.Reader, level: int, metadata: Metadata) -> ArraySource:
    """On a pipe only the first slab shows whether the samples are labels, which decides where they lie."""
    return _source_of(file.level(level), metadata, peek=True)
