"""Bounded `construct` fields, and parsing that fails with the format's own errors."""

from __future__ import annotations

import io
from typing import Any, BinaryIO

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


def read_varint(data: bytes) -> tuple[int, int]:
    """The value that `data` starts with, and its size, which is 0 if it is cut short or too long."""
    value = 0
    for at, byte in enumerate(data[:_LONGEST_VARINT]):
        value |= (byte & 127) << 7 * at
        if byte < 128:
            is_padded = byte == 0 and at > 0
            return value, 0 if is_padded else at + 1
    return value, 0


def parse(schema: cs.Construct, data: bytes, what: str, **known: Any) -> Any:
    """Parse all of `data`, or raise a CorruptError that names `what`. `known` is seen as `this._params`."""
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
