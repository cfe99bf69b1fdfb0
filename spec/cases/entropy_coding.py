"""Writes tables and streams for any levels and any reads, which is more than the library's encoder can."""

from __future__ import annotations

from collections.abc import Sequence

from spec.cases.bitstrings import golomb
from spec.reference.entropy import LEAST_STATE, Frequencies, expected_level

Read = tuple[int, int, int]  # its first slot, its number of slots and its precision


def fold(n: int) -> int:
    return 2 * n - 1 if n > 0 else -2 * n


def table_bits(levels: Sequence[Sequence[int]]) -> str:
    """Each context's levels end with the last that is used. A context may have none."""
    tokens = max(map(len, levels))
    bits, above, used, first_miss = "", [0] * tokens, 0, 8
    for row in levels:
        if not row:
            bits += "0"
            continue
        bits += "1" + golomb(fold(len(row) - used), 1)
        level, used, miss = [*row, *[0] * (tokens - len(row))], len(row), first_miss
        for t in range(used):
            expected = expected_level(level, above, t)
            folded = fold(level[t] - expected)
            bits += golomb(folded, ((miss + expected // 4) // 6).bit_length())
            miss = miss // 2 + folded
            if t == 0:
                first_miss = miss
        above = level
    return bits


class StreamWriter:
    """Is given what a decoder is to read, in the decoder's order."""

    def __init__(self, states: int, precision: int) -> None:
        self.states, self.precision = states, precision
        self.refills: list[tuple[int, list[Read]]] = []  # a state, and the reads since its last refill

    def slots(self, token: int, frequencies: Frequencies) -> Read:
        return sum(frequencies[:token]), frequencies[token], self.precision

    def put(self, lane: int, *reads: Read) -> None:
        self.refills.append((lane % self.states, list(reads)))

    def put_run(self, lanes: Sequence[int], tables: Sequence[Frequencies], symbols: Sequence[int]) -> None:
        """[ENT-6]"""
        rests = []
        for lane, frequencies, symbol in zip(lanes, tables, symbols, strict=True):
            token = token_of(symbol)
            count = max(0, token // 4 - 1)
            now = min(count, 16 - self.precision)
            first, rest = divmod(symbol % 2**count, 2 ** (count - now))
            self.put(lane, self.slots(token, frequencies), (first, 1, now))
            rests.append((lane, (rest, 1, count - now)))
        for lane, rest in rests:
            self.put(lane, rest)

    def to_bytes(self) -> bytes:
        states, words = [LEAST_STATE] * self.states, b""
        for lane, reads in reversed(self.refills):
            x = states[lane]
            if _before(x, reads) >= 2**32:
                x, words = x >> 16, (x % 2**16).to_bytes(2, "little") + words
            states[lane] = _before(x, reads)
        return b"".join(x.to_bytes(4, "little") for x in states) + words


def token_of(symbol: int) -> int:
    """In a run."""
    count = max(0, symbol.bit_length() - 3)
    return 4 * count + (symbol >> count)


def _before(state: int, reads: list[Read]) -> int:
    for start, slots, precision in reversed(reads):
        state = (state // slots << precision) + state % slots + start
    return state
