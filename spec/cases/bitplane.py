"""Blocks that cover spec/bitplane.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spec.cases.bitstrings import from_text
from spec.cases.case import BlockCase, Kind
from spec.cases.planar import changed, encoded, noise
from streamcodec.codecs.bitplane.bitstream import PARAMETERS
from streamcodec.codecs.bitplane.block_codes import PACKED
from streamcodec.dsp import entropy
from streamcodec.fields import varint


def _bands(**planes: tuple[int, int]) -> list[dict[str, int]]:
    names = [f"{kind}{level}" for level in (3, 2, 1) for kind in ("hl", "lh", "hh")]
    return [dict(zip(("dropped", "planes"), planes.get(name, (0, 0)), strict=True)) for name in names]


def _lists(flag: int, fours: list[int], twos: list[int]) -> bytes:
    packed = {name: entropy.pack(np.array(found, int)) for name, found in [("fours", fours), ("twos", twos)]}
    return PACKED.build({"flags": entropy.pack(np.array([flag])), "eights": b"", **packed})


def _one_section() -> BlockCase:
    """A 6x6 slice, whose band HH1 is 3x3 and has one plane, in a 4x4 block code."""
    fields = {"packed": 0, "step": 2**15, "low_step": 4096, "low_base": 90, "low_width": 0}
    streams = {
        "parameters": PARAMETERS.build({**fields, "bands": _bands(hh1=(2, 1))}),
        "methods": from_text("10"),
        "block codes": from_text("1 10110 0 11100 0"),
        "signs": from_text("1001"),
    }
    return BlockCase("papers-block", "unusual", ("BIT-8", "BIT-11"), "bitplane", (1, 1, 6, 6), 255, streams)


def cases() -> Iterator[BlockCase]:
    yield (plain := encoded("paper", "BIT-4 BIT-6 BIT-8 BIT-11 BIT-13", "bitplane", (1, 1, 40, 48)))
    yield encoded("odd-slices", "BIT-8 BIT-13", "bitplane:drop=4,step=0.7", (2, 2, 13, 19), 65535)
    yield encoded("packed", "BIT-4 BIT-9 BIT-11", "bitplane:drop=0,step=0.2,pack=true", (1, 1, 61, 64))
    yield encoded("signal", "BIT-13", "bitplane:drop=0", (1, 1, 1, 75))
    yield encoded("column", "BIT-13", "bitplane:drop=1", (1, 3, 21, 1))

    yield (small := _one_section())
    lists = {"block codes": _lists(1, [10], [6, 12])}
    yield (packed := changed(small, "papers-block-packed", "unusual", "BIT-9", lists, packed=1))
    largest = {"step": 4, "low_step": 4, "low_base": -(2**30), "low_width": 30, "bands": _bands(hh1=(30, 1))}
    extreme = changed(small, "largest", "unusual", "BIT-4 BIT-13", {"low band": noise(3) + b"\4"}, **largest)
    yield replace(extreme, top=2**17 - 1)

    head = small.substreams["parameters"]
    yield changed(small, "parameters-left-over", "invalid", "BIT-1", {"parameters": head + b"\0"})
    yield changed(small, "coefficients-too-large", "invalid", "BIT-2", step=2**30 + 1)
    empty = {"methods": from_text("01"), "block codes": b"", "signs": b""}
    yield replace(changed(small, "planes-in-empty-band", "invalid", "BIT-2", empty), shape=(1, 1, 1, 6))
    yield changed(
        plain, "codes-cut", "invalid", "BIT-3", {"block codes": plain.substreams["block codes"][:-1]}
    )
    yield changed(small, "sign-padding", "invalid", "BIT-3", {"signs": from_text("1001 0001")})
    yield changed(packed, "low-band-too-wide", "invalid", "BIT-5", {"low band": entropy.pack(np.array([2]))})
    backwards = {
        "methods": b"\0",
        "block codes": b"",
        "coordinates": from_text("0010 0100 0001"),
        "signs": b"\0",
    }
    yield changed(small, "coordinates-backwards", "invalid", "BIT-7", backwards)
    hollow = {"block codes": from_text("1 10110 10000 11100 0")}
    yield changed(small, "flagged-empty-block", "invalid", "BIT-10", hollow)
    yield changed(packed, "pattern-too-large", "invalid", "BIT-10", {"block codes": _lists(1, [26], [6, 12])})
    yield changed(small, "one-outside", "invalid", "BIT-12", {"block codes": from_text("1 10110 0 11010 0")})
    beyond = backwards | {"coordinates": from_text("0001 0011")}
    yield changed(small, "coordinate-outside", "invalid", "BIT-12", beyond)
    yield from _edges(small, packed)
    yield from _wide(small)
    yield from _daubechies(small)
    yield from _ranges()
    yield from _just_invalid(small, packed)
    yield from _rounding(small)


def _edges(small: BlockCase, packed: BlockCase) -> Iterator[BlockCase]:
    yield changed(small, "methods-padding", "invalid", "BIT-3", {"methods": from_text("10 01")})
    yield changed(small, "coordinates-left-over", "invalid", "BIT-3", {"coordinates": b"\0"})
    codes = small.substreams["block codes"]
    yield changed(small, "codes-left-over", "invalid", "BIT-3", {"block codes": codes + b"\0"})
    yield changed(packed, "flag-too-large", "invalid", "BIT-10", {"block codes": _lists(3, [10], [6, 12])})
    listed = {"methods": b"\0", "coordinates": from_text("0001 0110"), "signs": b"\0"}
    yield changed(packed, "packed-lists-empty", "unusual", "BIT-9", listed | {"block codes": bytes(3)})
    yield changed(packed, "packed-lists-absent", "invalid", "BIT-1", listed | {"block codes": b""})


def _wide(small: BlockCase) -> Iterator[BlockCase]:
    """Around the bound of 2**33, and where its terms wrap to something small."""
    widest = {"step": 2**32, "low_step": 2**33, "low_base": 0, "bands": _bands(hh1=(0, 1))}
    yield changed(small, "widest-steps", "unusual", "BIT-2 BIT-13", **widest)
    yield changed(small, "low-band-too-large", "invalid", "BIT-2", low_base=2**21)
    yield changed(small, "low-base-most-negative", "invalid", "BIT-2", low_base=-(2**31), low_step=4)
    wraps = {"low_base": 2**30, "low_width": 30, "low_step": 2**33}
    yield changed(small, "low-band-wraps", "invalid", "BIT-2", {"low band": bytes(4)}, **wraps)
    yield changed(small, "high-band-wraps", "invalid", "BIT-2", step=2**33, bands=_bands(hh1=(30, 1)))


def _daubechies(small: BlockCase) -> Iterator[BlockCase]:
    codec = "bitplane:wavelet=d4"
    yield encoded("d4-odd-slices", "BIT-14", f"{codec},drop=4", (1, 2, 13, 22), 2**17 - 1)
    yield encoded("d4-signal", "BIT-14", f"{codec},drop=0", (1, 1, 1, 27))
    packed = {"block codes": _lists(1, [10], [6, 12])}
    yield changed(small, "d4-packed", "unusual", "BIT-9 BIT-14", packed, packed=3)
    widest = {"step": 2**32, "low_step": 2**28, "low_base": 1, "bands": _bands(hh1=(0, 1))}
    large = changed(small, "d4-widest-step", "unusual", "BIT-14", packed=2, **widest)
    yield replace(large, top=2**17 - 1)
    head = small.substreams["parameters"]
    yield changed(small, "unknown-wavelet", "invalid", "BIT-1", {"parameters": b"\4" + head[1:]})


def _bare(
    name: str, kind: Kind, requirements: str, streams: dict[str, bytes] | None = None, **fields: Any
) -> BlockCase:
    """A 2x2 slice with the least steps and no planes, but for `fields`, which may be out of range."""
    p = {"packed": 0, "step": 1, "low_step": 1, "low_base": 100 << 12, "low_width": 0, "bands": _bands()}
    p |= fields
    head = bytes([p["packed"]]) + varint(p["step"]) + varint(p["low_step"])
    head += p["low_base"].to_bytes(4, "little") + bytes([p["low_width"]])
    head += bytes(n for band in p["bands"] for n in band.values())
    substreams = {"parameters": head, **(streams or {})}
    return BlockCase(name, kind, tuple(requirements.split()), "bitplane", (1, 1, 2, 2), 255, substreams)


def _ranges() -> Iterator[BlockCase]:
    """A field or a bound is at the end of its range or one step outside, and all else is right."""
    yield _bare("step-too-small", "invalid", "BIT-1", step=0)
    yield _bare("step-too-large", "invalid", "BIT-1", step=2**33 + 1)
    yield _bare("low-step-too-small", "invalid", "BIT-1", low_step=0)
    yield _bare("low-width-too-large", "invalid", "BIT-1", {"low band": bytes(4)}, low_width=31)
    yield _bare("too-many-dropped", "invalid", "BIT-1", bands=_bands(hh1=(32, 0)))
    no_ones = {"methods": bytes(8), "coordinates": bytes(4)}
    yield _bare("too-many-planes", "invalid", "BIT-1", no_ones, bands=_bands(hh1=(0, 32)))

    yield _bare("low-band-just-too-large", "invalid", "BIT-2", low_base=2, low_step=(2**33 + 1) // 3)
    no_ones = {"methods": b"\0", "coordinates": b"\0"}
    first = _bare("first-band-too-large", "invalid", "BIT-2", no_ones, step=8, bands=_bands(hl3=(30, 1)))
    yield replace(first, shape=(1, 1, 1, 5))
    no_blocks = {"methods": from_text("01")}
    narrow = _bare("planes-in-band-of-no-width", "invalid", "BIT-2", no_blocks, bands=_bands(hl1=(0, 1)))
    yield replace(narrow, shape=(1, 1, 2, 1))

    # Plane 32 of LH1 and of HH1 cancel in the right column, where plane 15 of HH1 shows.
    counts = "011 000" + "00" * 15 + "01" + "00" * 13
    streams = {"methods": bytes(16), "coordinates": from_text(counts), "signs": b"\0"}
    bands = _bands(hl1=(31, 2), lh1=(2, 31), hh1=(2, 31))
    yield _bare("most-planes", "unusual", "BIT-2 BIT-6 BIT-11", streams, packed=2, bands=bands)


def _just_invalid(small: BlockCase, packed: BlockCase) -> Iterator[BlockCase]:
    """The nearest value that a check refuses, with the rest as a decoder without the check would want it."""
    yield changed(packed, "low-band-negative", "invalid", "BIT-5", {"low band": entropy.pack(np.array([1]))})
    twice = {"methods": b"\0", "block codes": b"", "coordinates": from_text("0010 0101 0101"), "signs": b"\0"}
    yield changed(small, "coordinates-repeat", "invalid", "BIT-7", twice)
    yield changed(packed, "flag-of-2", "invalid", "BIT-10", {"block codes": _lists(2, [10], [6, 12])})
    for pattern in (0, 16):
        streams = {"block codes": _lists(1, [10], [6, pattern]), "signs": from_text("10")}
        yield changed(packed, f"pattern-of-{pattern}", "invalid", "BIT-10", streams)


def _rounding(small: BlockCase) -> Iterator[BlockCase]:
    """The transforms work in 4096ths, so their rounding shows only in a sample that lies at a half."""
    fields = {"step": 2**33, "low_base": (100 << 12) + 2047, "low_width": 1}
    halves = _bare("halves", "unusual", "BIT-4 BIT-13", {"low band": from_text("01")}, **fields)
    yield replace(halves, shape=(1, 2, 1, 1))
    # Each `low_base` puts a sample there. With the second `step`, a sum in `join` is one short of a half.
    fields = {"low_step": 1, "bands": _bands(hh1=(0, 1))}
    yield changed(small, "gains-round-down", "unusual", "BIT-13", step=50001, low_base=410446, **fields)
    yield changed(small, "d4-rounding", "unusual", "BIT-14", packed=2, step=61023, low_base=411811, **fields)
