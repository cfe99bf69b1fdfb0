"""Fits a block of any shape to a codec that works in whole squares or cubes."""

from __future__ import annotations

import math

import numpy as np

Shape = tuple[int, ...]


def round_up(shape: Shape, unit: Shape) -> Shape:
    return tuple(length + -length % step for length, step in zip(shape, unit, strict=True))


def pad(samples: np.ndarray, unit: Shape) -> np.ndarray:
    """Repeat the last sample along each axis, up to a multiple of `unit`."""
    margins = [(0, -length % step) for length, step in zip(samples.shape, unit, strict=True)]
    return np.pad(samples, margins, mode="edge")


def crop(samples: np.ndarray, shape: Shape) -> np.ndarray:
    return samples[tuple(map(slice, shape))]


def fold(samples: np.ndarray, shape: Shape) -> np.ndarray:
    """Pour the samples, in order, into `shape`, and fill it up with the last one."""
    return pad(samples.reshape(-1), (math.prod(shape),)).reshape(shape)


def unfold(samples: np.ndarray, shape: Shape) -> np.ndarray:
    return samples.reshape(-1)[: math.prod(shape)].reshape(shape)
