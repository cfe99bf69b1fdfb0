"""Codec 12: segmentations, as borders that are followed from row to row (borders.md)."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np

from .conventions import Array, Block, require
from .labels import Model, RangeDecoder

SUBSTREAMS = ["steps"]

NONE = -1
GRADES = [0, 1, 1, 1, 1, 2, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 12, 13, 13, 13, 13, 14]
COARSE = [0, 0, 0, 1, 1, 1, 2, 3, 4, 5, 5, 5, 6, 6, 6, 7]
SIDE = [0, 0, 0, 0, 0, 0, 0, 1, 2, 2, 2, 2, 2, 2, 2, 3]
ONE_SIDED = [0, 1, 2, 3, 4, 5, 6, 8, 10, 14, 18, 26, 34, 50, 66, 130]
TWO_SIDED = [0, 1, 2, 3, 5, 9, 17, 33]


def scaled(a: int, b: int) -> int:
    return (a * b + 2**14) >> 15


def grade(n: int) -> int:
    return GRADES[max(min(n, 11), -11) + 11]


@dataclass
class Opinion:
    scores: list[int] = field(default_factory=lambda: [0] * 16)
    rates: list[int] = field(default_factory=lambda: [6000] * 16)


class Chooser(Model):
    """The tallies of the labels chapter, and opinions."""

    def __init__(self, decoder: RangeDecoder) -> None:
        super().__init__(decoder)
        self.opinions: defaultdict[tuple[str | int, ...], Opinion] = defaultdict(Opinion)

    def choose(self, *names: tuple[str | int, ...]) -> int:
        """[BOR-2]"""
        opinions = [self.opinions[name] for name in names]
        heights = [8192 + min(max(sum(o.scores[s] for o in opinions), -8192), 4095) for s in range(16)]
        frequencies = [((1024 + height % 1024) << (height // 1024)) >> 10 for height in heights]
        symbol = self.symbol(frequencies)
        for s, frequency in enumerate(frequencies):
            error = 4096 * (s == symbol) - frequency
            for o in opinions:
                o.scores[s] = min(max(o.scores[s] + scaled(error, o.rates[s] + 200), -4095), 4095)
                o.rates[s] -= scaled(scaled(o.rates[s], o.rates[s]), 3 * frequency)
        return symbol

    def symbol(self, frequencies: list[int]) -> int:
        decoder = self.decoder
        unit = decoder.span // sum(frequencies)
        symbol = next((s for s, end in enumerate(accumulate(frequencies)) if unit * end > decoder.value), 15)
        start = unit * sum(frequencies[:symbol])
        decoder.value -= start
        decoder.span = decoder.span - start if symbol == 15 else unit * frequencies[symbol]
        decoder.refill()
        return symbol

    def distance(self, starts: list[int], i: int) -> int:
        """[BOR-11]"""
        if i < len(starts) - 1:
            return starts[i] + self.bits((starts[i + 1] - starts[i]).bit_length() - 1)
        n = 0
        while n < 30 and self.ask("size", n):
            n += 1
        return starts[i] - 1 + 2**n + self.bits(n)

    def bits(self, n: int) -> int:
        number = 0
        for _ in range(n):
            number = 2 * number + self.decoder.decide(32768)
        return number


@dataclass(eq=False)
class Entry:
    """A head, a border or a tail."""

    x: int
    label: int
    twin: Entry | None = None
    move: int = 15
    earlier: int = 15
    next: int = 15
    below: Entry | None = None
    left: int = NONE
    place: int = 0  # in its row


Row = list[Entry]


def finished(row: Row) -> Row:
    for place, (before, entry) in enumerate(pairwise(row), 1):
        entry.left, entry.place = before.label, place
    return row


class Decoder:
    def __init__(self, model: Chooser, top: int, width: int) -> None:
        self.model, self.top, self.width = model, top, width
        self.fresh = 1

    def slices(self, count: int, height: int) -> list[list[Row]]:
        """[BOR-3]"""
        behind = [finished([Entry(0, 0), Entry(self.width, NONE)]) for _ in range(height)]
        slices, repeats = [], False
        for s in range(count):
            repeats = s > 0 and self.model.ask("repeat", repeats)
            if not repeats:
                upper, rows = finished([Entry(b.x, b.label, twin=b) for b in behind[0]]), []
                for y in range(height):
                    upper = RowDecoder(self, upper, behind[y]).decode(y)
                    rows.append(upper)
                behind = rows
            slices.append(behind)
        return slices

    def stranger(self, left: int) -> int:
        """[BOR-9]"""
        n = self.fresh if self.model.ask("fresh") else self.spelt_out(left)
        self.fresh = max(self.fresh, n + 1)
        return n

    def spelt_out(self, left: int) -> int:
        n = 0
        for b in reversed(range(self.top.bit_length())):
            key = (32 * n + b) * 0x9E3779B1 % 2**32
            common = self.model.named["common", key >> 20]
            own = self.model.named["own", (key + (left + 1) * 0x85EBCA6B) % 2**32 >> 20]
            asked, other = (own, common) if own.no + own.yes > 0 else (common, own)
            bit = self.model.plain(asked)
            other.count(bit)
            n = 2 * n + bit
        return n


class RowDecoder:
    def __init__(self, block: Decoder, upper: Row, far: Row) -> None:
        self.block, self.model, self.upper, self.far = block, block.model, upper, far
        self.above, self.stray = upper[1], far[1]
        self.x, self.label, self.before, self.event = -1, upper[0].label, NONE, 0

    def decode(self, y: int) -> Row:
        """[BOR-4] [BOR-5]"""
        row = [Entry(0, self.label)]
        while new := self.next_border(y):
            require(self.x < new.x < self.block.width, "[BOR-5] a border is out of place")
            if new.twin and new.twin.place >= self.stray.place:
                self.stray = self.far[new.twin.place + 1]
            while self.stray.x < new.x - 1:
                self.stray = self.far[self.stray.place + 1]
            self.x, self.before, self.label = new.x, self.label, new.label
            if self.x > 0:
                row.append(new)
            else:
                row[0].label = self.label
        return finished([*row, Entry(self.block.width, NONE)])

    def next_border(self, y: int) -> Entry | None:
        while True:
            if self.above.label == self.label:
                self.pass_above()
            above = self.above
            if above is self.upper[-1]:
                return self.begin() if self.more() else None
            twin = above.twin.below if y > 0 and above.twin else above.twin
            twin = twin or self.seek()
            step = self.next_step(twin)
            if step == 15:
                return self.begin()
            self.pass_above()
            if step == 14:
                self.event = 1
                continue
            new = Entry(above.x + step - 7, above.label, twin, step if y > 0 else 15, above.move)
            above.next = step
            if new.x > 0:
                above.below = new
            self.event = 0
            return new

    def pass_above(self) -> None:
        self.above = self.upper[self.above.place + 1]

    def seek(self) -> Entry | None:
        """[BOR-6] The border behind that is likest the one above."""
        twin, least = None, 9
        for b in self.far[1:-1]:
            alike = (b.label == self.above.label) + (b.left == self.label)
            cost = abs(b.x - self.above.x) + (0 if alike == 2 else 4)
            if alike > 0 and cost < least:
                twin, least = b, cost
        return twin

    def next_step(self, twin: Entry | None) -> int:
        """[BOR-6]"""
        above, label = self.above, self.label
        kinship, offset, course, future = 0, 15, 15, 15
        if twin:
            kinship = 1 + (twin.label == above.label) + 2 * (twin.left == label)
            offset, course, future = grade(twin.x - above.x), twin.move, twin.next
        after = self.upper[above.place + 1]
        return self.model.choose(
            ("course", above.move, SIDE[above.earlier], self.event),
            ("offset", kinship, above.label == 0, offset),
            ("twin", kinship, COARSE[future], SIDE[course]),
            ("run", grade(after.x - above.x), label == 0, above.label == 0, after.label == label),
        )

    def more(self) -> bool:
        """[BOR-7]"""
        stray, label, omen = self.stray, self.label, 0
        if stray is not self.far[-1]:
            omen = 1 + (stray.move == 15) + 2 * (stray is not self.far[-2]) + 4 * (stray.left == label)
        last = self.far[-2].label
        return self.model.ask("more", omen, self.event, self.above.left == label, last == label, label == 0)

    def begin(self) -> Entry:
        """[BOR-10]"""
        label, found = self.name()
        require(label <= self.block.top and label != self.label, "[BOR-10] a border has a wrong label")
        twin = next((b for b in self.far[self.stray.place :][:2] if b.label == label), None)
        new = Entry(self.locate(label, found, twin), label, twin)
        self.event = 2
        return new

    def name(self) -> tuple[int, int]:
        """[BOR-8]"""
        if self.block.top == 1:
            return 1 - self.label, 0 if self.event == 2 else 9
        denied = {NONE, self.label}
        for turn, (asked, hint) in enumerate(self.candidates()):
            if asked in denied:
                continue
            support = 1 if asked == self.above.label else 2 if asked == self.stray.label else 0
            if self.model.ask("candidate", turn, hint, self.label == 0, asked == 0, support):
                return asked, turn
            denied.add(asked)
        return self.block.stranger(self.label), 9

    def candidates(self) -> list[tuple[int, int]]:
        above, event = self.above, self.event
        return [
            (self.before, event + 3 * (above.left == self.before)),
            (above.left, event),
            self.candidate_behind(0),
            (self.stray.left, event),
            self.candidate_behind(1),
            self.candidate_behind(2),
            (above.label, event),
            (self.upper[above.place - 1].left, event),
            (0, event),
        ]

    def candidate_behind(self, skipped: int) -> tuple[int, int]:
        b = self.far[min(self.stray.place + skipped, len(self.far) - 1)]
        return b.label, (b.move == 15) + 2 * (b.x - self.above.x < 3) + 4 * (b.left == self.label)

    def room(self, b: Entry) -> int:
        return min((max(b.x - (self.x + 1), 0) + 1).bit_length(), 7)

    def locate(self, label: int, found: int, twin: Entry | None) -> int:
        """[BOR-11]"""
        above, model = self.above, self.model
        if twin and model.ask("from twin", found, self.room(twin)):
            anchor, start = 2, twin.x
        else:
            anchor, start = model.ask("from above", found, self.event, self.x < 0, self.room(above)), above.x
        symbol = model.choose(
            ("anchor", anchor, above is self.upper[-1], above.label == label),
            ("room", anchor, self.room(above), self.label == 0, label == 0),
        )
        if anchor == 0:
            return self.x + 1 + model.distance(ONE_SIDED, symbol)
        if symbol < 8:
            return start + model.distance(TWO_SIDED, symbol)
        return start - model.distance(TWO_SIDED, symbol - 8)


def samples_of(row: Row) -> Array:
    return np.repeat([entry.label for entry in row[:-1]], np.diff([entry.x for entry in row]))


def decode(block: Block) -> Array:
    """[BOR-1] [BOR-3]"""
    planes, depth, height, width = sorted(block.shape, key=lambda extent: extent != 1)
    steps = RangeDecoder(block.streams["steps"])
    slices = Decoder(Chooser(steps), block.top, width).slices(planes * depth, height)
    steps.finish()
    return np.array([[samples_of(row) for row in rows] for rows in slices], np.int64).reshape(block.shape)
