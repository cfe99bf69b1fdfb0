"""Blocks that cover spec/synthetic-high.md."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spec.cases.case import BlockCase, Kind
from spec.cases.planar import changed, encoded, noise
from spec.reference import synthetic_high as reference
from streamcodec.codecs.synthetic_high import estimators
from streamcodec.codecs.synthetic_high.bitstream import PACKED
from streamcodec.dsp import bits, entropy, lists
from streamcodec.fields import varint
from streamcodec.kernels import zigzag


def _random_bits(case: BlockCase, name: str, requirements: str, estimator: str, distortion: int) -> BlockCase:
    """One flagged DCT block with the largest codes, and as many random bits as it takes."""
    codes = np.full((1, estimators.CODES[estimator]), 2 ** estimators.CODE_BITS[estimator] - 1)
    values = estimators.start_values(estimator, codes, distortion, zigzag.MAX_ALLOCATION)
    data, cursor = noise(800), np.zeros(1, np.int64)
    zigzag.decode(
        estimators.walk(estimator, distortion), zigzag.Starts(values, np.ones(1, bool)), data, cursor
    )
    streams = {
        "dc": noise(3),
        "allocations": bits.to_bytes(codes, estimators.CODE_BITS[estimator]),
        "texture flags": b"\x80",
        "coefficients": np.packbits(bits.BitReader(data, name).read_flags(int(cursor[0]))).tobytes(),
    }
    fields = {"estimator": estimators.ESTIMATORS.index(estimator), "distortion": distortion, "dc_bits": 24}
    wild = changed(case, name, "unusual", requirements, streams, largest=22, gain=64, threshold=0, **fields)
    return replace(wild, shape=(1, 1, 31, 32), top=2**17 - 1)


class _Script:
    """Stands in for the indices, and notes each with its width. They lie `offsets` above the middle one."""

    def __init__(self, offsets: Sequence[int] = ()) -> None:
        self.coming = iter(offsets)
        self.widths: list[int] = []
        self.offsets: list[int] = []
        self.indices: list[int] = []

    def read(self, width: int) -> int:
        self.widths.append(width)
        self.offsets.append(next(self.coming, 0))
        self.indices.append((1 << width - 1) + self.offsets[-1])
        return self.indices[-1]

    @property
    def counts(self) -> list[int]:
        return [self.widths.count(width + 1) for width in range(max(self.widths, default=0))]

    def packed(self) -> bytes:
        order = np.argsort(self.widths, kind="stable")
        folded = lists.to_unsigned(np.array(self.offsets, np.int64)[order])
        indices = entropy.pack(folded, np.array(self.widths, np.int64)[order] - 1)
        return PACKED.build({"counts": self.counts, "indices": indices})


def _thin(case: BlockCase, name: str, kind: Kind, requirement: str, codes: list[int]) -> BlockCase:
    """A slice of one sample for each Cox code, with the counts that they call for."""
    fields = {"packed": 1, "reduced": 0, "estimator": 0, "texture": 0, "dc_bits": 8, "distortion": 1}
    parameters, script = reference.Parameters(**fields, largest=7, gain=0, threshold=0), _Script()
    for code in codes:
        reference.coefficients(parameters, case.top, reference.Side(0, 0, [code]), script)
    streams = {
        "dc": noise(len(codes)),
        "allocations": entropy.pack(np.array(codes)),
        "texture flags": b"",
        "coefficients": PACKED.build({"counts": script.counts, "indices": b""}),
    }
    return replace(changed(case, name, kind, requirement, streams, **fields), shape=(1, len(codes), 1, 1))


def cases() -> Iterator[BlockCase]:
    codec = "synthetic-high"
    yield (plain := encoded("paper", "SYN-7 SYN-9 SYN-10 SYN-11", codec, (1, 1, 45, 66)))
    cox = f"{codec}:estimator=cox,reduce=false,texture=false"
    yield encoded("cox", "SYN-6 SYN-9", cox, (1, 2, 17, 20))
    yield encoded("texture", "SYN-7 SYN-8", f"{codec}:reduce=false,D=100", (1, 1, 48, 48))
    yield (packed := encoded("packed", "SYN-3 SYN-7", f"{codec}:reduce=false,D=4,pack=true", (1, 1, 62, 64)))
    yield encoded("deep", "SYN-7 SYN-10 SYN-11", f"{codec}:D=0.001", (3, 1, 9, 14), 65535)
    yield encoded("signal", "SYN-9 SYN-10", codec, (1, 1, 1, 70))

    yield from _regions()
    yield from _ranges()
    yield from _packed_edges()
    yield from _caps()
    yield from _rounding()
    yield _random_bits(plain, "random-paper", "SYN-7 SYN-8 SYN-9 SYN-11", "paper", 2**20)
    yield _random_bits(plain, "random-cox", "SYN-6 SYN-8 SYN-9 SYN-11", "cox", 1)
    yield changed(plain, "sharpened-everywhere", "unusual", "SYN-11", threshold=0, gain=23)

    head, coefficients = plain.substreams["parameters"], plain.substreams["coefficients"]
    yield changed(plain, "too-few-dc-bits", "invalid", "SYN-1", {"parameters": head[:4] + b"\7" + head[5:]})
    yield changed(plain, "coefficients-cut", "invalid", "SYN-2", {"coefficients": coefficients[:-1]})
    yield changed(plain, "coefficients-left-over", "invalid", "SYN-2", {"coefficients": coefficients + b"\0"})
    yield changed(plain, "flags-not-announced", "invalid", "SYN-2", texture=0)
    yield changed(packed, "code-too-large", "invalid", "SYN-4", {"allocations": entropy.pack(np.full(80, 8))})
    counts = list(PACKED.parse(packed.substreams["coefficients"]).counts)
    contexts = np.repeat(np.arange(len(counts)), counts)
    folded = entropy.unpack(PACKED.parse(packed.substreams["coefficients"]).indices, len(contexts), contexts)
    wide = PACKED.build({"counts": counts, "indices": entropy.pack(np.r_[2, folded[1:]], contexts)})
    yield changed(packed, "index-too-large", "invalid", "SYN-4", {"coefficients": wide})
    one_more = entropy.pack(np.r_[folded, 0], np.r_[contexts, len(counts)])
    spare = PACKED.build({"counts": [*counts, 1], "indices": one_more})
    yield changed(packed, "index-left-over", "invalid", "SYN-5", {"coefficients": spare})
    yield changed(plain, "parameters-left-over", "invalid", "SYN-1", {"parameters": head + b"\0"})
    last = counts[0] - 1
    kept = entropy.pack(np.delete(folded, last), np.delete(contexts, last))
    fewer = PACKED.build({"counts": [last, *counts[1:]], "indices": kept})
    yield changed(packed, "indices-run-out", "invalid", "SYN-5", {"coefficients": fewer})
    wraps = {"counts": [counts[0] + 2**32, *counts[1:]], "indices": entropy.pack(folded, contexts)}
    yield changed(packed, "count-wraps", "invalid", "SYN-5", {"coefficients": PACKED.build(wraps)})
    yield (empty := _thin(plain, "packed-lists-empty", "unusual", "SYN-3", [0]))
    yield changed(empty, "packed-lists-absent", "invalid", "SYN-1", {"coefficients": b""})
    # Ten samples may have 1104 indices. Codes 10, 12, 48 and 63 call for 24, 29, 116 and 120.
    yield _thin(plain, "most-indices", "unusual", "SYN-5", [63] * 9 + [10])
    yield _thin(plain, "too-many-indices", "invalid", "SYN-5", [63] * 8 + [48, 12])


def _regions() -> Iterator[BlockCase]:
    def with_regions(name: str, regions: str) -> BlockCase:
        return encoded(name, "SYN-12", f"synthetic-high:reduce=false,D=60,regions={regions}", (1, 1, 16, 32))

    yield with_regions("regions", "5/9")
    yield (widest := with_regions("widest-middle-region", "2/30"))
    yield (high := with_regions("no-middle-region", "2/2"))
    yield changed(with_regions("", "4/4"), "regions-crossed", "unusual", "SYN-12", regions=[4, 2])
    yield (low := with_regions("all-low-region", "30/30"))
    for name, case, borders in [
        ("low-border-too-small", high, [1, 2]),
        ("middle-border-too-small", high, [2, 1]),
        ("low-border-too-large", low, [31, 30]),
        ("middle-border-too-large", widest, [2, 31]),
    ]:
        head = case.substreams["parameters"][:-2] + bytes(borders)
        yield changed(case, name, "invalid", "SYN-1", {"parameters": head})
    head = with_regions("", "3/7").substreams["parameters"]
    unknown = {"parameters": head[:2] + b"\3" + head[3:]}
    yield changed(with_regions("", "3/7"), "unknown-estimator", "invalid", "SYN-1", unknown)


_BLANK = reference.Parameters(
    packed=0, reduced=0, estimator=1, texture=1, dc_bits=8, largest=7, gain=0, threshold=0, distortion=1
)


def _built(
    name: str,
    kind: Kind,
    requirements: str,
    codes: Sequence[int] = (0, 0, 0, 0, 0),
    offsets: Sequence[int] = (),
    mean: int = 100,
    flag: int = 0,
    side: int = 2,
    top: int = 255,
    **fields: Any,
) -> BlockCase:
    """A square slice in one DCT block, with the indices that it calls for. `fields` may be out of range."""
    p, script = _BLANK._replace(**fields), _Script(offsets)
    reference.coefficients(p, top, reference.Side(mean, flag, list(codes)), script)
    head = bytes([p.packed, p.reduced, p.estimator, p.texture, p.dc_bits, p.largest, p.gain])
    streams = {
        "parameters": head + varint(p.threshold) + varint(p.distortion),
        "dc": bits.to_bytes([mean], p.dc_bits),
        "texture flags": bits.to_bytes([flag], p.texture),
    }
    if p.packed:
        streams["allocations"] = entropy.pack(np.array(codes))
        streams["coefficients"] = script.packed()
    else:
        streams["allocations"] = bits.to_bytes(codes, 3 if p.estimator == reference.PAPER else 6)
        streams["coefficients"] = bits.to_bytes(script.indices, np.array(script.widths, np.int64))
    shape = (1, 1, side, side)
    return BlockCase(name, kind, tuple(requirements.split()), "synthetic-high", shape, top, streams)


def _ranges() -> Iterator[BlockCase]:
    """A field is one step outside its range, and all else is right."""
    for field, value in [("dc_bits", 7), ("largest", 6), ("distortion", 0)]:
        yield _built(f"{field}-too-small", "invalid", "SYN-1", packed=1, **{field: value})
    above = {"packed": 2, "reduced": 2, "texture": 2, "dc_bits": 25, "largest": 23, "gain": 65}
    for field, value in (above | {"threshold": 2**20 + 1, "distortion": 2**50 + 1}).items():
        yield _built(f"{field}-too-large", "invalid", "SYN-1", **{field: value})
    yield _built("estimator-too-large", "invalid", "SYN-1", codes=[0], estimator=3)
    case = changed(
        _built("", "invalid", ""), "low-border-of-1", "invalid", "SYN-1", estimator=2, regions=[2, 7]
    )
    head = case.substreams["parameters"][:-2] + bytes([1, 7])
    yield replace(case, substreams=case.substreams | {"parameters": head})


def _packed_edges() -> Iterator[BlockCase]:
    yield _built("one-code-too-large", "invalid", "SYN-4", codes=[0, 0, 0, 0, 8], packed=1)
    yield _built("index-just-too-large", "invalid", "SYN-4", codes=[0, 0, 0, 0, 1], offsets=[1], packed=1)
    spare = {"coefficients": bytes([25]) + bytes(25)}
    yield changed(_built("", "unusual", "", packed=1), "too-many-counts", "invalid", "SYN-1", spare)
    yield _built("every-index", "unusual", "SYN-3 SYN-5", [6], [1] * 255, side=4, estimator=0, packed=1)


def _caps() -> Iterator[BlockCase]:
    """The numbers are chosen so that a cap that is off by one shows in a sample."""
    largest: dict[str, Any] = {"packed": 1, "largest": 22, "threshold": 2**20, "distortion": 2**50}
    yield _built("largest-reach", "unusual", "SYN-3 SYN-7", [7] * 5, [9, -20, 5], flag=1, side=4, **largest)
    fields: dict[str, Any] = {"flag": 1, "side": 4, "dc_bits": 16, "mean": 25819}
    yield _built("least-reach", "unusual", "SYN-7 SYN-8", offsets=[0, 0, 0, 0, 0, -2, 1, 1, -2], **fields)
    # The reach before its cap and the threshold's square are both 2**32.
    fields = {"side": 8, "largest": 22, "distortion": 2**19, "gain": 64, "threshold": 2**16}
    yield _built("terms-wrap", "unusual", "SYN-7 SYN-11", [7, 7, 0, 0, 0], [9, -20], **fields)
    deep: dict[str, Any] = {"side": 16, "top": 2**17 - 1}
    fields = deep | {"mean": 145, "largest": 22, "distortion": 65 * 2**38}
    yield _built("coefficients-clipped", "unusual", "SYN-7", [7, 7, 0, 0, 0], [520945, -1450920], **fields)
    # The first variance is capped to twice the distortion, which just earns a bit.
    yield _built("largest-variance", "unusual", "SYN-6", [2], estimator=0, distortion=2**49)
    # The third variance is one short of a square, which a first variance of 2**50 + 1 would reach.
    fields = deep | {"mean": 152, "estimator": 0, "packed": 1, "distortion": 256}
    yield _built("variance-capped", "unusual", "SYN-6", [63], [5095, 5027, 1112], **fields)


def _rounding() -> Iterator[BlockCase]:
    """Blocks are rounded to 16ths, so that shows only in a sample at a half. These numbers put one there."""
    yield _built("mean-rounds-up", "unusual", "SYN-7", mean=20164, side=1, dc_bits=16)
    two = [1, 1, 0, 0, 0]
    yield _built("column-short-of-a-half", "unusual", "SYN-9", two, [0, -1], side=16, distortion=32796901)
    yield _built("row-short-of-a-half", "unusual", "SYN-9", two, [0, -1], side=16, distortion=1740978)
    fields: dict[str, Any] = {"mean": 4, "side": 16, "reduced": 1, "distortion": 24381}
    yield _built("clipped-before-expand", "unusual", "SYN-9 SYN-10", [2, 2, 0, 0, 0], [-2, -1], **fields)
    # A sample stands out from its eight regions, each of which is flat.
    fields = {"mean": 25318, "side": 16, "estimator": 0, "dc_bits": 16, "gain": 64, "distortion": 2}
    yield _built("flat-regions", "unusual", "SYN-11", [4], [0, 0, 0, 0, 0, 0, 0, -1], **fields)
