"""Picks a file up where its last writer left it, finished or not."""

from __future__ import annotations

import logging
import os
from contextlib import closing
from typing import Any, NamedTuple

from streamcodec.container import losses, schemas
from streamcodec.container.builder import Builder
from streamcodec.container.header import Header
from streamcodec.container.index import Entry, IndexBuilder
from streamcodec.container.limits import Limits
from streamcodec.container.metadata import attrs_to_bytes
from streamcodec.container.parser import Parser
from streamcodec.container.records import FRAME_SIZE, HEAD_SIZE, PREAMBLE, Record, parse_head
from streamcodec.errors import CorruptError, SbcError, TruncatedError
from streamcodec.stream.encoder import Encoder
from streamcodec.stream.engine import Engine
from streamcodec.stream.indexed import IndexedFile, read_start
from streamcodec.stream.options import Options
from streamcodec.stream.reading import Reading
from streamcodec.stream.scanning import Damage, scan
from streamcodec.stream.sequence import all_records
from streamcodec.stream.sinks import Sink
from streamcodec.stream.sources import FileSource, Source
from streamcodec.stream.voting import guess_is_labels

_SMALLEST_TAIL = 64
"""Fewer bytes are taken for a torn write, whatever they are."""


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


def resume(path: Any, sink: Sink, header: Header, engine: Engine, options: Options) -> Resumed:
    """`sink` holds the lock. An unfinished file stays so until the encoder finishes it."""
    reading = Reading(options.threads, options.limits, options.codebook)
    with closing(_open(path)) as source:
        if read_start(source, reading.limits).header.to_bytes() != header.to_bytes():
            raise OSError("the file was replaced while it was being opened")
        try:
            file, offset = IndexedFile(source, reading), source.size
        except TruncatedError:
            offset, ending = _cut_torn(source, sink, reading.limits)
            file = IndexedFile(_Ended(source, offset, ending), reading)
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


def _new_metadata(file: IndexedFile, options: Options) -> list[tuple[int, bytes]]:
    """New attributes replace the old, even empty ones, but lost samples must not come to pass for real."""
    if options.attrs is None or not file.attrs:
        return options.metadata
    kept = (
        {losses.KEY: file.attrs[losses.KEY]} if losses.lost_regions(file.attrs, len(file.header.axes)) else {}
    )
    attrs = attrs_to_bytes({**options.attrs, **kept}, file.reading.limits)
    return [(schemas.ATTRS, attrs), *(record for record in options.metadata if record[0] != schemas.ATTRS)]


class _Ended(Source):
    """A file's first `length` bytes, and an end record that is only in memory."""

    def __init__(self, file: Source, length: int, ending: bytes):
        self._file, self._length, self._ending = file, length, ending
        self.size = length + len(ending)

    def read(self, offset: int, length: int) -> bytes:
        """No record straddles the two parts."""
        if offset < self._length:
            return self._file.read(offset, length)
        return self._ending[offset - self._length :][:length]


def _open(path: Any) -> Source:
    return FileSource(open(path, "rb", buffering=0), owned=True)


def _continue(file: IndexedFile, sink: Sink, offset: int, engine: Engine, options: Options) -> Encoder:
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


def _cut_torn(source: Source, sink: Sink, limits: Limits) -> tuple[int, bytes]:
    """Cut off what follows the last whole slab, and index the rest.

    Returns the file's new size, and the end record that would complete it, which is not written.
    """
    start, whole = read_start(source, limits), _whole_part(source, limits)
    if start.header.guarantee.psnr is not None and whole.slices < (start.header.announced or 0):
        raise TruncatedError(
            "the file is cut short, and its psnr holds only for the whole; run `sbc recover` first",
            source.size,
        )
    if whole.tiles_after and whole.slices < (start.header.announced or 0):
        raise TruncatedError(
            "the file is cut short; appending would lose data, so run `sbc recover` first", source.size
        )
    if whole.size < source.size:
        logging.getLogger("streamcodec").warning(
            "appending after slice %d: the %d bytes that followed, with %d whole tiles, were cut off",
            *(whole.slices, source.size - whole.size, whole.tiles_after),
        )
    sink.file.truncate(whole.size)
    sink.file.seek(0, os.SEEK_END)
    builder, offset = Builder(start.header, sink.write, whole.size), start.end
    tiles: list[Entry] = []
    while offset < whole.size:
        head = parse_head(source.read(offset, HEAD_SIZE), start.marker, offset)
        if head.place.type not in schemas.UNINDEXED:
            builder.index_stored(entry := Entry(head.place, head.length, offset))
            tiles += [entry] * (head.place[:2] == (schemas.TILE, 0) and len(tiles) < 4096)
        offset += FRAME_SIZE + head.length
    records: list[bytes] = []
    builder.emit = records.append
    builder.finish(whole.slices, whole.is_labels or bool(guess_is_labels(source, start, tiles)))
    ending = records.pop()
    sink.write(b"".join(records))
    return builder.offset - len(ending), ending


class _WholePart(NamedTuple):
    size: int
    slices: int
    is_labels: bool
    """Whether an earlier end record said so."""
    tiles_after: int = 0
    """Intact ones, of a slab that is not whole."""


def _whole_part(source: Source, limits: Limits) -> _WholePart:
    """The file up to its last whole slab, unless an intact record follows damage."""
    parser, whole = Parser(limits), _WholePart(0, 0, False)
    try:
        for record in all_records(source, parser):
            assert parser.order
            if end := parser.order.end:
                whole = _WholePart(record.end, end.length, end.is_labels)
            elif not parser.order.next_tile:
                whole = _WholePart(record.end, max(whole.slices, parser.order.slices[0]), whole.is_labels)
            else:
                whole = whole._replace(tiles_after=parser.order.next_tile.number)
    except TruncatedError as error:
        # Where bytes were cut out, a record may seem to run on over the intact ones after it.
        if any(isinstance(found, Record) for found in scan(source, parser.marker, parser.offset, limits)):
            raise _would_lose("bytes are missing inside the file", error) from None
    except CorruptError as error:
        # A killed writer leaves a cut. After anything else, the slab may well have been flushed.
        is_doubtful = whole.tiles_after and source.size - parser.offset > _SMALLEST_TAIL
        if is_doubtful or not _is_torn_tail(source, parser.marker, parser.offset, limits):
            raise _would_lose(error.args[0], error) from None
    return whole


def _would_lose(cause: str, at: SbcError) -> CorruptError:
    return CorruptError(
        f"{cause}; appending would lose data, so run `sbc recover` first", at.offset, at.region
    )


def _is_torn_tail(source: Source, marker: int, offset: int, limits: Limits) -> bool:
    """A crash leaves junk where a record should start, or zeros to the end, and no record after them."""
    if source.read(offset, min(len(PREAMBLE), source.size - offset)) == PREAMBLE:
        return False  # another file was joined to this one
    found = list(zip(range(2), scan(source, marker, offset, limits), strict=False))
    if len(found) != 1 or not isinstance(damage := found[0][1], Damage):
        return False
    if not any(source.read(source.size - 16, 16)):
        return True
    return damage.place is None and not _is_damaged_head(source, marker, offset)


def _is_damaged_head(source: Source, marker: int, offset: int) -> bool:
    """Whether a record was there: its marker has survived, or else its length leads to the file's end."""
    if source.size - offset <= FRAME_SIZE:
        return False
    fields = schemas.RECORD_HEAD.parse(source.read(offset, HEAD_SIZE))
    return bool(fields.marker == marker or offset + FRAME_SIZE + fields.length == source.size)
