"""Conformance cases for the container."""

from __future__ import annotations

import dataclasses
import io
import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

import streamcodec as sbc
from spec.cases.case import FileCase
from spec.cases.container_codebooks import codebooks_cases
from spec.cases.container_header import header_cases
from spec.cases.container_index import index_cases
from spec.cases.container_metadata import metadata_cases
from spec.cases.container_previews import preview_cases
from spec.cases.drafts import PICTURE, SMALL, invalid, tile, tiled, valid, waves
from spec.cases.files import Draft
from streamcodec.container import schemas
from streamcodec.container.header import Guarantee, Header
from streamcodec.container.records import RecordKey, build_record, salted_marker
from streamcodec.container.schemas import ATTRS, BLOB, HEADER_COPY, PAGE, SHARED, TILE


def cases() -> Iterator[FileCase]:
    for group in (
        _from_the_writer,
        _odd_but_valid,
        _edges,
        _framing,
        header_cases,
        _slabs,
        preview_cases,
        metadata_cases,
        index_cases,
        codebooks_cases,
        _huge,
    ):
        yield from group()


def _from_the_writer() -> Iterator[FileCase]:
    for dtype in schemas.DTYPES:
        array = waves((3, 6, 7)) > 50 if dtype == "bool" else waves((3, 6, 7)).astype(dtype)
        yield valid("common", dtype, [9, 11], sbc.encode(array * (1 - 2j) if "complex" in dtype else array))
    volume = waves((9, 14, 19), 3000).astype("int16")
    yield valid("common", "tiles", [11, 12, 18, 19], sbc.encode(volume, tile=(2, 5, 7)))
    yield valid("common", "previews", [13], sbc.encode(volume, tile=(4, 8, 16), levels=2))
    for name, target in (("max-error", {"max_error": 20}), ("psnr", {"psnr": 35}), ("bits", {"bits": 2})):
        yield valid("common", name, [11], sbc.encode(volume, **target))
    decades = np.exp(waves((9, 14, 19), 12)).astype("float32")
    yield valid("common", "max-relative-error", [24], sbc.encode(decades, max_relative_error=0.05))
    attrs = {"spacing": [2.5, 1, 1], "名前": "é", "$x": [math.nan, -math.inf]}
    yield valid("common", "metadata", [16, 17], sbc.encode(PICTURE, attrs=attrs, blobs={"é": b"\0\1"}))
    for shape in ((), (0,), (0, 5, 5), (5, 0), (2,) * 8):
        name = "shape-" + ("x".join(map(str, shape)) or "none")
        yield valid("common", name, [9], sbc.encode(np.arange(1, math.prod(shape) + 1).reshape(shape)))
    file = io.BytesIO()
    with sbc.Writer(file, (14, 19), "int16", tile=(4, 14, 19), levels=1) as writer:
        for start, stop in ((0, 1), (1, 7), (7, 9)):
            writer.write(volume[start:stop])
            writer.flush()
    yield valid("common", "flushed-stream", [12, 13], file.getvalue())


