"""Blocks that cover spec/borders.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spec.cases.case import BlockCase, Kind
from spec.cases.labels import Shape, partition
from streamcodec.kernels import borders


def _case(
    name: str, kind: Kind, numbers: tuple[int, ...], shape: Shape, top: int, stream: bytes
) -> BlockCase:
    return BlockCase(name, kind, tuple(f"BOR-{n}" for n in numbers), "borders", shape, top, {"steps": stream})


def _encoded(name: str, kind: Kind, numbers: tuple[int, ...], samples: np.ndarray, top: int) -> BlockCase:
    planes, depth, height, width = samples.shape
    return _case(name, kind, numbers, (planes, depth, height, width), top, borders.encode(samples, top))


def _swaying(seed: int) -> np.ndarray:
    """A border that goes through a cycle of moves until scores are at their bounds, and then at random."""
    rng = np.random.default_rng(seed)
    cycle = rng.integers(-3, 4, rng.integers(3, 7))
    columns = 8 + np.concatenate([np.resize(cycle, 700), rng.integers(-3, 4, 20)])
    samples = np.arange(16) >= columns[:, None]
    samples[rng.integers(690, 720, 3), 1] = True
    return samples.reshape(1, 1, *samples.shape)


def ragged(shape: Shape, regions: int, top: int, seed: int = 0) -> np.ndarray:
    """A partition whose rows are shifted at random, with some regions blank and some specks."""
    rng = np.random.default_rng(seed)
    samples = partition(shape, regions, top, seed)
    samples[samples % 3 == 0] = 0
    for row in np.ndindex(shape[:3]):
        samples[row] = np.roll(samples[row], rng.choice([0, 0, 0, 1, -1, 2, -3, 6, -7, 9]))
    specks = rng.random(shape) < 0.004
    return np.where(specks, rng.integers(0, top, shape, endpoint=True), samples)


def cases() -> Iterator[BlockCase]:
    yield (regions := _encoded("regions", "common", (2, 4, 6, 7, 8), partition((1, 8, 20, 24), 40, 200), 200))
    yield _encoded("mask", "common", (1, 8, 11), partition((1, 6, 20, 24), 9, 1), 1)
    yield _encoded("ragged", "common", (4, 6, 8, 11), ragged((1, 6, 24, 70), 30, 40), 40)
    yield _encoded("time-series", "common", (3, 9), partition((3, 4, 12, 14), 12, 999), 999)
    in_order = np.arange(24).reshape(1, 2, 3, 4).repeat(2, 1).repeat(4, 2).repeat(5, 3)
    yield _encoded("reading-order", "common", (3, 9), in_order, 23)

    yield _encoded("wide-ids", "unusual", (9,), partition((1, 2, 20, 20), 12, 2**31 - 1), 2**31 - 1)
    yield _encoded("unit-axes", "unusual", (3,), partition((5, 1, 17, 1), 6, 3), 3)
    yield _encoded("long-rows", "unusual", (11,), ragged((1, 3, 4, 900), 14, 9), 9)
    yield _encoded("noise", "unusual", (2, 8), np.random.default_rng(0).integers(0, 6, (1, 3, 9, 20)), 5)
    yield _encoded("far-twins", "unusual", (6, 7), ragged((1, 5, 6, 50), 14, 3, seed=32), 3)
    # With these seeds, an error of 1 in a bound changes a frequency.
    yield _encoded("least-scores", "unusual", (2,), _swaying(204), 1)
    yield _encoded("largest-scores", "unusual", (2,), _swaying(795), 1)
    # What the library's encoder does not write.
    yield _case("rest-of-the-span", "unusual", (2,), (1, 1, 4, 200), 1, bytes.fromhex("7fffffff"))
    yield _case("minus-zero", "unusual", (11,), (1, 1, 2, 200), 1, bytes.fromhex("57e8b7"))
    yield _case("far-right-of-an-anchor", "unusual", (11,), (1, 1, 2, 200), 1, bytes.fromhex("69fcfc"))

    stream, invalid = regions.substreams["steps"], replace(regions, kind="invalid", requirements=("BOR-1",))
    yield replace(invalid, name="empty", substreams={})
    yield replace(invalid, name="left-over", substreams={"steps": stream + b"\0"})
    # `value` is exactly where symbol 1 starts. A decoder that takes symbol 0 finds nothing amiss.
    yield _case("at-a-symbols-start", "invalid", (1, 2), (1, 1, 1, 8), 1, bytes.fromhex("44"))
    edge = _encoded("past-the-row", "invalid", (5,), np.array([[[[0, 0, 0, 1]]]]), 1)
    yield replace(edge, shape=(1, 1, 1, 3))
    yield _case("on-the-last", "invalid", (5,), (1, 1, 2, 200), 1, bytes.fromhex("3e961500"))
    yield replace(_encoded("above-top", "invalid", (10,), np.array([[[[0, 0, 7, 7]]]]), 7), top=6)
    yield _case("same-label", "invalid", (10,), (1, 1, 2, 200), 3, bytes.fromhex("787a"))
