"""Prints tiles' symbols: summed up as text, or whole as JSON."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcodec.cli.symbols.tables import TABLES
from streamcodec.cli.text import columns, printable, region_text, shape_text, to_json
from streamcodec.container.grid import Region
from streamcodec.errors import SbcError
from streamcodec.reading.symbols import StoredTiles
from streamcodec.reading.tiles import region_of
from streamcodec.tile.symbols import Symbols

_WIDTH, _MOST_LINES = 100, 4  # of the parameters; --json gives all
_MOST_COUNTED = 6  # an array with more values than this is summed up by its range


@dataclass(frozen=True)
class _Item:
    """A tile, with its symbols or the reason why they cannot be read."""

    number: int
    level: int
    offset: int
    region: Region
    found: Symbols | SbcError

    def facts(self) -> dict[str, Any]:
        place = {"tile": self.number, "level": self.level, "offset": self.offset, "region": self.region}
        if isinstance(self.found, SbcError):
            return place | {"error": self.found.args[0]}
        return place | {"codec": self.found.codec, "parameters": self.found.parameters, "symbols": self.found}

    def lines(self) -> Iterator[str]:
        found, level = self.found, f" of level {self.level}" if self.level else ""
        place = f"tile {self.number}{level}, region {region_text(self.region)}, byte {self.offset}"
        if isinstance(found, SbcError):
            yield f"{place}  ERROR: {found.args[0]}"
        elif not found.codec:
            yield f"{place}: no codec, so no symbols"
        elif not found:
            yield f"{place}: {found.codec}, which has no symbols to show"
        else:
            yield f"{place}: {found.codec}"
            yield from (f"  {line}".rstrip() for line in _summary(found, TABLES[found.codec](found)))


def print_symbols(tiles: StoredTiles, numbers: Iterable[int], as_json: bool) -> None:
    """Goes on past a tile that cannot be read, and raises the first such error at the end."""
    failure, opening = None, "["
    for number in numbers:
        item = _read(tiles, number)
        if as_json:
            print(opening, to_json(item.facts()), sep="\n", end="")
            opening = ","
        else:
            print(*map(printable, item.lines()), sep="\n")
        if isinstance(item.found, SbcError):
            failure = failure or item.found
    if as_json:
        print("[]" if opening == "[" else "\n]")
    if failure:
        raise failure


def _read(tiles: StoredTiles, number: int) -> _Item:
    key = tiles.key(number)
    found: Symbols | SbcError
    try:
        found = tiles.symbols(key)
    except SbcError as error:
        found = error
    return _Item(
        number, key.level, tiles.file.tile_entry(key).offset, region_of(tiles.file.header, key), found
    )


def _summary(symbols: Symbols, table: list[str]) -> list[str]:
    parameters = textwrap.wrap(_fields_text(symbols.parameters), _WIDTH, max_lines=_MOST_LINES)
    rows = [(name, shape_text(array.shape), _values_text(array)) for name, array in symbols.items()]
    return [*parameters, "", *columns([("array", "shape", "values"), *rows], "<<<"), "", *table, ""]


def _fields_text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}={_fields_text(item)}" for name, item in value.items())
    return f"[{'; '.join(map(_fields_text, value))}]" if isinstance(value, list) else str(value)


def _values_text(array: np.ndarray) -> str:
    if not array.ndim or not array.size:
        return "" if array.ndim else str(array).lower()
    values, counts = np.unique(array, return_counts=True)
    if len(values) > _MOST_COUNTED:
        return f"{values[0]} to {values[-1]}"
    return ", ".join(f"{value} ({count:,})" for value, count in zip(values, counts, strict=True))
