"""Codec 3: a tree of CDF 9/7 splits, with trellis-coded quantization (wavelet.md)."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .conventions import Array, Bits, Block, Fields, Shape, ceil_div, require
from .entropy import Frequencies, Stream, unfold

SUBSTREAMS = ["header", "bands", "coefficients"]
LIFTING_STEPS = ((0, 7266), (1, 14466), (0, -868), (1, -25987))
FIRST_RECIPE = (11, 7, 7, 8, 8, 7, 40, 1)
LARGEST_RECIPE = (22, 12, 12, 12, 12, 12, 87, 3)
PHASES = ((0, 0), (1, 1), (0, 1), (1, 0))
TRELLISES = ((0, 0), (2, 1), (5, 2), (18, 4))
ESCAPE = 127
WIDTHS = [
    [52, 63, 73, 80, 88, 97, 105, 111, 120, 130, 139, 148, 160, 175, 189, 202, 222, 247, 271, 295, 330, 376,
     421, 466, 533, 625, 718, 813, 957, 1151, 1347, 1544, 1842, 2242, 2643, 3045, 3651, 4462, 5278, 6100,
     7342, 9023, 10737, 12490],
    [95, 110, 122, 131, 142, 153, 163, 171, 182, 196, 208, 219, 235, 256, 276, 295, 324, 362, 398, 433, 485,
     551, 617, 684, 786, 924, 1064, 1207, 1424, 1716, 2011, 2308, 2754, 3353, 3952, 4553, 5455, 6659, 7865,
     9071, 10884, 13308, 15745, 18201],
    [161, 180, 195, 206, 219, 233, 245, 256, 270, 287, 303, 318, 340, 368, 396, 425, 468, 523, 576, 626, 699,
     795, 890, 987, 1135, 1338, 1544, 1752, 2069, 2496, 2927, 3360, 4012, 4885, 5760, 6636, 7952, 9707, 11464,
     13222, 15859, 19377, 22896, 26421],
    [369, 399, 423, 440, 462, 485, 504, 522, 545, 574, 602, 628, 667, 720, 776, 834, 923, 1035, 1139, 1236,
     1376, 1561, 1749, 1941, 2236, 2637, 3046, 3461, 4089, 4937, 5791, 6650, 7943, 9672, 11406, 13142, 15749,
     19229, 22710, 26192, 31417, 38385, 45353, 52323],
]  # fmt: skip


def wrap(n: Array) -> Array:
    """The low 32 bits, in two's complement."""
    return (n + 2**31) % 2**32 - 2**31


class Header(NamedTuple):
    trellis: int
    states: int
    swapped: int
    fraction: int
    step: int
    centroids: list[int]
    mean: int
    vectors: list[list[int]]


def read_header(block: Block) -> Header:
    """[WAV-1] [WAV-2]"""
    f = Fields(block.streams["header"], "[WAV-2] the header")
    modes, fraction, small_float = f.u8(0, 63), f.u8(0, 24), f.unsigned(2, 1, 38911)
    centroids, mean = [f.signed(1) for _ in range(3)], f.varint(0, block.top)
    trellis, states, swapped = modes & 3, (1, 8, 16, 32)[modes >> 2 & 3], modes >> 4
    exponent = max((small_float >> 11) - 1, 0)
    step = (small_float - 2048 * exponent) << exponent
    vectors = read_vectors(f, block.shape[3 if swapped == 0 else 0])
    return Header(trellis, states, swapped, fraction, step, centroids, mean, vectors)


def read_vectors(fields: Fields, planes: int) -> list[list[int]]:
    """[WAV-1] [WAV-2]"""
    vectors: list[list[int]] = []
    while fields.left:
        length = planes - len(vectors)
        require(length >= 2, "[WAV-2] there is a vector for a single plane")
        require(len(vectors) < 32, "[WAV-2] there are more than 32 vectors")
        vectors.append([fields.signed(2) for _ in range(length)])
    return vectors


class Coder:
    """All that lasts from one band to the next."""

    def __init__(self, header: Header, bands: bytes, coefficients: bytes) -> None:
        self.bands, self.nodes = Bits(bands, "[WAV-3] the bands"), 0
        self.stream = Stream(coefficients, header.states, 12)
        self.trellis, self.centroids = header.trellis, header.centroids
        self.states, self.runs = [0] * 32, 0
        self.recipe = list(FIRST_RECIPE)
        self.echo: Array = np.zeros((1, 1, 1, 1), np.int64)

    def bit(self) -> int:
        return self.bands.read(1)

    def number(self) -> int:
        """An Exp-Golomb code [WAV-3]."""
        zeros = 0
        while not self.bit():
            zeros += 1
            require(zeros <= 26, "[WAV-3] a code in the bands has more than 26 zeros")
        return (1 << zeros) + self.bands.read(zeros) - 1

    def change(self) -> int:
        return unfold(self.number())

    def finish(self) -> None:
        """[WAV-3]"""
        self.bands.finish()
        self.stream.finish()


