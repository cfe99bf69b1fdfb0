"""Turns a block whose slices are too thin for the wavefront's lanes into one whose slices are not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# The spec fixes these: a side under the first is thin, and a row from the second on is folded so many times.
_THIN, _LONG, _FOLDS = 8, 512, 32


def is_thin(shape: tuple[int, ...]) -> bool:
    return min(shape[2:]) < _THIN


@dataclass(frozen=True)
class Arrangement:
    # The block's axes, as they are coded.
    order: tuple[int, ...]
    # The shape with the axes in that order.
    turned: tuple[int, ...]
    # The shape that is coded, which differs if long rows are folded into slices.
    shape: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> Arrangement:
        if not is_thin(shape):
            return cls((0, 1, 2, 3), shape, shape)
        order = tuple(sorted(range(4), key=shape.__getitem__))
        planes, depth, height, width = turned = tuple(sorted(shape))
        if height < _THIN and width >= _LONG:
            return cls(order, turned, (planes * depth, height, _FOLDS, -(-width // _FOLDS)))
        return cls(order, turned, turned)

    def apply(self, array: np.ndarray) -> np.ndarray:
        array = array.transpose(self.order)
        if self.shape != self.turned:
            array = np.pad(array, [(0, 0)] * 3 + [(0, -self.turned[3] % _FOLDS)], mode="edge")
        return np.ascontiguousarray(array).reshape(self.shape)

    def undo(self, array: np.ndarray) -> np.ndarray:
        turned = array.reshape(*self.turned[:3], -1)[..., : self.turned[3]]
        return np.ascontiguousarray(turned.transpose([self.order.index(axis) for axis in range(4)]))
