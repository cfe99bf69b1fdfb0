"""Codec 8: a low band in 16x16 DCT blocks, and a high band made by sharpening (synthetic-high.md)."""

from collections import deque
from itertools import repeat
from math import isqrt
from typing import NamedTuple

import numpy as np

from .conventions import Array, Bits, Block, Fields, ceil_div, plain_values, require, signed
from .entropy import unpack

SUBSTREAMS = ["parameters", "dc", "allocations", "texture flags", "coefficients"]
COX, PAPER, OWN_REGIONS = range(3)

ZIGZAG = [
    (v, d - v) if d % 2 else (d - v, v) for d in range(31) for v in range(max(0, d - 15), min(d, 15) + 1)
]
LOADING = [0, 362, 557, 749, 944, 1147, 1358, 1575] + [1800 + 230 * i for i in range(17)]
COSINES = [5793, 5765, 5681, 5543, 5352, 5109, 4816, 4478, 4096, 3675, 3218, 2731, 2217, 1682, 1130, 568, 0]
REGIONS = [
    [(0, 1), (0, 2), (1, 2)],
    [(1, 1), (2, 2), (2, 1)],
    [(1, 0), (2, 0), (2, -1)],
    [(1, -1), (2, -2), (1, -2)],
    [(0, -1), (0, -2), (-1, -2)],
    [(-1, -1), (-2, -2), (-2, -1)],
    [(-1, 0), (-2, 0), (-2, 1)],
    [(-1, 1), (-2, 2), (-1, 2)],
]
WEIGHTS = np.array([
    0, 16, 28, 39, 49, 58, 67, 76, 84, 93, 101, 109, 117, 125, 132, 140, 147,
    154, 162, 169, 176, 183, 190, 197, 203, 210, 217, 223, 230, 237, 243, 250, 256,
])  # fmt: skip


class Parameters(NamedTuple):
    packed: int
    reduced: int
    estimator: int
    texture: int
    dc_bits: int
    largest: int
    gain: int
    threshold: int
    distortion: int
    low: int = 3  # the last diagonal of the low region
    middle: int = 7


class Side(NamedTuple):
    """What a DCT block has besides its indices."""

    mean: int
    flag: int
    codes: list[int]


def read_parameters(data: bytes) -> Parameters:
    """[SYN-1]"""
    f = Fields(data, "[SYN-1] the parameters")
    p = Parameters(
        packed=f.u8(0, 1),
        reduced=f.u8(0, 1),
        estimator=f.u8(0, 2),
        texture=f.u8(0, 1),
        dc_bits=f.u8(8, 24),
        largest=f.u8(7, 22),
        gain=f.u8(0, 64),
        threshold=f.varint(0, 2**20),
        distortion=f.varint(1, 2**50),
    )
    if p.estimator == OWN_REGIONS:  # [SYN-12]
        p = p._replace(estimator=PAPER, low=f.u8(2, 30), middle=f.u8(2, 30))
    f.finish()
    return p


def sides(p: Parameters, streams: dict[str, bytes], count: int) -> list[Side]:
    """[SYN-2] [SYN-3] [SYN-4]"""
    means = plain_values(streams["dc"], repeat(p.dc_bits, count), "[SYN-2] the means")
    flags = plain_values(streams["texture flags"], repeat(p.texture, count), "[SYN-2] the texture flags")
    each, width = (5, 3) if p.estimator == PAPER else (1, 6)
    if p.packed:
        codes = unpack(streams["allocations"], [0] * (count * each))
        require(max(codes) < 2**width, "[SYN-4] a packed code does not fit its width")
    else:
        codes = plain_values(streams["allocations"], repeat(width, count * each), "[SYN-2] the allocations")
    return [Side(means[i], flags[i], codes[i * each : (i + 1) * each]) for i in range(count)]


class PackedIndices:
    """Used as a `Bits` is [SYN-1] [SYN-3] [SYN-4] [SYN-5]."""

    def __init__(self, data: bytes, count: int, size: int) -> None:
        lists = Fields(data, "[SYN-1] the packed coefficients")
        counts = [lists.varint(0, 2**40) for _ in range(lists.u8(0, 24))]
        require(sum(counts) <= 255 * count, "[SYN-5] there are more indices than coefficients")
        require(sum(counts) <= 8 * size + 1024, "[SYN-5] there are too many indices for the block's samples")
        contexts = [context for context, n in enumerate(counts) for _ in range(n)]
        self.queues: dict[int, deque[int]] = {width: deque() for width in range(1, 25)}
        for context, folded in zip(contexts, unpack(lists.rest(), contexts), strict=True):
            require(folded < 2 ** (context + 1), "[SYN-4] a packed index does not fit its width")
            self.queues[context + 1].append(2**context + signed(folded))

    def read(self, width: int) -> int:
        require(self.queues[width], "[SYN-5] the indices of a width run out")
        return self.queues[width].popleft()

    def finish(self) -> None:
        require(not any(self.queues.values()), "[SYN-5] indices are left over")


def estimate(p: Parameters, variance: int, block: list[list[int]], k: int) -> int:
    """The variance of coefficient `k`, from that of the one before [SYN-6] [SYN-7]."""
    v, u = ZIGZAG[k]
    places = {ZIGZAG[k - 1]}
    weight = 14 if p.estimator == PAPER else 15
    if p.estimator == PAPER and v + u > p.low:
        weight = 6
        places |= {(v, u - 1), (v - 1, u)}
        if v + u > p.middle:
            places.add((v - 1, u - 1))
    squares = [block[y][x] ** 2 for y, x in places if y >= 0 and x >= 0]
    return (weight * len(squares) * variance + (20 - weight) * sum(squares)) // (20 * len(squares))