# Trees and the transform


class Split(NamedTuple):
    """A node of a tree. None in place of one is a band."""

    axis: int
    low: "Split | None"
    high: "Split | None"


def halves(shape: Shape, axis: int) -> tuple[Shape, Shape]:
    low, high = list(shape), list(shape)
    low[axis], high[axis] = (shape[axis] + 1) // 2, shape[axis] // 2
    return tuple(low), tuple(high)


def read_tree(coder: Coder, shape: Shape) -> Split | None:
    """[WAV-4] [WAV-5]"""
    coder.nodes += 1
    require(coder.nodes <= 2047, "[WAV-5] the trees have more than 2047 nodes")
    if not coder.bit():
        return None
    axis = coder.bands.read(2)
    require(shape[axis] >= 2, "[WAV-5] a tree splits a length of 1")
    low, high = halves(shape, axis)
    return Split(axis, read_tree(coder, low), read_tree(coder, high))


def decode_node(coder: Coder, tree: Split | None, shape: Shape, step: int) -> Array:
    """[WAV-4]"""
    if tree is None:
        return decode_band(coder, shape, step)
    low_shape, high_shape = halves(shape, tree.axis)
    low_step, high_step = (min((step * ratio + 32768) >> 16, 2**30) for ratio in (57007, 75340))
    low = decode_node(coder, tree.low, low_shape, low_step)
    high = decode_node(coder, tree.high, high_shape, high_step)
    return merge(low.swapaxes(0, tree.axis), high.swapaxes(0, tree.axis)).swapaxes(0, tree.axis)


def merge(low: Array, high: Array) -> Array:
    """Along the first axis [WAV-6]."""
    n = len(low) + len(high)
    x = np.zeros((n, *low.shape[1:]), np.int64)
    x[0::2], x[1::2] = low, high
    if n >= 4:
        last = (n - 1, n - 2, -4096) if n % 2 else (n - 2, n - 1, 6912)
        for even, odd, factor in ((0, 1, -4096), last):
            x[even] = wrap(x[even] - (x[odd] * factor >> 14))
    for parity, factor in LIFTING_STEPS:
        mirrored = np.concatenate([x[1:2], x, x[n - 2 : n - 1]])
        sums = wrap(mirrored[:-2] + mirrored[2:])
        x[parity::2] = wrap(x[parity::2] - (sums[parity::2] * factor >> 14))
    return x


def reflect(planes: Array, vector: list[int]) -> Array:
    """[WAV-7]"""
    u = np.array(vector, np.int64).reshape(-1, 1, 1, 1)
    dot = wrap((planes * u >> 14).sum(axis=0))
    return wrap(planes - (dot * u >> 14))


# A band's description


def decode_band(coder: Coder, shape: Shape, step: int) -> Array:
    """[WAV-8]"""
    if not coder.bit():
        return np.zeros(shape, np.int64)
    slices, height, width = shape[0] * shape[1], shape[2], shape[3]
    kept = read_boxes(coder, (ceil_div(slices, 4), ceil_div(height, 8), ceil_div(width, 16)))
    update_recipe(coder)
    leans = read_leans(coder)
    echo = fit_echo(coder.echo, (shape[0], shape[1], ceil_div(height, 2), ceil_div(width, 2)))
    slice_echoes = echo.reshape(slices, *echo.shape[2:])
    multiples = read_multiples(coder, (slices, height, width), kept, leans, slice_echoes)
    coder.echo = next_echo(echo, multiples.reshape(shape))
    return dequantize(multiples, step, coder.centroids, leans).reshape(shape)


def read_boxes(coder: Coder, counts: Shape) -> Array:
    """Which boxes are kept [WAV-8] [WAV-9]."""
    total = math.prod(counts)
    if total == 1 or coder.bit():
        return np.ones(counts, bool)
    kept: list[int] = []
    keep = coder.bit()
    while len(kept) < total:
        count = coder.number() + 1
        require(len(kept) + count <= total, "[WAV-9] a band's counts of boxes pass their total")
        kept += [keep] * count
        keep = 1 - keep
    return np.array(kept, bool).reshape(counts)


def update_recipe(coder: Coder) -> None:
    """[WAV-8] [WAV-9]"""
    if coder.bit():
        coder.recipe = [setting + coder.change() for setting in coder.recipe]
        fits = all(0 <= setting <= most for setting, most in zip(coder.recipe, LARGEST_RECIPE, strict=True))
        require(fits, "[WAV-9] a band's recipe is out of range")


