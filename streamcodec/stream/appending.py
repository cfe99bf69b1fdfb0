"""Picks a file up where its last writer left it, finished or not."""

from __future__ import annotations

import os
from contextlib import closing
from typing import Any

from streamcodec.container import schemas
from streamcodec.container.builder import Builder
from streamcodec.container.header import Header
from streamcodec.container.index import Entry, IndexBuilder
from streamcodec.container.limits import Limits, limits_or_default
from streamcodec.container.parser import Parser
from streamcodec.container.records import FRAME_SIZE, HEAD_SIZE, parse_head
from streamcodec.errors import CorruptError, TruncatedError
from streamcodec.stream.encoder import Encoder
from streamcodec.stream.engine import Engine
from streamcodec.stream.indexed import IndexedFile, read_start
from streamcodec.stream.options import Options
from streamcodec.stream.reading import Reading
from streamcodec.stream.scanning import Damage, guess_is_labels, scan
from streamcodec.stream.sinks import Sink
from streamcodec.stream.sources import FileSource, Source


def stored_header(path: Any, limits: Limits) -> Header:
    with closing(_open(path)) as source:
        return read_start(source, limits).header


def resume(path: Any, sink: Sink, header: Header, engine: Engine, options: Options) -> Encoder:
    """An encoder in the state that it would have after the file's last slab. `sink` holds the lock."""
    reading = Reading(options.threads, options.limits, options.codebook)
    try:
        with closing(_open(path)) as source:
            return _continue(IndexedFile(source, reading), sink, header, engine, options)
    except TruncatedError:
        with closing(_open(path)) as source:
            _finish_torn(source, sink, limits_or_default(options.limits))
    with closing(_open(path)) as source:
        return _continue(IndexedFile(source, reading), sink, header, engine, options)


def _open(path: Any) -> Source:
    return FileSource(open(path, "rb", buffering=0), owned=True)


def _continue(file: IndexedFile, sink: Sink, header: Header, engine: Engine, options: Options) -> Encoder:
    if file.header.to_bytes() != header.to_bytes():
        raise OSError("the file was replaced while it was being opened")
    builder = Builder(header, sink.write, file.source.size, IndexBuilder(file.index.root))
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


def _finish_torn(source: Source, sink: Sink, limits: Limits) -> None:
    """Cut off what follows the last whole slab, and end the file there with an index made by a scan."""
    start = read_start(source, limits)
    parser, keep, slices = Parser(limits), start.end, 0
    try:
        for chunk in source.chunks():
            for record in parser.feed(chunk):
                if parser.order and not parser.order.next_tile:
                    keep, slices = record.end, parser.order.slices[0]
    except CorruptError as error:
        if not _is_torn_tail(source, start.marker, parser.offset, limits):
            raise CorruptError(
                f"{error.args[0]}; appending would lose data, so run `sbc recover` first",
                error.offset,
                error.region,
            ) from None
    sink.file.truncate(keep)
    sink.file.seek(0, os.SEEK_END)
    builder, offset = Builder(start.header, sink.write, keep), start.end
    tiles: list[Entry] = []
    while offset < keep:
        head = parse_head(source.read(offset, HEAD_SIZE), start.marker, offset)
        if head.place.type not in schemas.UNINDEXED:
            builder.index_stored(entry := Entry(head.place, head.length, offset))
            tiles += [entry] * (head.place[:2] == (schemas.TILE, 0) and len(tiles) < 4096)
        offset += FRAME_SIZE + head.length
    builder.finish(slices, bool(guess_is_labels(source, start, tiles)))


def _is_torn_tail(source: Source, marker: int, offset: int, limits: Limits) -> bool:
    """A crash leaves junk where a record should start, or zeros to the end, and no record after them."""
    found = list(zip(range(2), scan(source, marker, offset, limits), strict=False))
    if len(found) != 1 or not isinstance(damage := found[0][1], Damage):
        return False
    return damage.place is None or not any(source.read(source.size - 16, 16))
