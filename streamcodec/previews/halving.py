"""Previews: each level has half the size of the one before along every spatial axis."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcodec.container.header import SPACE, shrunk

_EVEN_AND_ODD = [slice(0, None, 2), slice(1, None, 2)]


@dataclass(frozen=True)
class Halving:
    """Makes one level from the one before: a cell's mean or, for labels, its first sample."""

    axes: str
    is_labels: bool
    fill_value: Any = None

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        sides = [_EVEN_AND_ODD if axis in SPACE else [slice(None)] for axis in self.axes]
        corners = [samples[corner] for corner in itertools.product(*sides)]
        first = corners[0].astype(samples.dtype.newbyteorder("="))
        if self.is_labels or samples.dtype.kind == "b" or len(corners) == 1:
            return first
        with np.errstate(all="ignore"):
            return self._mean(corners, first)

    def shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(shrunk(size, axis, 1) for size, axis in zip(shape, self.axes, strict=True))

    def _mean(self, corners: list[np.ndarray], first: np.ndarray) -> np.ndarray:
        """Each cell's mean, without missing samples. `first` becomes its first that is not missing."""
        mean = _FloatMean(first) if first.dtype.kind in "fc" else _IntegerMean(first)
        counts = np.zeros(first.shape, np.uint8)
        for corner in corners:
            cells = tuple(slice(size) for size in corner.shape)
            present: np.ndarray | bool = np.isfinite(corner) if first.dtype.kind in "fc" else True
            if self.fill_value is not None:
                present = present & (corner != self.fill_value)
                np.copyto(first[cells], corner, where=present & (counts[cells] == 0))
            mean.add(cells, corner if present is True else np.where(present, corner, corner.dtype.type(0)))
            counts[cells] += present
        means = mean.over(np.maximum(counts, 1)).astype(first.dtype)
        usable = counts > 0 if self.fill_value is None else (counts > 0) & (means != self.fill_value)
        return np.where(usable, means, first)


class _FloatMean:
    """A running mean of floats. It sums eighths, which cannot overflow."""

    def __init__(self, like: np.ndarray):
        self._total = np.zeros(like.shape, np.promote_types(like.dtype, float))

    def add(self, cells: tuple[slice, ...], values: np.ndarray) -> None:
        self._total[cells] += np.multiply(values, 0.125, dtype=self._total.dtype)

    def over(self, counts: np.ndarray) -> np.ndarray:
        return self._total / counts * 8


class _IntegerMean:
    """A running mean, with halves rounded up. At 64 bits it sums eighths and remainders apart, to fit."""

    def __init__(self, like: np.ndarray):
        wide = like.dtype if like.itemsize == 8 else np.dtype(f"i{2 * like.itemsize}")
        self._total = np.zeros(like.shape, wide)
        self._eighths = np.zeros(like.shape, wide) if like.itemsize == 8 else None

    def add(self, cells: tuple[slice, ...], values: np.ndarray) -> None:
        if self._eighths is not None:
            self._eighths[cells] += values >> 3
            values = values & 7
        self._total[cells] += values

    def over(self, counts: np.ndarray) -> np.ndarray:
        if self._eighths is None:
            return (self._total + counts // 2) // counts
        whole, rest = np.divmod(self._eighths, counts)
        return 8 * whole + (8 * rest + self._total + counts // 2) // counts
