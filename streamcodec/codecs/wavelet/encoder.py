"""The encoder: a transform that is kept while a search runs, and a draft for each step that it tries."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from streamcodec.codecs.interface import Block, Estimate, Quality, Substreams
from streamcodec.codecs.wavelet import mixing, tables
from streamcodec.codecs.wavelet.header import HEADER, MAX_FRACTION, STATES, code_of, step_of
from streamcodec.kernels import wavelet as kernels


@dataclass(frozen=True)
class Effort:
    trellis: int
    tree_thinning: int
    """Splits are judged on one line in so many."""
    fit_thinning: int
    """Recipes are fitted on one run in so many."""
    fit_rounds: int


EFFORTS = {
    1: Effort(0, 128, 128, 1),
    2: Effort(1, 64, 64, 1),
    3: Effort(2, 32, 32, 2),
    4: Effort(2, 4, 4, 3),
    5: Effort(3, 1, 1, 6),
}
_SCALES = [0.5, 0.72, 0.72, 0.72]
_BIT_PRICES = [0.55, 0.22, 0.22, 0.22]
_HEADROOM = 16
_MOST_STEPS = 2**22
_SIZES = np.array([-12, -3, -1, -0.5, 0, 0.5, 1, 2, 4, 24])
_BITS = np.array([0, 0.02, 0.3, 0.8, 2, 3.2, 4, 5.2, 7.2, 27.2])


class Analysis:
    def __init__(self, block: Block, effort: int):
        shape = block.layout.shape
        # Runs lie along the last axis, so a short one would leave most lanes idle.
        self.swapped = 3 if shape[3] >= min(16, max(shape)) else shape.index(max(shape))
        self.samples = np.ascontiguousarray(block.samples.swapaxes(self.swapped, 3))
        self.effort = EFFORTS[effort]
        some = self.samples.reshape(-1)[:: self.samples.size // 4099 | 1]
        self.header = kernels.Header(self.samples.shape, block.layout.top, int(some.mean()))
        self._bands: kernels.Bands | None = None
        self._tree_step = 0.0

    def bands(self, step: float) -> kernels.Bands:
        """The best tree depends on the step, though so weakly that a search seldom needs a second one."""
        if self._bands is None or not 1 / 3 < step / self._tree_step < 3:
            self.header = replace(self.header, reflections=mixing.reflections(self.samples, step))
            self._bands = kernels.analyse(self.header, self.samples, step, self.effort.tree_thinning)
            self._tree_step = step
        return self._bands

    def estimate(self, step: float) -> Estimate:
        step = self._usable(step)
        bands = self.bands(step)
        sizes = bands.sizes / step
        error = np.minimum(sizes**2, 0.12) * step**2
        bits = np.interp(np.log2(sizes), _SIZES, _BITS)
        return Estimate(float((bits * bands.counts).sum()) + 128, float((error * bands.counts).sum()))

    def draft(self, quality: Quality) -> Draft:
        step = self._usable(quality.step or 1.7 * ((quality.tolerance or 0) + 0.5))
        bands, trellis = self.bands(step), self.effort.trellis
        spacing = max(step * _SCALES[trellis], bands.largest_orthonormal / _MOST_STEPS)
        gain = math.sqrt(len(self.samples)) if self.header.reflections else 1
        reach = _HEADROOM * max(gain * self.header.top, bands.largest, spacing)
        fraction = min(max(31 - math.ceil(reach).bit_length(), 0), MAX_FRACTION)
        bits = self.estimate(step).bits
        header = replace(
            self.header,
            fraction=fraction,
            step=step_of(code_of(spacing * 2**fraction)),
            trellis=trellis,
            states=STATES[sum(bits > 8 * size for size in (1000, 8000, 24000))],
        )
        block = kernels.quantize(header, bands, tables.rates(), _BIT_PRICES[trellis])
        centroids = tuple(min(max(round(128 * centroid), -128), 127) for centroid in block.centroids.tolist())
        return Draft(replace(header, centroids=centroids), block, self.swapped, self.effort)

    def _usable(self, step: float) -> float:
        """At the finest step every sample comes back; at the coarsest, only their mean."""
        return min(max(step, 1 / 16), 4.0 * self.header.top * math.sqrt(self.samples.size))


@dataclass(frozen=True)
class Draft:
    header: kernels.Header
    block: kernels.Quantized
    swapped: int
    effort: Effort

    def substreams(self) -> Substreams:
        header, fitting = self.header, (self.effort.fit_thinning, self.effort.fit_rounds)
        coded = kernels.encode(header, self.block, tables.encoding_entries(), tables.costs(), *fitting)
        fields = {
            "modes": header.trellis | STATES.index(header.states) << 2 | self.swapped << 4,
            "fraction": header.fraction,
            "step": code_of(header.step),
            "centroids": header.centroids,
            "mean": header.mean,
            "vectors": [number for vector in header.reflections for number in vector],
        }
        return {"header": HEADER.build(fields), "bands": coded.bands, "coefficients": coded.coefficients}

    def reconstruction(self) -> np.ndarray:
        return np.ascontiguousarray(kernels.rebuild(self.header, self.block).swapaxes(self.swapped, 3))
