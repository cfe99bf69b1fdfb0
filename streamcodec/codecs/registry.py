"""Every codec's name and number, and its options as text. A codec's module is imported on first use."""

from __future__ import annotations

import dataclasses
import importlib
import math
import types
import typing
from dataclasses import dataclass
from typing import Any

from streamcodec.arguments import suggestion
from streamcodec.codecs.interface import Codec
from streamcodec.errors import UnsupportedError
from streamcodec.lazy import cached_property


@dataclass(frozen=True)
class CodecEntry:
    """A codec's number in files, its name, which is also its module's, and the name of its options class."""

    number: int
    name: str
    options_name: str

    @cached_property
    def codec(self) -> Codec:
        return self._export("CODEC")

    @cached_property
    def options(self) -> type:
        return self._export(self.options_name)

    def _export(self, name: str) -> Any:
        return getattr(importlib.import_module(f"{__package__}.{self.name.replace('-', '_')}"), name)

    def __reduce__(self) -> tuple[Any, ...]:
        return by_number, (self.number,)


ENTRIES = (
    CodecEntry(1, "stored", "Stored"),
    CodecEntry(2, "predictive", "Predictive"),
    CodecEntry(3, "wavelet", "Wavelet"),
    CodecEntry(4, "labels", "Labels"),
    CodecEntry(5, "subband-vq", "SubbandVq"),
    CodecEntry(6, "dsapq", "Dsapq"),
    CodecEntry(7, "bitplane", "Bitplane"),
    CodecEntry(8, "synthetic-high", "SyntheticHigh"),
    CodecEntry(9, "fsvq", "Fsvq"),
    CodecEntry(10, "fast", "Fast"),
    CodecEntry(11, "learned", "Learned"),
    CodecEntry(12, "borders", "Borders"),
    CodecEntry(13, "masks", "Masks"),
)
_BY_NAME = {entry.name: entry for entry in ENTRIES}
_BY_NUMBER = {entry.number: entry for entry in ENTRIES}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Choice:
    """A codec with its options."""

    entry: CodecEntry
    options: Any

    @property
    def codec(self) -> Codec:
        return self.entry.codec

    def __str__(self) -> str:
        """The text that `choose` reads, with the options that differ from their defaults."""
        changed = [
            f"{field.name}={_spell(value)}"
            for field in dataclasses.fields(self.options)
            if (value := getattr(self.options, field.name)) != field.default
        ]
        return self.entry.name + (":" + ",".join(changed) if changed else "")


def by_number(number: int) -> CodecEntry:
    if number not in _BY_NUMBER:
        raise UnsupportedError(f"the file uses codec number {number}, which needs a later streamcodec")
    return _BY_NUMBER[number]


def choose(codec: object) -> Choice:
    """Read `"name:option=value,..."`, in which `/` parts a list's items, or take an options object."""
    if not isinstance(codec, str):
        for entry in ENTRIES:
            if type(codec).__name__ == entry.options_name and isinstance(codec, entry.options):
                return Choice(entry, codec)
        raise TypeError(f"codec must be a name or a codec's options, not {type(codec).__name__}")
    name, _, text = (part.strip() for part in codec.partition(":"))
    if name not in _BY_NAME:
        raise ValueError(f"unknown codec {name!r}; {suggestion(name, _BY_NAME)}")
    entry = _BY_NAME[name]
    return Choice(entry, entry.options(**_read_options(entry, text)) if text else entry.options())


def _read_options(entry: CodecEntry, text: str) -> dict[str, Any]:
    hints = typing.get_type_hints(entry.options)
    names = [field.name for field in dataclasses.fields(entry.options)]
    values: dict[str, Any] = {}
    for item in text.split(","):
        key, _, value = (part.strip() for part in item.partition("="))
        if key not in names:
            raise ValueError(f"unknown option {key!r} of codec {entry.name}; {suggestion(key, names)}")
        if key in values:
            raise ValueError(f"option {key} of codec {entry.name} is given twice")
        try:
            values[key] = _read_value(value, hints[key])
        except ValueError as error:
            raise ValueError(f"option {key} of codec {entry.name} must be {error}, not {value!r}") from None
    return values


def _read_value(text: str, hint: Any) -> Any:
    """The value of type `hint` that `text` spells, or a ValueError that says what was expected."""
    origin, members = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        expected = []
        for member in members:
            try:
                return _read_value(text, member)
            except ValueError as error:
                expected.append(str(error))
        raise ValueError(" or ".join(expected))
    if origin is tuple:
        return tuple(_read_value(item, members[0]) for item in text.split("/"))
    if hint in (int, float):
        try:
            number = hint(text)
        except ValueError:
            number = math.nan
        if number != number:
            raise ValueError("a whole number" if hint is int else "a number")
        return number
    words = _TRUTH if hint is bool else {_spell(member): member for member in members or [None]}
    if text.lower() not in words:
        raise ValueError("true or false" if hint is bool else " or ".join(words))
    return words[text.lower()]


def _spell(value: object) -> str:
    return "/".join(map(_spell, value)) if isinstance(value, tuple) else str(value).lower()
