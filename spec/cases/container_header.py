"""The container's cases for the header."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spec.cases.case import FileCase
from spec.cases.drafts import SMALL, invalid, tiled, valid
from spec.cases.files import Draft
from streamcodec.container.header import Header
from streamcodec.container.records import PREAMBLE, UNSALTED_MARKER, RecordKey, build_record
from streamcodec.container.schemas import HEADER, HEADER_COPY, TILE
from streamcodec.fields import varint


def header_cases() -> Iterator[FileCase]:
    yield from _headers()
    yield from _one_sample()
    yield from _large_tiles()


def _headers() -> Iterator[FileCase]:
    good = SMALL.to_bytes()  # dtype, ndim, levels, flags, announced, 2 axes, 1 size, 2 extents
    copy = build_record(UNSALTED_MARKER, RecordKey(HEADER_COPY), good)
    yield invalid("first-record-is-a-copy", 8, PREAMBLE + copy + tiled().end(4)[len(PREAMBLE + copy) :])
    yield invalid("second-header", 8, tiled().add(RecordKey(HEADER), good).end(4))
    yield invalid("header-copy-differs", 8, tiled().add(RecordKey(HEADER_COPY), good + b"x").end(4))
    yield invalid("header-too-long", 8, tiled(good + b"x" * 2048).end(4))
    yield valid("unusual", "longest-header", [8, 10], tiled((good + b"~").ljust(2048)).end(4))
    yield invalid("header-a-byte-too-long", 8, tiled(good.ljust(2049)).end(4))
    faults = {
        "dtype-14": b"\x0e" + good[1:],
        "levels-17": good[:2] + b"\x11" + good[3:],
        "reserved-flag": good[:3] + b"\x20" + good[4:],
        "long-varint": good[:4] + b"\x85\x00" + good[5:],
        "varint-of-65-bits": good[:4] + varint(2**63 + 5)[:-1] + b"\2" + good[5:],
        "varint-of-11-bytes": good[:4] + varint(2**63 + 5)[:-1] + b"\x80\1" + good[5:],
        "varint-that-does-not-end": good[:4] + b"\x80" * 10 + good[5:],
        "announced-out-of-range": good[:4] + varint(2**62 + 2) + good[5:],
        "axis-letter": good.replace(b"yx", b"Yx"),
        "axis-twice": good.replace(b"yx", b"xx"),
        "axis-y-twice": good.replace(b"yx", b"yy"),
        "axis-z-twice": good.replace(b"yx", b"zz"),
        "tile-of-0": good[:-1] + b"\0",
        "header-cut-short": good[:-1],
        "codec-not-printable": good + b"\x1b[2J",
        "codec-below-a-space": good + b"\x1f",
        "codec-above-a-tilde": good + b"\x7f",
        "lossless-with-a-bound": good[:3] + b"\2" + good[4:] + np.float64(1).tobytes(),
        "bound-is-nan": good[:3] + b"\3" + good[4:] + np.float64("nan").tobytes(),
        "fill-too-wide": good[:3] + b"\x10" + good[4:] + b"\2\0\0",
    }
    for name, header in faults.items():
        yield invalid(name, 10, tiled(header).end(4))


def _large_tiles() -> Iterator[FileCase]:
    """Only the header's tile is large: the array, and so its one tile, has one sample."""
    for name, extents in (
        ("tile-too-large", (17, (2**28 + 1) // 17, 1, 1)),
        ("tile-wraps-at-32-bits", (65536, 65536, 1, 1)),
        ("tile-wraps-at-64-bits", (65536,) * 4),
    ):
        draft = Draft(Header(np.dtype("uint8"), "tzyx", (1, 1, 1), extents))
        yield invalid(name, 10, draft.add(RecordKey(TILE, depth=1), b"\0\0").end(1))


def _one_sample() -> Iterator[FileCase]:
    """Headers that the small picture's tiles would not fit."""

    def file(header: Header | bytes) -> bytes:
        return Draft(header).add(RecordKey(TILE, depth=1), b"\0\0").end(1)

    line = Header(np.dtype("complex128"), "x", (), (1,))
    yield valid("unusual", "widest-fill", [10], file(replace(line, fill_value=np.complex128(1 - 2j))))
    yield valid("unusual", "largest-tile", [10, 23], file(Header(np.dtype("uint8"), "x", (), (2**25,))))
    yield invalid("fill-too-narrow", 10, file(b"\x06\1\0\x10\0x\1" + b"\1\0"))
    yield invalid("nine-axes", 10, file(b"\5\x09\0\0\0" + b"t" * 9 + b"\1" * (8 + 9)))
    too_wide = b"\5\2\0\0\0yx" + varint(2**62 + 1) + b"\1\1"
    yield invalid("slice-too-wide", 10, Draft(too_wide).end(0))
