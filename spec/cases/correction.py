"""Files that cover spec/correction.md."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

import streamcodec as sbc
from spec.cases.case import FileCase
from spec.cases.mapping import signal_file
from spec.cases.predictive import scene
from streamcodec.dsp.entropy import pack
from streamcodec.fields import varint

_CODES = [10, 22, 30, 40, 50, 59]


def correction(tolerance: int, gaps: Sequence[int], symbols: Sequence[int]) -> bytes:
    packed = pack(np.array(gaps, np.uint32))
    return (
        varint(tolerance)
        + varint(len(gaps))
        + varint(len(packed))
        + packed
        + pack(np.array(symbols, np.uint32))
    )


def cases() -> Iterator[FileCase]:
    volume = scene((1, 8, 20, 24), 4095)[0]
    yield FileCase("few", "common", ("COR-1",), sbc.encode(volume, codec="wavelet", max_error=90))
    yield FileCase("many", "common", ("COR-1",), sbc.encode(volume[0], codec="bitplane", max_error=1))
    for name, data in {
        "every-code": correction(0, [0] * 6, [0] * 6),
        "last-code": correction(3, [5], [1]),
        "clipped": correction(2**30 - 1, [1, 1], [2**32 - 2, 2**32 - 1]),
        "product-wraps": correction(2**15, [1, 1], [2 * 65534, 2 * 65534 + 1]),
    }.items():
        yield FileCase(name, "unusual", ("COR-1",), signal_file("uint8", _CODES, correction=data))
    for name, requirement, data in (
        ("tolerance-too-wide", "COR-2", correction(2**30, [1], [0])),
        ("no-count", "COR-2", correction(1, [], [])),
        ("cut-short", "COR-2", correction(1, [3], [0])[:-1]),
        ("list-left-over", "COR-2", correction(1, [3], [2]) + b"\0\0"),
        ("count-past-the-block", "COR-3", correction(1, [0] * 7, [0] * 7)),
        ("largest-count", "COR-3", varint(1) + varint(2**32 - 1) + varint(0)),
        ("gap-past-the-block", "COR-3", correction(1, [2, 3], [0, 0])),
        ("gap-wraps", "COR-3", correction(1, [2, 2**32 - 1], [0, 0])),
    ):
        yield FileCase(name, "invalid", (requirement,), signal_file("uint8", _CODES, correction=data))
    widest = signal_file("uint32", [5, 2**31 - 1], correction=correction(2**30 - 1, [0, 0], [0, 1]))
    yield FileCase("widest-codes", "unusual", ("COR-1", "COR-4"), widest)
    wide = signal_file("uint32", [0, 2**31], correction=correction(1, [0], [0]))
    yield FileCase("codes-too-wide", "invalid", ("COR-4",), wide)
