"""Writes all of an `ArraySource` as one file."""

from __future__ import annotations

import dataclasses
import io
import math
from contextlib import closing
from typing import Any

import numpy as np

from streamcodec.arrays.companions import to_blobs
from streamcodec.arrays.metadata import Metadata, default_letters
from streamcodec.arrays.source import ArraySource, from_array, from_foreign
from streamcodec.container.header import Header
from streamcodec.storage.locations import Destination, whole_sink
from streamcodec.writing.encoder import Encoder
from streamcodec.writing.engine import LocalEngine, MakeEngine
from streamcodec.writing.extremes import warn_of_extremes
from streamcodec.writing.options import WriteOptions, sample_type
from streamcodec.writing.survey import Passes
from streamcodec.writing.writer import Writer

_COMPANIONS_SHARE = 3 / 4  # the most that they take of the room for blobs, and of a file with `bits`


def write_source(
    dest: Destination, source: ArraySource, options: WriteOptions, make_engine: MakeEngine | None = None
) -> None:
    """Write a source with its metadata. The tiles are coded on threads, unless `make_engine` is given."""
    options = options_for(source, options)
    if source.is_stream and (source.size is None or options.needs_survey):
        _write_stream(dest, source, options)
        return
    write_with_header(dest, source, options.header(source.shape, source.dtype), options, make_engine)


def write_with_header(
    dest: Destination,
    source: ArraySource,
    header: Header,
    options: WriteOptions,
    make_engine: MakeEngine | None = None,
) -> None:
    """Write the samples of a source whose length is known. All metadata is in the header and the options."""
    if not source.ndim:  # the file holds it as one slice
        source = from_array(source[...][None], Metadata.plain("x"))
    recipe = options.recipe(header)
    engine = make_engine(header) if make_engine else LocalEngine(header, options.threads, recipe)
    with closing(engine), whole_sink(dest, options.storage_options) as sink:
        passes = Passes(header, engine, source, recipe, progress=options.progress)
        encoder = Encoder(_with_peak(header, passes), options, engine, sink, total=source.size)
        encoder.add(passes, is_last=True, is_whole=True)
        encoder.finish()


def options_for(source: ArraySource, options: WriteOptions) -> WriteOptions:
    """The options, with all of the source's metadata."""
    return options.with_metadata(_with_companion_blobs(source, options))


def source_of_array(array: Any, metadata: Metadata | None = None) -> ArraySource:
    """A source over a caller's array, or over whatever NumPy makes one of."""
    if not (hasattr(array, "shape") and hasattr(array, "dtype")) or isinstance(array, np.generic):
        array = np.asarray(array)
    sample_type(array.dtype)
    return from_foreign(array, metadata or Metadata.plain(default_letters(array.shape)))


def _with_companion_blobs(source: ArraySource, options: WriteOptions) -> Metadata:
    metadata = source.metadata
    room = _COMPANIONS_SHARE * options.checked_limits.metadata_bytes
    if options.bits is not None and source.size is not None:
        room = min(room, _COMPANIONS_SHARE * options.bits * source.size / 8)
    blobs = to_blobs(metadata.companions, metadata.axis_values, _encoded, room)
    return dataclasses.replace(metadata, blobs={**metadata.blobs, **blobs})


def _encoded(values: np.ndarray) -> bytes:
    file = io.BytesIO()
    write_source(file, source_of_array(values), WriteOptions())
    return file.getvalue()


def _with_peak(header: Header, passes: Passes) -> Header:
    """A `psnr` without a `peak` is relative to the array's range, which only a survey can tell."""
    if header.guarantee.peak != 0 or not passes.survey.value_range:
        return header
    warn_of_extremes(passes.survey.value_range, passes.survey.usual_range, header.guarantee.psnr or 0)
    guarantee = dataclasses.replace(header.guarantee, peak=passes.survey.value_range.span)
    return dataclasses.replace(header, guarantee=guarantee)


def _write_stream(dest: Destination, source: ArraySource, options: WriteOptions) -> None:
    """A pipe can be read only once, so each of its slabs has to keep the promise by itself."""
    keywords = dataclasses.replace(options, progress=None).keywords()
    slice_shape = source.shape[1:]
    with (
        whole_sink(dest, options.storage_options) as sink,
        Writer(sink.file, slice_shape, source.dtype, **keywords) as writer,
    ):
        for start, slab in source.slabs():
            writer.write(slab)
            if options.progress:
                options.progress((start + len(slab)) * math.prod(slice_shape), source.size)
            del slab  # before the next is read
