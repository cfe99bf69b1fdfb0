"""Blocks that cover spec/masks.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spec.cases.case import BlockCase, Kind
from spec.cases.labels import partition
from streamcodec.kernels.labels import MASKS


def _encoded(name: str, kind: Kind, numbers: tuple[int, ...], samples: np.ndarray, top: int) -> BlockCase:
    planes, depth, height, width = samples.shape
    rules, streams = tuple(f"MSK-{n}" for n in numbers), {"decisions": MASKS.encode(samples, top)}
    return BlockCase(name, kind, rules, "masks", (planes, depth, height, width), top, streams)


def lined(cells: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """The cells, with lines of 0 where they meet along these axes."""
    samples = cells.copy()
    for axis in axes:
        samples[np.diff(cells, axis=axis, prepend=cells.take([0], axis)) != 0] = 0
    return samples


def _fading_habit(seed: int) -> np.ndarray:
    """A row of strangers in a cycle, which drives scores to their bounds, and then ever more noise."""
    rng, cycle = np.random.default_rng(seed), np.resize([1, 2, 3, 4, 5], 400)
    is_noise = rng.random(400) < np.linspace(-0.2, 0.2, 400)
    return np.where(is_noise, rng.integers(0, 256, 400), cycle).reshape(1, 1, 1, -1)


def cases() -> Iterator[BlockCase]:
    yield (mask := _encoded("mask", "common", (1, 2, 3, 4), partition((1, 5, 14, 20), 9, 1), 1))
    yield _encoded("lined-cells", "common", (2, 5, 6), lined(partition((1, 5, 16, 20), 20, 99), (2, 3)), 99)
    yield _encoded("time-series", "common", (1, 5), partition((3, 3, 8, 10), 8, 999), 999)
    yield _encoded("wide-ids", "unusual", (6,), partition((1, 1, 12, 12), 12, 2**32 - 1), 2**32 - 1)
    # An error of 1 in a score or a hash seldom changes a chance. With these seeds each such error does.
    for seed in (1, 558, 802):
        yield _encoded(f"scores-at-their-bounds-{seed}", "unusual", (3,), _fading_habit(seed), 255)
    ids = np.random.default_rng(242).integers(0, 2**32, (1, 1, 1, 40))
    yield _encoded("salt-at-a-slots-end", "unusual", (2,), ids, 2**32 - 1)
    noise = np.random.default_rng(9924).random((1, 1, 50, 80)) < 0.3  # its span once falls to 2**24 - 1
    yield _encoded("just-under-the-least-span", "unusual", (1,), noise, 1)

    stream, invalid = mask.substreams["decisions"], replace(mask, kind="invalid", requirements=("MSK-1",))
    yield replace(invalid, name="empty", substreams={})
    yield replace(invalid, name="left-over", substreams={"decisions": stream + b"\0"})
    yield replace(_encoded("above-top", "invalid", (1,), np.array([[[[0, 0, 7, 7]]]]), 7), top=6)