def _odd_but_valid() -> Iterator[FileCase]:
    draft = tiled()
    draft.end(4)
    tile(tile(draft.add(RecordKey(ATTRS), b'{"appended": true}'), 4, 0, 1), 4, 1, 1).end(5)
    yield valid("common", "appended", [22], draft.end(5))
    draft = tile(Draft(SMALL).add(RecordKey(ord("z"), 9, 2**63, 7, 1), b"later"), 0, 0).add(
        RecordKey(ord("q"))
    )
    yield valid(
        "unusual",
        "skippable-records",
        [5],
        tile(draft, 0, 1).add(RecordKey(HEADER_COPY), draft.header).end(2),
    )
    yield valid(
        "unusual",
        "announced-too-long",
        [9],
        tiled(dataclasses.replace(SMALL, announced=2**62)).end(4, flags=1),
    )
    yield valid(
        "unusual",
        "no-samples-but-long",
        [9, 20],
        Draft(dataclasses.replace(SMALL, slice_shape=(0,))).end(2**40),
    )
    unused = tiled().add(RecordKey(SHARED), b"\xc8 a codec of the future")
    yield valid("unusual", "unnamed-shared-record", [7, 14], unused.add(RecordKey(SHARED, number=1)).end(4))
    draft = tiled()
    a, b, c, d = draft.entries
    draft.page([a, d], 3)
    root = [draft.page([a, draft.page([draft.page([b], 1)], 31), c], 32), d]
    yield valid("unusual", "lopsided-index", [18, 19], draft.end(4, root))
    draft = tiled().add(RecordKey(ATTRS), b' {"a": 1, "a": {"$float": "inf"}, "$$": "\\ud800"}\n')
    draft.add(RecordKey(ATTRS, number=1), b"{}").add(RecordKey(BLOB), b"\1a").add(
        RecordKey(BLOB, number=1), b"\1ab"
    )
    yield valid("unusual", "repeated-metadata", [7, 16, 17], draft.end(4))
    promise = Guarantee(False, 1e300, -3.0, 0.0, 1e300)
    header = dataclasses.replace(
        SMALL, guarantee=promise, fill_value=np.uint8(0), levels=16, codec="x" * 1900
    )
    yield valid("unusual", "full-header", [8, 10], tiled(header).end(4))
    for name, text in (("of-1", "1.0"), ("of-0", "1e-400"), ("no-number", "nan"), ("with-a-codec", "5e-324")):
        header = dataclasses.replace(SMALL, guarantee=Guarantee(False), codec=f"x;max_relative_error={text}")
        yield valid("unusual", f"max-relative-error-{name}", [24], tiled(header).end(4))


