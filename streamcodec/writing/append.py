"""Picks a file up where its last writer left it, finished or not."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple

from streamcodec.container import losses, schemas
from streamcodec.container.backups import PROTECTED_SIZE, Exposed
from streamcodec.container.builder import Builder
from streamcodec.container.header import Header
from streamcodec.container.index import IndexBuilder
from streamcodec.container.limits import Limits
from streamcodec.errors import TruncatedError
from streamcodec.reading.fetch import fetch, read_start
from streamcodec.reading.guess import guess_is_labels
from streamcodec.reading.indexed import IndexedFile
from streamcodec.reading.tiles import ReadOptions
from streamcodec.repair.tail import Ended, cut_torn
from streamcodec.storage.sinks import Sink
from streamcodec.storage.sources import ByteSource, FileSource
from streamcodec.writing.engine import Engine
from streamcodec.writing.loop import EncoderState
from streamcodec.writing.options import WriteOptions


def stored_header(path: Any, limits: Limits) -> Header:
    with closing(open_local(path)) as source:
        return read_start(source, limits).header


class Resumed(NamedTuple):
    state: EncoderState  # as it was after the file's last slab
    is_finished: bool
    options: WriteOptions  # with the attributes that are to be written, if any
    kept_attrs: dict[str, Any]  # the file's, unless the options replace them


def resume(path: Any, sink: Sink, header: Header, engine: Engine, options: WriteOptions) -> Resumed:
    """Restore the encoder's state from a file, whose lock `sink` holds.

    An unfinished file stays so until the encoder finishes it.
    """
    reading = ReadOptions(options.threads, options.limits, options.codebook)
    with closing(open_local(path)) as source:
        if read_start(source, reading.limits).header.to_bytes() != header.to_bytes():
            raise OSError("the file was replaced while it was being opened")
        try:
            file, offset = IndexedFile(source, reading), source.size
        except TruncatedError:
            offset, ending = cut_torn(source, sink, reading.limits)
            file = IndexedFile(Ended(source, offset, ending), reading)
        _check_room_for_blobs(file, options)
        state = _restore(file, sink, offset, engine)
        is_finished = file.source is source
        if options.attrs is None:
            return Resumed(state, is_finished, options, file.attrs)
        attrs = with_lasting_attrs(options.attrs, file)
        options = dataclasses.replace(options, attrs=attrs, replaces_attrs=bool(file.attrs))
        return Resumed(state, is_finished, options, {})


def with_lasting_attrs(attrs: Mapping[str, Any], file: IndexedFile) -> dict[str, Any]:
    """New attributes replace the old, but lost samples must not come to pass for real ones."""
    if losses.lost_regions(file.attrs, len(file.header.axes)):
        return {**attrs, losses.KEY: file.attrs[losses.KEY]}
    return dict(attrs)


def open_local(path: Any) -> ByteSource:
    return FileSource(open(path, "rb", buffering=0), owned=True)


def _check_room_for_blobs(file: IndexedFile, options: WriteOptions) -> None:
    added = sum(len(payload) for kind, payload in options.metadata if kind == schemas.BLOB)
    if not added:
        return
    total = added + sum(entry.length for entry in file.index.all_of(schemas.BLOB))
    if total > (limit := options.checked_limits.metadata_bytes):
        raise ValueError(f"blobs take {total:,} bytes with those in the file; the limit is {limit:,}")


def _exposed(file: IndexedFile) -> Exposed | None:
    """What has no copy yet: the file may be small, or from a release that made none."""
    attrs, copy = (file.index.last_up_to(kind) for kind in (schemas.ATTRS, schemas.ATTRS_COPY))
    if not attrs:  # the index does not list the header's copies
        return Exposed(file.start.end) if file.source.size < PROTECTED_SIZE else None
    if copy and copy.key.number >= attrs.key.number:
        return None
    return Exposed(attrs.end, fetch(file.source, file.start.marker, attrs, file.reading.limits))


def _restore(file: IndexedFile, sink: Sink, offset: int, engine: Engine) -> EncoderState:
    header = file.header
    builder = Builder(header, sink.write, offset, IndexBuilder(file.root), file.reading.limits)
    builder.exposed = _exposed(file)
    state = EncoderState.blank(header, builder, engine)
    state.slices = [file.stored_slices(level) for level in range(header.levels + 1)]
    # The file's verdict stands, except that "not labels" may only mean that it was blank so far.
    if file.is_labels:
        state.vote.settle(True)
    elif guess_is_labels(file.source, file.start, file.index.all_of(schemas.TILE)) is not None:
        state.vote.settle(False)
    for kind in (schemas.SHARED, schemas.ATTRS, schemas.BLOB):
        if last := file.index.last_up_to(kind):
            state.records[kind] = last.key.number + 1
    for level in range(header.levels):
        unpaired = range(state.slices[level + 1] * header.slices_per_preview, state.slices[level])
        if unpaired and header.grid().tiles_per_slab:
            whole_slices = map(range, header.grid(level).slice_shape)
            state.pyramid.unpaired[level] = file.gather(level, (unpaired, *whole_slices))
    return state
