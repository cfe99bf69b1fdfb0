"""The static rANS coder that the codecs share (entropy.md)."""

from collections.abc import Sequence

from .conventions import Bits, Fields, ceil_div, require

Frequencies = list[int]

LEAST_STATE = 65536
MANTISSAS = (0, 1, 2, 3, 4, 6, 8, 12)


class Stream:
    """[ENT-1] [ENT-2]"""

    def __init__(self, data: bytes, states: int, precision: int) -> None:
        self.words = Fields(data, "[ENT-2] an entropy-coded stream")
        self.state = [self.words.unsigned(4, LEAST_STATE) for _ in range(states)]
        self.states, self.precision = states, precision

    def take_token(self, lane: int, frequencies: Frequencies) -> int:
        x = self.state[lane % self.states]
        slot, token = x % (1 << self.precision), 0
        while slot >= frequencies[token]:
            slot -= frequencies[token]
            token += 1
        self.state[lane % self.states] = frequencies[token] * (x >> self.precision) + slot
        return token

    def take_bits(self, lane: int, count: int) -> int:
        x = self.state[lane % self.states]
        self.state[lane % self.states] = x >> count
        return x % (1 << count)

    def refill(self, lane: int) -> None:
        x = self.state[lane % self.states]
        if x < LEAST_STATE:
            self.state[lane % self.states] = x << 16 | self.words.unsigned(2)

    def token(self, lane: int, frequencies: Frequencies) -> int:
        token = self.take_token(lane, frequencies)
        self.refill(lane)
        return token

    def bits(self, lane: int, count: int) -> int:
        bits = self.take_bits(lane, count)
        self.refill(lane)
        return bits

    def finish(self) -> None:
        self.words.finish()
        require(set(self.state) == {LEAST_STATE}, "[ENT-2] a state does not end as 65536")


def exp_golomb(bits: Bits, order: int) -> int:
    """The chapter's `folded` [ENT-3] [ENT-5]."""
    zeros = 0
    while not bits.read(1):
        zeros += 1
        require(zeros <= 13, "[ENT-5] a code in the tables has more than 13 zeros")
    return (1 << (zeros + order)) + bits.read(zeros + order) - (1 << order)


def unfold(n: int) -> int:
    """0, 1, 2, 3, 4... stand for 0, 1, -1, 2, -2..."""
    return (n + 1) // 2 if n % 2 else -(n // 2)


def expected_level(level: list[int], above: list[int], t: int) -> int:
    """[ENT-3]"""
    if t == 0:
        return above[0]
    now = before = 1
    if above[t - 1] > 2:
        now, before = above[t] + 1, above[t - 1] + 1
    elif t > 1 and level[t - 2] > level[t - 1]:
        now, before = level[t - 1] + 2, level[t - 2] + 2
    return min(4095, (level[t - 1] * now + before // 2) // before)


def read_tables(data: bytes, contexts: int, tokens: int, precision: int) -> tuple[list[Frequencies], int]:
    """Each context's frequencies, and the number of bytes that they took [ENT-3] [ENT-5]."""
    bits, tables = Bits(data, "[ENT-5] the tables"), []
    above, used, first_miss = [0] * tokens, 0, 8
    for _ in range(contexts):
        level = [0] * tokens
        if bits.read(1):
            used += unfold(exp_golomb(bits, 1))
            require(1 <= used <= tokens, "[ENT-5] a table's number of used tokens is out of range")
            miss = first_miss
            for t in range(used):
                expected = expected_level(level, above, t)
                folded = exp_golomb(bits, ((miss + expected // 4) // 6).bit_length())
                level[t] = expected + unfold(folded)
                require(0 <= level[t] <= 4095, "[ENT-5] a table's level is out of range")
                miss = miss // 2 + folded
                if t == 0:
                    first_miss = miss
            require(level[used - 1] > 0, "[ENT-5] a table's last used level is 0")
            above = level
        tables.append(frequencies_of(level, precision))
    require(bits.read(-bits.position % 8) == 0, "[ENT-5] the tables' padding is not zero")
    return tables, ceil_div(bits.position, 8)


def frequencies_of(level: list[int], precision: int) -> Frequencies:
    """[ENT-4]"""
    slots, weights = 1 << precision, [n * n for n in level]
    total, spare = sum(weights), slots - sum(w > 0 for w in weights)
    if total == 0:
        return [slots] + [0] * (len(level) - 1)
    frequencies = [int(w > 0) for w in weights]
    common = [t for t, w in enumerate(weights) if w * spare >= total]
    shared, whole = spare + len(common), sum(weights[t] for t in common)
    so_far = given = 0
    for t in common:
        so_far += weights[t]
        frequencies[t] = so_far * shared // whole - given
        given += frequencies[t]
    return frequencies


def read_run(stream: Stream, lanes: Sequence[int], tables: Sequence[Frequencies]) -> list[int]:
    """One symbol for each lane [ENT-6]."""
    begun = []
    for lane, frequencies in zip(lanes, tables, strict=True):
        token = stream.take_token(lane, frequencies)
        count = max(0, token // 4 - 1)
        now = min(count, 16 - stream.precision)
        begun.append((lane, (token - 4 * count) << now | stream.take_bits(lane, now), count - now))
        stream.refill(lane)
    return [symbol << later | stream.bits(lane, later) for lane, symbol, later in begun]


def unpack(data: bytes, contexts: Sequence[int]) -> list[int]:
    """A packed list, with one value for each context [ENT-7] [ENT-8]."""
    if not data:
        return [0] * len(contexts)
    mantissa, length = MANTISSAS[data[0] >> 5], data[0] % 32 + 1
    tokens = (length - mantissa + 1) << mantissa
    require(contexts, "[ENT-8] a packed list has bytes but no values")
    require(mantissa <= length, "[ENT-8] a packed list's mantissa is above its length")
    require(tokens <= 8192, "[ENT-8] a packed list has more than 8192 tokens")
    tables, size = read_tables(data[1:], max(contexts) + 1, tokens, 14)
    stream, values = Stream(data[1 + size :], 1, 14), []
    for context in contexts:
        token = stream.token(0, tables[context])
        count = max(0, (token >> mantissa) - 1)
        low = stream.bits(0, min(count, 16))
        high = stream.bits(0, max(0, count - 16))
        values.append((token - (count << mantissa)) << count | high << 16 | low)
    stream.finish()
    return values
