"""Conformance cases for a tile's framing, axes, exact samples, shared record and colour."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

import streamcodec as sbc
from spec.cases.case import FileCase
from spec.cases.correction import correction
from spec.cases.drafts import waves
from spec.cases.files import one_tile_file, raw_block
from spec.cases.mapping import inner, offset
from spec.cases.tile_codecs import codec_cases
from streamcodec.container import schemas
from streamcodec.container.parser import Parser
from streamcodec.fields import varint
from streamcodec.tile.stages.substreams import CodedBlock

SHAPE = (3, 1, 2, 2)
CODES = np.array([0, 50, 99, 200, 100, 0, 200, 7, 100, 200, 0, 31], "uint8")
STORED = ((32, b"\0"), (33, CODES.tobytes()))


def block(*substreams: tuple[int, bytes], codec: int = 1, top: int = 200) -> bytes:
    return (
        bytes([codec])
        + varint(top)
        + b"".join(bytes([id]) + varint(len(data)) + data for id, data in substreams)
    )


def case(kind: str, name: str, requirements: list[int], data: bytes) -> FileCase:
    return FileCase(name, kind, tuple(f"TILE-{number}" for number in requirements), data)


def small(kind: str, name: str, requirement: int, payload: bytes, dtype: str = "uint8") -> FileCase:
    return case(kind, name, [requirement], one_tile_file(payload, SHAPE, dtype))


def cases() -> Iterator[FileCase]:
    yield from _framing()
    yield from _axes()
    yield from _exact_samples()
    yield from _shared()
    yield from _colour()
    yield from _order_of_steps()
    yield from codec_cases()


def _colour() -> Iterator[FileCase]:
    yield case(
        "common", "colour", [10], sbc.encode(waves((16, 24, 4), 240).astype("uint8"), codec="bitplane")
    )
    yield small("unusual", "colour-clipped", 10, block((4, b"\x64"), *STORED))
    for kind, t in (("unusual", 1), ("unusual", 2**24), ("invalid", 2**24 + 1)):
        codes = (CODES.astype("uint64") * t // 100).astype(np.min_scalar_type(2 * t))
        payload = block((4, varint(t)), STORED[0], (33, codes.tobytes()), top=2 * t)
        yield small(kind, f"colour-top-of-{t}", 10, payload, "uint32")
    yield small("invalid", "colour-top-of-0", 10, block((4, b"\0"), codec=0, top=0))
    yield small("invalid", "colour-left-over", 11, block((4, b"\x64\0"), *STORED))
    yield small("invalid", "colour-top", 11, block((4, b"\x63"), *STORED))
    yield case(
        "invalid",
        "colour-of-two-planes",
        [11],
        one_tile_file(block((4, b"\x64"), *STORED), (2, 1, 2, 3), "uint8"),
    )


def _order_of_steps() -> Iterator[FileCase]:
    corrected = (5, correction(1, [1, 3, 4], [0, 3, 2]))
    yield small("unusual", "colour-before-correction", 5, block((4, b"\x64"), corrected, *STORED))
    # Samples 0 and 1 are patched, and 1 and 2 are copies of 5 and 0.
    patches = (8, inner(0, 0, *[1] * 10)), (9, b"\0" + inner(33, 44))
    copies = (12, inner(0, 1, 1, *[0] * 9)), (13, inner(10, 9))
    yield small("unusual", "patches-before-copies", 5, block(*patches, *copies, *STORED))
    summed = (0, offset(2**15)), (11, bytes([2, 0, 1, 0]))
    evens = (33, (CODES & 0xFE).tobytes())
    data = one_tile_file(block(*summed, STORED[0], evens), SHAPE, "int16")
    yield FileCase("sums-along-planes", "unusual", ("TILE-5", "MAP-3"), data)


def _framing() -> Iterator[FileCase]:
    yield small("unusual", "skippable-substreams", 3, block(*STORED, (128, b"later"), (255, b"\0")))
    yield small("unusual", "zeros", 5, block((200, b"x"), codec=0, top=0))
    faults = {
        "no-payload": b"",
        "ids-out-of-order": block(*STORED[::-1]),
        "id-twice": block(STORED[0], *STORED),
        "empty-substream": block((0, b""), *STORED),
        "empty-skippable-substream": block(*STORED, (128, b"")),
        "substream-runs-over": block(*STORED)[:-1],
        "zeros-with-a-top": block(codec=0, top=1),
        "codec-with-top-0": block(STORED[0], (33, bytes(12)), top=0),
        "top-too-wide": block(codec=3, top=2**20),
    }
    for name, payload in faults.items():
        yield small("invalid", name, 1, payload)
    yield small("invalid", "unknown-codec", 2, block(*STORED, codec=200))
    yield small("invalid", "unknown-tile-substream", 2, block((31, b"x"), *STORED))
    yield small("invalid", "first-unknown-tile-substream", 2, block((16, b"x"), *STORED))
    yield small("invalid", "first-unknown-codec-substream", 2, block(*STORED, (34, b"x")))
    yield small("invalid", "unknown-codec-substream", 2, block(*STORED, (127, b"x")))


def _axes() -> Iterator[FileCase]:
    for axes, shape in {"yxc": (9, 11, 3), "tzcyx": (2, 3, 2, 5, 6), "cxc": (2, 30, 2), "cc": (4, 5)}.items():
        yield case("common", f"axes-{axes}", [4], sbc.encode(waves(shape, 900).astype("uint16"), axes=axes))
    signal = waves((40, 2)) * np.exp(1j * waves((40, 2), 3))
    yield case("common", "complex-channels", [4], sbc.encode(signal, axes="xc", max_error=0.5))


def _exact_samples() -> Iterator[FileCase]:
    field = waves((4, 12, 14)).astype("float32")
    field[:, 3:6, 2:9], field[1, 9, 9], field[2, 0, 0] = np.nan, np.inf, -9999
    yield case("common", "missing-lossless", [5, 6, 7], sbc.encode(field, fill_value=-9999))
    yield case(
        "common",
        "missing-lossy",
        [5, 6, 7],
        sbc.encode(field, max_error=1, codec="wavelet", fill_value=-9999),
    )
    yield case("common", "all-missing", [7], sbc.encode(np.full((5, 6), np.nan, "float16")))
    crossing = (waves((4, 12, 14), 30) - 15).astype("int16")
    yield case("common", "patches", [5, 7], sbc.encode(crossing, max_error=3, codec="wavelet", fill_value=0))
    mask, values = raw_block(CODES), b"\x0f" + raw_block(np.array([1, 2, 240], "uint8"))
    every = block(codec=0, top=0)
    yield small(
        "unusual",
        "patch-over-missing",
        5,
        block((6, every), (7, b"\x09" + every), (8, mask), (9, values), *STORED),
    )
    yield small("unusual", "widest-common", 8, block((6, mask), (7, varint(255) + values[1:]), *STORED))
    faults = {
        "mask-without-values": [(6, mask)],
        "values-without-mask": [(9, values)],
        "mask-marks-nothing": [(6, raw_block(CODES | 1)), (7, b"\0" + every)],
        "common-too-wide": [(6, mask), (7, varint(256) + every)],
        "difference-too-wide": [(8, mask), (9, b"\0" + raw_block(np.array([1, 256, 0], "uint16")))],
    }
    for name, substreams in faults.items():
        yield small("invalid", name, 8, block(*substreams, *STORED))
    yield small("invalid", "bool-of-2", 8, block((6, every), (7, b"\2" + every), codec=0, top=0), "bool")
    yield small(
        "invalid",
        "inner-block-with-mapping",
        6,
        block((6, block((0, b"\0\0\1"), *STORED)), (7, values), *STORED),
    )
    lossy = _payloads(sbc.encode(CODES[:4], codec="dsapq"))
    outer = block((6, every), (7, b"\0" + _without_extras(lossy[schemas.TILE])), codec=0, top=0)
    yield case("invalid", "inner-block-lossy", [6], one_tile_file(outer, (1, 1, 2, 2), "uint8"))


def _shared() -> Iterator[FileCase]:
    payloads = _payloads(sbc.encode(waves((8, 8, 8), 200).astype("uint8"), codec="fsvq"))
    tile, shared = payloads[schemas.TILE], payloads[schemas.SHARED]
    yield case("common", "shared-record", [9], one_tile_file(tile, (8, 8, 8), "uint8", shared=[shared]))
    faults = {"absent": [], "not-the-last": [shared, shared], "of-another-codec": [b"\5" + shared[1:]]}
    for name, records in faults.items():
        yield case(
            "invalid", f"shared-record-{name}", [9], one_tile_file(tile, (8, 8, 8), "uint8", shared=records)
        )
    longer = CodedBlock.from_bytes(tile)
    longer = dataclasses.replace(longer, extras=longer.extras | {"shared": b"\0\0"})
    data = one_tile_file(longer.to_bytes(), (8, 8, 8), "uint8", shared=[shared])
    yield case("invalid", "shared-number-left-over", [9], data)
    useless = one_tile_file(block((1, b"\0"), *STORED), SHAPE, "uint8", shared=[b"\1\0x"])
    yield case("invalid", "shared-record-of-no-use", [9], useless)


def _payloads(file: bytes) -> dict[int, bytes]:
    return {record.key.type: record.payload for record in Parser(sbc.Limits()).feed(file)}


def _without_extras(payload: bytes) -> bytes:
    return dataclasses.replace(CodedBlock.from_bytes(payload), extras={}).to_bytes()
