"""Blocks that cover spec/synthetic-high.md."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spec.cases.case import BlockCase, Kind
from spec.cases.planar import changed, encoded, noise
from spec.reference import synthetic_high as reference
from streamcodec.codecs.synthetic_high import estimators
from streamcodec.codecs.synthetic_high.bitstream import PACKED
from streamcodec.dsp import bits, entropy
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


class _Tally(Counter[int]):
    """Stands in for the indices, each of them a packed 0, and counts those of each width."""

    def read(self, width: int) -> int:
        self[width] += 1
        return 1 << width - 1


def _thin(case: BlockCase, name: str, kind: Kind, requirement: str, codes: list[int]) -> BlockCase:
    """A slice of one sample for each Cox code, with the counts that they call for."""
    fields = {"packed": 1, "reduced": 0, "estimator": 0, "texture": 0, "dc_bits": 8, "distortion": 1}
    parameters, tally = reference.Parameters(**fields, largest=7, gain=0, threshold=0), _Tally()
    for code in codes:
        reference.coefficients(parameters, case.top, reference.Side(0, 0, [code]), tally)
    counts = [tally[width + 1] for width in range(max(tally, default=0))]
    streams = {
        "dc": noise(len(codes)),
        "allocations": entropy.pack(np.array(codes)),
        "texture flags": b"",
        "coefficients": PACKED.build({"counts": counts, "indices": b""}),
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
