"""Files that cover spec/mapping.md."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import streamcodec as sbc
from spec.cases.case import FileCase, Kind
from spec.cases.files import one_tile_file
from streamcodec.codecs.interface import Context
from streamcodec.codecs.registry import choose
from streamcodec.fields import varint
from streamcodec.kernels.mapping import Cells
from streamcodec.tile.stages.substreams import CodedBlock, encode_exactly


def stored_block(numbers: Any) -> CodedBlock:
    return encode_exactly(np.array(numbers, np.uint64).reshape(1, 1, 1, -1), choose("stored"), Context())


def inner(*numbers: int) -> bytes:
    return stored_block(numbers).to_bytes()


def signal_file(dtype: str, codes: Any, **extras: bytes) -> bytes:
    """A file of one axis whose tile has these codes and substreams."""
    block = replace(
        stored_block(codes), extras={name.replace("_", " "): data for name, data in extras.items()}
    )
    return one_tile_file(block.to_bytes(), (len(codes),), dtype)


def offset(base: int, stride: int = 1) -> bytes:
    return b"\0" + varint(base) + varint(stride)


def table(base: int, count: int) -> bytes:
    return b"\1" + varint(base) + varint(count)


def grid(origin: float, spacing: float) -> bytes:
    return struct.pack("<Bdd", 2, origin, spacing)


def ratio(base: int, divisor: float) -> bytes:
    return struct.pack("<Bqd", 3, base, divisor)


def cells(base: int, zeros: int, knee: int, precision: int) -> bytes:
    return struct.pack("<BqBHB", 4, base, zeros, knee, precision)


def _case(name: str, kind: Kind, numbers: tuple[int, ...], data: bytes) -> FileCase:
    return FileCase(name, kind, tuple(f"MAP-{number}" for number in numbers), data)


def common_arrays() -> Iterator[tuple[str, tuple[int, ...], np.ndarray]]:
    rng = np.random.default_rng(0)
    z, y, x = np.indices((4, 14, 16))
    smooth = np.sin(x / 5 + 0.3) * np.cos(y / 7 + z / 9)
    field = smooth + rng.normal(0, 0.01, x.shape)
    holed = np.where((x < 3) & (y < 5), np.nan, field).astype("f4")
    yield "offset", (8,), (300 * field - 1000).astype("i2")
    yield "stride", (8,), (100 * field + 120).astype("u2") * 257
    yield "table", (9,), np.sort(rng.integers(0, 2**63, 9))[(4 * smooth + 4.5).astype(int)]
    yield "decimals", (12,), np.round(10 * field, 1)
    yield "cells", (13,), holed
    yield "differences", (3, 8), np.arange(600) ** 3 * 10**9 + np.arange(600)
    yield "mirrored", (13, 16), np.concatenate([holed[:, :, :8], holed[:, :, 7::-1]], 2)
    yield "nearly-mirrored", (13, 16, 18), np.concatenate([field, -field[::-1] / 3 * (3 + 4e-16)])


def _cut(dtype: str, zeros: int, knee: int, precision: int) -> bytes:
    """Random bit patterns, subnormals and NaNs among them, and the first and last of each sign."""
    size = np.dtype(dtype).itemsize
    patterns = np.frombuffer(np.random.default_rng(knee).bytes(60 * size), f"u{size}").copy()
    patterns[:20] >>= np.arange(20, dtype=patterns.dtype) % 12
    patterns[-4:] = 0, 2 ** (8 * size - 1) - 1, 2 ** (8 * size - 1), 2 ** (8 * size) - 1
    values = (patterns >> zeros << zeros).view(dtype)
    signed, fractions = Cells(values.dtype, zeros, knee, precision).split(values)
    mapping = cells(int(signed.min()), zeros, knee, precision)
    return signal_file(dtype, (signed - signed.min()).view(np.uint64), mapping=mapping, fractions=fractions)


def _unusual() -> Iterator[tuple[str, tuple[int, ...], bytes]]:
    file = signal_file
    yield "patterns", (5,), file("f2", [0x8000, 0x7C01, 0xFFFF, 1])
    yield "float-keys", (8,), file("f4", [0, 1, 2, 3, 2**31], mapping=offset(2**31 - 2))
    yield "widest-stride", (8,), file("i8", [0, 1], mapping=offset(0, 2**64 - 1))
    yield "bool-table", (9,), file("?", [1, 0, 1], mapping=table(0, 2), table=inner(0))
    yield "grid-extremes", (11,), file("f4", [0, 1, 2**53 + 1, 2**64 - 1], mapping=grid(1e-45, 3e21))
    yield "grid-rounds-once", (11,), file("f2", [0, 1, 2], mapping=grid(1 + 2**-11 - 2**-40, 2**-40))
    yield "ratio-extremes", (12,), file("f2", [0, 6, 7, 8, 2**53], mapping=ratio(-7, 3e6))
    yield "ratio-signed-zeros", (12,), file("f4", [0, 1, 2], mapping=ratio(-1, 1e300))
    below_zero = {"mapping": grid(0, 1), "differences": bytes([0, 0, 0, 1])}
    yield "sums-are-unsigned", (3, 11), file("f8", [1, 2, 2**64 - 1], **below_zero)
    yield "cells-logarithmic", (13,), _cut("f4", 0, 1, 9)
    yield "cells-linear", (13,), _cut("f2", 0, 31, 10)
    yield "cells-subnormal", (13,), _cut("f2", 2, 4, 7)
    yield "cells-coarsest", (13,), _cut("f8", 0, 2047, 0)
    yield "cells-finest", (13,), _cut("f8", 0, 1, 52)
    yield "widest-low-bits", (1,), file("u8", [0, 1], low_bits=b"\x3f" + inner(5, 2**63 - 1))
    both = {"low_bits": b"\4" + inner(*range(12)), "differences": bytes([8, 8, 8, 8])}
    yield "sums-wrap", (1, 3), file("u8", [2**59 + 77 * n for n in range(12)], **both)
    copies = {"copy_mask": inner(9, 0, 0, 1, 0), "copy_sources": inner(8, 5)}
    yield "copies-from-ahead", (16,), file("i1", [0, 200, 3, 0, 5], **copies)
    altered = {"copy_changes": inner(2**64 - 1, 2**17 + 2), "copy_signs": inner(0, 300)}
    for dtype, largest in (("f2", 2**16 - 1), ("f8", 2**64 - 1)):
        yield f"copy-changes-wrap-{dtype}", (18,), file(dtype, [0, largest, 3, 0, 5], **copies, **altered)
    for name, data in altered.items():
        yield f"only-{name}", (18,), file("f4", [0, 200, 3, 0, 5], **copies, **{name: data})


def _invalid() -> Iterator[tuple[str, int, bytes]]:
    file = signal_file
    yield "no-low-bits", 2, file("u2", [0, 1], low_bits=b"\0" + inner(0, 0))
    yield "low-bits-too-large", 2, file("u2", [0, 1], low_bits=b"\2" + inner(4, 0))
    yield "low-bits-past-64", 2, file("u8", [0, 2], low_bits=b"\x3f" + inner(0, 0))
    yield "order-too-high", 4, file("u8", [0, 2], differences=bytes([0, 0, 0, 9]))
    yield "three-orders", 4, file("u8", [0, 2], differences=bytes(3))
    yield "five-orders", 4, file("u8", [0, 2], differences=bytes(5))
    yield "unknown-kind", 6, file("u1", [0, 1], mapping=b"\5\0\1")
    yield "grid-of-integers", 6, file("i4", [0, 1], mapping=grid(0, 1))
    yield "infinite-grid", 6, file("f4", [0, 1], mapping=grid(0, np.inf))
    yield "zero-divisor", 6, file("f4", [0, 1], mapping=ratio(0, 0))
    yield "zero-stride", 6, file("u1", [0, 1], mapping=offset(0, 0))
    yield "fields-left-over", 6, file("u1", [0, 1], mapping=offset(0) + b"\0")
    yield "no-table", 6, file("u1", [0, 1], mapping=table(0, 2))
    yield "stray-fractions", 6, file("f4", [0, 1], mapping=offset(0), fractions=b"\0")
    yield "pattern-too-wide", 7, file("?", [0, 2])
    yield "key-too-wide", 7, file("u1", [0, 3], mapping=offset(250, 2))
    yield "code-past-table", 7, file("u1", [0, 2], mapping=table(0, 2), table=inner(3))
    yield "numerator-too-large", 7, file("f8", [0, 2], mapping=ratio(2**53 - 1, 1))
    yield "cell-too-large", 7, file("f2", [0, 1], mapping=cells(2**15 - 1, 0, 1, 10))
    yield "cell-too-small", 7, file("f2", [1, 2], mapping=cells(-(2**15) - 1, 0, 1, 10))
    yield "table-too-long", 10, file("u1", [0, 1], mapping=table(0, 3), table=inner(1, 1))
    yield "table-wraps", 10, file("u8", [0, 1], mapping=table(5, 2), table=inner(2**64 - 2))
    yield "too-precise", 14, file("f2", [0, 1], mapping=cells(9, 3, 1, 8))
    yield "no-knee", 14, file("f2", [0, 1], mapping=cells(9, 0, 0, 10))
    for name, fractions in (("short", b"\1"), ("long", b"\1\1\0"), ("padding", b"\1\4")):
        yield f"fractions-{name}", 15, file("f2", [0, 1], mapping=cells(99, 0, 1, 5), fractions=fractions)
    yield "no-sources", 17, file("u1", [0, 1], copy_mask=inner(1, 0))
    yield "no-copies", 17, file("u1", [0, 1], copy_mask=inner(0, 0), copy_sources=inner(0))
    yield "source-outside", 17, file("u1", [0, 1], copy_mask=inner(1, 0), copy_sources=inner(1))
    yield "source-is-copy", 17, file("u1", [0, 0, 1], copy_mask=inner(1, 1, 0), copy_sources=inner(4, 3))
    for name in ("copy_changes", "copy_signs"):
        altered, copies = {name: inner(1)}, {"copy_mask": inner(0, 1), "copy_sources": inner(0)}
        yield f"{name}-without-copies", 19, file("f4", [0, 1], **altered)
        yield f"{name}-of-integers", 19, file("i4", [1, 0], **copies, **altered)


def _wrapping() -> Iterator[tuple[str, int, bytes]]:
    """Invalid files that pass their test if it is taken modulo 2**64."""
    file, most = signal_file, 2**64 - 1
    yield "low-bits-top-wraps", 2, file("u8", [0, most], low_bits=b"\1" + inner(0, 0))
    yield "stride-wraps", 7, file("u8", [0, 2], mapping=offset(0, 2**63))
    yield "offset-wraps", 7, file("u8", [0, 1], mapping=offset(most))
    yield "numerator-wraps", 7, file("f8", [0, most], mapping=ratio(1, 1))
    yield "cell-wraps", 7, file("f8", [0, most], mapping=cells(1, 0, 1, 52))
    yield "cell-wraps-to-negative", 7, file("f8", [0, 1], mapping=cells(2**63 - 1, 0, 1, 52))
    yield "table-gaps-wrap", 10, file("u1", [0, 1, 0, 1], mapping=table(5, 3), table=inner(2**63, 2**63))


def cases() -> Iterator[FileCase]:
    for name, numbers, array in common_arrays():
        yield _case(name, "common", numbers, sbc.encode(array, axes="zyx"[-array.ndim :]))
    wide = {"mapping": offset(2**31 - 5000), "low_bits": b"\5" + inner(*range(31, 1, -1))}
    yield _case("low-bits", "common", (1, 8), signal_file("i4", np.arange(30) ** 4, **wide))
    for name, numbers, data in _unusual():
        yield _case(name, "unusual", numbers, data)
    for name, number, data in (*_invalid(), *_wrapping()):
        yield _case(name, "invalid", (number,), data)
