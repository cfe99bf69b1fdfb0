"""Bytes as a tree of named fields with their offsets, by way of the `construct` schemas."""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import construct as cs

from streamcodec.errors import CorruptError
from streamcodec.fields import reason_of

_SHOWN_BYTES = 16


@dataclass
class Field:
    """A named run of a file's bytes, with its value or the fields inside it."""

    name: str
    offset: int
    size: int
    value: Any = None
    fields: list[Field] = field(default_factory=list)
    note: str = ""
    error: str = ""

    @property
    def is_faulty(self) -> bool:
        return bool(self.error) or any(part.is_faulty for part in self.fields)

    def lines(self, depth: int = 0) -> Iterator[str]:
        value = "" if self.value is None else f" = {_value_text(self.value)}"
        note = f"  ({self.note})" if self.note else ""
        error = f"  ERROR: {self.error}" if self.error else ""
        yield f"{self.offset:>10} {self.size:>9}  {'  ' * depth}{self.name}{value}{note}{error}"
        for part in self.fields:
            yield from part.lines(depth + 1)

    def facts(self) -> dict[str, Any]:
        """The field as JSON. A value of bytes is cut short, and given in hexadecimal."""
        value = self.value[:_SHOWN_BYTES].hex() if isinstance(self.value, bytes) else self.value
        facts = vars(self) | {"value": value, "fields": [part.facts() for part in self.fields]}
        return {key: item for key, item in facts.items() if item not in (None, "", [])}


def _value_text(value: Any) -> str:
    if not isinstance(value, bytes):
        return str(value)
    if len(value) <= 4 * _SHOWN_BYTES and value.isascii() and (text := value.decode()).isprintable():
        return f'"{text}"'
    return value[:_SHOWN_BYTES].hex(" ") + (" ..." if len(value) > _SHOWN_BYTES else "")


def plain(name: str, data: bytes, offset: int) -> Field:
    return Field(name, offset, len(data), data)


def dissect(name: str, schema: cs.Construct, data: bytes, offset: int, has_more: bool = False) -> Field:
    """The fields up to the first fault. With `has_more`, the schema need not reach the end of `data`."""
    root, stream = Field(name, offset, len(data)), io.BytesIO(data)
    try:
        _read(schema, root, stream, offset, {})
        if not has_more and root.size < len(data):
            root.error = f"{len(data) - root.size} bytes are left over"
    except CorruptError:
        pass  # the field that failed holds the reason
    if not has_more:
        root.size = len(data)
    return root


def _read(schema: cs.Construct, into: Field, stream: io.BytesIO, base: int, known: dict[str, Any]) -> Any:
    """Fill in a field, and return its value. `known` holds the fields before it."""
    while isinstance(schema, cs.Renamed):
        schema = schema.subcon

    def part(name: str, inner: cs.Construct, known: dict[str, Any]) -> Any:
        into.fields.append(new := Field(name, base + stream.tell(), 0))
        value = _read(inner, new, stream, base, known)
        if value is None:  # an optional field that is absent
            into.fields.pop()
        return value

    try:
        if isinstance(schema, cs.Struct | cs.FocusedSeq):
            values = cs.Container(_=cs.Container(known))
            for inner in schema.subcons:
                values[inner.name] = part(inner.name, inner, values)
            return values
        if isinstance(schema, cs.Array) and isinstance(schema.subcon, cs.Struct):
            count = schema.count(cs.Container(known)) if callable(schema.count) else schema.count
            return [part(f"[{number}]", schema.subcon, known) for number in range(count)]
        value = schema.parse_stream(stream, **known)
        into.value = list(value) if isinstance(value, list) else value
        return value
    except (cs.ConstructError, UnicodeDecodeError) as error:
        into.error = reason_of(error)
        raise CorruptError(into.error) from None
    finally:
        into.size = base + stream.tell() - into.offset
