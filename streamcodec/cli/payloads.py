"""The fields of each kind of record's payload, down to a codec's substreams."""

from __future__ import annotations

import construct as cs

from streamcodec.cli.fields import Field, dissect, plain
from streamcodec.codecs.registry import ENTRIES, CodecEntry
from streamcodec.container import schemas
from streamcodec.errors import SbcError
from streamcodec.tile import decode as decoding
from streamcodec.tile.stages import colour, correction, exact, mapping, substreams, wide

_CODECS = {entry.number: entry for entry in ENTRIES}
_TILE_SCHEMAS = {
    "shared": decoding.SHARED_NUMBER,
    "low bits": wide.LOW_BITS,
    "colour": colour.COLOUR,
    "correction": correction.CORRECTION,
    "missing values": exact.EXACT_VALUES,
    "patch values": exact.EXACT_VALUES,
    "differences": wide.DIFFERENCES,
}
_INNER_BLOCKS = (
    "table",
    "missing mask",
    "patch mask",
    "copy mask",
    "copy sources",
    "copy changes",
    "copy signs",
)
_ENDING_IN_A_BLOCK = ("low bits", "missing values", "patch values")
_LONGEST_HEAD = 11  # of a substream: its id, and a varint for its size


def payload_fields(type: int, data: bytes, offset: int) -> Field:
    match type:
        case schemas.HEADER | schemas.HEADER_COPY:
            return _header(data, offset)
        case schemas.TILE:
            return _block("payload", data, offset, is_inner=False)
        case schemas.SHARED:
            return _shared(data, offset)
        case schemas.PAGE:
            return _entries(data, offset, cs.Struct())
        case schemas.END:
            return _entries(data, offset, schemas.END_TRAILER)
        case schemas.BLOB:
            return dissect("payload", schemas.BLOB_PAYLOAD, data, offset)
        case schemas.ATTRS | schemas.ATTRS_COPY:
            return Field("payload", offset, len(data), data.decode(errors="backslashreplace"))
    return plain("payload", data, offset)


def _header(data: bytes, offset: int) -> Field:
    payload = dissect("payload", schemas.HEADER_PAYLOAD, data, offset)
    for field in payload.fields:
        if field.name == "dtype" and not field.error:
            field.note = schemas.DTYPES[field.value]
    return payload


def _entries(data: bytes, offset: int, trailer: cs.Struct) -> Field:
    """A payload of index entries and a trailer. Each entry is one field, since an index has so many."""
    count = max(0, len(data) - trailer.sizeof()) // schemas.INDEX_ENTRY.sizeof()
    names, packed = [inner.name for inner in schemas.INDEX_ENTRY.subcons], schemas.packed(schemas.INDEX_ENTRY)
    end = count * packed.size
    payload = dissect("payload", trailer, data[end:], offset + end)
    payload.offset, payload.size = offset, len(data)
    payload.fields[:0] = [
        Field(
            f"entry {number}",
            offset + number * packed.size,
            packed.size,
            dict(zip(names, values, strict=True)),
        )
        for number, values in enumerate(packed.iter_unpack(data[:end]))
    ]
    return payload


def _shared(data: bytes, offset: int) -> Field:
    payload = dissect("payload", schemas.SHARED_PAYLOAD, data, offset)
    if not payload.is_faulty:
        codec, external, content = payload.fields
        entry = _named_codec(codec)
        if entry and not external.value and (schema := entry.codec.schemas.get("shared")):
            payload.fields[-1] = dissect(content.name, schema, content.value, content.offset)
    return payload


def _named_codec(number: Field) -> CodecEntry | None:
    entry = _CODECS.get(number.value)
    number.note = entry.name if entry else ""
    return entry


def _block(name: str, data: bytes, offset: int, is_inner: bool) -> Field:
    block = dissect(name, substreams.BLOCK_HEAD, data, offset, has_more=True)
    entry, at = _named_codec(block.fields[0]), block.size
    block.size = len(data)
    has_sound_head = not block.is_faulty
    while has_sound_head and at < len(data):
        head = data[at : at + _LONGEST_HEAD]
        frame = dissect("substream", substreams.SUBSTREAM_HEAD, head, offset + at, has_more=True)
        block.fields.append(frame)
        if frame.is_faulty:
            break
        id, size = (part.value for part in frame.fields)
        at += frame.size
        content = _substream(frame, id, entry, data[at : at + size], offset + at, is_inner)
        frame.fields.append(content)
        frame.size += content.size
        at += size
    try:
        substreams.split(data)
    except SbcError as error:
        block.error = str(error)
    return block


def _substream(
    frame: Field, id: int, entry: CodecEntry | None, data: bytes, offset: int, is_inner: bool
) -> Field:
    """The content of a substream. Its frame gets its name."""
    names = dict(enumerate(substreams.TILE_SUBSTREAMS))
    names |= dict(enumerate(entry.codec.substreams if entry else (), substreams.FIRST_OF_CODEC))
    frame.value = name = names.get(id, "")
    if entry and id >= substreams.FIRST_OF_CODEC and name in entry.codec.schemas:
        return dissect("content", entry.codec.schemas[name], data, offset)
    if id >= substreams.FIRST_OF_CODEC or is_inner:
        return plain("content", data, offset)
    if name in _INNER_BLOCKS:
        return _block("inner block", data, offset, is_inner=True)
    if name == "mapping" and data and data[0] in mapping.FIELDS:
        return dissect(
            "content", cs.Struct("kind" / cs.Int8ul, *mapping.FIELDS[data[0]].subcons), data, offset
        )
    if name not in _TILE_SCHEMAS:
        return plain("content", data, offset)
    content = dissect("content", _TILE_SCHEMAS[name], data, offset)
    if name in _ENDING_IN_A_BLOCK and not content.is_faulty:
        last = content.fields.pop()
        content.fields.append(_block(last.name, last.value, last.offset, is_inner=True))
    return content