def _edges() -> Iterator[FileCase]:
    draft = Draft(dataclasses.replace(SMALL, slice_shape=(0,)))
    draft.end(9, flags=1)
    yield valid("unusual", "no-samples-and-shrinking", [20, 22], draft.end(3))
    for name, shape in {
        "longest": (2**62, 0),
        "widest": (0, 2**62),
        "in-wide-slices": (3, 0, 5),
        "in-extents-of-63-bits": (0, 7, (2**63 - 1) // 7),
    }.items():
        header = Header(np.dtype("uint8"), "zyx"[-len(shape) :], shape[1:], (1,) * len(shape))
        yield valid("unusual", f"no-samples-{name}", [9, 20], Draft(header).end(shape[0]))


def _framing() -> Iterator[FileCase]:
    good = tiled().end(4)
    first = tiled().entries[0].offset

    def flipped(offset: int) -> bytes:
        return good[:offset] + bytes([good[offset] ^ 1]) + good[offset + 1 :]

    yield invalid("signature", 1, b"\x89PNG" + good[4:])
    yield invalid("text-mode", 1, good.replace(b"\r\n", b"\n", 1))
    yield invalid("version-2", 2, good[:8] + b"\2" + good[9:])
    for name, offset in (
        ("header", 41),
        ("head", first + 27),
        ("payload", first + 38),
        ("end", len(good) - 1),
    ):
        yield invalid(f"checksum-of-{name}", 3, flipped(offset))
    draft = tiled()
    draft.data += build_record(salted_marker(draft.header) ^ 1, RecordKey(HEADER_COPY), draft.header)
    yield invalid("foreign-marker", 3, draft.end(4))
    draft = tiled()
    head = build_record(salted_marker(draft.header), RecordKey(ord("z")), b"")[:26]
    draft.add(RecordKey(ord("z")))
    wrong = struct.pack("<I", zlib.crc32(head) ^ 1)
    draft.data = draft.data[:-8] + wrong + wrong  # no payload, so its checksum is what it continues from
    yield invalid("checksum-of-head-alone", 3, draft.end(4))
    yield invalid("attributes-with-level", 4, tiled().add(RecordKey(ATTRS, level=1), b"{}").end(4))
    yield invalid("end-with-level", 4, tiled().end(4, level=1))
    yield invalid("page-with-depth", 4, tiled().add(RecordKey(PAGE, number=1, depth=1), good[-44:-13]).end(4))
    yield invalid("critical-record", 6, tiled().add(RecordKey(ord("Z"))).end(4))
    yield invalid("type-not-a-letter", 6, tiled().add(RecordKey(0xE9)).end(4))
    yield invalid("type-before-a", 6, tiled().add(RecordKey(ord("a") - 1)).end(4))
    yield invalid("type-after-z", 6, tiled().add(RecordKey(ord("z") + 1)).end(4))
    yield invalid("blob-number-skipped", 7, tiled().add(RecordKey(BLOB, number=1), b"\1a").end(4))
    yield invalid("empty", 21, b"")
    yield invalid("cut-in-a-tile", 21, good[: first + 35])
    yield invalid("cut-between-records", 21, tiled().data)
    yield invalid("byte-after-the-end", 21, good + b"\0")
    draft = tiled()
    draft.end(4)
    yield invalid("torn-append", 21, tile(tile(draft, 4, 0), 4, 1).data)
    yield invalid("header-alone", 21, Draft(SMALL).data)
    draft = tiled()
    draft.end(4)
    yield invalid("skippable-record-after-the-end", 21, draft.add(RecordKey(ord("z"), start=4)).data)


def _slabs() -> Iterator[FileCase]:
    yield invalid("tiles-swapped", 12, tiled(SMALL, (0, 1), (0, 0)).end(2))
    yield invalid("slabs-swapped", 12, tiled(SMALL, (2, 0), (2, 1), (0, 0), (0, 1)).end(4))
    yield invalid("slabs-overlap", 12, tiled(SMALL, (0, 0), (0, 1), (1, 0), (1, 1)).end(3))
    yield invalid("depths-differ", 12, tiled(SMALL, (0, 0, 1), (0, 1, 2)).end(2))
    yield invalid("slab-too-deep", 12, tiled(SMALL, (0, 0, 3), (0, 1, 3)).end(3))
    yield invalid("slab-without-its-first-tile", 12, tiled(SMALL, (0, 1)).end(2))
    draft = tiled()
    for number in range(2):
        draft.add(RecordKey(TILE, start=4, number=number), b"\0\0")
    yield invalid("slab-of-no-depth", 12, draft.end(4))
    yield invalid("level-not-in-header", 12, tile(tiled(), 0, 0, 2, 1).end(4))
    levelled = dataclasses.replace(SMALL, levels=1)
    yield invalid(
        "preview-too-early", 13, tiled(levelled, (0, 0), (0, 1), (0, 0, 2, 1), (2, 0), (2, 1)).end(4)
    )
    yield invalid("end-inside-a-slab", 20, tiled(SMALL, (0, 0), (0, 1), (2, 0)).end(2))
    draft = tiled(SMALL, (0, 0), (0, 1), (2, 0))
    draft.end(2)
    yield invalid("earlier-end-inside-a-slab", 20, tile(draft, 2, 1).end(4))
    yield invalid("length-too-long", 20, tiled().end(5))
    yield invalid("length-too-short", 20, tiled().end(2))
    yield invalid("end-flag", 20, tiled().end(4, flags=2))
    yield invalid("end-offset", 20, tiled().end(4, shift=-1))
    empty = dataclasses.replace(SMALL, slice_shape=(0,))
    yield invalid("tile-of-empty-slices", 12, Draft(empty).add(RecordKey(TILE, depth=2), b"\0\0").end(2))
    yield invalid("length-out-of-range", 20, Draft(empty).end(2**62 + 1))
    yield invalid("no-axes-no-sample", 20, Draft(Header(np.dtype("uint8"), "", (), ())).end(0))


def _huge() -> Iterator[FileCase]:
    """Files under 1 KiB whose claims no decoder should believe."""
    big = 2**31
    yield invalid(
        "huge-shape", 23, Draft(Header(np.dtype("uint8"), "zyx", (big, big), (1, 4096, 4096))).end(big)
    )
    yield invalid(
        "large-shape", 23, Draft(Header(np.dtype("uint8"), "zyx", (2048, 2048), (1, 4096, 4096))).end(2048)
    )
    draft = Draft(Header(np.dtype("float64"), "zyx", (big, big), (big, big, big)))
    yield invalid("huge-tile", 23, draft.add(RecordKey(TILE, depth=big), b"\0\0").end(big))
    claims = {"codebook": (SHARED, 28), "metadata": (ATTRS, 27), "index": (PAGE, 29), "record": (TILE, 31)}
    for name, (kind, power) in claims.items():
        draft = tiled()
        head = build_record(salted_marker(draft.header), RecordKey(kind), b"")[:22] + struct.pack(
            "<I", 2**power
        )
        draft.data += head + zlib.crc32(head).to_bytes(4, "little")
        yield invalid(f"huge-{name}", 23, draft.end(4))
