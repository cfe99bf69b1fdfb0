"""Blocks on either side of each limit and each choice in spec/predictive.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spec.cases.case import BlockCase, FileCase
from spec.cases.entropy_coding import fold
from spec.cases.files import one_tile_file
from spec.cases.predictive_plans import ALWAYS, WEST_ONLY, Plan, Shape, coded, drawn, model, of_zeros, pair
from streamcodec.codecs.interface import Context
from streamcodec.codecs.registry import choose
from streamcodec.tile.stages.exact import ExactSamples
from streamcodec.tile.stages.substreams import CodedBlock

WIDEST = 2**22 - 1


def _marked(shape: Shape, *places: tuple[int, ...]) -> np.ndarray:
    missing = np.zeros(shape, bool)
    for place in places:
        missing[place] = True
    return missing


def _own_models(count: int) -> list[int]:
    return [number for k in range(count) for number in model([], 500 * k)]


def _shapes() -> Iterator[BlockCase]:
    def arranged(name: str, shape: Shape, models: int, missing: np.ndarray | None = None) -> BlockCase:
        """With one context for each plane and few tokens, which keeps the file small."""
        plan = Plan(shape, 1023, _own_models(models), blend=(0,) * 5, missing=missing)
        return coded(name, "" if missing is None else "PRED-11", plan, [1, 3, 2])

    yield arranged("7-rows", (2, 1, 7, 9), 2)
    yield arranged("7-columns", (1, 1, 8, 7), 1)
    yield arranged("8-rows-of-8", (2, 1, 8, 8), 2)
    yield arranged("equal-axes", (3, 2, 3, 2), 4)
    yield arranged("511-columns", (1, 1, 1, 511), 1)
    yield arranged("512-columns", (1, 1, 1, 512), 1)
    yield arranged("7-long-rows", (1, 1, 7, 512), 2)
    yield arranged("8-long-rows", (1, 1, 8, 512), 1)
    yield arranged("long-rows-of-planes", (2, 2, 2, 512), 8)
    ends = _marked((1, 1, 2, 515), (0, 0, 0, 514), (0, 0, 1, 513), (0, 0, 1, 100))
    yield arranged("long-rows-with-missing", ends.shape, 2, ends)
    yield arranged("8-planes", (8, 1, 8, 8), 8)


def _limits() -> Iterator[BlockCase]:
    small, colour = drawn(1, 5), Plan((3, 1, 8, 8), numbers=_own_models(3), differences=1)
    yield coded("background-at-top", "PRED-7", Plan((1, 1, 2, 4), WIDEST, background=WIDEST), small)
    plan = replace(colour, top=2**21 - 1, background=2**22 - 2, step=2**20)
    yield coded("widest-differences", "PRED-2 PRED-7", plan, small)
    yield coded("differences-below-zero", "PRED-2", colour, small)
    # Two capped errors at 24/64 each, and 1 for the step, are exactly where the last level starts.
    yield coded("capped-errors", "", Plan((1, 1, 1, 6), WIDEST, blend=(24, 0, 0, 0, 0)), [WIDEST, WIDEST + 1])
    classes = [1, 1, 0, 0, 20, 3 * 31, *(fold(300 * k) for k in range(8))]
    yield coded("extreme-thresholds", "", Plan((1, 1, 8, 9), 31, classes), drawn(2, 6))
    yield coded("largest-weight", "", Plan((1, 1, 2, 4), numbers=model([], 32767)), small)
    heaviest = model([pair(0, 0, -1, 1)], -30000, 30000, -719)
    yield coded("largest-sum-of-weights", "", Plan((1, 1, 3, 4), numbers=heaviest), small)
    yield coded("largest-shift", "", Plan((1, 1, 2, 4), numbers=[1, 0, 8, fold(5)]), small)
    far = [(0, 0, -3, -3), (0, 2, -3, -3), (1, 0, -3, -3), (1, 2, 2, 2), (2, 0, -3, -3), (2, 2, 2, 2)]
    farthest = [number for place in far for number in model([pair(*place)], 0, 900, 500)]
    yield coded("farthest-neighbours", "", Plan((3, 3, 4, 4), numbers=farthest), small)


def _cells() -> Iterator[BlockCase]:
    # Lanes on both sides of a blank cell share a state, and have raw bits that wait for the end of the run.
    plan = Plan((1, 1, 17, 28), 4095, background=7)
    yield coded("run-split-at-a-blank-cell", "PRED-7", plan, drawn(3, 11), drawn(0, 1))
    # The last step reads cells, and `back` is rounded down from just under 2.
    plan = Plan((1, 1, 22, 17), 31, background=7)
    yield coded("cells-at-the-last-step", "PRED-7", plan, drawn(3, 3), drawn(0, 1))
    plan = Plan((1, 1, 10, 11), 31, background=7)
    yield coded("cells-from-lane-8", "PRED-7", plan, drawn(3, 3), drawn(0, 1))


def _missing() -> Iterator[BlockCase | FileCase]:
    holes = np.random.default_rng(0).random((1, 1, 8, 8)) < 0.3
    plan = Plan(holes.shape, numbers=model([pair(0, 0, -1, 0)], 300, 1900, -500), missing=holes)
    rounded = coded("missing-samples-round", "PRED-11", plan, drawn(0, 5))
    yield rounded
    plan = replace(plan, top=WIDEST, blend=(20, 0, 0, 0, 63), step=2**20)
    yield coded("missing-samples-with-capped-errors", "PRED-11", plan, drawn(0, 7))
    # A missing sample's code is 0. That shows only where a later step carries it to other samples.
    extras = ExactSamples.of(np.zeros(holes.shape, "u8"), holes).substreams("missing", Context())
    extras["differences"] = bytes([0, 0, 0, 1])
    payload = CodedBlock(choose("predictive").entry, rounded.top, rounded.substreams, extras).to_bytes()
    needs = (*rounded.requirements, "MAP-3")
    yield FileCase("missing-samples-summed", "unusual", needs, one_tile_file(payload, holes.shape, "u8"))


def _bad_headers() -> Iterator[tuple[str, Plan]]:
    colour = Plan((3, 1, 8, 8), numbers=WEST_ONLY * 3, differences=1)
    yield "differences-of-2", replace(colour, differences=2)
    yield "differences-of-two-planes", replace(colour, shape=(2, 1, 8, 8), numbers=WEST_ONLY * 2)
    yield "differences-too-wide", replace(colour, top=2**21)
    yield "differences-with-missing", replace(colour, missing=_marked(colour.shape, (1, 0, 2, 3)))
    yield "step-too-small", Plan(step=15)
    yield "step-too-large", Plan(step=2**20 + 1)
    yield "precision-too-low", Plan(precision=9)
    yield "precision-too-high", Plan(precision=13)


def _bad_models() -> Iterator[tuple[str, Plan]]:
    def with_pair(code: int) -> list[int]:
        return model([code], 0, 0, 0)

    yield "no-pairs", Plan(numbers=[0, 0, 0])
    yield "too-many-pairs", Plan(numbers=model([pair(0, 0, -1, 0)] * 32, *[0] * 65))
    yield "classed-of-2", Plan(numbers=[1, 2, 0] + [0] * (6 + 8))
    yield "threshold-too-high", Plan(numbers=[1, 1, 0, 0, 0, 3 * 255 + 1] + [0] * 8)
    yield "three-planes-back", Plan((4, 1, 8, 8), numbers=[*WEST_ONLY * 3, *with_pair(324)])
    yield "neighbour-before-the-first-plane", Plan(numbers=with_pair(pair(1, 0, -1, 0)))
    yield "neighbour-before-the-first-slice", Plan(numbers=with_pair(pair(0, 1, -1, 0)))
    yield "neighbour-in-the-next-row", Plan(numbers=with_pair(pair(0, 0, 1, -3)))
    yield "neighbour-is-the-sample", Plan(numbers=with_pair(pair(0, 0, 0, 0)))
    yield "sum-of-weights-too-large", Plan(numbers=model([pair(0, 0, -1, 0)], -30000, 30000, -720))


def cases() -> Iterator[BlockCase | FileCase]:
    yield from _shapes()
    yield from _limits()
    yield from _cells()
    yield from _missing()
    yield of_zeros("tables-without-padding", "unusual", ALWAYS, Plan((2, 2, 2, 2), numbers=WEST_ONLY * 4))
    for covers, plans in (("PRED-3", _bad_headers()), ("PRED-5", _bad_models())):
        for name, plan in plans:
            yield of_zeros(name, "invalid", covers, plan)
    yield of_zeros("too-many-tokens", "invalid", "ENT-5", Plan(top=1), first=[0, 0, 0, 0, 1])
    yield of_zeros("cell-symbol-of-2", "invalid", "PRED-8", Plan(background=0), first_cell=[0, 0, 1])
