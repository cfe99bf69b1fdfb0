"""Codec 2: linear prediction along a wavefront (predictive.md)."""

from collections import deque
from typing import NamedTuple

import numpy as np

from .conventions import Array, Block, Fields, ceil_div, require
from .entropy import Stream, read_run, read_tables, unfold, unpack

SUBSTREAMS = ["header", "models", "tables", "residuals"]
MOST_ERROR = 2**22 - 1


def clamp(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)


class Header(NamedTuple):
    differences: int
    step: int
    background: int
    states: int
    precision: int
    blend: list[int]
    numbers: int


def read_header(block: Block) -> Header:
    """[PRED-3]"""
    f = Fields(block.streams["header"], "[PRED-3] the header")
    h = Header(
        differences=f.u8(0, 1),
        step=f.varint(16, 2**20),
        background=f.varint(0, 2**22),
        states=f.u8(1, 64),
        precision=f.u8(10, 12),
        blend=[f.u8(0, 63) for _ in range(5)],
        numbers=f.varint(1, 9600),
    )
    f.finish()
    require(h.states in (1, 8, 16, 32, 64), "[PRED-3] the number of states is not allowed")
    require(h.background <= (block.top << h.differences) + 1, "[PRED-3] the background is above top")
    if h.differences:
        fits = block.shape[0] >= 3 and block.top < 2**21 and not block.missing.any()
        require(fits, "[PRED-3] the block cannot have colour differences")
    return h


# Models


class Model(NamedTuple):
    pairs: list[tuple[int, int, int, int]]  # (dp, dz, dy, dx)
    thresholds: list[int]
    sets: list[list[int]]


def take(numbers: deque[int], low: int, high: int) -> int:
    """[PRED-5]"""
    require(numbers, "[PRED-5] the models have too few numbers")
    require(low <= numbers[0] <= high, "[PRED-5] a number of the models is out of range")
    return numbers.popleft()


def read_pair(numbers: deque[int], p: int, z: int) -> tuple[int, int, int, int]:
    """[PRED-4] [PRED-5]"""
    code = take(numbers, 0, 323)
    dp, dz, dy, dx = code // 108, code // 36 % 3, code // 6 % 6 - 3, code % 6 - 3
    too_late = dp > p or (dz > 0 and z == 0) or (dp == dz == 0 and (dy > 0 or 2 * dy + dx >= 0))
    require(not too_late, "[PRED-5] a neighbour is not decoded before the sample")
    return dp, dz, dy, dx


def read_weights(numbers: deque[int], count: int, shift: int) -> list[int]:
    """[PRED-4] [PRED-5]"""
    rest = [unfold(take(numbers, 0, 65536)) << shift for _ in range(2 * count - 1)]
    weights = [4096 - sum(rest), *rest]
    sizes = [abs(weight) for weight in weights]
    require(max(sizes) <= 32767 and sum(sizes) <= 65535, "[PRED-5] a model's weights are too large")
    return weights


def read_models(numbers: deque[int], planes: int, depth: int, top: int) -> dict[tuple[int, int], Model]:
    """[PRED-4] [PRED-5]"""
    models = {}
    for p in range(planes if planes <= 8 else 3):
        for z in range(min(depth, 2)):
            count, classed, shift = take(numbers, 1, 32), take(numbers, 0, 1), take(numbers, 0, 8)
            models[p, z] = Model(
                thresholds=[take(numbers, 0, 3 * top) for _ in range(3 * classed)],
                pairs=[(0, 0, 0, -1)] + [read_pair(numbers, p, z) for _ in range(count - 1)],
                sets=[read_weights(numbers, count, shift) for _ in range(8 if classed else 1)],
            )
    require(not numbers, "[PRED-5] the models have too many numbers")
    return models


# The wavefront


