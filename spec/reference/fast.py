"""Codec 10: linear prediction in two passes a row, and Rice codes (fast.md)."""

import math
from typing import NamedTuple

import numpy as np

from .conventions import Array, Block, Fields, require, signed

SUBSTREAMS = ["rows"]
# Slices back, rows down, and columns to either side.
TAPS = [
    *((0, -2, 0), (0, -3, 0), (0, -1, 1), (0, -1, 2), (0, -1, 3), (0, -2, 1)),
    *((1, 0, 0), (1, -1, 0), (1, 1, 0), (1, 0, 1), (1, -1, 1), (2, 0, 0), (0, 0, 1), (0, 0, 3)),
]


class Head(NamedTuple):
    mask: int
    holds: int
    along: int
    background: int


class Filter(NamedTuple):
    shift: int = 0
    taps: tuple[int, ...] = (0,) * 4
    weights: tuple[int, ...] = (0,) * 4


def word(n: Array) -> Array:
    return n % 2**16


def short(n: Array) -> Array:
    return word(n + 2**15) - 2**15


class Symbols:
    """A list [FAST-2] [FAST-3] [FAST-4]."""

    def __init__(self, groups: int, lines: bytes, unary: bytes) -> None:
        require(unary[-1:] != b"\0", "[FAST-3] the last unary byte is 0")
        ones = np.flatnonzero(np.unpackbits(np.frombuffer(unary, np.uint8), bitorder="little"))
        numbers = ((np.diff(ones, prepend=-1) - 1) % 256).tolist()
        words = np.frombuffer(lines, "<u2").reshape(-1, 16)
        lanes = [int.from_bytes(words[:, i].tobytes(), "little") for i in range(16)]
        self.symbols: list[int] = []
        level = read = bit = 0
        for _ in range(groups):
            require(read < len(numbers), "[FAST-3] the unary bytes end too early")
            level += signed(numbers[read])
            read += 1
            require(0 <= level <= 16, f"[FAST-3] a level is {level}")
            quotients, width = [0] * 16, level
            if 0 < level < 16:
                quotients, width = numbers[read : read + 16], level - 1
                read += 16
                require(read <= len(numbers), "[FAST-3] the unary bytes end too early")
            for quotient, lane in zip(quotients, lanes, strict=True):
                self.symbols.append((quotient * 2**width + (lane >> bit) % 2**width) % 2**16)
            bit += width
        require(read == len(numbers), "[FAST-3] a 1 is not read")
        require(len(words) == -(-bit // 16), "[FAST-3] there are too few lines, or too many")
        self.taken = 0

    def take(self, count: int) -> Array:
        self.taken += count
        require(self.taken <= len(self.symbols), "[FAST-4] a list has too few symbols")
        return np.array(self.symbols[self.taken - count : self.taken], np.int64)

    def finish(self) -> None:
        require(len(self.symbols) - self.taken < 16, "[FAST-4] a group of symbols is left over")


def read_filter(fields: Fields, last_tap: int) -> Filter:
    shift = fields.u8(0, 7)
    taps = tuple(fields.u8(0, last_tap) for _ in range(4))
    return Filter(shift, taps, tuple(fields.signed(2, -(2**14), 2**14 - 1) for _ in range(4)))


def find_background(mask: int, flips: Symbols, shape: tuple[int, int, int]) -> Array:
    """[FAST-6]"""
    _, height, width = shape
    background = np.zeros((shape[0] * height, width), bool)
    if not mask:
        return background.reshape(shape)
    half, place = 16 * -(-width // 32), -1
    while place < 2 * half * len(background):
        gap = int(flips.take(1)[0])
        place += gap if gap == 65535 else gap + 1
        row, x = place // (2 * half), 2 * (place % half) + place // half % 2
        if gap != 65535 and row < len(background) and x < width:
            background[row, x] = True
    for row in range(1, len(background)):
        background[row] ^= background[row - height if mask == 2 and row >= height else row - 1]
    return background.reshape(shape)


def difference(v: Array, z: int, y: int, x: Array, tap: int, base: Array) -> Array:
    back, down, side = TAPS[tap]
    if back > z or (back == 0 and y + down < 0):
        return 0 * base
    _, height, width = v.shape
    row, total = v[z - back, min(max(y + down, 0), height - 1)], -2 * base
    for columns in (x - side, x + side):
        parity = columns % 2
        total += row[np.clip(columns, parity, width - 1 - (width - 1 - parity) % 2)]
    return total


def predict(v: Array, z: int, y: int, x: Array, base: Array, filter: Filter) -> Array:
    """[FAST-9]"""
    total = np.full(len(x), 2**filter.shift // 2)
    for t, (tap, weight) in enumerate(zip(filter.taps, filter.weights, strict=True)):
        term = short(difference(v, z, y, x, tap, base) * 2 ** (filter.shift + 1)) * weight >> 15
        total += -term if t % 2 else term
    return base + (short(total) >> filter.shift)


def find_values(head: Head, models: dict[int, list[Filter]], coded: Array, lists: list[Symbols]) -> Array:
    """[FAST-8] [FAST-9]"""
    v, model = np.zeros(coded.shape, np.int64), [Filter(), Filter()]
    for row, (z, y) in enumerate(np.ndindex(coded.shape[:2])):
        model, is_lone = models.get(row, model), head.along or row == 0
        for parity in (0, 1):
            x = np.arange(parity, coded.shape[2], 2)
            has_symbol, residuals = coded[z, y, x], np.zeros(len(x), np.int64)
            residuals[has_symbol] = signed(lists[parity].take(int(has_symbol.sum())))
            if is_lone and parity == 0:
                value = 0
                for i in range(len(x)):
                    value = word(value + residuals[i]) if has_symbol[i] or head.holds else head.background
                    v[z, y, x[i]] = value
                continue
            base = v[z, y, x - 1] if is_lone else v[z, y - 1, x] if y else v[z - 1, 0, x]
            values = word(predict(v, z, y, x, base, model[parity]) + residuals)
            v[z, y, x] = np.where(has_symbol, values, base if head.holds else head.background)
    return v


def decode(block: Block) -> Array:
    """[FAST-1] [FAST-5] [FAST-7]"""
    *outer, height, width = [1, 1, *(length for length in block.shape if length > 1)]
    shape = math.prod(outer), height, width
    fields = Fields(block.streams["rows"], "[FAST-1] the rows")
    head = Head(fields.u8(0, 2), fields.u8(0, 1), fields.u8(0, 1), fields.unsigned(2, 0, block.top))
    count = fields.unsigned(4)
    sizes = [[fields.unsigned(4) for _ in range(3)] for _ in range(3)]
    models, row = {}, -1
    for _ in range(count):
        row = fields.unsigned(4, row + 1, shape[0] * height - 1)
        models[row] = [read_filter(fields, 11), read_filter(fields, 13)]
    lists = [Symbols(groups, fields.take(32 * lines), fields.take(unary)) for groups, lines, unary in sizes]
    fields.finish()
    coded = ~(find_background(head.mask, lists[0], shape) | block.missing.reshape(shape))
    if block.top == 1 and head.mask:
        values = np.full(shape, 1 - head.background)
    else:
        values = np.minimum(find_values(head, models, coded, lists[1:]), block.top)
    for symbols in lists:
        symbols.finish()
    return np.where(block.missing, 0, np.where(coded, values, head.background).reshape(block.shape))
