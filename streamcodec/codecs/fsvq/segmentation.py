"""The hierarchical segmentation, which gives each cube its layer in three steps.

A root whose score is under T1 is L1. Of the others' octants, those under T2 are L2. Of the cells that are
left, those under T3 are L3, and the rest L4. The score is `truncation_errors`, or for HFSVQ `ranges`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from streamcodec.codecs.fsvq import coefficients
from streamcodec.codecs.fsvq.hierarchy import L1, L2, L3, L4, ROOT, SIDES, Hierarchy, places, split
from streamcodec.codecs.fsvq.options import Fsvq
from streamcodec.codecs.interface import Block
from streamcodec.dsp import dct, padding
from streamcodec.lazy import cached_property

# The quality step for which the thresholds are given.
PAPER_STEP = 16.0
_KEPT = {16: 3, 8: 2, 4: 1}  # coefficients along each axis, by side: with the DC, the paper's 10, 7 and 4

# Takes a layer and the corners of blocks that would join it, and gives those that must be split anyway.
Veto = Callable[[int, np.ndarray], np.ndarray]


def truncation_errors(cubes: np.ndarray) -> np.ndarray:
    """The MSE of each cube after keeping only its DC and the first coefficients along each axis.

    The DCT is orthonormal, so that is the variance less the energy of those few, each of which is a
    coefficient of the cube's profile along one axis.
    """
    side = cubes.shape[-1]
    values = cubes.astype(np.float64)
    values -= values.mean(axis=(1, 2, 3), keepdims=True)
    energy = np.einsum("nzyx,nzyx->n", values, values)
    for axis in "zyx":
        kept = dct.forward(np.einsum(f"nzyx->n{axis}", values) / side, 1, 1 + _KEPT[side])
        energy -= np.square(kept).sum(axis=1)
    return np.maximum(energy, 0) / side**3


def ranges(cubes: np.ndarray) -> np.ndarray:
    return np.ptp(cubes.reshape(len(cubes), -1), axis=1)


def thresholds(options: Fsvq, step: float) -> list[float]:
    scale = (step / PAPER_STEP) ** (2 if options.split == "dct" else 1)
    return [threshold * scale for threshold in options.base_thresholds]


class Volume:
    """A block that is to be segmented."""

    def __init__(self, block: Block, options: Fsvq):
        self.hierarchy = Hierarchy(block.layout)
        self.canvas = self.hierarchy.to_canvas(block.samples)
        self._padded = padding.pad(self.canvas, ROOT)
        self._measure = truncation_errors if options.split == "dct" else ranges

    def cubes(self, corners: np.ndarray, side: int) -> np.ndarray:
        return split(self._padded, side)[places(corners, side)]

    def vectors(self, corners: np.ndarray, layer: int) -> np.ndarray:
        return coefficients.spectra(self.cubes(corners, SIDES[layer]))

    def segment(self, limits: Sequence[float], veto: Veto | None = None) -> np.ndarray:
        """The layer of each cell."""
        layers = np.full(self.hierarchy.present.shape, L4, np.uint8)
        for layer, (first, scores) in zip((L1, L2, L3), self._scores, strict=True):
            joins = (scores < limits[layer]) & (layers[first] == L4) & self.hierarchy.present[first]
            if veto and layer != L3 and joins.any():
                joins[joins] = ~veto(layer, self.hierarchy.corners[first][joins])
            layers[joins] = layer
        return layers

    @cached_property
    def _scores(self) -> list[tuple[tuple, np.ndarray]]:
        """For each step, the index of its blocks' first cells, and the blocks' scores."""
        steps = []
        for side, first in ((16, np.s_[:, 0, 0]), (8, np.s_[:, :, 0]), (4, np.s_[:, :, :])):
            present = self.hierarchy.present[first]
            scores = np.zeros(present.shape, np.float32)
            scores[present] = self._measure(self.cubes(self.hierarchy.corners[first][present], side))
            steps.append((first, scores))
        return steps
