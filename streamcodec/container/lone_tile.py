"""Files that hold one tile and nothing else, as small arrays and the chunks of a Zarr array do.

Going through such a file record by record takes longer than coding its tile. But all else in it follows from
the header, the payload's length and one flag, so it can be made, or compared, in one piece.
"""

from __future__ import annotations

from functools import lru_cache

from streamcodec.container import schemas
from streamcodec.container.backups import Exposed
from streamcodec.container.builder import Builder
from streamcodec.container.header import Header
from streamcodec.container.index import END_POINTER_SIZE, closing_size, lone_end_payload
from streamcodec.container.limits import Limits
from streamcodec.container.parser import MAX_START_SIZE, Parser
from streamcodec.container.records import (
    FRAME_SIZE,
    HEAD_SIZE,
    PREAMBLE,
    UNSALTED_MARKER,
    Record,
    RecordKey,
    build_record,
    parse_body,
    parse_head,
    record_parts,
    salted_marker,
    stated_length,
)
from streamcodec.errors import SbcError
from streamcodec.kernels.buffers import joined

# The header's record, the tile's and the end record.
_SMALLEST_FILE = len(PREAMBLE) + 3 * FRAME_SIZE
_END_SIZE = closing_size(1)
_MOST_COPIES = 2  # of the header, as this writer makes them


class LoneTile:
    """The parts that all such files with one header have in common."""

    def __init__(self, header: Header, key: RecordKey, limits: Limits):
        self.header, self._key, self._limits = header, key, limits
        payload = header.to_bytes()
        self._marker = salted_marker(payload)
        self._opening = PREAMBLE + build_record(UNSALTED_MARKER, RecordKey(schemas.HEADER), payload)
        self._header_copy = build_record(self._marker, RecordKey(schemas.HEADER_COPY), payload)
        self._end_key = RecordKey(schemas.END, start=key.depth)
        self._exposed = Exposed(len(self._opening))

    @classmethod
    def of(cls, header: Header, limits: Limits) -> LoneTile | None:
        """None unless the header announces one tile and no previews, and the limits allow an end record."""
        length, grid = header.announced, header.grid()
        if (
            not header.axes
            or header.levels
            or not length
            or length > grid.tile[0]
            or grid.tiles_per_slab != 1
        ):
            return None
        if limits.record_bytes < _END_SIZE or not limits.index_entries:
            return None
        return cls(header, RecordKey(schemas.TILE, depth=length), limits)

    def file_of(self, payload: bytes, is_labels: bool) -> bytes:
        """The bytes that a `Builder` makes. One is needed only if the header has to be repeated."""
        end = len(self._opening) + FRAME_SIZE + len(payload)
        if len(payload) <= self._limits.record_bytes and not self._exposed.is_due_beside(end, 0):
            tile = record_parts(self._marker, self._key, payload)
            return b"".join((self._opening, *tile, self._end_record(len(payload), is_labels, end)))
        parts: list[bytes] = []
        builder = Builder(self.header, parts.append, limits=self._limits)
        builder.add(self._key, payload)
        builder.finish(self._key.depth, is_labels)
        return joined(parts)

    def tile_in(self, data: memoryview) -> Record | None:
        """The checked tile of a file with this opening; None if the file has anything else, or any fault."""
        offset, last = len(self._opening), len(data) - _END_SIZE
        try:
            head = parse_head(data[offset : offset + HEAD_SIZE], self._marker, offset)
            end = offset + FRAME_SIZE + head.length
            if head.key != self._key or end > last or head.length > self._limits.record_bytes:
                return None
            copies = self._header_copy * min((last - end) // len(self._header_copy), _MOST_COPIES)
            closing = copies + self._end_record(head.length, bool(data[-END_POINTER_SIZE - 1]), last)
            if len(closing) != len(data) - end or closing != bytes(data[end:]):
                return None
            return parse_body(head, data[offset + HEAD_SIZE : end], offset)
        except SbcError:
            return None

    def _end_record(self, tile_length: int, is_labels: bool, offset: int) -> bytes:
        payload = lone_end_payload(self._key, tile_length, len(self._opening), is_labels, offset)
        return build_record(self._marker, self._end_key, payload)


def find_lone_tile(data: memoryview, limits: Limits) -> tuple[Header, Record] | None:
    """The header and the checked tile of such a file; None for any other, and for one with any fault."""
    if len(data) < _SMALLEST_FILE:
        return None
    offset = len(PREAMBLE) + FRAME_SIZE + stated_length(data, len(PREAMBLE))
    if offset > MAX_START_SIZE or offset > len(data) - 2 * FRAME_SIZE:
        return None
    lone = _of_opening(bytes(data[:offset]), limits)
    if lone and (tile := lone.tile_in(data)):
        return lone.header, tile
    return None


@lru_cache(maxsize=16)
def _of_opening(data: bytes, limits: Limits) -> LoneTile | None:
    parser = Parser(limits)
    try:
        (record,) = parser.feed(data)
    except SbcError:
        return None
    header = parser.header
    return LoneTile.of(header, limits) if header and record.payload == header.to_bytes() else None
