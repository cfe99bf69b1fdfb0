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


def cases() -> Iterator[BlockCase]:
    yield (mask := _encoded("mask", "common", (1, 2, 3, 4), partition((1, 5, 14, 20), 9, 1), 1))
    yield _encoded("lined-cells", "common", (2, 5, 6), lined(partition((1, 5, 16, 20), 20, 99), (2, 3)), 99)
    yield _encoded("time-series", "common", (1, 5), partition((3, 3, 8, 10), 8, 999), 999)
    yield _encoded("wide-ids", "unusual", (6,), partition((1, 1, 12, 12), 12, 2**32 - 1), 2**32 - 1)

    stream, invalid = mask.substreams["decisions"], replace(mask, kind="invalid", requirements=("MSK-1",))
    yield replace(invalid, name="empty", substreams={})
    yield replace(invalid, name="left-over", substreams={"decisions": stream + b"\0"})
    yield replace(_encoded("above-top", "invalid", (1,), np.array([[[[0, 0, 7, 7]]]]), 7), top=6)
