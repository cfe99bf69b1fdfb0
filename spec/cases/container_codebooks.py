"""The container's cases for shared records and codebook files."""

from __future__ import annotations

import io
from collections.abc import Iterator

import numpy as np

import streamcodec as sbc
from spec.cases.case import FileCase
from spec.cases.drafts import invalid, tiled, valid, waves
from spec.cases.files import Draft, one_tile_file
from spec.cases.planar import encoded
from streamcodec.codecs.dsapq.codebooks import Design
from streamcodec.codecs.registry import choose
from streamcodec.container.header import Header
from streamcodec.container.records import RecordKey
from streamcodec.container.schemas import SHARED
from streamcodec.reading.codebooks import Codebook
from streamcodec.tile.stages.substreams import CodedBlock
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.training import train


def codebooks_cases() -> Iterator[FileCase]:
    cube = waves((16, 16, 16), 200).astype("uint8")
    file = io.BytesIO()
    with sbc.Writer(file, (16, 16), "uint8", codec="fsvq", tile=(16, 16, 16)) as writer:
        writer.write(cube // 40)
        writer.write(255 - cube.T)
    yield valid("common", "stream-with-codebooks", [14], file.getvalue())
    ours, other = (train([volume], WriteOptions(codec="fsvq")).to_file() for volume in (cube, cube // 2))
    external = sbc.encode(cube, codec="fsvq:embed=false", codebook=ours)
    yield valid("common", "external-codebook", [15], external, ours)
    yield invalid("codebook-not-given", 15, external)
    yield invalid("wrong-codebook", 15, external, other)
    unneeded = tiled().add(RecordKey(SHARED), b"\x09\1" + bytes(32))
    yield valid("unusual", "external-codebook-that-no-tile-needs", [14, 15], unneeded.end(4))
    yield from _external_faults()


def _codebook_file(*payloads: bytes) -> bytes:
    draft = Draft(Header(np.dtype("uint8"), "x", (), (1,)))
    for number, payload in enumerate(payloads):
        draft.add(RecordKey(SHARED, number=number), payload)
    return draft.end(0)


def _external_faults() -> Iterator[FileCase]:
    """In each, the decoder could decode the tile if it took what it is given."""
    book = Codebook(choose("dsapq").entry, Design(np.array([[-900, 0, 900]])).tobytes())
    case = encoded("", "", "dsapq:levels=3", (1, 1, 4, 4), shared=book.content)
    block = CodedBlock(book.entry, case.top, case.substreams, {"shared": b"\0"}).to_bytes()
    whole, hashed = book.to_payload(), book.to_payload(embed=False)
    other = Codebook(book.entry, Design(np.array([[-901, 0, 900]])).tobytes()).to_payload()
    for name, record, given in (
        ("codebook-hash-too-long", hashed + b"\0", [whole]),
        ("codebook-external-is-2", hashed[:1] + b"\2" + hashed[2:], [whole]),
        ("codebook-of-another-hash", hashed, [other]),
        ("codebook-file-of-no-record", hashed, []),
        ("codebook-file-of-two-records", hashed, [whole, whole]),
        ("codebook-file-is-external", hashed, [hashed[:2] + book.content]),
    ):
        yield invalid(
            name, 15, one_tile_file(block, case.shape, "uint8", shared=[record]), _codebook_file(*given)
        )
