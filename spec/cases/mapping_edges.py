"""Files on either side of each limit in spec/mapping.md, and for the order of its steps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spec.cases.case import FileCase
from spec.cases.files import one_tile_file
from spec.cases.mapping import cells, inner, offset, ratio, signal_file, stored_block, table


def _sums_along(axis: int) -> bytes:
    orders = bytes(int(other == axis) for other in range(4))
    block = replace(stored_block(np.arange(16) * 6), extras={"differences": orders})
    return one_tile_file(block.to_bytes(), (2, 2, 2, 2), "u2")


def _unusual() -> Iterator[tuple[str, int, bytes]]:
    file = signal_file
    yield "one-low-bit", 1, file("u1", [0, 1], low_bits=b"\1" + inner(1, 0))
    for axis, name in enumerate(("planes", "slices", "rows")):
        yield f"sums-along-{name}", 3, _sums_along(axis)
    yield "table-as-long-as-the-tile", 9, file("u1", [1, 0], mapping=table(7, 2), table=inner(247))
    yield "least-numerator", 12, file("f8", [0, 2**53], mapping=ratio(-(2**53), 3))
    yield "greatest-numerator", 12, file("f8", [0, 0], mapping=ratio(2**53, 3))
    yield "seven-unused-bits", 13, file("f2", [0], mapping=cells(999, 0, 1, 9), fractions=b"\1")


def _invalid() -> Iterator[tuple[str, int, bytes]]:
    file = signal_file
    yield "64-low-bits", 2, file("u8", [0, 0], low_bits=b"\x40" + inner(0, 0))
    yield "stride-too-wide", 7, file("u1", [0, 0], mapping=offset(0, 256))
    yield "table-of-one", 6, file("u1", [0, 0], mapping=table(0, 1), table=inner(0))
    yield "base-too-small", 6, file("f8", [0, 1], mapping=ratio(-(2**53) - 1, 1))
    yield "code-too-large-for-a-ratio", 7, file("f8", [0, 2**53 + 1], mapping=ratio(-5, 1))
    yield "knee-too-high", 14, file("f2", [0, 1], mapping=cells(9, 0, 32, 10), fractions=bytes(2))
    yield "fractions-one-bit-short", 15, file("f2", [0], mapping=cells(9, 0, 1, 1), fractions=b"\1")
    yield "fractions-one-byte-long", 15, file("f2", [0], mapping=cells(9, 0, 1, 2), fractions=b"\1\0")
    yield "source-just-outside", 17, file("u1", [0, 0, 1], copy_mask=inner(1, 1, 0), copy_sources=inner(4, 2))
    yield "blank-signs-without-copies", 19, file("f4", [0, 1], copy_signs=bytes(2))  # a block of codec 0


def cases() -> Iterator[FileCase]:
    for kind, files in (("unusual", _unusual()), ("invalid", _invalid())):
        for name, number, data in files:
            yield FileCase(name, kind, (f"MAP-{number}",), data)
