"""Bounded `construct` fields, and parsing that fails with the format's own errors.

`construct` takes as long for a few fields as a codec for many thousand samples. So `parse` and `build`
compile a schema of plain fields, once, into a function for each field. Any other schema goes to `construct`,
and so does anything that those functions refuse, to learn why.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple

import construct as cs

from streamcodec.errors import CorruptError

_LONGEST_VARINT = 10  # bytes, for 64 bits


class Number(cs.Construct):
    """The spec's `varint`: 7 bits a byte, lowest first, in its shortest form and within a range."""

    def __init__(self, low: int = 0, high: int = 2**64 - 1):
        super().__init__()
        self.low, self.high = low, high

    def _parse(self, stream: BinaryIO, context: cs.Container, path: str) -> int:
        data = cs.stream_read(stream, 1, path)
        while data[-1] > 127 and len(data) < _LONGEST_VARINT:
            data += cs.stream_read(stream, 1, path)
        value, size = read_varint(data)
        if not size:
            raise cs.ValidationError("a varint is longer than it needs to be", path=path)
        return _in_range(self, value, context, path)

    def _build(self, value: int, stream: BinaryIO, context: cs.Container, path: str) -> int:
        data = varint(_in_range(self, int(value), context, path))
        cs.stream_write(stream, data, len(data), path)
        return value


def _in_range(field: Number | Ranged, value: Any, context: cs.Container, path: str) -> Any:
    if not field.low <= value <= field.high:
        raise cs.ValidationError(f"{value} is outside {field.low} to {field.high}", path=path)
    return value


class Ranged(cs.Adapter):
    """A fixed-width field that must lie in a range."""

    def __init__(self, field: cs.Construct, low: float, high: float):
        super().__init__(field)
        self.low, self.high = low, high

    _decode = _encode = _in_range


def varint(value: int) -> bytes:
    data = bytearray()
    while value > 127:
        data.append(value & 127 | 128)
        value >>= 7
    data.append(value)
    return bytes(data)


def read_varint(data: bytes | memoryview, at: int = 0) -> tuple[int, int]:
    """The value that starts at `at`, and its size, which is 0 if it is cut short or too long."""
    if at < len(data) and data[at] < 128:
        return data[at], 1
    value = 0
    for place, byte in enumerate(data[at : at + _LONGEST_VARINT]):
        value |= (byte & 127) << 7 * place
        if byte < 128:
            return value, place + 1 if byte else 0  # a last byte of 0 is padding
    return value, 0


def build(schema: cs.Construct, fields: Mapping[str, Any]) -> bytes:
    """What `schema.build` gives."""
    if compiled := _compiled(schema):
        try:
            return b"".join([field.write(fields[name]) for name, field in compiled])
        except _REFUSALS:
            pass
    return schema.build(fields)


def parse(schema: cs.Construct, data: bytes | memoryview, what: str, **known: Any) -> Any:
    """Parse all of `data`, or raise a CorruptError that names `what`. `known` is seen as `this._params`."""
    if compiled := _compiled(schema):
        fields, at = cs.Container(), 0
        try:
            for name, plain in compiled:
                fields[name], at = plain.read(data, at)
            if at == len(data):
                return fields
        except _REFUSALS:
            pass
    stream = io.BytesIO(data)
    try:
        fields = schema.parse_stream(stream, **known)
    except (cs.ConstructError, UnicodeDecodeError) as error:
        path = str(error).rpartition("\n")[0]
        field = f", field {path.rpartition(' -> ')[2]}" if " -> " in path else ""
        raise CorruptError(f"bad {what}{field}: {reason_of(error)}") from None
    if stream.tell() != len(data):
        raise CorruptError(f"bad {what}: {len(data) - stream.tell()} bytes are left over")
    return fields


def reason_of(error: Exception) -> str:
    """Why a field could not be parsed, without the path that `construct` puts first."""
    return "it ends too early" if isinstance(error, cs.StreamError) else str(error).rpartition("\n")[2]


class _Plain(NamedTuple):
    """A compiled field. `read` takes bytes and an offset, and gives a value and the offset after it."""

    read: Callable[[Any, int], tuple[Any, int]]
    write: Callable[[Any], bytes]


_REFUSALS = (ValueError, TypeError, KeyError, OverflowError, struct.error)


@lru_cache(maxsize=256)
def _compiled(schema: cs.Construct) -> list[tuple[str, _Plain]]:
    """Each field with its name; none if one of them is not plain."""
    compiled = []
    for field in schema.subcons if type(schema) is cs.Struct else ():
        if not field.name or not (plain := _plain(field)):
            return []
        compiled.append((field.name, plain))
    return compiled


def _plain(field: cs.Construct) -> _Plain | None:
    while isinstance(field, cs.Renamed):
        field = field.subcon
    if type(field) is Number:
        return _plain_number(field.low, field.high)
    if type(field) is Ranged and type(field.subcon) is cs.FormatField:
        return _plain_fixed(field.subcon.fmtstr, (field.low, field.high))
    if type(field) is cs.FormatField:
        return _plain_fixed(field.fmtstr, None)
    if field is cs.GreedyBytes:
        return _plain_bytes(None)
    if type(field) is cs.Bytes and isinstance(field.length, int):
        return _plain_bytes(field.length)
    if type(field) is cs.GreedyRange and (item := _plain(field.subcon)):
        return _plain_list(item, None)
    if type(field) is cs.Array and isinstance(field.count, int) and (item := _plain(field.subcon)):
        return _plain_list(item, field.count)
    return None


def _plain_number(low: int, high: int) -> _Plain:
    def read(data: bytes, at: int) -> tuple[int, int]:
        value, size = read_varint(data, at)
        if not (size and low <= value <= high):
            raise ValueError
        return value, at + size

    def write(value: int) -> bytes:
        if not low <= int(value) <= high:
            raise ValueError
        return varint(int(value))

    return _Plain(read, write)


def _plain_fixed(layout: str, limits: tuple[float, float] | None) -> _Plain:
    packer = struct.Struct(layout)

    def read(data: bytes, at: int) -> tuple[Any, int]:
        (value,) = packer.unpack_from(data, at)
        if limits and not limits[0] <= value <= limits[1]:
            raise ValueError
        return value, at + packer.size

    def write(value: Any) -> bytes:
        if limits and not limits[0] <= value <= limits[1]:
            raise ValueError
        return packer.pack(value)

    return _Plain(read, write)


def _plain_bytes(length: int | None) -> _Plain:
    """So many bytes, or all that are left."""

    def read(data: bytes, at: int) -> tuple[bytes, int]:
        stop = len(data) if length is None else at + length
        if stop > len(data):
            raise ValueError
        return bytes(data[at:stop]), stop

    def write(value: bytes) -> bytes:
        if not isinstance(value, bytes) or length not in (None, len(value)):
            raise ValueError
        return value

    return _Plain(read, write)


def _plain_list(item: _Plain, count: int | None) -> _Plain:
    """So many items, or as many as are left."""

    def read(data: bytes, at: int) -> tuple[list[Any], int]:
        values = cs.ListContainer()
        while at < len(data) if count is None else len(values) < count:
            value, at = item.read(data, at)
            values.append(value)
        return values, at

    def write(values: list[Any]) -> bytes:
        if count not in (None, len(values)):
            raise ValueError
        return b"".join(map(item.write, values))

    return _Plain(read, write)
