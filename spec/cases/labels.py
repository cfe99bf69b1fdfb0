"""Blocks that cover spec/labels.md."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from spec.cases.case import BlockCase, Kind
from streamcodec.errors import CorruptError
from streamcodec.kernels.labels import LABELS

Shape = tuple[int, int, int, int]


def partition(shape: Shape, regions: int, top: int, seed: int = 0) -> np.ndarray:
    """A Voronoi partition with random ids."""
    rng = np.random.default_rng(seed)
    points = np.indices(shape).reshape(4, -1, 1)
    centres = (rng.random((regions, 4)) * shape).T[:, None]
    nearest = ((points - centres) ** 2).sum(0).argmin(1)
    return rng.integers(0, top, regions, endpoint=True)[nearest].reshape(shape)


def _habit_then_noise() -> np.ndarray:
    """A row of strangers: a cycle, until its bits are nearly certain, and then surprises."""
    noise = np.random.default_rng(0).integers(0, 256, 30)
    return np.concatenate([np.resize([1, 2, 3, 4, 5], 200), noise]).reshape(1, 1, 1, -1)


def _foretold_by_a_vote() -> np.ndarray:
    """Rows that mostly equal a place that no tally sees, and later its opposite."""
    rng = np.random.default_rng(0)
    rows = [rng.random(200) < 0.5]
    for share_flipped in [0.15] * 3 + [0.85] * 6:
        rows.append(np.roll(rows[-1], -4) ^ (rng.random(200) < share_flipped))
    return np.array([[rows]])


def _specks(seed: int) -> np.ndarray:
    return np.random.default_rng(seed).random((1, 2, 30, 40)) < 0.06


def _case(
    name: str, kind: Kind, numbers: tuple[int, ...], shape: Shape, top: int, stream: bytes
) -> BlockCase:
    return BlockCase(
        name, kind, tuple(f"LAB-{n}" for n in numbers), "labels", shape, top, {"decisions": stream}
    )


def _encoded(name: str, kind: Kind, numbers: tuple[int, ...], samples: np.ndarray, top: int) -> BlockCase:
    planes, depth, height, width = samples.shape
    return _case(name, kind, numbers, (planes, depth, height, width), top, LABELS.encode(samples, top))


def _random(name: str, shape: Shape, top: int, first_seed: int) -> BlockCase:
    """Random bytes, cut to a length at which they are valid. Few seeds have such a length."""
    for seed in count(first_seed):
        data = np.random.default_rng(seed).bytes(500)
        for length in range(100, len(data)):
            with suppress(CorruptError):
                LABELS.decode(data[:length], shape, top)
                return _case(name, "unusual", (1, 5, 6, 9), shape, top, data[:length])
    raise AssertionError


def cases() -> Iterator[BlockCase]:
    yield (mask := _encoded("mask", "common", (1, 6, 8, 9, 10), partition((1, 6, 20, 24), 9, 1), 1))
    yield _encoded("regions", "common", (5, 6, 9, 11, 12), partition((1, 8, 20, 24), 40, 200), 200)
    yield _encoded("time-series", "common", (7, 11), partition((3, 4, 12, 14), 12, 999), 999)
    yield _encoded("wide-ids", "common", (12,), partition((1, 1, 30, 30), 12, 2**32 - 1), 2**32 - 1)
    in_order = np.arange(24).reshape(1, 2, 3, 4).repeat(2, 1).repeat(4, 2).repeat(5, 3)
    yield _encoded("reading-order", "common", (7, 12), in_order, 23)
    yield _encoded("points", "common", (8, 10), np.random.default_rng(0).random((1, 3, 20, 60)) < 0.01, 1)

    slices = partition((1, 3, 9, 9), 8, 5)[0]
    repeats = slices[[[0, 0, 1, 0], [0, 2, 1, 1], [0, 2, 2, 1]]]
    yield _encoded("repeats", "unusual", (7,), repeats, 5)
    yield _encoded("unit-axes", "unusual", (7,), partition((5, 1, 17, 1), 6, 3), 3)
    yield _encoded("signal", "unusual", (8, 12), partition((1, 1, 1, 900), 20, 9), 9)
    long = np.zeros((1, 1, 4400, 2), int)
    long[0, 0, 4200::17, 1] = 1
    yield _encoded("full-tally", "unusual", (4,), long, 1)
    largest = np.array([[[[2**32 - 1, 1, 2**31, 0, 2**32 - 2, 2, 2**31 + 1, 3]]]])
    yield _encoded("after-the-largest", "unusual", (12,), largest, 2**32 - 1)
    yield _encoded("votes-at-their-bounds", "unusual", (6,), _foretold_by_a_vote(), 1)
    yield _encoded("certain-and-wrong", "unusual", (1, 6), _habit_then_noise(), 255)
    alternating = np.arange(4300).reshape(1, 1, 1, -1) % 2
    alternating[..., 4200::7] = 0
    yield _encoded("full-tally-of-noes", "unusual", (4,), alternating, 1)
    noes_first = np.array([[[[0, 2], [9, 40000], [7, 555]]]])
    yield _encoded("first-span", "unusual", (1,), noes_first, 2**16 - 1)
    # Seeds at which contexts meet in a slot, or a weight's step lies half way between two integers.
    ids = np.tile(np.random.default_rng(18).integers(0, 2**32, 30), 2).reshape(1, 1, 1, -1)
    yield _encoded("checks", "unusual", (5,), ids, 2**32 - 1)
    yield _encoded("sure-gate-clears-nothing", "unusual", (5, 9), _specks(1560), 1)
    yield _encoded("rounded-weight", "unusual", (6,), _specks(90), 1)
    yield _case("ends-at-the-least-span", "unusual", (1, 3), (1, 1, 1, 10), 3, bytes.fromhex("f0"))
    yield _case("zeros-past-the-end", "unusual", (1, 2), (1, 1, 1, 7), 3, bytes.fromhex("a730"))
    yield _case("fresh-but-spelt", "unusual", (12,), (1, 1, 1, 11), 3, bytes.fromhex("edbf"))
    yield _random("random-mask", (1, 6, 14, 14), 1, 0)
    yield _random("random-labels", (2, 3, 6, 8), 2**12 - 1, 869)

    stream = mask.substreams["decisions"]
    invalid = replace(mask, kind="invalid")
    yield replace(invalid, name="empty", requirements=("LAB-2",), substreams={})
    yield _case("cut-short", "invalid", (2,), (1, 4, 9, 9), 1, b"\x55")
    yield replace(
        invalid, name="left-over", requirements=("LAB-3",), substreams={"decisions": stream + b"\0"}
    )
    yield replace(_encoded("above-top", "invalid", (13,), np.array([[[[0, 0, 7, 7]]]]), 7), top=6)
    # The label 2**32 - 1, spelt out, and then a fresh one, which is 2**32.
    yield _case("fresh-wraps", "invalid", (13,), (1, 1, 1, 2), 2**32 - 1, bytes.fromhex("a00010"))
