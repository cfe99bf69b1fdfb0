"""The attributes of a header or a frame, which stay bytes until they are asked for."""

from __future__ import annotations

import math
import struct
from functools import lru_cache
from typing import Any

from streamcodec.arrays.attrs import decoded_text

Numbers = tuple[float, ...]
Element = tuple[bytes, str, bytes]  # its VR, its byte order as `struct` writes it, and its value

_BINARY = {b"US": "H", b"SS": "h", b"UL": "I", b"SL": "i", b"FL": "f", b"FD": "d", b"AT": "H"}
_NUMERIC = (*_BINARY, b"DS", b"IS")
_REMEMBERED = 1024  # values; the files of a series repeat most, and their frames then share the objects


class Attributes(dict[str, Any]):
    """From keywords to an `Element`, or for a sequence to a list of `Attributes`.

    A value that breaks the standard counts as absent, as many do.
    """

    def text(self, name: str) -> str:
        element = self.get(name)
        return _text(element[2]) if isinstance(element, tuple) else ""

    def terms(self, name: str) -> list[str]:
        return [term.strip() for term in self.text(name).split("\\")]

    def raw(self, name: str) -> bytes:
        element = self.get(name)
        return element[2] if isinstance(element, tuple) else b""

    def numbers(self, name: str, count: int | None = None) -> Numbers | None:
        """The values, if they are finite numbers and there are `count` of them."""
        element = self.get(name)
        values = _numbers(element) if isinstance(element, tuple) else ()
        return values if values and count in (None, len(values)) else None

    def number(self, *names: str) -> float | None:
        """The first value of the first of these attributes that has one."""
        for name in names:
            if name in self and isinstance(element := self[name], tuple) and (values := _numbers(element)):
                return values[0]
        return None

    def integer(self, name: str, default: int = 0) -> int:
        value = self.number(name)
        return default if value is None else int(value)

    def tags(self, name: str) -> list[int]:
        halves = [int(half) for half in self.numbers(name) or ()]
        return [group << 16 | number for group, number in zip(halves[::2], halves[1::2], strict=False)]

    def sequence(self, name: str) -> list[Attributes]:
        items = self.get(name)
        return items if isinstance(items, list) else []

    def plain(self, name: str) -> Any:
        """The value as JSON has it: a number, a text, a list of several, or None."""
        if not isinstance(element := self.get(name), tuple):
            return None
        values = self.numbers(name) if element[0] in _NUMERIC else self.text(name) and self.terms(name)
        if not values:
            return None
        return values[0] if len(values) == 1 else list(values)


@lru_cache(_REMEMBERED)
def _text(value: bytes) -> str:
    return decoded_text(value).strip(" \0")


@lru_cache(_REMEMBERED)
def _numbers(element: Element) -> Numbers:
    vr, order, value = element
    try:
        if code := _BINARY.get(vr):
            values = struct.unpack(f"{order}{len(value) // struct.calcsize(code)}{code}", value)
        else:
            values = tuple(map(float, value.strip(b" \0").split(b"\\")))
    except (ValueError, struct.error):
        return ()
    if not all(map(math.isfinite, values)):
        return ()
    return tuple(map(int, values)) if vr == b"IS" else values