def read_leans(coder: Coder) -> list[int]:
    """Along slices, rows and columns [WAV-8] [WAV-9]."""
    leans = [coder.change() for _ in range(3)] if coder.bit() else [0, 0, 0]
    require(all(abs(lean) <= 15 for lean in leans), "[WAV-9] a band's lean is out of range")
    return leans


# Coefficients


def read_multiples(coder: Coder, shape: Shape, kept: Array, leans: list[int], echo: Array) -> Array:
    """[WAV-10]"""
    slices, height, width = shape
    known = np.zeros((slices + 1, height + 2, width + 2), np.int64)
    for z, phase in np.ndindex(slices, 4):
        top_row, left = PHASES[phase]
        weights, bias = weights_of(coder.recipe, phase, z)
        for y in range(top_row, height, 2):
            for start in range(0, width, 16):
                xs = range(start + left, min(start + 16, width), 2)
                if xs and kept[z // 4, y // 8, start // 16]:
                    windows = {x: known[z : z + 2, y : y + 3, x : x + 3] for x in xs}
                    levels = [level_of(windows[x], int(echo[z, y // 2, x // 2]), weights, bias) for x in xs]
                    skews = [skew_of(windows[x], leans) for x in xs]
                    known[z + 1, y + 1, [x + 1 for x in xs]] = read_run_of_multiples(coder, levels, skews)
    return known[1:, 1:-1, 1:-1]


def read_run_of_multiples(coder: Coder, levels: list[int], skews: list[int]) -> list[int]:
    """[WAV-11]"""
    first = 8 * (coder.runs % 4)
    lanes = range(first, first + len(levels))
    coder.runs += 1
    indices = read_indices(coder, dict(zip(lanes, levels, strict=True)))
    on_odd, on_parity = TRELLISES[coder.trellis]
    multiples = []
    for (lane, index), skew in zip(indices.items(), skews, strict=True):
        odd = coder.states[lane] % 2
        minus = index > 0 and coder.stream.token(lane, [2048 + 128 * skew, 2048 - 128 * skew])
        multiples.append(max(2 * index - odd, 0) * (-1 if minus else 1))
        coder.states[lane] = (coder.states[lane] >> 1) ^ (odd * on_odd) ^ (index % 2 * on_parity)
    return multiples


def read_indices(coder: Coder, levels: dict[int, int]) -> dict[int, int]:
    """Each lane's index, given its level [WAV-11]."""
    stream, raw, tokens = coder.stream, {}, {}
    for lane, level in levels.items():
        raw[lane] = max(level - 40, 0) // 4
        table = size_table(coder.recipe[7], coder.states[lane] % 2, level - 4 * raw[lane])
        tokens[lane] = stream.token(lane, table)
    indices = {
        lane: token << raw[lane] | stream.bits(lane, 0 if token == ESCAPE else raw[lane])
        for lane, token in tokens.items()
    }
    return indices | read_escapes(stream, [lane for lane, token in tokens.items() if token == ESCAPE])


def read_escapes(stream: Stream, lanes: list[int]) -> dict[int, int]:
    """[WAV-11] [WAV-12]"""
    lengths = {lane: stream.bits(lane, 5) for lane in lanes}
    require(all(length <= 23 for length in lengths.values()), "[WAV-12] an escape's length is over 23")
    lows = {lane: stream.bits(lane, min(lengths[lane], 16)) for lane in lanes}
    highs = {lane: stream.bits(lane, max(lengths[lane] - 16, 0)) for lane in lanes}
    return {lane: 1 << lengths[lane] | highs[lane] << 16 | lows[lane] for lane in lanes}


def quarter_octaves(code: int) -> int:
    return code if code < 4 else (4 + code % 4) << (code // 4 - 1)


def weights_of(recipe: list[int], phase: int, z: int) -> tuple[list[int], int]:
    """The weights of the six clues, and the bias [WAV-13]."""
    exists = (z > 0, z > 0, phase >= 2, phase >= 2, phase % 2 == 1)
    shares = [quarter_octaves(4 * s) * there for s, there in zip(recipe[1:6], exists, strict=True)]
    total = 256 + sum(shares)
    shares = [quarter_octaves(2 * recipe[0]), *shares]
    weights = [s * (65536 // terms) // total for s, terms in zip(shares, (64, 1, 4, 2, 2, 4), strict=True)]
    return weights, quarter_octaves(recipe[6]) * 256 // total


def level_of(window: Array, echo: int, weights: list[int], bias: int) -> int:
    """[WAV-13]"""
    before, own = np.minimum(np.abs(window), 1023).tolist()
    clues: tuple[int, ...] = (
        echo,
        before[1][1],
        before[0][1] + before[1][0] + before[1][2] + before[2][1],
        own[1][0] + own[1][2],
        own[0][1] + own[2][1],
        own[0][0] + own[0][2] + own[2][0] + own[2][2],
    )
    activity = (sum(clue * weight for clue, weight in zip(clues, weights, strict=True)) >> 8) + bias
    shift = (activity + 4).bit_length() - 3
    return 4 * shift + ((activity + 4) >> shift) - 4


def skew_of(window: Array, leans: list[int]) -> int:
    """[WAV-13]"""
    before, own = np.sign(window).tolist()
    skew = leans[0] * before[1][1] + leans[1] * (own[0][1] + own[2][1]) + leans[2] * (own[1][0] + own[1][2])
    return min(max(skew, -15), 15)


def fit_echo(echo: Array, shape: Shape) -> Array:
    """[WAV-14]"""
    for axis, length in enumerate(shape):
        echo = echo.take(np.arange(length) * echo.shape[axis] // length, axis)
    return echo


def next_echo(echo: Array, multiples: Array) -> Array:
    """[WAV-14]"""
    planes, depth, rows, columns = echo.shape
    sizes = np.zeros((planes, depth, 2 * rows + 4, 2 * columns + 4), np.int64)
    sizes[:, :, 2 : 2 + multiples.shape[2], 2 : 2 + multiples.shape[3]] = np.minimum(np.abs(multiples), 1023)
    quads = sizes.reshape(planes, depth, rows + 2, 2, columns + 2, 2).sum(axis=(3, 5))
    across = quads[:, :, :, :-2] + 2 * quads[:, :, :, 1:-1] + quads[:, :, :, 2:]
    blurred = across[:, :, :-2] + 2 * across[:, :, 1:-1] + across[:, :, 2:]
    return (3 * echo + 5 * blurred) >> 3


def dequantize(multiples: Array, step: int, centroids: list[int], leans: list[int]) -> Array:
    """[WAV-15]"""
    sizes = np.abs(multiples)
    nudges = np.array([0, *(step * centroid >> 7 for centroid in centroids)], np.int64)
    values = wrap(np.sign(multiples) * (sizes * step + nudges[np.minimum(sizes, 3)]))
    signs = np.pad(np.sign(values), 1)
    pull = leans[0] * (signs[:-2, 1:-1, 1:-1] + signs[2:, 1:-1, 1:-1])
    pull += leans[1] * (signs[1:-1, :-2, 1:-1] + signs[1:-1, 2:, 1:-1])
    pull += leans[2] * (signs[1:-1, 1:-1, :-2] + signs[1:-1, 1:-1, 2:])
    return np.where(values == 0, (step >> 6) * pull, values)


@cache
def size_table(shape: int, odd: int, level: int) -> Frequencies:
    """[WAV-16]"""
    square, weights = WIDTHS[shape][level] ** 2, []
    for index in range(ESCAPE):
        base = (square << 20) // (square + (256 * max(2 * index - odd, 0)) ** 2)
        weight = (((48, 100), (27, 80))[odd][index] if index < 2 else 100) << 20
        for _ in range((2, 3, 5, 16)[shape]):
            weight = weight * base >> 20
        weights.append(weight)
    total = sum(weights)
    table = [(8192 * weight + total) // (2 * total) for weight in weights]
    table[1] = max(table[1], 1)
    left_out = sum(weight for weight, count in zip(weights, table, strict=True) if count == 0)
    table.append(1 + 4096 * left_out // total)
    table[table.index(max(table))] += 4096 - sum(table)
    return table


# The block


def decode(block: Block) -> Array:
    """[WAV-1]"""
    header, shape = read_header(block), list(block.shape)
    shape[header.swapped], shape[3] = shape[3], shape[header.swapped]
    coder = Coder(header, block.streams["bands"], block.streams["coefficients"])
    single = len(header.vectors)
    parts = [(planes, *shape[1:]) for planes in [1] * single + [shape[0] - single]]
    trees = [read_tree(coder, part) for part in parts]
    decoded = [decode_node(coder, tree, part, header.step) for tree, part in zip(trees, parts, strict=True)]
    coder.finish()
    values = np.concatenate(decoded)
    for first in reversed(range(single)):
        values[first:] = reflect(values[first:], header.vectors[first])
    samples = wrap((wrap(values + (2**header.fraction >> 1)) >> header.fraction) + header.mean)
    return samples.clip(0, block.top).swapaxes(header.swapped, 3)
