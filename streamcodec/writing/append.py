"""Picks a file up where its last writer left it, finished or not."""

from __future__ import annotations

import logging
from contextlib import closing
from typing import Any, NamedTuple

from streamcodec.container import losses, schemas
from streamcodec.container.builder import Builder
from streamcodec.container.header import Header
from streamcodec.container.index import IndexBuilder
from streamcodec.container.limits import Limits
from streamcodec.container.metadata import attrs_to_bytes
from streamcodec.errors import TruncatedError
from streamcodec.reading.fetch import read_start
from streamcodec.reading.indexed import IndexedFile
from streamcodec.reading.tiles import ReadOptions
from streamcodec.repair.guess import guess_is_labels
from streamcodec.repair.tail import Ended, cut_torn
from streamcodec.storage.sinks import Sink
from streamcodec.storage.sources import ByteSource, FileSource
from streamcodec.writing.encoder import Encoder
from streamcodec.writing.engine import Engine
from streamcodec.writing.options import WriteOptions


def stored_header(path: Any, limits: Limits) -> Header:
    with closing(_open(path)) as source:
        return read_start(source, limits).header


class Resumed(NamedTuple):
    encoder: Encoder
    """In the state that it would have after the file's last slab."""
    is_finished: bool
    metadata: list[tuple[int, bytes]]
    """The records that the options add."""
    kept_attrs: dict[str, Any]
    """The file's, unless the options replace them."""


def resume(path: Any, sink: Sink, header: Header, engine: Engine, options: WriteOptions) -> Resumed:
    """`sink` holds the lock. An unfinished file stays so until the encoder finishes it."""
    reading = ReadOptions(options.threads, options.limits, options.codebook)
    with closing(_open(path)) as source:
        if read_start(source, reading.limits).header.to_bytes() != header.to_bytes():
            raise OSError("the file was replaced while it was being opened")
        try:
            file, offset = IndexedFile(source, reading), source.size
        except TruncatedError:
            offset, ending = cut_torn(source, sink, reading.limits)
            file = IndexedFile(Ended(source, offset, ending), reading)
        metadata, kept = _new_metadata(file, options), file.attrs if options.attrs is None else {}
        return Resumed(_continue(file, sink, offset, engine, options), file.source is source, metadata, kept)


def warn_of_short_lists(attrs: dict[str, Any], length: int) -> None:
    """The standard keys that have an entry for each slice lose their meaning when slices are added."""
    lists = {key: attrs.get(key) for key in ("slope", "intercept")}
    if isinstance(coordinates := attrs.get("coordinates"), list) and coordinates:
        lists["coordinates"] = coordinates[0]
    for key, entries in lists.items():
        if isinstance(entries, list) and len(entries) < length:
            logging.getLogger("streamcodec").warning(
                "the attribute %r covers %d of the %d slices, so readers will not use it: append new attrs",
                *(key, len(entries), length),
            )


def _new_metadata(file: IndexedFile, options: WriteOptions) -> list[tuple[int, bytes]]:
    """New attributes replace the old, even empty ones, but lost samples must not come to pass for real."""
    if options.attrs is None or not file.attrs:
        return options.metadata
    kept = (
        {losses.KEY: file.attrs[losses.KEY]} if losses.lost_regions(file.attrs, len(file.header.axes)) else {}
    )
    attrs = attrs_to_bytes({**options.attrs, **kept}, file.reading.limits)
    return [(schemas.ATTRS, attrs), *(record for record in options.metadata if record[0] != schemas.ATTRS)]


def _open(path: Any) -> ByteSource:
    return FileSource(open(path, "rb", buffering=0), owned=True)


def _continue(file: IndexedFile, sink: Sink, offset: int, engine: Engine, options: WriteOptions) -> Encoder:
    header, limits = file.header, file.reading.limits
    if added := sum(len(payload) for kind, payload in options.metadata if kind == schemas.BLOB):
        total = added + sum(entry.length for entry in file.index.all_of(schemas.BLOB))
        if total > limits.metadata_bytes:
            raise ValueError(
                f"blobs take {total:,} bytes with those in the file; the limit is {limits.metadata_bytes:,}"
            )
    builder = Builder(header, sink.write, offset, IndexBuilder(file.index.root), limits)
    encoder = Encoder(header, builder, engine, options.recipe(header))
    encoder.slices = [file.stored_slices(level) for level in range(header.levels + 1)]
    # An old file's verdict stands, except that "not labels" may only mean that it was blank so far.
    encoder.label_votes = (
        2**80
        if file.is_labels
        else -(2**80) * (guess_is_labels(file.source, file.start, file.index.all_of(schemas.TILE)) is False)
    )
    for kind in (schemas.SHARED, schemas.ATTRS, schemas.BLOB):
        last = file.index.last_up_to(kind)
        encoder.counts[kind] = last.place.number + 1 if last else 0
    for level in range(header.levels if header.grid().tiles_per_slab else 0):
        unpaired = range(encoder.slices[level + 1] * header.slices_per_preview, encoder.slices[level])
        if unpaired:
            encoder.pyramid.unpaired[level] = file.gather(
                level, (unpaired, *map(range, header.grid(level).slice_shape))
            )
    return encoder
