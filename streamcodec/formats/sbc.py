"""`.sbc` itself, as the input of a conversion or of `write`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.arrays.attrs import metadata_from_attrs
from streamcodec.arrays.companions import LIST_BLOB, from_blobs, is_companion_blob
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.slabs import SlabCutter
from streamcodec.arrays.source import ArraySource, from_array, from_slices
from streamcodec.arrays.views import preview_of
from streamcodec.container.limits import Limits
from streamcodec.errors import SbcError, warn
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.problems import reading
from streamcodec.reading import reader

_COMPANION_LIMITS = Limits(decoded_bytes=1 << 30)  # they are decoded as the file is opened


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    return open_sbc(path, stack)


def open_sbc(place: Any, stack: ExitStack, **options: Any) -> ArraySource:
    # A conversion reads each tile once, so a cache would only take memory.
    options.setdefault("cache_bytes", 0)
    source = _whole_source(stack.enter_context(reader.open(place, **options)))
    if (planes := options.get("planes")) is None:
        return source
    return replace(source, metadata=source.metadata.after_loss(f".sbc, read with planes={planes}"))


def source_of_reader(file: reader.Reader) -> ArraySource:
    """An open file or one of its previews, with the metadata that describes that level."""
    whole, level = reader.at_level_0(file)
    return preview_of(_whole_source(whole), level)


def stored_metadata(file: reader.Reader) -> Metadata:
    """What a file states of its level 0."""
    metadata = metadata_from_attrs(file.attrs, file.axes, file.shape)
    fill_value = None if file.fill_value is None else np.asarray(file.fill_value).item()
    metadata = replace(metadata, fill_value=fill_value, blobs=file.blobs)
    sizes = {axis.name: size for axis, size in zip(metadata.axes, file.shape, strict=True) if axis.name}
    decode = partial(reader.decode, limits=_COMPANION_LIMITS)
    try:
        with reading(f"the blob {LIST_BLOB}"):
            companions = from_blobs(file.blobs, metadata.axis_values, sizes, decode)
    except SbcError as error:
        warn(f"the coordinates are kept but not interpreted: {error}")
        return metadata
    blobs = {name: blob for name, blob in file.blobs.items() if not is_companion_blob(name)}
    return replace(metadata, companions=companions, blobs=blobs) if LIST_BLOB in file.blobs else metadata


def own_loss(file: reader.Reader) -> str | None:
    """The step that a lossy file adds to the history of whatever is made from it."""
    return None if file.guarantee.lossless else f".sbc, {file.guarantee}"


def _whole_source(file: reader.Reader) -> ArraySource:
    metadata = stored_metadata(file)
    if loss := own_loss(file):
        metadata = metadata.after_loss(loss)
    return replace(
        _source_of(file, metadata),
        levels=file.levels,
        stored_level=lambda n: _level_of(file, n, metadata),
        check_whole=lambda: reader.check_structure(file),
    )


def _source_of(file: reader.Reader, metadata: Metadata, peek: bool = False) -> ArraySource:
    if file.seekable:
        return from_array(file, metadata, chunks=file.tile[: file.ndim], is_labels=file.is_labels)
    # An append may have added slices to the length that the header announces.
    shape = (None, *file.shape[1:]) if file.ndim and all(file.shape[1:]) else file.shape
    cutter = SlabCutter(_piped_slabs(file), file.shape[1:], file.dtype)
    if peek:
        cutter.advance()

    def read_slices(start: int, stop: int) -> np.ndarray:
        slices = cutter.read(start, stop)
        if stop == (shape[0] if shape else 1):
            cutter.advance()  # only the end of the stream shows that it is whole
        return slices

    return from_slices(
        shape,
        file.dtype,
        metadata,
        read_slices,
        is_stream=True,
        is_labels=file.is_labels,
        chunks=file.tile[: file.ndim],
        remains=cutter.remains,
    )


def _piped_slabs(file: reader.Reader) -> Iterator[tuple[int, np.ndarray]]:
    """Attributes that follow the samples come too late for an output that has been begun."""
    first = file.attrs
    yield from file.slabs()
    last = file.attrs
    if changed := sorted(key for key in {*first, *last} if repr(first.get(key)) != repr(last.get(key))):
        warn(
            f"the pipe changed the attributes {changed} after its samples, too late for the output: "
            "save it to a file first"
        )


def _level_of(file: reader.Reader, level: int, metadata: Metadata) -> ArraySource:
    """On a pipe only the first slab shows whether the samples are labels, which decides where they lie."""
    return _source_of(file.level(level), metadata, peek=True)
