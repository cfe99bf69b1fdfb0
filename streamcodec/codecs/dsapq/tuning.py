"""The encoder's own choices: the codebooks' scale, and the rate that answers a step."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.dsapq.codebooks import MAX_LEVELS
from streamcodec.codecs.dsapq.options import MAX_RUN

# On photographs, about this many levels give the error of a uniform step of one standard deviation.
_LEVELS_AT_SIGMA = 7
_TRIAL_SAMPLES = 1 << 18  # bounds the time that the search for a scale takes on a large block
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Rate:
    levels: int
    run: int


def residuals(scan: np.ndarray, centre: int, rho: float) -> np.ndarray:
    """The prediction errors without quantization: the paper's delta."""
    samples = scan.astype(np.float32) - centre
    left, above = np.zeros_like(samples), np.zeros_like(samples)
    left[:, :, 1:], above[:, 1:] = samples[:, :, :-1], samples[:, :-1]
    above[:, 0, 0] = samples[:, 0, 0]
    left[:, :, 0] = above[:, :, 0]
    above[:, 0] = left[:, 0]
    return samples - (left + above) * (rho / 2)


def deviation(errors: np.ndarray) -> float:
    return math.sqrt(np.mean(np.square(errors), dtype=np.float64))


def rate_for(step: float, sigma: float, eta: int, run: int) -> Rate:
    """The levels and the run length that give about the error of a uniform quantizer with this step.

    Whole numbers of levels leave gaps between rates. The `eta / run` bits of the choices fill them.
    """
    worth = min(max(_LEVELS_AT_SIGMA * sigma / step, 2), MAX_LEVELS * 2.0 ** (eta / run))
    levels = min(max(int(worth / 2 ** (eta / run)), 2), MAX_LEVELS)
    if not eta:
        return Rate(levels, run)
    spare_bits = max(math.log2(worth / levels), eta / MAX_RUN)
    return Rate(levels, max(round(eta / spare_bits), 1))


def trial_samples(scan: np.ndarray) -> np.ndarray:
    """All of a small scan, or a few evenly spread strips of a large one."""
    if scan.size <= _TRIAL_SAMPLES:
        return scan
    slices, height, width = scan.shape
    strip_width = min(width, _TRIAL_SAMPLES // 8 if height == 1 else 512)
    strip_height = min(height, _TRIAL_SAMPLES // 8 // strip_width)
    grid = (slices, height // strip_height, width // strip_width)
    count = min(math.prod(grid), _TRIAL_SAMPLES // (strip_width * strip_height))
    picks = np.unravel_index(np.linspace(0, math.prod(grid) - 1, count).astype(np.int64), grid)
    strips = np.lib.stride_tricks.sliding_window_view(scan, (strip_height, strip_width), axis=(1, 2))
    return strips[picks[0], picks[1] * strip_height, picks[2] * strip_width]


def best_scale(error_at: Callable[[float], float], low: float, high: float, trials: int) -> float:
    """Golden-section search on the logarithm: overload rules below the best scale, granular noise above."""
    inner = low * (high / low) ** _GOLDEN
    error = error_at(inner)
    for _ in range(trials - 1):
        mirror = low * high / inner
        mirror_error = error_at(mirror)
        if mirror_error < error:
            inner, error, mirror = mirror, mirror_error, inner
        low, high = (mirror, high) if mirror < inner else (low, mirror)
    return inner
