"""A tile's payload as the symbols that its codec sent."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcodec.codecs.interface import Context, Layout, SymbolArrays
from streamcodec.fields import parse
from streamcodec.tile.decode import FindShared, shared_of
from streamcodec.tile.stages.planes import Shape
from streamcodec.tile.stages.substreams import CodedBlock


class Symbols(dict[str, np.ndarray]):
    """A tile's symbols: arrays by name, which docs/api.md lists. Only the papers' codecs have any."""

    def __init__(
        self, arrays: SymbolArrays, codec: str | None, region: tuple[slice, ...], parameters: dict[str, Any]
    ):
        super().__init__(arrays)
        # None for a tile that needs no codec, such as a constant one.
        self.codec = codec
        self.region = region
        # The fields of the codec's first substream, by their names in the spec.
        self.parameters = parameters


def has_symbols(block: CodedBlock) -> bool:
    return bool(block.entry and block.entry.codec.symbols)


def read_symbols(
    block: CodedBlock, shape: Shape, region: tuple[slice, ...], find_shared: FindShared
) -> Symbols:
    """Of a block that decodes without an error."""
    entry = block.entry
    if not entry or not entry.codec.symbols:
        return Symbols({}, entry.name if entry else None, region, {})
    codec, first = entry.codec, entry.codec.substreams[0]
    context = Context(shared=shared_of(block, find_shared))
    arrays = entry.codec.symbols(block.streams, Layout(shape, block.top), context)
    parameters = _plain(parse(codec.schemas[first], block.streams[first], f"{entry.name} {first}"))
    return Symbols(arrays, entry.name, region, parameters)


def _plain(value: Any) -> Any:
    """Parsed fields as dicts and lists, without the absent ones and `construct`'s own."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in dict.items(value) if name[0] != "_" and item is not None}
    return list(map(_plain, value)) if isinstance(value, list) else value
