"""Codec 4: segmentations and masks, as answers to yes-or-no questions (labels.md)."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .conventions import Array, Block, require

SUBSTREAMS = ["decisions"]

Row = list[int]
Slice = list[Row]
Context = tuple[int, int]  # a pattern and a salt

FIRST_PLACES = [11, 27, 12, 28, 43, 10, 44, 42]


class RangeDecoder:
    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0
        self.span, self.value = 2**32, 0
        for _ in range(4):
            self.value = 256 * self.value + self.next_byte()

    def next_byte(self) -> int:
        """[LAB-2]"""
        self.position += 1
        require(self.position <= len(self.data) + 3, "[LAB-2] the decisions end too early")
        return self.data[self.position - 1] if self.position <= len(self.data) else 0

    def decide(self, chance: int) -> bool:
        """[LAB-1]"""
        split = self.span * chance >> 16
        yes = self.value < split
        if yes:
            self.span = split
        else:
            self.value -= split
            self.span -= split
        self.refill()
        return yes

    def refill(self) -> None:
        while self.span < 2**24:
            self.span *= 256
            self.value = 256 * self.value + self.next_byte()

    def finish(self) -> None:
        """[LAB-3]"""
        require(self.position == len(self.data) + 3, "[LAB-3] the decisions have bytes left over")


@dataclass
class Tally:
    no: int = 0
    yes: int = 0
    check: int = 0

    def count(self, yes: bool) -> None:
        """[LAB-4]"""
        self.yes += yes
        self.no += not yes
        if 4095 in (self.yes, self.no):
            self.yes //= 2
            self.no //= 2

    @property
    def odds(self) -> int:
        return log(4 * self.yes + 1) - log(4 * self.no + 1)

    @property
    def kind(self) -> int:
        return 0 if self.no > 0 and self.yes > 0 else 1 if self.no + self.yes < 3 else 2


def log(n: int) -> int:
    e = n.bit_length() - 1
    return 256 * e + (256 * n >> e) - 256


def chance_of(odds: int) -> int:
    size = min(abs(odds), 4095)
    rarer = 2**24 // (256 + ((256 + size % 256) << size // 256))
    return rarer if odds < 0 else 65536 - rarer


class Mixer:
    """[LAB-6]"""

    def __init__(self) -> None:
        self.weights = [[18000] * 4 for _ in range(3)]
        self.votes = [0] * 64

    def chance(self, tallies: list[Tally], signs: list[int]) -> int:
        total = sum(vote * sign for vote, sign in zip(self.votes, signs, strict=True))
        total += sum(t.odds * (self.weights[t.kind][i] >> 4) >> 8 for i, t in enumerate(tallies))
        return chance_of(total >> 4)

    def learn(self, tallies: list[Tally], signs: list[int], error: int) -> None:
        for i, t in enumerate(tallies):
            moved = self.weights[t.kind][i] + ((t.odds * error + 2**14) >> 15)
            if -(2**20) <= moved < 2**20:
                self.weights[t.kind][i] = moved
        for b, sign in enumerate(signs):
            moved = self.votes[b] + sign * ((error + 2**11) >> 12)
            if -2048 <= moved < 2048:
                self.votes[b] = moved


class Model:
    """Asks the range decoder its questions, and learns from the answers."""

    quiet_places, reach = 0x00003E083E003E06, 2

    def __init__(self, decoder: RangeDecoder) -> None:
        self.decoder = decoder
        self.named: defaultdict[tuple[str | int, ...], Tally] = defaultdict(Tally)
        self.slots: defaultdict[tuple[int, int], Tally] = defaultdict(Tally)
        self.mixers = [Mixer() for _ in range(8)]

    def plain(self, t: Tally) -> bool:
        """[LAB-4]"""
        yes = self.decoder.decide((2 * t.yes + 1) * 32768 // (t.no + t.yes + 1))
        t.count(yes)
        return yes

    def ask(self, name: str, *index: int) -> bool:
        """The chapter's `plain(name[index])`."""
        return self.plain(self.named[(name, *index)])

    def find(self, table: int, pattern: int, salt: int) -> Tally:
        """[LAB-5]"""
        h = ((pattern ^ pattern >> 29) * 0x9E3779B97F4A7C15 + salt * 0xD1B54A32D192ED03) % 2**64
        t, check = self.slots[table, h >> 50], (h >> 42) % 256
        if t.check != check:
            t.check, t.no, t.yes = check, 0, 0
        return t

    def mix(self, turn: int, tallies: list[Tally], pattern: int) -> bool:
        """[LAB-6]"""
        signs = [1 if pattern >> b & 1 else -1 for b in range(64)]
        chance = self.mixers[turn].chance(tallies, signs)
        yes = self.decoder.decide(chance)
        self.mixers[turn].learn(tallies, signs, 65536 * yes - chance)
        for t in tallies:
            t.count(yes)
        return yes

    def weigh(self, contexts: list[Context]) -> bool:
        """The chapter's `spelt_bit` [LAB-12]."""
        return self.mix(7, [self.find(table, *context) for table, context in enumerate(contexts)], 0)

    def guess(self, pattern: int, label: int, first: int, turn: int) -> bool:
        """[LAB-9]"""
        gate = self.find(0, pattern & 0x08001C1C1C083E06, turn)
        if 48 * (min(gate.no, gate.yes) + 1) <= max(gate.no, gate.yes):
            return self.plain(gate)
        tallies = [
            gate,
            self.find(1, pattern & 0x081C1C0818001C04, turn),
            self.find(2, pattern & 0x00000000003E7F07, turn),
            self.find(3, pattern & 0x0000080008001804, turn + 8 * (label + 4099 * first)),
        ]
        return self.mix(turn, tallies, pattern)


