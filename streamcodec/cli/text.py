"""What the commands print: results as text or JSON, and messages. Users' text is never interpreted."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from streamcodec.container.grid import Region
from streamcodec.storage.redaction import redacted, without_secrets


def printable(text: object) -> str:
    """The text with its control characters, such as a terminal's escapes, spelt out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def tell(message: str) -> None:
    """A message on standard error."""
    print("sbc: " + "\n".join(map(printable, redacted(message).split("\n"))), file=sys.stderr)


def report(lines: Iterable[str], facts: Mapping[str, Any], as_json: bool, file: TextIO | None = None) -> None:
    """A command's result, for people or for programs."""
    lines, facts = fit_to_show(lines, facts)
    if as_json:
        members = [f"  {to_json(key)}: {to_json(value)}" for key, value in facts.items()]
        print("{", ",\n".join(members), "}", sep="\n", file=file)
    else:
        print(*map(printable, lines), sep="\n", file=file)


def fit_to_show(lines: Iterable[str], facts: Mapping[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """A result in which the URLs of the inputs and outputs have lost their secrets."""
    lines, facts = list(lines), dict(facts)
    for key in facts.keys() & {"file", "input", "output", "a", "b"}:
        if isinstance(name := facts[key], str):
            facts[key] = without_secrets(name)
            lines = [line.replace(name, facts[key]) for line in lines]
    return lines, facts


def to_json(value: Any) -> str:
    return json.dumps(_plain(value), allow_nan=False)


def _plain(value: Any) -> Any:
    """The value in JSON's types. NaN and infinity become strings that Python and JavaScript both read."""
    match value:
        case np.ndarray() if value.dtype.kind in "biu":
            return value.tolist()
        case np.generic() | np.ndarray():
            return _plain(value.tolist())
        case float() if not math.isfinite(value):
            return json.dumps(value)
        case complex():
            return _plain([value.real, value.imag])
        case slice():
            return [value.start, value.stop]
        case Mapping():
            return {key: _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
    return value


def columns(rows: Sequence[Sequence[str]], alignment: str = "<<") -> list[str]:
    """Rows as lines, with a `<` or `>` of `alignment` for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{side}{width}" for side, width in zip(alignment, widths, strict=False)]
    return ["  ".join(map(format, row, formats)).rstrip() for row in rows]


def size_text(size: float) -> str:
    digits = len(str(round(float(f"{size:.3g}"))))  # after rounding, so that 999,999 bytes are 1 MB
    power = min(6, (digits - 1) // 3)
    return f"{size / 1000**power:.3g} {' kMGTPE'[power]}B" if power else count_text(round(size), "byte")


def count_text(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def shape_text(shape: Sequence[int | None]) -> str:
    return " x ".join("?" if size is None else str(size) for size in shape) or "scalar"


def region_text(region: Region) -> str:
    """The region as `--region` takes it."""
    return ",".join(f"{part.start}:{part.stop}" for part in region)
