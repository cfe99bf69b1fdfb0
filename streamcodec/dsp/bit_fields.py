"""`construct` schemas for the bit fields that a substream repeats.

A codec takes the widths from a schema, and moves all the records at once with `dsp.bits`. The spec's tables
are made from the same schemas. `parse` and `build` work on one record, with a byte for each bit.
"""

from __future__ import annotations

from typing import Any, BinaryIO

import construct as cs
import numpy as np
from bitarray import bitarray
from bitarray.util import ba2int, int2ba
from construct.expr import FuncPath

# What a width may depend on: the keywords that are given to `width`, `parse` or `build`.
known = cs.this._params


@FuncPath
def bit_length(value: int | np.ndarray) -> int | np.ndarray:
    return np.frexp(value)[1] if isinstance(value, np.ndarray) else int(value).bit_length()


class Bits(cs.Construct):
    """An unsigned number, highest bit first. Unlike `construct`'s own it may have no bits, and is then 0."""

    def __init__(self, width: Any):
        super().__init__()
        self.width = width

    def _sizeof(self, context: cs.Container, path: str) -> int:
        return cs.evaluate(self.width, context)

    def _parse(self, stream: BinaryIO, context: cs.Container, path: str) -> int:
        bits = bitarray(endian="big")
        bits.pack(cs.stream_read(stream, self._sizeof(context, path), path))
        return ba2int(bits) if bits else 0

    def _build(self, value: int, stream: BinaryIO, context: cs.Container, path: str) -> int:
        width = int(self._sizeof(context, path))
        if int(value) >> width:
            raise cs.IntegerError(f"{value} does not fit {width} bits", path=path)
        if width:
            cs.stream_write(stream, int2ba(int(value), width, "big").unpack(), width, path)
        return value


class BitRecord(cs.Struct):
    """Named `Bits` that lie together in a substream."""

    def __init__(self, substream: str, *fields: cs.Construct):
        super().__init__(*fields)
        self.substream = substream

    def widths(self, **given: Any) -> list[Any]:
        """Each field's bits. If an array is given, for many records, a width is an array too."""
        context = {"_params": given}
        return [cs.evaluate(_unnamed(field).width, context) for field in self.subcons]

    def width(self, **given: Any) -> Any:
        first, *others = self.widths(**given)
        return sum(others, first)


def _unnamed(field: cs.Construct) -> Bits:
    while isinstance(field, cs.Renamed):
        field = field.subcon
    return field
