"""Blocks that cover spec/predictive.md, and with it most of spec/entropy.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spec.cases.bitstrings import from_text, golomb, stream
from spec.cases.case import BlockCase, Kind
from streamcodec.codecs.interface import Block, Context, Layout, Quality
from streamcodec.codecs.predictive import CODEC, Predictive
from streamcodec.codecs.predictive.format import assemble
from streamcodec.dsp import entropy
from streamcodec.kernels import predictive as kernels
from streamcodec.kernels.predictive import Coded, Parameters

_ALWAYS = "ENT-1 ENT-3 ENT-4 ENT-6 ENT-7 PRED-1 PRED-4 PRED-6 PRED-9 PRED-10"
_EMPTY_STREAM = (1 << 16).to_bytes(4, "little")
_WEST_ONLY = [1, 0, 0, 0]


def scene(
    shape: tuple[int, ...], top: int, noise: float = 0.01, floor: float = 0, seed: int = 0
) -> np.ndarray:
    """Noisy waves. Where they are under `floor`, a share of the top, they are 0."""
    rng = np.random.default_rng(seed)
    phase = sum(axis * rate for axis, rate in zip(np.indices(shape), (0.1, 0.15, 0.07, 0.09), strict=True))
    waves = np.abs(phase % 4 - 2) / 2 + noise * rng.standard_normal(shape)
    return np.rint(top * np.where(waves < floor, 0, waves).clip(0, 1)).astype(np.min_scalar_type(top))


def random_models(shape: tuple[int, ...], top: int, pairs: int, rng: np.random.Generator) -> np.ndarray:
    """Any valid neighbours, with weights near the limits."""
    numbers = []
    for p in range(shape[0] if shape[0] <= 8 else 3):
        for z in range(min(shape[1], 2)):
            codes = [
                code
                for code, (dp, dz, row, column) in enumerate(np.ndindex(3, 3, 6, 6))
                if dp <= p and (z or not dz) and (dp or dz or (row <= 3 and 2 * row + column < 9))
            ]
            classed, shift = rng.integers(4) > 0, int(rng.integers(5))
            numbers += [pairs, classed, shift, *rng.integers(0, top // 4 + 2, 3 * classed)]
            numbers += list(rng.choice(codes, pairs - 1))
            most = int(rng.choice([2000, 28000])) // (2 * pairs - 1) >> shift
            numbers += list(rng.integers(0, 2 * most + 1, (1 + 7 * classed) * (2 * pairs - 1)))
    return np.array(numbers, np.uint32)


def _case(
    name: str, kind: Kind, covers: str, shape: tuple[int, ...], top: int, streams: dict[str, bytes]
) -> BlockCase:
    planes, depth, height, width = shape
    requirements = tuple((covers if kind == "invalid" else f"{_ALWAYS} {covers}").split())
    return BlockCase(name, kind, requirements, "predictive", (planes, depth, height, width), top, streams)


def _encoded(
    name: str,
    covers: str,
    samples: np.ndarray,
    top: int,
    quality: Quality | None = None,
    missing: np.ndarray | None = None,
) -> BlockCase:
    case = _case(name, "common", covers, samples.shape, top, {})
    block = Block(samples, Layout(case.shape, top, missing), top)
    return replace(
        case, substreams=CODEC.encode(block, Predictive(), quality or Quality(), Context()), missing=missing
    )


def _odd_models(
    name: str, covers: str, parameters: Parameters, pairs: int, floor: float = 0, gaps: float = 0
) -> BlockCase:
    rng = np.random.default_rng(pairs)
    samples, models = (
        scene(parameters.shape, parameters.top, floor=floor),
        random_models(parameters.shape, parameters.top, pairs, rng),
    )
    missing = rng.random(parameters.shape) < gaps if gaps else None
    streams = assemble(parameters, models, kernels.encode(parameters, models, samples, missing))
    return replace(_case(name, "unusual", covers, parameters.shape, parameters.top, streams), missing=missing)


def _always_token_3(contexts: int) -> bytes:
    return from_text("1 001001 10 1 1 010" + "1 10 1 1 1 010" * (contexts - 1))


def _by_hand(
    name: str,
    kind: Kind,
    covers: str,
    parameters: Parameters,
    numbers: list[int],
    tables: bytes,
    differences: bool = False,
) -> BlockCase:
    streams = assemble(
        parameters,
        np.array(numbers, np.uint32),
        Coded(tables, _EMPTY_STREAM * parameters.states),
        differences,
    )
    return _case(name, kind, covers, parameters.shape, parameters.top >> differences, streams)


def _valid() -> Iterator[BlockCase]:
    yield _encoded("image", "", scene((1, 1, 40, 45), 255), 255)
    yield _encoded("volume", "", scene((1, 6, 19, 21), 4000, 0.002), 4000)
    yield _encoded("near-lossless", "", scene((1, 4, 24, 24), 1000), 1000, Quality(tolerance=3))
    yield _encoded("fractional-step", "", scene((1, 2, 24, 24), 255, 0.05), 255, Quality(step=5.3))
    yield _encoded("background", "PRED-7", scene((1, 2, 40, 50), 255, floor=0.7), 255)
    grey = scene((1, 1, 20, 24), 240, 0.05)
    yield _encoded("colour", "PRED-2", np.concatenate([grey + 15, grey, grey // 8 * 8]), 255)
    holes = scene((1, 3, 16, 20), 9, seed=1) > 6
    yield _encoded("missing", "PRED-11", scene(holes.shape, 500), 500, missing=holes)
    yield _encoded("signal", "", scene((1, 1, 1, 1001), 2**22 - 1, 1e-4), 2**22 - 1)
    yield _encoded("thin", "", scene((2, 30, 9, 2), 60), 60)
    yield _odd_models("many-planes", "", Parameters((9, 3, 8, 8), 100, states=8, precision=10), 3)
    yield _odd_models("most-pairs", "", Parameters((1, 3, 9, 12), 65535, states=16, blend=(63,) * 5), 32)
    yield _odd_models(
        "most-states", "PRED-7 PRED-11", Parameters((1, 2, 70, 20), 31, 0, 40, 64, 11), 6, 0.7, 0.05
    )
    yield _odd_models(
        "wide", "PRED-7", Parameters((2, 2, 9, 9), 2**22 - 1, 0, states=32, blend=(63,) * 5), 4, 0.7
    )
    clipped = Parameters((4, 1, 8, 9), 40, step=24)
    yield _by_hand("clipped", "unusual", "PRED-2", clipped, _WEST_ONLY * 4, _always_token_3(132), True)
    yield _by_hand("empty-tables", "unusual", "", Parameters((1, 1, 1, 2), 1), _WEST_ONLY, bytes(6))
    yield _widest_residual()


def _widest_residual() -> BlockCase:
    """One sample, of 2**22 steps of 2**20: the last token, which is all that context 32 has, and 20 ones."""
    parameters = Parameters((1, 1, 1, 1), 2**22 - 1, step=2**20)
    table = "1" + golomb(2 * 88 - 1, 1) + golomb(0, 1) + golomb(0, 0) * 86 + golomb(1, 0)
    case = _by_hand(
        "widest-residual", "unusual", "", parameters, _WEST_ONLY, from_text("0" * 32 + table + "0" * 11)
    )
    return replace(case, substreams=case.substreams | {"residuals": stream((15, 1, 4), (65535, 1, 16))})


def _invalid() -> Iterator[BlockCase]:
    parameters = Parameters((1, 1, 8, 8), 20)
    good = _encoded("good", "", scene(parameters.shape, 20, 0.2), 20)

    def spoilt(name: str, covers: str, **streams: bytes) -> BlockCase:
        return _case(name, "invalid", covers, parameters.shape, 20, good.substreams | streams)

    def modelled(name: str, numbers: list[int]) -> BlockCase:
        return _by_hand(name, "invalid", "PRED-5", parameters, numbers, bytes(6))

    def headed(name: str, differences: bool = False, **fields: object) -> BlockCase:
        return _by_hand(
            name, "invalid", "PRED-3", replace(parameters, **fields), _WEST_ONLY, bytes(6), differences
        )

    def tabled(name: str, covers: str, tables: bytes) -> BlockCase:
        return _by_hand(name, "invalid", covers, parameters, _WEST_ONLY, tables)

    residuals = good.substreams["residuals"]
    yield spoilt("short-stream", "ENT-2", residuals=residuals[:-2])
    yield spoilt("long-stream", "ENT-2", residuals=residuals + bytes(2))
    unused = tabled("unfinished-state", "ENT-2", bytes(6))
    yield replace(unused, substreams=unused.substreams | {"residuals": (65537).to_bytes(4, "little")})
    yield tabled("short-tables", "ENT-5", bytes(5))
    yield tabled("table-padding", "ENT-5", bytes(5) + b"\1")
    yield tabled("last-level-zero", "ENT-5", from_text("1 11 10" + "0" * 43))
    yield tabled("long-tables", "PRED-8", bytes(7))
    yield spoilt("list-mantissa", "ENT-8", models=b"\xe0" + entropy.pack(np.array(_WEST_ONLY))[1:])
    yield headed("three-states", states=3)
    yield headed("heavy-blend", blend=(64, 0, 0, 0, 0))
    yield headed("differences-of-one-plane", True)
    yield spoilt("header-left-over", "PRED-3", header=good.substreams["header"] + b"\0")
    yield _by_hand(
        "background-above-top", "invalid", "PRED-3", replace(parameters, background=21), _WEST_ONLY, bytes(17)
    )
    yield modelled("missing-number", _WEST_ONLY[:-1])
    yield modelled("shift-too-large", [1, 0, 9, 0])
    yield modelled("spare-number", [*_WEST_ONLY, 0])
    yield modelled("later-neighbour", [2, 0, 0, 17, 0, 0, 0])
    yield modelled("heavy-weight", [1, 0, 8, 255])
    yield _by_hand(
        "cell-symbol",
        "invalid",
        "PRED-8",
        replace(parameters, background=0),
        _WEST_ONLY,
        _always_token_3(132),
    )


def cases() -> Iterator[BlockCase]:
    yield from _valid()
    yield from _invalid()
