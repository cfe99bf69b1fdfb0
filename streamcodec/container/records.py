"""Records: a fixed head with its own checksum, a payload, and a checksum tied to that head."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

from zlib_ng.zlib_ng import crc32

from streamcodec.container import schemas
from streamcodec.errors import CorruptError, TruncatedError, UnsupportedError
from streamcodec.kernels.buffers import Bytes, joined

_HEAD = schemas.packed(schemas.RECORD_HEAD)
HEAD_SIZE = _HEAD.size
_CRC = struct.Struct("<I")
CRC_SIZE = _CRC.size
FRAME_SIZE = HEAD_SIZE + CRC_SIZE
PREAMBLE = schemas.PREAMBLE.build({"version": schemas.VERSION})
# The marker of the header's own record.
UNSALTED_MARKER = 0x9D63_62F3


class RecordKey(NamedTuple):
    """What a record is. The index is sorted by it."""

    type: int
    level: int = 0
    start: int = 0
    number: int = 0
    depth: int = 0

    @property
    def name(self) -> str:
        return schemas.TYPE_NAMES.get(self.type, ascii(chr(self.type)))

    @property
    def is_full_size_tile(self) -> bool:
        return self.type == schemas.TILE and self.level == 0


class Head(NamedTuple):
    """A record's fixed first part. The payload's checksum starts from `crc`."""

    key: RecordKey
    length: int
    crc: int


class Record(NamedTuple):
    key: RecordKey
    # A tile's is a view, if it was read from `bytes`, which cannot change under it.
    payload: Any
    offset: int

    @property
    def end(self) -> int:
        return self.offset + FRAME_SIZE + len(self.payload)


def salted_marker(header_payload: bytes) -> int:
    return crc32(header_payload) ^ UNSALTED_MARKER


def build_record(marker: int, key: RecordKey, payload: bytes) -> bytes:
    return b"".join(record_parts(marker, key, payload))


def record_parts(marker: int, key: RecordKey, payload: bytes) -> tuple[bytes, bytes, bytes]:
    """The head, the payload and its checksum."""
    fields = _HEAD.pack(marker, *key, len(payload), 0)[:-CRC_SIZE]
    head_crc = crc32(fields)
    return fields + _CRC.pack(head_crc), payload, _CRC.pack(crc32(payload, head_crc))


def stated_length(data: Bytes, offset: int) -> int:
    """The length of the payload, as the head at an offset gives it. Nothing is checked."""
    length: int = _HEAD.unpack_from(data, offset)[-2]
    return length


def parse_head(data: Bytes, marker: int, offset: int) -> Head:
    found, *key, length, crc = _HEAD.unpack_from(data)
    if found != marker:
        raise CorruptError("no record starts where one should", offset)
    if crc32(data[: HEAD_SIZE - CRC_SIZE]) != crc:
        raise CorruptError("a record's head fails its checksum", offset)
    return Head(RecordKey(*key), length, crc)


def parse_body(head: Head, body: Bytes, offset: int) -> Record:
    """`body` is the payload and its checksum."""
    view = memoryview(body)[:-CRC_SIZE]
    payload = view if head.key.type == schemas.TILE and isinstance(view.obj, bytes) else joined([view])
    if _CRC.pack(crc32(payload, head.crc)) != body[-CRC_SIZE:]:
        raise CorruptError(f"a record ({head.key.name}) fails its checksum", offset)
    return Record(head.key, payload, offset)


def parse_record(data: bytes, marker: int, offset: int) -> Record:
    """Parse a record that should fill `data` exactly."""
    if len(data) < FRAME_SIZE:
        raise TruncatedError("the file ends inside a record", offset)
    head = parse_head(data, marker, offset)
    if head.length != len(data) - FRAME_SIZE:
        raise CorruptError(f"a record ({head.key.name}) is not as long as the index says", offset)
    return parse_body(head, memoryview(data)[HEAD_SIZE:], offset)


def check_preamble(data: bytes) -> None:
    """Refuse the start of a file as soon as it shows, even if `data` is shorter than the preamble."""
    if not schemas.SIGNATURE.startswith(data[: len(schemas.SIGNATURE)]):
        # A change of text encoding makes up to three bytes of the first one.
        if b"SBC" in data[1:6]:
            raise CorruptError("the signature is damaged, as by a transfer in text mode", 0)
        raise UnsupportedError("this is not an .sbc file: it does not start with the signature", 0)
    if len(data) >= len(PREAMBLE) and not data.startswith(PREAMBLE):
        version = schemas.PREAMBLE.parse(data).version
        raise UnsupportedError(
            f"the file has format version {version}, and this streamcodec reads version {schemas.VERSION}: "
            "upgrade streamcodec",
            len(schemas.SIGNATURE),
        )


def check_type(key: RecordKey) -> None:
    if key.type in schemas.TYPE_NAMES:
        return
    letter = chr(key.type)
    if not (letter.isascii() and letter.isalpha()):
        raise CorruptError(f"a record's type is {key.type}, which is not a letter")
    if letter.isupper():
        raise UnsupportedError(f"the file has a critical record {key.name}, which needs a later streamcodec")
