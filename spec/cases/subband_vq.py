"""Blocks that cover spec/subband-vq.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spec.cases.case import BlockCase, Kind
from spec.cases.frames import edge_frames
from spec.cases.planar import encoded, noise, picture
from streamcodec.codecs.interface import Context, Quality
from streamcodec.codecs.subband_vq import CODEC, SubbandVq, codebooks
from streamcodec.codecs.subband_vq.bitstream import HEADER, MAX_GAIN
from streamcodec.dsp import bits, entropy

_ONE_BLOCK = {"pack": 0, "low_width": 0, "low_coarse": 0, "low_step": 1, "low_base": 200 << 13}


def _stage(blocks: int, *classes: tuple[int, int]) -> dict[str, Any]:
    listed = [{"book": book, "gain": gain} for book, gain in classes]
    return {"blocks": blocks, "class_count": len(classes), "classes": listed}


def _made(
    name: str,
    kind: Kind,
    requirements: str,
    stages: list[dict[str, Any]],
    streams: dict[str, bytes],
    **low: int,
) -> BlockCase:
    """A 16x16 block, which has one 4x4 block in each band."""
    header = HEADER.build({**_ONE_BLOCK, **low, "stage_count": len(stages), "stages": stages})
    substreams = {"header": header, **streams}
    return BlockCase(name, kind, tuple(requirements.split()), "subband-vq", (1, 1, 16, 16), 255, substreams)


def _steered(name: str, requirements: str, step: float, pack: bool) -> BlockCase:
    block = picture((1, 1, 30, 41), 255)
    streams = CODEC.encode(block, SubbandVq(pack=pack), Quality(step), Context())
    return BlockCase(
        name, "common", tuple(requirements.split()), "subband-vq", block.layout.shape, 255, streams
    )


def _own_books() -> bytes:
    values = np.frombuffer(noise(15 * 16 * 5), np.int8).astype(np.int16)
    return codebooks.dump(
        [codebooks.Book(part.reshape(15, -1, 16)) for part in np.split(values, [15 * 16 * 2])]
    )


def cases() -> Iterator[BlockCase]:
    yield from _valid()
    yield from _invalid()
    yield from _frames()


def _valid() -> Iterator[BlockCase]:
    plain = "SVQ-2 SVQ-7 SVQ-10 SVQ-15"
    yield encoded("paper", plain, "subband-vq", (1, 1, 32, 48))
    yield encoded("no-modes-16-bits", plain, "subband-vq:m1=0", (1, 2, 17, 19), 65535)
    colour = "subband-vq:m1=1/10,sizes=0/16/128,pack=true"
    yield encoded("packed-colour", "SVQ-8 SVQ-11 SVQ-15", colour, (3, 1, 33, 31), 2**17 - 1)
    yield encoded("own-books", "SVQ-3", "subband-vq:m1=1/10,sizes=0/2/3", (1, 1, 20, 20), shared=_own_books())
    yield encoded("folded", "SVQ-16", "subband-vq", (1, 1, 1, 300))
    yield _steered("stages", "SVQ-7 SVQ-10 SVQ-12", 7, pack=False)
    yield _steered("packed-stages", "SVQ-8 SVQ-11 SVQ-12", 7, pack=True)
    every_book = _stage(15, *((1 + mode % 9, 2**16 + mode) for mode in range(16)))
    widths = [min(1 + mode % 9, 8) for mode in range(15)]
    streams = {
        "modes": bits.to_bytes(range(15), 4),
        "indices": bits.to_bytes((1 << np.array(widths)) - 1, widths),
    }
    yield _made("every-book", "unusual", "SVQ-2 SVQ-10", [every_book], streams)
    loud = [_stage(15, (8, MAX_GAIN)), _stage(15, (9, MAX_GAIN)), _stage(15, (8, 2**22))]
    streams = {"low": noise(45), "indices": noise(45)}
    extreme = {"low_width": 23, "low_coarse": 32, "low_step": 3, "low_base": 2**23 - 1}
    yield _made("clipped-bands", "unusual", "SVQ-7 SVQ-12 SVQ-15", loud, streams, **extreme)


def _invalid() -> Iterator[BlockCase]:
    zeros, mixed = _stage(15, (0, 0)), _stage(15, (0, 0), (1, 9), (2, 9))
    yield _made("padding-bit-set", "invalid", "SVQ-1", [_stage(15, (1, 9))], {"indices": b"\0\1"})
    yield _made("indices-cut", "invalid", "SVQ-1", [_stage(15, (8, 9))], {"indices": noise(14)})
    yield replace(_made("shared-cut", "invalid", "SVQ-4", [zeros], {}), shared=_own_books()[:-1])
    yield _made("coarse-without-bits", "invalid", "SVQ-5", [zeros], {}, low_coarse=1)
    yield _made("unknown-book", "invalid", "SVQ-6", [_stage(15, (0, 0), (10, 9))], {"modes": bytes(2)})
    too_wide = {"low": entropy.pack(np.array([8] + [0] * 15))}
    yield _made("wide-low-code", "invalid", "SVQ-9", [zeros], too_wide, pack=1, low_width=2)
    yield _made("stage-miscounted", "invalid", "SVQ-13", [zeros, _stage(1, (0, 0))], {})
    yield _made("first-stage-miscounted", "invalid", "SVQ-13", [_stage(14, (0, 0))], {})
    too_many = [_stage(15, (1, 9)), _stage(16, (0, 0))]
    yield _made("stage-too-large", "invalid", "SVQ-13", too_many, {"indices": bytes(2)})
    longer = _made("header-left-over", "invalid", "SVQ-5", [zeros], {})
    yield replace(longer, substreams={"header": longer.substreams["header"] + b"\0"})
    yield _made("unknown-mode", "invalid", "SVQ-14", [mixed], {"modes": b"\xc0\0\0\0"})
    past = _made("index-past-end", "invalid", "SVQ-14", [_stage(15, (11, 9))], {"indices": b"\xc0\0\0\0"})
    yield replace(past, shared=_own_books())


def _frames() -> Iterator[BlockCase]:
    """One book of two words, with only low bytes."""
    count = 15 * 2 * 16
    for name, kind, frame in edge_frames(noise(count) + bytes(count)):
        case = _made(name, kind, "SVQ-4", [_stage(15, (10, 2**16))], {"indices": b"\x5a\x5a"})
        yield replace(case, shared=codebooks.RECORD.build({"count": 1, "sizes": [2], "words": frame}))
