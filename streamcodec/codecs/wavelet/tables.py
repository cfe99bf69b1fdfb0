"""The fixed frequency tables, and what the coder and the quantizer make of them."""

from __future__ import annotations

from functools import cache

import numpy as np

from streamcodec.kernels import wavelet as kernels

SHAPES, LEVELS, TOKENS, SLOTS, MAX_SKEW = 4, 44, 128, 4096, 15
ESCAPE = TOKENS - 1
_USUAL_SHAPE = 1
_MOST_BITS = 14
_RIM_PRICES = np.array([1, 0.3]).reshape(2, 1, 1, 1)
POWERS = (2, 3, 5, 16)
# For each shape and level, in 256ths of a step: the width at which the mean size is the level's activity.
WIDTHS = """
    52 63 73 80 88 97 105 111 120 130 139 148 160 175 189 202 222 247 271 295 330 376 421 466 533
    625 718 813 957 1151 1347 1544 1842 2242 2643 3045 3651 4462 5278 6100 7342 9023 10737 12490

    95 110 122 131 142 153 163 171 182 196 208 219 235 256 276 295 324 362 398 433 485 551 617 684
    786 924 1064 1207 1424 1716 2011 2308 2754 3353 3952 4553 5455 6659 7865 9071 10884 13308 15745
    18201

    161 180 195 206 219 233 245 256 270 287 303 318 340 368 396 425 468 523 576 626 699 795 890 987
    1135 1338 1544 1752 2069 2496 2927 3360 4012 4885 5760 6636 7952 9707 11464 13222 15859 19377
    22896 26421

    369 399 423 440 462 485 504 522 545 574 602 628 667 720 776 834 923 1035 1139 1236 1376 1561
    1749 1941 2236 2637 3046 3461 4089 4937 5791 6650 7943 9672 11406 13142 15749 19229 22710 26192
    31417 38385 45353 52323
"""


@cache
def frequencies() -> np.ndarray:
    """A row for each table: the sizes' by shape, kind of state and level; the signs'; the idle one."""
    plus = SLOTS // 2 + 128 * np.arange(-MAX_SKEW, MAX_SKEW + 1)
    signs = np.zeros((len(plus), TOKENS), np.int64)
    signs[:, 0], signs[:, 1] = plus, SLOTS - plus
    widths = np.array(WIDTHS.split(), np.int64).reshape(SHAPES, LEVELS, 1)
    sizes = [_share(_weights(widths[shape], POWERS[shape], odd)) for shape in range(SHAPES) for odd in (0, 1)]
    return np.concatenate([*sizes, signs, SLOTS * np.eye(1, TOKENS, dtype=np.int64)])


def _weights(widths: np.ndarray, power: int, odd: int) -> np.ndarray:
    """Student's density at each index's size, times the share of the line that the index stands for."""
    sizes = np.maximum(2 * np.arange(ESCAPE) - odd, 0)
    base = (widths**2 << 20) // (widths**2 + (256 * sizes) ** 2)
    weights = np.full_like(base, 100 << 20)
    weights[:, :2] = np.array([27, 80] if odd else [48, 100]) << 20
    for _ in range(power):
        weights = weights * base >> 20
    return weights


def _share(weights: np.ndarray) -> np.ndarray:
    total = weights.sum(axis=1, keepdims=True)
    slots = (2 * SLOTS * weights + total) // (2 * total)
    slots[:, 1] = np.maximum(slots[:, 1], 1)
    escape = 1 + SLOTS * np.where(slots, 0, weights).sum(axis=1, keepdims=True) // total
    slots = np.hstack([slots, escape])
    slots[np.arange(len(slots)), slots.argmax(axis=1)] += SLOTS - slots.sum(axis=1)
    return slots


@cache
def decoding_entries() -> np.ndarray:
    return kernels.decoding_entries(frequencies())


@cache
def encoding_entries() -> np.ndarray:
    return kernels.encoding_entries(frequencies())


@cache
def costs() -> np.ndarray:
    """What each token costs in each table, in 256ths of a bit."""
    table = frequencies().astype(np.float64)
    escaped = np.log2(SLOTS / np.maximum(table[:, ESCAPE:], 1)) + 5 + np.log2(np.arange(1, TOKENS + 1))
    bits = np.where(
        (table > 0) & (np.arange(TOKENS) != ESCAPE), np.log2(SLOTS / np.maximum(table, 1)), escaped
    )
    return np.rint(256 * bits).astype(np.uint32)


@cache
def prices(bit_price: float) -> np.ndarray:
    """The quantizer's table of squared error plus `bit_price` for each bit, in 32nds.

    It has a row for each level, again for a band's far rim, and a column for each 16th of a step. An entry
    has a byte for each of the four multiples to try, by their residues modulo 4; zero stands in for -1.
    """
    sizes, residue = (np.arange(256)[:, None] + 0.5) / 16, np.arange(4)
    lowest = sizes.astype(int) - 1
    multiple = np.where((residue == 3) & (sizes < 1.75), 0, lowest + (residue - lowest) % 4)
    table = costs()[: SHAPES * 2 * LEVELS].reshape(SHAPES, 2, LEVELS, TOKENS)[_USUAL_SHAPE] / 256
    bits = table[residue % 2, np.arange(LEVELS)[:, None, None], (multiple + 1) // 2] + (multiple > 0)
    price = 32 * ((sizes - multiple) ** 2 + bit_price * _RIM_PRICES * np.minimum(bits, _MOST_BITS))
    price -= price.min(axis=-1, keepdims=True)
    return np.ascontiguousarray(np.rint(price).clip(0, 255), np.uint8).view(np.uint32)
