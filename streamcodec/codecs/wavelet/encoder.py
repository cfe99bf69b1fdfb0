"""The encoder: a transform that is kept while a search runs, and a draft for each step that it tries."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from streamcodec.codecs.interface import Block, Estimate, Quality, Substreams
from streamcodec.codecs.wavelet import mixing, tables
from streamcodec.codecs.wavelet.header import MAX_FRACTION, STATES, Placement, code_of, step_of, to_bytes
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


@dataclass(frozen=True)
class Quantizer:
    spacing: float
    """Between the multiples, in the search's steps."""
    bit_price: float
    """The squared error that a bit is worth, in spacings."""
    errors: tuple[float, ...]
    """At each of `_OCTAVES`: a coefficient's error over min(size**2, 1/4). Fitted to real scans, like `bits`."""
    bits: tuple[float, ...]
    """The same for its bits over log2(1 + 4 size**2)."""


_OCTAVES = (-3, -2, -1.25, -0.75, -0.25, 0.25, 1, 2, 4)
"""Of a coefficient's size in steps."""
_PLAIN = Quantizer(
    0.5, 0.55, (1.1, 1.15, 1.15, 1, 0.6, 0.3, 0.3, 0.35, 0.35), (0, 0, 0, 0.15, 1.3, 1.9, 1.5, 0.9, 0.55)
)
_TRELLIS = Quantizer(
    0.72, 0.22, (1.3, 1.3, 1.1, 0.72, 0.38, 0.35, 0.45, 0.48, 0.45), (0, 0, 0, 0.15, 1.5, 2, 1.4, 0.7, 0.52)
)
_FIXED_BITS = 200
_HEADROOM = 16
_OVERSHOOT = 0.18
_MOST_STEPS = 2**22


class Analysis:
    def __init__(self, block: Block, effort: int):
        shape = block.layout.shape
        # Runs lie along the last axis, so a short one would leave most lanes idle.
        self.swapped = 3 if shape[3] >= min(16, max(shape)) else shape.index(max(shape))
        self.samples = np.ascontiguousarray(block.samples.swapaxes(self.swapped, 3))
        self.effort = EFFORTS[effort]
        self.quantizer = _TRELLIS if self.effort.trellis else _PLAIN
        self._some = self.samples.reshape(-1)[:: self.samples.size // 4099 | 1]
        self.header = kernels.Header(self.samples.shape, block.layout.top, int(self._some.mean()))
        self._bands: kernels.Bands | None = None

    def bands(self, step: float) -> kernels.Bands:
        """The first step that is asked about settles the transform, which suits its neighbours too."""
        if self._bands is None:
            self.header = replace(self.header, reflections=mixing.reflections(self.samples, step))
            beyond = self._overshoot(0, step), self._overshoot(self.header.top, step)
            self._bands = kernels.analyse(self.header, self.samples, step, self.effort.tree_thinning, beyond)
        return self._bands

    def _overshoot(self, end: int, step: float) -> float:
        """A background at an end of the range is coded as lying beyond it, so that clipping takes its ripples."""
        share = np.count_nonzero(self._some == end) / self._some.size
        return _OVERSHOOT * min(step, self.header.top / 8) * min(max(share - 0.2, 0) / 0.3, 1)

    def estimate(self, step: float) -> Estimate:
        step = self._usable(step)
        bands = self.bands(step)
        squares, octaves = (bands.sizes / step) ** 2, np.log2(bands.sizes / step)
        errors = np.interp(octaves, _OCTAVES, self.quantizer.errors) * np.minimum(squares, 0.25)
        bits = np.interp(octaves, _OCTAVES, self.quantizer.bits) * np.log2(1 + 4 * squares)
        error = float((errors * bands.counts).sum()) * step**2
        return Estimate(
            float((bits * bands.counts).sum()) + _FIXED_BITS, _after_rounding(error, self.samples.size)
        )

    def draft(self, quality: Quality) -> Draft:
        step = self._usable(quality.step or 1.7 * ((quality.tolerance or 0) + 0.5))
        bands, trellis = self.bands(step), self.effort.trellis
        spacing = max(step * self.quantizer.spacing, bands.largest_orthonormal / _MOST_STEPS)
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
        block = kernels.quantize(header, bands, tables.rates(), self.quantizer.bit_price)
        if not block.kept.any():  # only the mean is left, which needs no tree
            bare = replace(self.header, reflections=())
            return Draft(Placement(bare, self.swapped), kernels.nothing(bare), self.effort)
        centroids = tuple(min(max(round(128 * centroid), -128), 127) for centroid in block.centroids.tolist())
        return Draft(Placement(replace(header, centroids=centroids), self.swapped), block, self.effort)

    def _usable(self, step: float) -> float:
        """At the finest step every sample comes back; at the coarsest, only their mean."""
        return min(max(step, 1 / 16), 4.0 * self.header.top * math.sqrt(self.samples.size))


def _after_rounding(error: float, samples: int) -> float:
    """Rounding to whole samples adds 1/12 to a large error, and takes a small one away."""
    mean = error / samples
    return samples * (mean + 1 / 12) * min(mean / 0.09, 1) ** 3


@dataclass(frozen=True)
class Draft:
    placement: Placement
    block: kernels.Quantized
    effort: Effort

    def substreams(self) -> Substreams:
        header, fitting = self.placement.header, (self.effort.fit_thinning, self.effort.fit_rounds)
        coded = kernels.encode(header, self.block, tables.encoding_entries(), tables.costs(), *fitting)
        return {"header": to_bytes(self.placement), "bands": coded.bands, "coefficients": coded.coefficients}

    def reconstruction(self) -> np.ndarray:
        return self.placement.unswapped(kernels.rebuild(self.placement.header, self.block))
