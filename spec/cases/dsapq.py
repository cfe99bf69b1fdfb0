"""Blocks that cover spec/dsapq.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spec.cases.case import BlockCase
from spec.cases.planar import changed, encoded, noise
from streamcodec.codecs.dsapq.codebooks import Design
from streamcodec.dsp import bits, entropy


def _part(levels: int, run: int, centre: int, scale: int) -> dict[str, int]:
    return {"levels": levels, "run": run, "centre": centre, "scale": scale}


def cases() -> Iterator[BlockCase]:
    yield (plain := encoded("paper", "DSAPQ-3 DSAPQ-7 DSAPQ-12", "dsapq", (1, 1, 16, 16)))
    serpentine = "dsapq:eta=0,levels=19,predictor=previous,distribution=gaussian,rho=0.9"
    yield (lloyd := encoded("lloyd-max", "DSAPQ-3 DSAPQ-7 DSAPQ-11", serpentine, (1, 2, 7, 9)))
    colour = "dsapq:eta=1,m=5,levels=5,pack=true"
    yield (packed := encoded("packed-colour", "DSAPQ-3 DSAPQ-8 DSAPQ-12", colour, (3, 1, 33, 31), 510))
    yield encoded("deep-many-planes", "DSAPQ-3 DSAPQ-7", "dsapq:eta=3,m=7,levels=300", (5, 1, 6, 3), 65535)
    record = Design(np.arange(-96, 96).reshape(64, 3) * 30 + [-900, 0, 900]).tobytes()
    yield (own := encoded("shared", "DSAPQ-4 DSAPQ-7", "dsapq:m=3,levels=7", (1, 1, 9, 11), shared=record))

    extreme = {"starts": b"\x12\x34\x80", "choices": noise(128), "indices": noise(384)}
    parts = [_part(4096, 1, 2**17 - 1, 2**26)]
    wild = changed(plain, "random-extreme", "unusual", "DSAPQ-3 DSAPQ-12", extreme, parts=parts, rho=77)
    yield replace(wild, top=2**17 - 1)
    one_part = {"starts": noise(4), "choices": noise(2), "indices": noise(128)}
    parts = [_part(16, 256, 0, 900)]
    wide = changed(plain, "one-part", "unusual", "DSAPQ-7 DSAPQ-11", one_part, parts=parts, predictor=0)
    yield replace(wide, shape=(2, 2, 8, 8))
    nothing = {"choices": b"", "indices": b""}
    yield changed(plain, "packed-zeros", "unusual", "DSAPQ-8", nothing, packed=1, rho=0)

    head = plain.substreams["parameters"]
    yield changed(plain, "bad-predictor", "invalid", "DSAPQ-1", {"parameters": b"\0\2" + head[2:]})
    yield changed(plain, "too-many-parts", "invalid", "DSAPQ-2", parts=[_part(16, 16, 9, 900)] * 2)
    yield changed(plain, "centre-above-top", "invalid", "DSAPQ-2", parts=[_part(16, 16, 256, 900)])
    yield replace(changed(plain, "start-above-top", "invalid", "DSAPQ-2", {"starts": b"\xff"}), top=254)
    yield changed(plain, "eta-not-built-in", "invalid", "DSAPQ-5", {"choices": bytes(10)}, eta=5)
    yield changed(plain, "no-shared-record", "invalid", "DSAPQ-5", source=2)
    yield replace(changed(plain, "unused-shared-record", "invalid", "DSAPQ-5"), shared=record)
    yield replace(changed(own, "falling-words", "invalid", "DSAPQ-6"), shared=record[:-2] + b"\0\x80")
    yield changed(plain, "indices-cut", "invalid", "DSAPQ-9", {"indices": plain.substreams["indices"][:-1]})
    indices = lloyd.substreams["indices"]
    yield changed(plain, "choices-left-over", "invalid", "DSAPQ-9", {"choices": bytes(9)})
    yield changed(lloyd, "index-too-large", "invalid", "DSAPQ-10", {"indices": b"\xff\xff" + indices[2:]})
    choices = {"choices": entropy.pack(np.full(3 * 205, 2))}
    yield changed(packed, "choice-too-large", "invalid", "DSAPQ-10", choices)
    yield changed(plain, "parameters-left-over", "invalid", "DSAPQ-1", {"parameters": head + b"\0"})
    yield replace(changed(own, "shared-left-over", "invalid", "DSAPQ-6"), shared=record + b"\0")
    for stream in ("starts", "indices"):
        longer = {stream: plain.substreams[stream] + b"\0"}
        yield changed(plain, f"{stream}-left-over", "invalid", "DSAPQ-9", longer)
    past = {"choices": b"", "indices": entropy.pack(np.arange(256) % 17)}
    parts = [_part(16, 16, 9, 900)]
    yield changed(plain, "packed-index-too-large", "invalid", "DSAPQ-10", past, packed=1, parts=parts)
    yield from _wide(plain)


def _wide(plain: BlockCase) -> Iterator[BlockCase]:
    """With `rho` 0 a sample is the centre plus its word, so each word shows unless it is clipped."""
    indices = [0, 4095, 1000, 3000, *range(2042, 2054)]
    streams = {"starts": bytes(3), "choices": b"", "indices": bits.to_bytes(indices, 12)}
    fields = {"source": 2, "eta": 0, "rho": 0, "parts": [_part(4096, 16, 2**16, 2**26 - 1)]}
    widest = changed(plain, "widest-words", "unusual", "DSAPQ-4 DSAPQ-7", streams, **fields)
    yield replace(
        widest, shape=(1, 1, 4, 4), top=2**17 - 1, shared=Design(np.array([[-32768, 32767]])).tobytes()
    )
    # 84 levels go five to a field of 32 bits.
    streams = {"choices": b"", "indices": bits.to_bytes([84**5 - 1, 2**31, 2**31 - 1], 32)}
    fields = {"eta": 0, "rho": 0, "parts": [_part(84, 16, 128, 4000)]}
    yield replace(
        changed(plain, "widest-fields", "unusual", "DSAPQ-7", streams, **fields), shape=(1, 1, 3, 5)
    )
