"""Bounded `construct` fields, and parsing that fails with the format's own errors."""

from __future__ import annotations

import io
from typing import Any

import construct as cs

from streamcodec.errors import CorruptError


class Number(cs.Construct):
    """The spec's `varint`: 7 bits a byte, lowest first, in its shortest form and within a range."""

    def __init__(self, low: int = 0, high: int = 2**64 - 1):
        super().__init__()
        self.low, self.high = low, high

    def _parse(self, stream: Any, context: Any, path: str) -> int:
        data = cs.stream_read(stream, 1, path)
        while data[-1] > 127 and len(data) < 10:
            data += cs.stream_read(stream, 1, path)
        value, size = read_varint(data)
        if not size:
            raise cs.ValidationError("a varint is longer than it needs to be", path=path)
        return self._in_range(value, path)

    def _build(self, value: int, stream: Any, context: Any, path: str) -> int:
        data = varint(self._in_range(int(value), path))
        cs.stream_write(stream, data, len(data), path)
        return value

    def _in_range(self, value: int, path: str) -> int:
        if not self.low <= value <= self.high:
            raise cs.ValidationError(f"{value} is outside {self.low} to {self.high}", path=path)
        return value


class Ranged(cs.Adapter):
    """A fixed-width field that must lie in a range."""

    def __init__(self, field: cs.Construct, low: float, high: float):
        super().__init__(field)
        self.low, self.high = low, high

    def _decode(self, value: Any, context: Any, path: str) -> Any:
        if not self.low <= value <= self.high:
            raise cs.ValidationError(f"{value} is outside {self.low} to {self.high}", path=path)
        return value

    _encode = _decode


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
    for at, byte in enumerate(data[:10]):
        value |= (byte & 127) << 7 * at
        if byte < 128:
            return value, at + 1 if byte or not at else 0
    return value, 0


def parse(schema: cs.Construct, data: bytes, what: str, **known: Any) -> Any:
    """Parse all of `data`, or raise a CorruptError that names `what`. `known` is seen as `this._params`."""
    stream = io.BytesIO(data)
    try:
        fields = schema.parse_stream(stream, **known)
    except (cs.ConstructError, UnicodeDecodeError) as error:
        path, _, reason = str(error).rpartition("\n")
        field = f", field {path.rpartition(' -> ')[2]}" if " -> " in path else ""
        if isinstance(error, cs.StreamError):
            reason = "it ends too early"
        raise CorruptError(f"bad {what}{field}: {reason}") from None
    if stream.tell() != len(data):
        raise CorruptError(f"bad {what}: {len(data) - stream.tell()} bytes are left over")
    return fields