class Wavefront:
    def __init__(self, header: Header, streams: dict[str, bytes], top: int, skip: Array) -> None:
        """`skip` has the coded shape [PRED-6] [PRED-8]."""
        self.planes, self.depth, self.height, self.width = map(int, skip.shape)
        self.top, self.skip, self.step, self.blend = top, skip, header.step, header.blend
        self.background = header.background - 1 if header.background else None
        numbers = deque(unpack(streams["models"], [0] * header.numbers))
        self.models = read_models(numbers, self.planes, self.depth, top)
        self.first_near = 44 * min(self.planes, 3)
        contexts = self.first_near + (88 if header.background else 0)
        self.tables, size = read_tables(streams["tables"], contexts, 4 * top.bit_length(), header.precision)
        require(size == len(streams["tables"]), "[PRED-8] the tables have bytes left over")
        self.stream = Stream(streams["residuals"], header.states, header.precision)
        self.period = self.width + 6
        self.length = self.planes * self.depth * self.period
        self.values = [[0] * self.length for _ in range(self.height)]
        self.errors = [[0] * self.length for _ in range(self.height)]
        self.blank: dict[tuple[int, int], int] = {}

    def lanes(self, t: int) -> range:
        return range(max(0, (t - self.length) // 2 + 1), min(self.height - 1, t // 2) + 1)

    def look(self, lines: list[list[int]], t: int, y: int, dy: int, dx: int, slices_back: int = 0) -> int:
        """[PRED-6]"""
        u = t - 2 * y + dx - slices_back * self.period
        if y + dy < 0:
            u = min(u, t - 1)
        return lines[clamp(y + dy, 0, self.height - 1)][u] if u >= 0 else 0

    def decode(self) -> Array:
        """[PRED-6]"""
        for t in range(self.length + 2 * (self.height - 1)):
            if t % 16 == 0 and self.background is not None:
                self.read_cells(t)
            self.decode_step(t)
        self.stream.finish()
        rows = np.array(self.values, np.int64).reshape(self.height, self.planes, self.depth, self.period)
        return rows[..., 4:-2].transpose(1, 2, 0, 3)

    def decode_step(self, t: int) -> None:
        """A blank cell ends a run [PRED-6]."""
        run: list[int] = []
        for y in self.lanes(t):
            u, in_blank = t - 2 * y, self.blank.get((t // 16, y // 8), 0)
            x = u % self.period - 4
            if in_blank:
                self.decode_run(t, run)
                run = []
            if not 0 <= x < self.width:
                dy, dx = (-1, 1) if x < 0 else (0, -1)
                self.values[y][u] = self.look(self.values, t, y, dy, dx)
                self.errors[y][u] = self.look(self.errors, t, y, dy, dx)
            elif in_blank:
                self.values[y][u], self.errors[y][u] = self.background, 0
            else:
                run.append(y)
        self.decode_run(t, run)

    def read_cells(self, t: int) -> None:
        """[PRED-7] [PRED-8]"""
        chunk, back = t // 16, (self.period + 8) // 16
        cells = range(self.lanes(t).start // 8, (self.lanes(t + 15).stop - 1) // 8 + 1)
        tables = []
        for i in cells:
            a, b, c = (self.blank.get(c, 0) for c in ((chunk - 1, i), (chunk - 1, i - 1), (chunk - back, i)))
            tables.append(self.tables[self.first_near + 80 + a + 2 * b + 4 * c])
        for i, symbol in zip(cells, read_run(self.stream, cells, tables), strict=True):
            require(symbol <= 1, "[PRED-8] a cell's symbol is above 1")
            self.blank[chunk, i] = symbol

    def predict(self, t: int, y: int, p: int, z: int) -> tuple[int, int, int]:
        """A sample's prediction, scale and context [PRED-9]."""

        def value(dy: int, dx: int, slices_back: int = 0) -> int:
            return self.look(self.values, t, y, dy, dx, slices_back)

        def error(dy: int, dx: int, slices_back: int = 0) -> int:
            return self.look(self.errors, t, y, dy, dx, slices_back)

        west, north, north_east, north_west = value(0, -1), value(-1, 0), value(-1, 1), value(-1, -1)
        down, across = abs(west - north_west), abs(north - north_west)
        activity = down + across + abs(north - north_east)

        pairs, thresholds, sets = self.models[p if self.planes <= 8 else min(p, 2), min(z, 1)]
        weights = sets[4 * (down > across) + sum(activity > n for n in thresholds) if thresholds else 0]
        total = 0
        for k, (dp, dz, dy, dx) in enumerate(pairs):
            back = dp * self.depth + min(dz, z)
            total += weights[2 * k] * value(dy, dx, back) + weights[2 * k + 1] * value(dy, dx - 1, back)
        prediction = clamp(total >> 8, 0, 16 * self.top)

        behind, beyond = ((0, 0, 1), (1, 1, 1)) if z > 0 else ((-1, 0, 0), (-1, 1, 0))
        beside = error(0, -1) + error(-1, 0)
        sizes = beside, error(-1, 1), error(*behind), error(*beyond), min(activity, MOST_ERROR)
        scale = sum(weight * size for weight, size in zip(self.blend, sizes, strict=True)) >> 6
        around = [west, north, north_east, value(*behind)]
        return prediction, scale, self.context(p, prediction, scale, around)

    def context(self, p: int, prediction: int, scale: int, around: list[int]) -> int:
        """[PRED-9]"""
        expected = min(scale + self.step // 16, MOST_ERROR)
        octave = expected.bit_length() - 1
        level = 2 * octave + (2 * expected >> octave & 1)
        if self.background is not None:
            quiet = around.count(self.background)
            gap = clamp(min(abs(prediction - 16 * self.background), MOST_ERROR).bit_length() - octave, 0, 3)
            if quiet > 0 or gap < 2:
                return self.first_near + 16 * quiet + 4 * gap + clamp(level // 4 - 1, 0, 3)
        return 44 * min(p, 2) + level

    def value_of(self, symbol: int, prediction: int) -> int:
        """[PRED-10]"""
        if self.background is not None and symbol == 1:
            return self.background
        steps = unfold(symbol - 1 if self.background is not None and symbol > 1 else symbol)
        if prediction & 8:
            steps = -steps
        return clamp((prediction + 8 + steps * self.step) >> 4, 0, self.top)

    def decode_run(self, t: int, lanes: list[int]) -> None:
        """[PRED-10] [PRED-11]"""
        coded = {}
        for y in lanes:
            u = t - 2 * y
            p, z = divmod(u // self.period, self.depth)
            prediction, scale, context = self.predict(t, y, p, z)
            if self.skip[p, z, y, u % self.period - 4]:
                low, high = sorted([self.look(self.values, t, y, 0, -1), self.look(self.values, t, y, -1, 0)])
                self.values[y][u] = clamp((prediction + 8) >> 4, low, high)
                self.errors[y][u] = min(scale, MOST_ERROR)
            else:
                coded[y] = prediction, scale, self.tables[context]
        symbols = read_run(self.stream, list(coded), [table for _, _, table in coded.values()])
        for (y, (prediction, scale, _)), symbol in zip(coded.items(), symbols, strict=True):
            self.values[y][t - 2 * y] = value = self.value_of(symbol, prediction)
            self.errors[y][t - 2 * y] = min((abs(16 * value - prediction) + scale) >> 1, MOST_ERROR)


# The block


def cut_long_rows(skip: Array) -> Array:
    """Where rows are few and long, makes each a slice of 32 rows [PRED-1]."""
    planes, depth, height, width = skip.shape
    if height >= 8 or width < 512:
        return skip
    padded = np.pad(skip, [(0, 0), (0, 0), (0, 0), (0, -width % 32)], mode="edge")
    return padded.reshape(planes * depth, height, 32, ceil_div(width, 32))


def undo_differences(codes: Array, top: int) -> Array:
    """[PRED-2]"""
    red, blue, green = codes[:3]
    return np.clip(np.array([red + green - top, green, blue + green - top, *codes[3:]]), 0, top)


def decode(block: Block) -> Array:
    """[PRED-1]"""
    header, shape = read_header(block), block.shape
    order = sorted(range(4), key=lambda axis: shape[axis]) if min(shape[2:]) < 8 else [0, 1, 2, 3]
    turned = block.missing.transpose(order)
    skip = cut_long_rows(turned)
    codes = Wavefront(header, block.streams, block.top << header.differences, skip).decode()
    codes[skip] = 0
    codes = codes.reshape(*turned.shape[:3], -1)[..., : turned.shape[3]].transpose(np.argsort(order))
    return undo_differences(codes, block.top) if header.differences else codes
