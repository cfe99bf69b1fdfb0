"""Blocks that cover spec/borders.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spec.cases.case import BlockCase, Kind
from spec.cases.labels import Shape, partition
from streamcodec.errors import CorruptError
from streamcodec.kernels import borders


def _case(
    name: str, kind: Kind, numbers: tuple[int, ...], shape: Shape, top: int, stream: bytes
) -> BlockCase:
    return BlockCase(name, kind, tuple(f"BOR-{n}" for n in numbers), "borders", shape, top, {"steps": stream})


def _encoded(name: str, kind: Kind, numbers: tuple[int, ...], samples: np.ndarray, top: int) -> BlockCase:
    planes, depth, height, width = samples.shape
    return _case(name, kind, numbers, (planes, depth, height, width), top, borders.encode(samples, top))


def _refused(name: str, number: int, shape: Shape, top: int, cause: str) -> BlockCase:
    """The first two bytes that are refused for this cause."""
    for pair in range(2**16):
        stream = pair.to_bytes(2, "big") + bytes(4)
        try:
            borders.decode(stream, shape, top)
        except CorruptError as error:
            if cause in str(error):
                return _case(name, "invalid", (number,), shape, top, stream)
    raise AssertionError(name)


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
    stripes = np.arange(4 * 400).reshape(1, 1, 400, 4) % 2
    stripes[0, 0, -2] = 0  # a symbol whose frequency has fallen to the least
    yield _encoded("certain", "unusual", (2,), stripes, 1)

    stream, invalid = regions.substreams["steps"], replace(regions, kind="invalid", requirements=("BOR-1",))
    yield replace(invalid, name="empty", substreams={})
    yield replace(invalid, name="left-over", substreams={"steps": stream + b"\0"})
    edge = _encoded("past-the-row", "invalid", (5,), np.array([[[[0, 0, 0, 1]]]]), 1)
    yield replace(edge, shape=(1, 1, 1, 3))
    yield _refused("before-the-last", 5, (1, 1, 1, 200), 1, "outside its row")
    yield replace(_encoded("above-top", "invalid", (10,), np.array([[[[0, 0, 7, 7]]]]), 7), top=6)
    yield _refused("same-label", 10, (1, 1, 1, 2**20), 3, "equal to")
