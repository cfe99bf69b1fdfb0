"""Blocks that cover spec/dsapq.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spec.cases.case import BlockCase, Kind
from spec.cases.planar import changed, encoded, noise
from streamcodec.codecs.dsapq.codebooks import Design
from streamcodec.dsp import bits, entropy
from streamcodec.fields import varint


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
    yield from _ranges()
    yield from _single_faults()
    yield _four_parts()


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


_PART = _part(levels=2, run=1, centre=100, scale=2560)


def _tiny(name: str, kind: Kind, requirement: str, planes: int = 1, **fields: Any) -> BlockCase:
    """Planes of two samples, whose symbols are packed zeros and so fit any fields, in range or not."""
    p = {"packed": 1, "predictor": 1, "source": 0, "eta": 0, "rho": 128, "parts": [_PART]} | fields
    head = bytes([p["packed"], p["predictor"], p["source"], p["eta"]]) + varint(p["rho"])
    head += bytes([len(p["parts"])]) + b"".join(varint(n) for part in p["parts"] for n in part.values())
    streams = {"parameters": head, "starts": bytes([90] * planes)}
    return BlockCase(name, kind, (requirement,), "dsapq", (planes, 1, 1, 2), 255, streams)


def _with_streams(case: BlockCase, **streams: bytes) -> BlockCase:
    return replace(case, substreams=case.substreams | streams)


def _with_design(name: str, kind: Kind, requirement: str, eta: int, levels: int) -> BlockCase:
    words = np.arange(levels << eta, dtype="<i2") * 16 - 2048
    record = bytes([eta]) + levels.to_bytes(2, "little") + words.tobytes()
    return replace(_tiny(name, kind, requirement, source=2, eta=eta), shared=record)


def _ranges() -> Iterator[BlockCase]:
    """A field is one step outside its range, and all else is right."""
    for field, value in [("packed", 2), ("source", 3), ("rho", 257)]:
        yield _tiny(f"{field}-too-large", "invalid", "DSAPQ-1", **{field: value})
    for field, below, above in [("levels", 1, 4097), ("run", 0, 257), ("scale", 0, 2**26 + 1)]:
        yield _tiny(f"{field}-too-small", "invalid", "DSAPQ-1", parts=[_PART | {field: below}])
        yield _tiny(f"{field}-too-large", "invalid", "DSAPQ-1", parts=[_PART | {field: above}])
    yield _tiny("no-parts", "invalid", "DSAPQ-1", parts=[])
    yield _tiny("five-parts", "invalid", "DSAPQ-1", planes=5, parts=[_PART] * 5)
    yield _with_design("eta-too-large", "invalid", "DSAPQ-1", eta=7, levels=2)
    yield _with_design("design-too-small", "invalid", "DSAPQ-6", eta=0, levels=1)
    yield _with_design("design-too-large", "invalid", "DSAPQ-6", eta=0, levels=257)
    yield _with_design("largest-design", "unusual", "DSAPQ-4", eta=0, levels=256)


def _single_faults() -> Iterator[BlockCase]:
    """A decoder that lacks the one check finds nothing else to refuse."""
    two_parts = _tiny("a-part-for-each-slice", "invalid", "DSAPQ-2", planes=2, parts=[_PART] * 2)
    yield replace(two_parts, shape=(1, 2, 1, 2))
    parts = [_PART, _PART | {"centre": 256}]
    yield _tiny("second-centre-above-top", "invalid", "DSAPQ-2", planes=2, parts=parts)
    choices = entropy.pack(np.array([0, 2]))
    yield _with_streams(_tiny("second-choice-too-large", "invalid", "DSAPQ-10", eta=1), choices=choices)
    group = _tiny("group-just-too-large", "invalid", "DSAPQ-10", packed=0, parts=[_PART | {"levels": 3}])
    yield _with_streams(group, indices=bits.to_bytes([3**2], 4))


def _four_parts() -> BlockCase:
    """Planes of 2x2, each with its own way to share fields.

    The first has the words -1, 0 and 1, and its last prediction falls just short of rounding up. With 31
    levels, longer fields save nothing, so none is shared. 2500 levels go two to a field.
    """
    parts = [_part(3, 1, 100, 256), _part(2, 1, 0, 1), _part(31, 1, 100, 2560), _part(2500, 1, 100, 2560)]
    groups = [int("1211", 3), 1, 0, 1, 0, 30, 3, 16, 9, 2500 * 2400 + 90, 2500 * 700 + 1900]
    indices = bits.to_bytes(groups, np.repeat([7, 1, 5, 23], [1, 4, 4, 2]))
    case = _tiny("four-parts", "unusual", "DSAPQ-7", packed=0, rho=255, parts=parts)
    case = _with_streams(case, starts=bytes([100, 255, 90, 90]), indices=indices)
    return replace(case, shape=(4, 1, 2, 2))
