"""Whole arrays to a file or to bytes."""

from __future__ import annotations

import dataclasses
import io
import sys
from contextlib import closing
from typing import Any, Unpack

import numpy as np

from streamcodec.arguments import Tally, worker_count
from streamcodec.container.builder import Builder
from streamcodec.container.header import Header
from streamcodec.container.limits import limits_or_default
from streamcodec.reading.codebooks import codebook_for
from streamcodec.storage.locations import Destination, whole_sink
from streamcodec.writing.encoder import Encoder
from streamcodec.writing.engine import Engine, LocalEngine
from streamcodec.writing.options import WriteKeywords, WriteOptions
from streamcodec.writing.steering import Steering, needs_survey
from streamcodec.writing.survey import Passes, Survey


def write(dest: Destination, array: Any, **options: Unpack[WriteKeywords]) -> None:
    """Write an array to a path, a URL or a binary file object, losslessly unless an option says otherwise.

    `array` may be lazy (a memmap, h5py, Zarr, Dask, xarray): it is read slab by slab. A `Reader` brings
    its metadata along. A path gets the file only once it is complete. `docs/api.md` lists the options.
    """
    if _is_instance(array, "streamcodec.reading.reader", "Reader"):
        from streamcodec.formats.sbc import write_reader

        return write_reader(dest, array, **options)
    if _is_instance(array, "xarray", "DataArray", "Dataset"):
        from streamcodec.plugins.xarray import unwrap

        array, options = unwrap(array, options)
    array = getattr(array, "dask_array", array)  # an input that a cluster's workers read for themselves
    checked = WriteOptions.of(options)
    if not (hasattr(array, "shape") and hasattr(array, "dtype")) or isinstance(array, np.generic):
        array = np.asarray(array)
    if _is_instance(array, "dask.array", "Array") and array.ndim:
        from streamcodec.plugins.dask.cluster import write_array

        return write_array(dest, array, checked)
    header = checked.header(tuple(int(size) for size in array.shape), array.dtype)
    is_one_tile = header.grid().tiles_per_slab <= 1 and (header.announced or 0) <= header.grid().tile[0]
    with closing(LocalEngine(1 if is_one_tile else worker_count(checked.threads))) as engine:
        write_with(engine, dest, array if header.axes else np.asanyarray(array[()])[None], header, checked)


def encode(array: Any, **options: Unpack[WriteKeywords]) -> bytes:
    """The bytes of the file that `write` would make."""
    file = io.BytesIO()
    write(file, array, **options)
    return file.getvalue()


def write_with(engine: Engine, dest: Destination, source: Any, header: Header, options: WriteOptions) -> None:
    limits = limits_or_default(options.limits)
    codebook = codebook_for(options.choice, options.codebook, limits)
    recipe = options.recipe(header)
    passes = Passes(header, engine, source, progress=options.progress)
    with whole_sink(dest, options.storage_options) as sink:
        survey = None
        if needs_survey(options):
            passes.hold()
            survey = passes.survey(recipe)
            header = _with_peak(header, survey)
        # The first records are held back, so that a target out of reach leaves nothing written.
        opening: list[bytes] = []
        encoder = Encoder(header, Builder(header, opening.append, limits=limits), engine, recipe)
        for record in options.metadata:
            encoder.add_record(*record)
        steering = Steering(encoder, options, codebook)
        if survey:
            steering.steer(passes, survey, is_whole=True)
        sink.write(b"".join(opening))
        encoder.builder.emit = sink.write
        encoder.on_samples = Tally(options.progress, passes.size)
        for start in passes.slab_starts():
            encoder.add_slab(passes.slab(start))
        encoder.slices[0] = passes.length  # slices with no samples make no slabs
        encoder.finish()


def _is_instance(array: Any, module: str, *classes: str) -> bool:
    """Without importing the module: if nobody has, the array is none of its."""
    return any(isinstance(array, getattr(sys.modules.get(module), name, ())) for name in classes)


def _with_peak(header: Header, survey: Survey) -> Header:
    if header.guarantee.peak != 0 or not survey.value_range:
        return header
    return dataclasses.replace(
        header, guarantee=dataclasses.replace(header.guarantee, peak=survey.value_range.span)
    )
