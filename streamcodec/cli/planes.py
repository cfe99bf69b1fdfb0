"""Which two-dimensional cut through an array a picture shows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcodec.arrays.source import ArraySource

LONGEST_SIDE = 2048  # a larger slice is thinned, so that a picture takes bounded memory
LARGEST_DRAWN = 1e300  # beyond this, matplotlib's own sums overflow


@dataclass(frozen=True)
class Plane:
    """A cut through a source. `shown` holds the vertical and the horizontal axis, or a signal's only one."""

    source: ArraySource
    shown: tuple[int, ...]
    key: tuple[Any, ...]
    colour: int | None

    @classmethod
    def through(cls, source: ArraySource, shown: tuple[int, ...], at: int | None = None) -> Plane:
        """Through the middle of every other axis, or through index `at` of the one before those shown."""
        letters, shape = source.metadata.letters, source.shape
        step = -(-max(shape[axis] for axis in shown) // LONGEST_SIDE)
        key: list[Any] = [
            slice(None, None, step) if axis in shown else size // 2 for axis, size in enumerate(shape)
        ]
        colour = None
        if len(shown) == 2 and letters[-1] == "c" and shape[-1] in (3, 4) and source.ndim - 1 not in shown:
            colour = source.ndim - 1
            key[colour] = slice(3)
        if at is not None:
            stacked = [axis for axis in main_axes(source) if axis not in shown]
            if not stacked or not 0 <= at < shape[stacked[-1]]:
                raise ValueError(f"--slice {at} is not in an array of shape {shape}")
            key[stacked[-1]] = at
        return cls(source, shown, tuple(key), colour)

    def __str__(self) -> str:
        pairs = zip(self.source.metadata.letters, self.key, self.source.shape, strict=True)
        return ", ".join(f"{letter} = {at}" for letter, at, size in pairs if isinstance(at, int) and size > 1)

    def values(self, source: ArraySource | None = None) -> np.ndarray:
        """The cut as floats, NaN where there is no finite value. `source` may be another of that shape."""
        source = source or self.source
        samples = source[self.key]
        with np.errstate(all="ignore"):
            values = np.array(np.abs(samples) if samples.dtype.kind == "c" else samples, float)
            values[~(np.abs(values) < LARGEST_DRAWN)] = np.nan
            if source.metadata.fill_value is not None:
                values[samples == source.metadata.fill_value] = np.nan
        return values


def main_axes(source: ArraySource) -> tuple[int, ...]:
    """Up to three axes that are worth drawing: the last ones that are longer than 1, space before time."""
    if not source.shape or not source.size:
        raise ValueError(f"an array of shape {source.shape} has no slice to draw")
    letters = source.metadata.letters
    long = [axis for axis, size in enumerate(source.shape) if size > 1]
    ranked = sorted(
        [axis for axis in long if letters[axis] != "c"] or long, key=lambda axis: letters[axis] != "t"
    )
    return tuple(sorted(ranked[-3:])) or (source.ndim - 1,)


def orthogonal_planes(source: ArraySource) -> list[Plane]:
    axes = main_axes(source)
    pairs = [axes[1:], axes[::2], axes[:2]] if len(axes) == 3 else [axes]
    return [Plane.through(source, pair) for pair in pairs]