def allocate(p: Parameters, variance: int) -> int:
    """[SYN-6] [SYN-7]"""
    allocation = 0
    while allocation < 22 and variance >= p.distortion << (2 * allocation + 1):
        allocation += 1
    return allocation


def dequantize(index: int, width: int, reach: int) -> int:
    """[SYN-6] [SYN-7]"""
    reach = min(max(reach, 1), 2**30)
    value = ((2 * index + 1 - (1 << width)) * reach + (1 << (width - 1))) >> width
    return min(max(value, -(2**25)), 2**25)


def coefficients(p: Parameters, top: int, side: Side, indices: Bits | PackedIndices) -> list[list[int]]:
    """[SYN-6] [SYN-7] [SYN-8]"""
    block = [[0] * 16 for _ in range(16)]
    levels = 2**p.dc_bits - 1
    block[0][0] = (side.mean * 256 * top + levels // 2) // levels
    variance = min(p.distortion << side.codes[0], 2**50)
    for k in range(1, 256):
        v, u = ZIGZAG[k]
        sent = p.estimator == PAPER and k <= 5
        if sent:
            allocation = p.largest if side.codes[k - 1] == 7 else side.codes[k - 1]
        else:
            variance = estimate(p, variance, block, k) if k > 1 else variance
            allocation = allocate(p, variance)
        width = allocation + (2 if side.flag and v + u <= p.low else 0)
        if width > 0:
            reach = isqrt(2 * p.distortion) << allocation if sent else (isqrt(variance) * LOADING[width]) >> 8
            block[v][u] = dequantize(indices.read(width), width, reach)
        if sent and k == 5:
            variance = sum(block[y][x] ** 2 for y, x in ZIGZAG[1:5]) >> 2
    return block


def basis(frequency: int, place: int) -> int:
    j = frequency * (2 * place + 1) % 64
    j = min(j, 64 - j)
    return 4096 if frequency == 0 else COSINES[j] if j <= 16 else -COSINES[32 - j]


def inverse_dct(blocks: Array, top: int) -> Array:
    """Of each DCT block: its columns, then its rows [SYN-9]."""
    matrix = np.array([[basis(f, i) for i in range(16)] for f in range(16)], np.int64)
    columns = (matrix.T @ blocks + 8192) >> 14
    return np.clip((columns @ matrix + 8192) >> 14, 0, 16 * top)


def at(pictures: Array, ys: Array, xs: Array) -> Array:
    """Those rows and columns of each slice; the border repeats."""
    return pictures.take(ys, axis=1, mode="clip").take(xs, axis=2, mode="clip")


def expand(coded: Array, height: int, width: int) -> Array:
    """[SYN-10]"""
    y, x = np.arange(height), np.arange(width)
    return (np.sum([at(coded, (y + i) // 2, (x + j) // 2) for i in (0, 1) for j in (0, 1)], 0) + 32) >> 6


def sharpen(p: Parameters, low: Array, top: int) -> Array:
    """Chanda's operator, on every sample at once [SYN-11]."""
    y, x = np.arange(low.shape[1]), np.arange(low.shape[2])
    gx = sum((2 - abs(i)) * (at(low, y + i, x + 1) - at(low, y + i, x - 1)) for i in (-1, 0, 1))
    gy = sum((2 - abs(i)) * (at(low, y + 1, x + i) - at(low, y - 1, x + i)) for i in (-1, 0, 1))
    a, b, c = np.array([[at(low, y + i, x + j) for i, j in region] for region in REGIONS]).swapaxes(0, 1)
    spreads = (a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2
    widest = spreads.max(axis=0)
    weights = WEIGHTS[np.where(widest > 0, 32 * spreads // np.maximum(widest, 1), 32)]
    excess, total = (weights * (3 * low - (a + b + c))).sum(axis=0), weights.sum(axis=0)
    high = (p.gain * abs(excess) + 24 * total) // (48 * total)
    sharp = np.clip(low + np.where(excess >= 0, high, -high), 0, top)
    return np.where(gx**2 + gy**2 < p.threshold**2, low, sharp)


def decode(block: Block) -> Array:
    p = read_parameters(block.streams["parameters"])
    slices, height, width = block.shape[0] * block.shape[1], block.shape[2], block.shape[3]
    rows, columns = (height + p.reduced) >> p.reduced, (width + p.reduced) >> p.reduced
    down, across = ceil_div(rows, 16), ceil_div(columns, 16)
    count = slices * down * across
    all_sides, data = sides(p, block.streams, count), block.streams["coefficients"]
    indices = PackedIndices(data, count, block.size) if p.packed else Bits(data, "[SYN-2] the coefficients")
    spectra = np.array([coefficients(p, block.top, side, indices) for side in all_sides], np.int64)
    indices.finish()
    blocks = inverse_dct(spectra, block.top).reshape(slices, down, across, 16, 16)
    coded = blocks.swapaxes(2, 3).reshape(slices, 16 * down, 16 * across)[:, :rows, :columns]
    low = expand(coded, height, width) if p.reduced else (coded + 8) >> 4
    return sharpen(p, low, block.top).reshape(block.shape)