def window_rows(row: Row, above: Slice, near: Slice | None, far: Slice | None) -> list[Row]:
    """The window's eight rows. One that does not exist is empty, and `row` grows as it is decoded."""
    y = len(above)
    wanted = [(above, y - 1), (above, y - 2), (near, y), (near, y - 1), (near, y + 1), (near, y + 2)]
    return [row] + [rows[i] if rows and 0 <= i < len(rows) else [] for rows, i in [*wanted, (far, y)]]


def window(rows: list[Row], x: int) -> dict[int, int]:
    """The label at each place that exists."""
    return {
        8 * r + column - x + 3: row[column]
        for r, row in enumerate(rows)
        for column in range(max(x - 3, 0), min(x + 5, len(row)))
    }


def same(places: dict[int, int], label: int) -> int:
    return sum(1 << place for place, held in places.items() if held == label)


def different(places: dict[int, int], label: int) -> int:
    """The chapter's `inside(x) ^ same(x, label)`."""
    return sum(1 << place for place, held in places.items() if held != label)


def hint(n: int, label: int, b: int) -> int:
    return 1 + (n >> b) % 2 if n >> (b + 1) == label else 0


class Decoder:
    def __init__(self, model: Model, top: int, height: int, width: int) -> None:
        self.model, self.top, self.height, self.width = model, top, height, width
        self.fresh, self.last = 1, 0

    def slices(self, planes: int, depth: int) -> list[Slice]:
        """[LAB-7]"""
        slices: list[Slice] = []
        repeated = False
        for s in range(planes * depth):
            a = 1 if s % depth else depth
            b = depth if s % depth and s >= depth else 2 * a
            near = slices[s - a] if s >= a else None
            far = slices[s - b] if s >= b else None
            if near is not None and self.model.ask("repeat", repeated):
                this, repeated = near, True
            elif far is not None and self.model.ask("repeat", 2 + repeated):
                this, repeated = far, True
            else:
                this, repeated = [], False
                for _ in range(self.height):
                    this.append(self.row(this, near, far))
            slices.append(this)
        return slices

    def row(self, above: Slice, near: Slice | None, far: Slice | None) -> Row:
        """[LAB-8] [LAB-9]"""
        row: Row = []
        rows = window_rows(row, above, near, far)
        label = (rows[1] or rows[3] or [0])[0]
        while (x := len(row)) < self.width:
            places = window(rows, x)
            quiet = different(places, label) & self.model.quiet_places == 0
            if quiet:
                end = self.end_of_quiet(rows, x, label)
                stop = self.run(x, end, label, near is not None)
                row += [label] * (stop - x)
                if stop == end:
                    continue
                places = window(rows, stop)
            if quiet or not self.model.guess(same(places, label), label, label, turn=int(x == 0)):
                label = self.other(places, label, quiet)
            row.append(label)
        return row

    def end_of_quiet(self, rows: list[Row], x: int, label: int) -> int:
        """[LAB-8]"""
        watched = [rows[r] for r in (1, 3, 5) if rows[r]]
        edges = (column for column in range(x, self.width) for row in watched if row[column] != label)
        edge = next(edges, None) if watched else None
        return self.width if edge is None else edge - self.model.reach

    def run(self, x: int, end: int, label: int, has_near: bool) -> int:
        """[LAB-8]"""
        place = 8 * (x == 0) + 4 * (end == self.width) + 2 * has_near + (label == 0)
        if self.model.ask("whole", (end - x).bit_length(), place):
            return end
        low, high = x, end
        while high - low > 1:
            middle = (low + high) // 2
            if self.model.ask("half", (high - low).bit_length(), 2 * (low == x) + (high == end)):
                high = middle
            else:
                low = middle
        return low

    def other(self, places: dict[int, int], first: int, quiet: bool) -> int:
        """[LAB-10] [LAB-11]"""
        if self.top == 1:
            return 1 - first
        left, asked = different(places, first), False
        while left:
            label = places[next(n for n in [*FIRST_PLACES, *range(64)] if left >> n & 1)]
            left ^= same(places, label)
            turn = 2 if quiet else 3 + 2 * asked + (left != 0)
            if self.model.guess(same(places, label), label, first, turn):
                return label
            asked = True
        return self.stranger(first)

    def stranger(self, first: int) -> int:
        """[LAB-12] [LAB-13]"""
        label = self.fresh if self.model.ask("fresh") else self.spelt_out(first)
        require(label <= self.top, "[LAB-13] a label is above top")
        self.fresh, self.last = max(self.fresh, label + 1), label
        return label

    def spelt_out(self, first: int) -> int:
        """A stranger, bit by bit [LAB-12]."""
        label = 0
        for b in reversed(range(self.top.bit_length())):
            contexts = [
                (32 * label + b, 7),
                (32 * label + b, 7 + 8 * first),
                (b, 7 + 8 * hint(self.last, label, b)),
                (b, 7 + 8 * hint(first, label, b)),
            ]
            label = 2 * label + self.model.weigh(contexts)
        return label


def decode(block: Block, model: type[Model] = Model) -> Array:
    """[LAB-7]"""
    planes, depth, height, width = sorted(block.shape, key=lambda extent: extent != 1)
    decisions = RangeDecoder(block.streams["decisions"])
    slices = Decoder(model(decisions), block.top, height, width).slices(planes, depth)
    decisions.finish()
    return np.array(slices, np.int64).reshape(block.shape)
