"""Files that hold one tile and nothing else, as small arrays and the chunks of a Zarr array do.

Checking such a file record by record takes longer than decoding it. But all its bytes follow from the header,
the tile's payload and one flag, so it is sound if it is what `Builder` makes of those.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from streamcodec.container import schemas
from streamcodec.container.builder import Builder
from streamcodec.container.header import Header
from streamcodec.container.index import END_POINTER_SIZE, IndexEntry
from streamcodec.container.limits import Limits
from streamcodec.container.parser import MAX_START_SIZE, Parser
from streamcodec.container.records import (
    FRAME_SIZE,
    HEAD_SIZE,
    PREAMBLE,
    Record,
    RecordKey,
    parse_body,
    parse_head,
    stated_length,
)
from streamcodec.errors import SbcError
from streamcodec.kernels.buffers import joined

# The header's record, the tile's and the end record.
_SMALLEST_FILE = len(PREAMBLE) + 3 * FRAME_SIZE
# Such a file's end record is within a limit of this many bytes, with its one entry.
_END_BYTES = 64


class _Opening(NamedTuple):
    header: Header
    marker: int
    key: RecordKey


def lone_key(header: Header) -> RecordKey | None:
    """The key of the only tile, if the header announces an array of one tile and no previews."""
    length, grid = header.announced, header.grid()
    if not header.axes or header.levels or not length or length > grid.tile[0] or grid.tiles_per_slab != 1:
        return None
    return RecordKey(schemas.TILE, depth=length)


def file_of(header: Header, key: RecordKey, payload: bytes, is_labels: bool, limits: Limits) -> bytes:
    parts: list[bytes] = []
    builder = Builder(header, parts.append, limits=limits)
    builder.add(key, payload)
    builder.finish(key.depth, is_labels)
    return joined(parts)


def find_lone_tile(data: memoryview, limits: Limits) -> tuple[Header, Record] | None:
    """The header and the checked tile of such a file; None for any other, and for one with any fault."""
    if len(data) < _SMALLEST_FILE:
        return None
    offset = len(PREAMBLE) + FRAME_SIZE + stated_length(data, len(PREAMBLE))
    if offset > min(MAX_START_SIZE, len(data) - 2 * FRAME_SIZE):
        return None
    if not (opening := _opening(bytes(data[:offset]), limits)):
        return None
    try:
        head = parse_head(data[offset : offset + HEAD_SIZE], opening.marker, offset)
        end = offset + FRAME_SIZE + head.length
        if head.key != opening.key or end > len(data) or head.length > limits.record_bytes:
            return None
        closing: list[bytes] = []
        builder = Builder(opening.header, closing.append, end)
        builder.index_stored(IndexEntry(head.key, head.length, offset))
        builder.finish(head.key.depth, is_labels=bool(data[-END_POINTER_SIZE - 1]))
        if builder.offset != len(data) or b"".join(closing) != bytes(data[end:]):
            return None
        return opening.header, parse_body(head, data[offset + HEAD_SIZE : end], offset)
    except SbcError:
        return None


@lru_cache(maxsize=16)
def _opening(data: bytes, limits: Limits) -> _Opening | None:
    """What a file's preamble and first record say, if they allow a lone tile."""
    parser = Parser(limits)
    try:
        records = list(parser.feed(data))
    except SbcError:
        return None
    header = parser.header
    if not header or records[0].payload != header.to_bytes():
        return None
    if limits.record_bytes < _END_BYTES or not limits.index_entries:
        return None
    key = lone_key(header)
    return _Opening(header, parser.marker, key) if key else None
