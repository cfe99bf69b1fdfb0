"""Fits the mappings that hold floats exactly: a ratio where there is one, and cells otherwise."""

from __future__ import annotations

import math

import numpy as np

from streamcodec.kernels.mapping import Cells
from streamcodec.tile.encode.probe import Probe, distinct_places
from streamcodec.tile.stages.exact import bit_patterns
from streamcodec.tile.stages.mapping import LARGEST_NUMERATOR

# Decimals, and integers of the usual widths scaled to end at 1.
_DIVISORS = np.array(sorted([*(10.0**n for n in range(13)), 255, 1023, 4095, 32767, 65535]))
# Divisors are tried on so many values, which is enough to rule out chance.
_TRIED_VALUES = 128
# A power of two stays finite up to this exponent.
_MOST_EXPONENT = 1000
# The share of the values that a divisor must make whole. The others become patches.
_LEAST_FITTING = 0.97
# With a smaller share of odd numerators, only a few values need the divisor's last digit.
_LEAST_ODD = 0.2
# Leaves room for larger values among those that were not tried.
_LARGEST_TRIED = LARGEST_NUMERATOR / 64
# Cells are judged on so many boxes, each just large enough for a rough prediction along every axis.
_BOXES, _BOX = 768, (1, 2, 2, 3)
# Knees are tried at these quantiles of the exponents: from all linear to all logarithmic.
_KNEE_QUANTILES = (1, 0.9, 0.5, 0.1, 0)
# Cells are sized for the best predicted boxes, one in so many, which coarser cells would cost most.
_SMOOTHEST = 8
# How much finer than a rough predictor's error the cells are, since the codec's does far better.
_SPARE_BITS = 6


def find_divisor(probe: Probe, dtype: np.dtype) -> float | None:
    """The least number that makes nearly all values whole, if they then have fewer digits than as floats."""
    values = probe.values[distinct_places(len(probe.values), _TRIED_VALUES)].astype(float)
    values = values[values != 0]
    if not values.size:
        return None
    mantissas, exponents = np.frexp(values)
    digits = (mantissas * 2.0**53).astype(np.int64)
    # The exponent of the lowest bit that is set in any value: `digits & -digits` isolates each one's.
    last_bit = int((exponents - 54 + np.frexp((digits & -digits).astype(float))[1]).min())
    power_of_two = 2.0 ** min(max(-last_bit, -_MOST_EXPONENT), _MOST_EXPONENT)
    divisors = np.sort(np.append(_DIVISORS, power_of_two))[:, None]
    with np.errstate(all="ignore"):
        fits = ((np.rint(values * divisors) / divisors).astype(dtype) == values).mean(axis=1) > _LEAST_FITTING
        numerators = np.rint(np.sort(np.abs(values)) * divisors)
        fits &= (np.floor(numerators / 2) * 2 != numerators).mean(axis=1) > _LEAST_ODD
    fits &= numerators[:, len(values) // 2] < 2.0 ** (np.finfo(dtype).nmant - 1)
    fits &= numerators[:, -1] < _LARGEST_TRIED
    return float(divisors[fits.argmax(), 0]) if fits.any() else None


def unused_bits(values: np.ndarray) -> int:
    """Low bits of the mantissa that are always 0, after rounding or a cast from a narrower float."""
    used = int(np.bitwise_or.reduce(bit_patterns(values), axis=None)) | 1 << np.finfo(values.dtype).nmant
    return (used & -used).bit_length() - 1


def fit_cells(values: np.ndarray, skipped: np.ndarray | None, probe: Probe, bits: int) -> Cells:
    """The cells, at most `2**bits` of them, in which the values are best predicted.

    A field that passes through zero is smooth as it is, and one that spans many powers of ten only in its
    logarithm. The knee sets where the one scale gives way to the other.
    """
    dtype, mantissa = values.dtype, np.finfo(values.dtype).nmant
    zeros = unused_bits(values)
    ends = np.array([values.min(), values.max()])
    exponents = np.sort(bit_patterns(np.abs(np.append(probe.values.astype(dtype), ends))) >> mantissa)
    knees = {max(int(exponents[int(share * (len(exponents) - 1))]), 1) for share in _KNEE_QUANTILES}
    boxes = _boxes(values, skipped)
    rivals = [finest_cells(Cells(dtype, zeros, knee, mantissa - zeros), ends, bits) for knee in sorted(knees)]
    if not boxes.size:
        return rivals[len(rivals) // 2]
    cells = min(rivals, key=lambda cells: _rough_bits(cells, boxes))
    error_bits = np.sort(_error_bits(cells.split(boxes)[0]))
    idle = max(int(error_bits[len(error_bits) // _SMOOTHEST]) - _SPARE_BITS, 0)
    return Cells(dtype, zeros, cells.knee, max(cells.precision - idle, 0))


def finest_cells(cells: Cells, ends: np.ndarray, bits: int) -> Cells:
    """These cells, made coarser until fewer than `2**bits` lie between the two `ends`."""
    while True:
        low, high = cells.split(ends)[0].tolist()
        excess = (high - low + 2).bit_length() - bits  # either zero may lie beyond the other
        if excess <= 0 or not cells.precision:
            return cells
        cells = Cells(cells.dtype, cells.zeros, cells.knee, max(cells.precision - excess, 0))


def _boxes(values: np.ndarray, skipped: np.ndarray | None) -> np.ndarray:
    """Small boxes from all over the block, stacked along the first axis, with no skipped sample."""
    box = [min(side, length) for side, length in zip(_BOX, values.shape, strict=True)]
    room = [length - side + 1 for side, length in zip(box, values.shape, strict=True)]
    corners = np.ravel_multi_index(
        np.unravel_index(distinct_places(math.prod(room), _BOXES), room), values.shape
    )
    places = corners[:, None, None, None] + np.ravel_multi_index(tuple(np.indices(box)), values.shape)
    if skipped is not None:
        places = places[~skipped.reshape(-1)[places].any(axis=(1, 2, 3))]
    return values.reshape(-1)[places]


def _error_bits(cells: np.ndarray) -> np.ndarray:
    errors = cells.astype(float)
    for axis in (1, 2, 3):
        errors = np.diff(errors, errors.shape[axis] - 1, axis)
    return np.frexp(errors.reshape(-1))[1]


def _rough_bits(cells: Cells, boxes: np.ndarray) -> float:
    signed, fractions = cells.split(boxes)
    return float(_error_bits(signed).mean()) + 8 * len(fractions) / boxes.size
