"""Finds what the planes of a block have in common: colours, channels, echoes or frames.

Each principal component that pays for itself is turned into a plane of its own by a Householder reflection.
"""

from __future__ import annotations

import math

import numpy as np

from streamcodec.codecs.wavelet.header import MAX_REFLECTIONS
from streamcodec.dsp.sampling import spread
from streamcodec.kernels.window import Window

# The time to find the components grows with the cube of the number of planes.
_MOST_PLANES = 256
# Components are fitted on at least so many points, and so many for each plane, or they would fit noise.
_POINTS, _POINTS_PER_PLANE = 1024, 16
# The distances across which differences are taken. They stand in for the wavelet's finest bands.
_LAGS = np.array([1, 1, 2, 4])
# 1 in the units of the header's vectors.
_ONE = 2**14
# The bits that a reflection is charged beyond its 16 for each number, so that a marginal one is left out.
_REFLECTION_BITS = 200
# Of the saving on differences between neighbours, what is left after the wavelet has done its work.
_SURE_SHARE = 0.25


def reflections(samples: Window, step: float) -> tuple[tuple[int, ...], ...]:
    """The reflections' vectors, in the header's units; each leaves out one more of the first planes."""
    planes, area = len(samples.array), samples.array[0].size
    if not 1 < planes <= _MOST_PLANES or area < _POINTS_PER_PLANE * planes:
        return ()
    details = _details(samples, max(_POINTS, _POINTS_PER_PLANE * planes)) / step
    # Fitting and judging on different points keeps noise from passing for structure.
    fitted, judged = details[:, : details.shape[1] // 2], details[:, details.shape[1] // 2 :]
    fitted = fitted / np.sqrt(1 + (fitted**2).mean(axis=0)) ** 0.5
    components = np.linalg.eigh(fitted @ fitted.T)[1][:, ::-1]
    worth = _SURE_SHARE * area / judged.shape[1]
    vectors: list[tuple[int, ...]] = []
    spent, totals = 0.0, [worth * _least_bits(judged)]
    while len(vectors) < min(planes - 1, MAX_REFLECTIONS) and len(totals) - np.argmin(totals) <= 2:
        vector = components[:, 0].copy()
        vector[0] += math.copysign(1, vector[0])
        vector *= math.sqrt(2 / (vector @ vector))
        vectors.append(tuple(np.rint(vector * _ONE).astype(int).tolist()))
        components = (components - np.outer(vector, vector @ components))[1:, 1:]
        judged = judged - np.outer(vector, vector @ judged)
        spent += worth * _bits(judged[0]) + 16 * len(vector) + _REFLECTION_BITS
        judged = judged[1:]
        totals.append(spent + worth * _least_bits(judged))
    return tuple(vectors[: np.argmin(totals)])


def _details(samples: Window, count: int) -> np.ndarray:
    """Differences between nearby samples, at points that the golden ratio spreads over the planes."""
    plane = samples.array[0]
    points = spread(plane.size - _LAGS.max(), count, step=0.6180339887)
    z, y, x = np.unravel_index([points, points + np.resize(_LAGS, count)], plane.shape)
    pairs = samples.codes_of(samples.array[:, z, y, x])
    return pairs[:, 0] - pairs[:, 1]


def _bits(values: np.ndarray) -> float:
    return float(np.log2(1 + 32 * values**2).sum()) / 2


def _least_bits(rows: np.ndarray) -> float:
    """The bits of the rows, with a transform across them if that helps. A DCT stands in for it."""
    places = np.arange(len(rows))
    cosines = np.cos(np.outer(places, places + 0.5) * np.pi / len(rows))
    return min(_bits(rows), _bits(cosines / np.linalg.norm(cosines, axis=1, keepdims=True) @ rows))
