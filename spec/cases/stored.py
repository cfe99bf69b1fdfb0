"""Conformance cases for `stored`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import zstandard

from spec.cases.case import BlockCase
from spec.cases.frames import deceptive_frames, edge_frames

CODES = np.arange(60, dtype="uint16") * 5
RAW = CODES.tobytes()


def case(kind: str, name: str, requirement: int, method: int, samples: bytes, top: int = 300) -> BlockCase:
    streams = {"method": bytes([method]), "samples": samples}
    return BlockCase(name, kind, (f"STO-{requirement}",), "stored", (1, 3, 4, 5), top, streams)


def cases() -> Iterator[BlockCase]:
    frame = zstandard.compress(RAW)
    wide = CODES.astype("uint64") << np.uint64(55)
    yield case("common", "raw", 1, 0, RAW)
    yield case("common", "zstd", 2, 1, frame)
    yield case(
        "common",
        "shuffled",
        3,
        2,
        zstandard.compress(wide.view("uint8").reshape(-1, 8).T.tobytes()),
        2**64 - 1,
    )
    yield case(
        "unusual", "frame-with-checksum", 2, 1, zstandard.ZstdCompressor(write_checksum=True).compress(RAW)
    )
    yield case("unusual", "three-bytes-take-four", 1, 0, CODES.astype("uint32").tobytes(), 2**16)
    for top, dtype in ((256, "uint16"), (2**32 - 1, "uint32"), (2**32, "uint64")):
        codes = np.linspace(0, top, CODES.size).astype(dtype)
        yield case("unusual", f"top-of-{top}", 1, 0, codes.tobytes(), top)
    yield case("invalid", "method-3-with-a-frame", 4, 3, frame)
    yield case("invalid", "too-long", 4, 0, RAW + b"\0\0")
    yield case("invalid", "method-3", 4, 3, RAW)
    yield case("invalid", "too-short", 4, 0, RAW[:-1])
    yield case("invalid", "frame-too-long", 4, 1, zstandard.compress(RAW + b"\0\0"))
    yield case(
        "invalid",
        "frame-without-size",
        4,
        1,
        zstandard.ZstdCompressor(write_content_size=False).compress(RAW),
    )
    yield case("invalid", "bytes-after-frame", 4, 1, frame + zstandard.compress(b""))
    yield case("invalid", "above-top", 4, 0, RAW, 294)
    raw = case("invalid", "method-left-over", 4, 0, RAW)
    yield replace(raw, substreams=raw.substreams | {"method": b"\0\0"})
    for name, kind, odd in edge_frames(RAW):
        yield case(kind, name, 4, 1, odd)
    for name, odd in deceptive_frames(RAW):
        yield case("invalid", name, 4, 1, odd)
