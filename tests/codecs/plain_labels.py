"""`spec/labels.md` in plain Python."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

ROWS = [(0, 0), (0, -1), (0, -2), (1, 0), (1, -1), (1, 1), (1, 2), (2, 0)]


class Refused(Exception):
    pass


@dataclass
class Tally:
    no: int = 0
    yes: int = 0
    check: int = 0

    def count(self, yes):
        self.yes, self.no = self.yes + yes, self.no + (not yes)
        if 4095 in (self.yes, self.no):
            self.yes, self.no = self.yes // 2, self.no // 2


class RangeDecoder:
    def __init__(self, stream):
        self.stream, self.at, self.span = stream, 4, 2**32
        self.value = int.from_bytes(stream[:4].ljust(4, b"\0"), "big")

    def decide(self, chance):
        split = self.span * chance >> 16
        yes = self.value < split
        self.value, self.span = (self.value, split) if yes else (self.value - split, self.span - split)
        while self.span < 2**24:
            self.value = 256 * self.value + sum(self.stream[self.at : self.at + 1])
            self.span, self.at = 256 * self.span, self.at + 1
        return yes


def log(n):
    e = n.bit_length() - 1
    return 256 * e + (256 * n >> e) - 256


class Model:
    def __init__(self, decide):
        self.decide = decide
        self.tallies = defaultdict(Tally)
        self.weights = defaultdict(lambda: 18000)
        self.votes = np.zeros((8, 64), int)

    def plain(self, *key):
        t = self.tallies[key]
        yes = self.decide((2 * t.yes + 1) * 32768 // (t.no + t.yes + 1))
        t.count(yes)
        return yes

    def find(self, table, pattern, salt):
        h = ((pattern ^ pattern >> 29) * 0x9E3779B97F4A7C15 + salt * 0xD1B54A32D192ED03) % 2**64
        if self.tallies[table, h >> 50].check != (h >> 42) % 256:
            self.tallies[table, h >> 50] = Tally(check=(h >> 42) % 256)
        return table, h >> 50

    def mix(self, turn, keys, pattern):
        tallies = [self.tallies[key] for key in keys]
        sign = np.array([1 if pattern >> b & 1 else -1 for b in range(64)])
        odds = [log(4 * t.yes + 1) - log(4 * t.no + 1) for t in tallies]
        used = [(turn, i, 0 if t.no and t.yes else 1 + (t.no + t.yes >= 3)) for i, t in enumerate(tallies)]
        total = int(self.votes[turn] @ sign)
        total += sum(o * (self.weights[w] >> 4) >> 8 for o, w in zip(odds, used, strict=True))
        size = min(abs(total >> 4), 4095)
        rarer = 2**24 // (256 + ((256 + size % 256) << size // 256))
        chance = rarer if total < 0 else 65536 - rarer
        yes = self.decide(chance)
        error = 65536 * yes - chance
        for t, o, w in zip(tallies, odds, used, strict=True):
            if -(2**20) <= (moved := self.weights[w] + (o * error + 2**14 >> 15)) < 2**20:
                self.weights[w] = moved
            t.count(yes)
        moved = self.votes[turn] + sign * (error + 2**11 >> 12)
        self.votes[turn] = np.where((moved >= -2048) & (moved < 2048), moved, self.votes[turn])
        return yes

    def guess(self, pattern, label, first, turn):
        keys = [self.find(0, pattern & 0x08001C1C1C083E06, turn)]
        gate = self.tallies[keys[0]]
        if 48 * (min(gate.no, gate.yes) + 1) <= max(gate.no, gate.yes):
            return self.plain(*keys[0])
        keys.append(self.find(1, pattern & 0x081C1C0818001C04, turn))
        keys.append(self.find(2, pattern & 0x3E7F07, turn))
        keys.append(self.find(3, pattern & 0x0000080008001804, turn + 8 * (label + 4099 * first)))
        return self.mix(turn, keys, pattern)


class Walk(Model):
    def __init__(self, decide, top):
        super().__init__(decide)
        self.top, self.fresh, self.last = top, 1, 0

    def block(self, shape):
        planes, depth, height, self.width = [1] * shape.count(1) + [n for n in shape if n > 1]
        slices, repeated = [], False
        for s in range(planes * depth):
            a = 1 if s % depth else depth
            b = depth if s % depth and s >= depth else 2 * a
            near, far = (slices[s - back] if s >= back else None for back in (a, b))
            if near and self.plain("repeat", repeated):
                this = near
            elif far and self.plain("repeat", 2 + repeated):
                this = far
            else:
                this = [[] for _ in range(height)]
                sources = (this, near, far)
                for y in range(height):
                    rows = [(sources[k], y + dy) for k, dy in ROWS]
                    self.row([source[at] if source and 0 <= at < height else [] for source, at in rows])
            repeated = this is near or this is far
            slices.append(this)
        return np.array(slices).reshape(shape)

    def row(self, rows):
        row = rows[0]
        label = (rows[1] or rows[3] or [0])[0]
        while (x := len(row)) < self.width:
            window = window_at(rows, x)
            quiet = not any(0x00003E083E003E06 >> n & 1 for n in window if window[n] != label)
            if quiet:
                edges = (
                    c for c in range(x, self.width) for r in (1, 3, 5) if rows[r] and rows[r][c] != label
                )
                end = next(edges, self.width + 2) - 2
                row += [label] * (self.run(x, end, label, bool(rows[3])) - x)
                if len(row) == end:
                    continue
                window = window_at(rows, len(row))
            if quiet or not self.guess(same(window, label), label, label, int(x == 0)):
                label = self.other(window, label, quiet)
            row.append(label)

    def run(self, x, end, label, has_near):
        if self.plain("whole", (end - x).bit_length(), x == 0, end == self.width, has_near, label == 0):
            return end
        low, high = x, end
        while high - low > 1:
            middle = (low + high) // 2
            before = self.plain("half", (high - low).bit_length(), low == x, high == end)
            low, high = (low, middle) if before else (middle, high)
        return low

    def other(self, window, first, quiet):
        if self.top == 1:
            return 1 - first
        order = [window[n] for n in (11, 27, 12, 28, 43, 10, 44, 42, *range(64)) if n in window]
        labels = [label for label in dict.fromkeys(order) if label != first]
        for i, label in enumerate(labels):
            turn = 2 if quiet else 3 + 2 * (i > 0) + (i + 1 < len(labels))
            if self.guess(same(window, label), label, first, turn):
                return label
        label = self.fresh if self.plain("fresh") else self.spell(first)
        if label > self.top:
            raise Refused
        self.fresh, self.last = max(self.fresh, label + 1), label
        return label

    def spell(self, first):
        label = 0
        for b in reversed(range(self.top.bit_length())):
            hints = [1 + (n >> b) % 2 if n >> (b + 1) == label else 0 for n in (self.last, first)]
            contexts = [(32 * label + b, 0), (32 * label + b, first), (b, hints[0]), (b, hints[1])]
            keys = [self.find(i, pattern, 7 + 8 * salt) for i, (pattern, salt) in enumerate(contexts)]
            label = 2 * label + self.mix(7, keys, 0)
        return label


def window_at(rows, x):
    places = ((8 * r + c, row, x + c - 3) for r, row in enumerate(rows) for c in range(8))
    return {n: row[column] for n, row, column in places if 0 <= column < len(row)}


def same(window, label):
    return sum(1 << n for n in window if window[n] == label)


def decode_start(stream, shape, top):
    """The samples that the start of a stream gives, and the length that it must then have."""
    decoder = RangeDecoder(stream)
    return Walk(decoder.decide, top).block(shape), decoder.at - 3
