"""The encoder: a transform that is kept while a search runs, and a draft for each step that it tries."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from streamcodec.codecs.interface import (
    BITS_PER_SQUARED_STEP,
    STEP_PER_BOUND,
    Estimate,
    Quality,
    Substreams,
    total_bytes,
)
from streamcodec.codecs.wavelet import mixing, tables
from streamcodec.codecs.wavelet.header import MAX_FRACTION, STATES, Placement, code_of, step_of, to_bytes
from streamcodec.kernels import wavelet as kernels
from streamcodec.kernels.window import Window


@dataclass(frozen=True)
class Effort:
    trellis: int
    # Splits are judged on one line in so many.
    tree_thinning: int
    # Recipes are fitted on one run in so many.
    fit_thinning: int
    fit_rounds: int
    # Whether a few bytes are given up for time, by leaving out more boxes and leans.
    is_thrifty: bool
    # A tree is grown for each of these multiples of the step, and the one that codes best is kept.
    tree_scales: tuple[float, ...] = (1,)


EFFORTS = {
    1: Effort(trellis=0, tree_thinning=256, fit_thinning=256, fit_rounds=1, is_thrifty=True),
    2: Effort(trellis=1, tree_thinning=256, fit_thinning=256, fit_rounds=1, is_thrifty=True),
    3: Effort(trellis=2, tree_thinning=128, fit_thinning=128, fit_rounds=1, is_thrifty=True),
    4: Effort(trellis=3, tree_thinning=16, fit_thinning=8, fit_rounds=3, is_thrifty=False),
    5: Effort(
        trellis=3, tree_thinning=4, fit_thinning=2, fit_rounds=6, is_thrifty=False, tree_scales=(1, 0.4, 2.5)
    ),
}


@dataclass(frozen=True)
class Quantizer:
    # Between the multiples, in the search's steps.
    spacing: float
    # The squared error that a bit is worth, in spacings.
    bit_price: float
    # At each of `_OCTAVES`: a coefficient's error over min(size**2, 1/4). Fitted to real scans.
    errors: tuple[float, ...]
    # The same for its bits over log2(1 + 4 size**2).
    bits: tuple[float, ...]


# The base-2 logarithms of a coefficient's size in steps at which the estimates are tabled.
_OCTAVES = (-3, -2, -1.25, -0.75, -0.25, 0.25, 1, 2, 4)
# And those at which they are worked out, from sizes that count for nothing to the largest.
_FINE_OCTAVES = np.arange(-40, 40, 1 / 16)
_PLAIN = Quantizer(
    0.5, 0.55, (1.1, 1.15, 1.15, 1, 0.6, 0.3, 0.3, 0.35, 0.35), (0, 0, 0, 0.15, 1.3, 1.9, 1.5, 0.9, 0.55)
)
_TRELLIS = Quantizer(
    0.72,
    0.22,
    (1.34, 1.34, 1.13, 0.74, 0.39, 0.355, 0.455, 0.485, 0.455),
    (0, 0, 0, 0.15, 1.5, 2, 1.4, 0.7, 0.52),
)
# A small block has few bands, so a fit on few examples would make its size jump from step to step.
_SMALL_BLOCK, _SMALL_BLOCK_THINNING = 2**18, 128
# Runs lie along the last axis, so a shorter one than this would leave most lanes idle.
_SHORTEST_RUN = 16
# The mean and the background are judged on about so many samples.
_GLANCE = 4099
# About what a block's header and tree take.
_FIXED_BITS = 200
# The share of a background's error that clipping removes.
_CLIPPED = 0.19
# In bytes. The entropy coder is quicker with more states, but each costs 3 bytes.
_SIZES_FOR_MORE_STATES = (1000, 8000, 24000)
# The lifting's sums may grow to so many times the largest number, and must still fit 32 bits.
_HEADROOM = 16
# A background is moved up to so many steps beyond the range. That starts once it fills this share of the
# block, and reaches its full size with this much more.
_OVERSHOOT, _LEAST_BACKGROUND, _BACKGROUND_RAMP = 0.18, 0.2, 0.3
# A box must be worth this much. Thrift asks for more with each bit a sample, up to a limit: the smaller the
# block's coding, the more one box counts in it.
_BOX_WORTH, _BOX_WORTH_A_BIT, _MOST_BOX_WORTH = 0.3, 4, 4
# The bits for each coefficient that a band's leans must save under thrift.
_LEAN_PRICE = 0.004
# In codes. At this step every sample comes back.
_FINEST_STEP = 1 / 16
# The step is widened until no coefficient is larger than so many steps.
_MOST_STEPS = 2**22


class Analysis:
    """A block's wavelet packets, found at the first step asked about and quantized anew for each draft."""

    def __init__(self, window: Window, effort: int):
        shape, self._size = window.array.shape, window.array.size
        self._swapped = 3 if shape[3] >= min(_SHORTEST_RUN, max(shape)) else shape.index(max(shape))
        self._window, self._samples = window, window.swapped(self._swapped)
        self._effort = EFFORTS[effort]
        if self._size < _SMALL_BLOCK:
            self._effort = replace(
                self._effort, fit_thinning=min(self._effort.fit_thinning, _SMALL_BLOCK_THINNING)
            )
        self._quantizer = _TRELLIS if self._effort.trellis else _PLAIN
        some = window.codes_of(self._samples.array.flat[:: self._size // _GLANCE | 1])
        self._header = kernels.Header(self._samples.array.shape, window.top, int(some.sum()) // some.size)
        self._at_ends = [np.count_nonzero(some == end) / some.size for end in (0, window.top)]
        self._beyond = 0.0, 0.0
        self._bands: kernels.Bands | None = None
        self._coefficients: np.ndarray | None = None

    def estimates(self, steps: Sequence[float]) -> list[Estimate]:
        usable = [self._usable(step) for step in steps]
        return self._estimates(self._bands_for(usable[0]), usable)

    def draft(self, quality: Quality) -> Draft:
        step = self._usable(quality.step or STEP_PER_BOUND * ((quality.tolerance or 0) + 0.5))
        bands = self._bands_for(step)
        if self._coefficients is None:
            self._coefficients = kernels.transform(self._header, self._samples, bands, self._beyond)
        return self._draft(bands, self._coefficients, step)

    def shrink(self) -> None:
        self._coefficients = None

    def _usable(self, step: float) -> float:
        """At the finest step every sample comes back; at the coarsest, only their mean."""
        return min(max(step, _FINEST_STEP), 4.0 * self._header.top * math.sqrt(self._size))

    def _bands_for(self, step: float) -> kernels.Bands:
        """The first step that is asked about settles the transform, which suits its neighbours too."""
        if self._bands is None:
            self._header = replace(self._header, reflections=mixing.reflections(self._samples, step))
            below, above = (self._overshoot(share, step) for share in self._at_ends)
            self._beyond, effort = (below, above), self._effort
            rivals = [
                kernels.analyse(self._header, self._samples, scale * step, effort.tree_thinning, self._beyond)
                for scale in effort.tree_scales
            ]
            if len(rivals) > 1:
                rivals.sort(key=lambda rival: _cost(self._draft(rival[0], rival[1], step), step))
            self._bands, self._coefficients = rivals[0]
        return self._bands

    def _overshoot(self, share: float, step: float) -> float:
        """A background at an end of the range is coded as lying beyond it: clipping takes its ripples."""
        ramp = min(max(share - _LEAST_BACKGROUND, 0) / _BACKGROUND_RAMP, 1)
        return _OVERSHOOT * min(step, self._header.top / 8) * ramp

    def _estimates(self, bands: kernels.Bands, steps: Sequence[float]) -> list[Estimate]:
        octaves = bands.octaves - np.log2(steps)[:, None]
        # Errors are the real parts and bits the imaginary ones, so that one interpolation finds both.
        totals = (np.interp(octaves, _FINE_OCTAVES, _curves(self._quantizer)) * bands.counts).sum(axis=1)
        return [
            Estimate(total.imag + _FIXED_BITS, self._error_of_samples(total.real * step**2))
            for total, step in zip(totals.tolist(), steps, strict=True)
        ]

    def _error_of_samples(self, error: float) -> float:
        """From that of the coefficients."""
        background = sum(self._at_ends)
        # Clipping takes some of a background's error. Elsewhere, rounding to whole samples adds 1/12 to a
        # large error, and takes a small one away.
        rounded = (1 - background) * self._size / 12
        return (error * (1 - _CLIPPED * background) + rounded) * min(error / max(rounded, 1), 1) ** 3

    def _draft(self, bands: kernels.Bands, coefficients: np.ndarray, step: float) -> Draft:
        bits = self._estimates(bands, [step])[0].bits
        header = self._header_for(bands, step, bits)
        prices = tables.prices(self._quantizer.bit_price)
        block = kernels.quantize(header, bands, coefficients, prices, self._thrift(bits))
        if not block.kept.any():  # only the mean is left, which needs no tree
            bare = replace(self._header, reflections=())
            return Draft(Placement(bare, self._swapped), kernels.nothing(bare), self._effort, self._window)
        # The header holds each in a signed byte, in 128ths of a step.
        centroids = tuple(min(max(round(128 * centroid), -128), 127) for centroid in block.centroids.tolist())
        placement = Placement(replace(header, centroids=centroids), self._swapped)
        return Draft(placement, block, self._effort, self._window)

    def _thrift(self, bits: float) -> kernels.Thrift:
        if not self._effort.is_thrifty:
            return kernels.Thrift(_BOX_WORTH, leans=0)
        worth = min(_BOX_WORTH + _BOX_WORTH_A_BIT * bits / self._size, _MOST_BOX_WORTH)
        return kernels.Thrift(worth, _LEAN_PRICE)

    def _header_for(self, bands: kernels.Bands, step: float, bits: float) -> kernels.Header:
        """The header at this step, with as many bits after the point as leave room for the lifting's sums."""
        spacing = max(step * self._quantizer.spacing, bands.largest_orthonormal / _MOST_STEPS)
        gain = math.sqrt(self._header.shape[0]) if self._header.reflections else 1
        reach = _HEADROOM * max(gain * self._header.top, bands.largest, spacing)
        fraction = min(max(31 - math.ceil(reach).bit_length(), 0), MAX_FRACTION)
        return replace(
            self._header,
            fraction=fraction,
            step=step_of(code_of(spacing * 2**fraction)),
            trellis=self._effort.trellis,
            states=STATES[bisect.bisect_left(_SIZES_FOR_MORE_STATES, bits / 8)],
        )


@dataclass(frozen=True)
class Draft:
    placement: Placement
    block: kernels.Quantized
    effort: Effort
    original: Window

    def substreams(self) -> Substreams:
        header, fitting = self.placement.header, (self.effort.fit_thinning, self.effort.fit_rounds)
        coded = kernels.encode(header, self.block, tables.encoding_entries(), tables.costs(), *fitting)
        return {"header": to_bytes(self.placement), "bands": coded.bands, "coefficients": coded.coefficients}

    def reconstruction(self) -> np.ndarray:
        header = self.placement.header
        out = Window(np.empty(self.original.array.shape, np.min_scalar_type(header.top)), header.top)
        kernels.rebuild(header, self.block, out.swapped(self.placement.swapped))
        return out.array

    def squared_error(self) -> float:
        original = self.original.swapped(self.placement.swapped)
        return kernels.squared_error(self.placement.header, self.block, original)


def _cost(draft: Draft, step: float) -> float:
    return 8 * total_bytes(draft.substreams()) + BITS_PER_SQUARED_STEP * draft.squared_error() / step**2


@cache
def _curves(quantizer: Quantizer) -> np.ndarray:
    """At each of `_FINE_OCTAVES`, a coefficient's squared error in steps, plus 1j times its bits."""
    squares = 4.0**_FINE_OCTAVES
    errors = np.interp(_FINE_OCTAVES, _OCTAVES, quantizer.errors) * np.minimum(squares, 0.25)
    bits = np.interp(_FINE_OCTAVES, _OCTAVES, quantizer.bits) * np.log2(1 + 4 * squares)
    return errors + 1j * bits
