"""Makes predictive blocks of any header, models and symbols.

The tables are made to fit the symbols. Neighbouring contexts get different tables, so a decoder that takes a
wrong one ends in a wrong state.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from unittest import mock

import numpy as np

from spec.cases.bitstrings import from_text
from spec.cases.case import BlockCase, Kind
from spec.cases.entropy_coding import StreamWriter, fold, table_bits, token_of
from spec.reference import predictive as reference
from spec.reference.conventions import Block
from spec.reference.entropy import frequencies_of
from streamcodec.dsp import entropy
from streamcodec.fields import varint

Shape = tuple[int, int, int, int]
WEST_ONLY = (1, 0, 0, 0)
ALWAYS = "ENT-1 ENT-3 ENT-4 ENT-6 ENT-7 PRED-1 PRED-4 PRED-6 PRED-9 PRED-10"
_CELL_CONTEXTS = 8


@dataclass(frozen=True)
class Plan:
    """A block but for its symbols. The fields are not checked."""

    shape: Shape = (1, 1, 1, 2)
    top: int = 255
    numbers: Sequence[int] = WEST_ONLY
    differences: int = 0
    step: int = 16
    background: int | None = None
    states: int = 1
    precision: int = 12
    blend: Sequence[int] = (16, 8, 8, 4, 2)
    missing: np.ndarray | None = None

    def streams(self) -> dict[str, bytes]:
        background = 0 if self.background is None else self.background + 1
        header = bytes([self.differences]) + varint(self.step) + varint(background)
        header += bytes([self.states, self.precision, *self.blend]) + varint(len(self.numbers))
        return {"header": header, "models": entropy.pack(np.array(self.numbers, np.uint32), quick=True)}

    def case(self, name: str, kind: Kind, covers: str, tables: bytes, residuals: bytes) -> BlockCase:
        streams = self.streams() | {"tables": tables, "residuals": residuals}
        needs = tuple(covers.split())
        return BlockCase(name, kind, needs, "predictive", self.shape, self.top, streams, missing=self.missing)


def _runs(plan: Plan, symbols: Iterator[int], cells: Iterator[int]) -> tuple[int, list[tuple]]:
    """The number of contexts, and each run's lanes, contexts and symbols, as the reference decoder goes."""
    runs, all_contexts = [], []

    def number_the_contexts(data, contexts, tokens, precision):
        all_contexts.extend(range(contexts))
        return all_contexts, 0

    def give_symbols(stream, lanes, contexts):
        are_cells = plan.background is not None and contexts and contexts[0] in all_contexts[-_CELL_CONTEXTS:]
        run = [next(cells if are_cells else symbols) for _ in lanes]
        runs.append((lanes, contexts, run))
        return run

    missing = np.zeros(plan.shape, bool) if plan.missing is None else plan.missing
    streams = plan.streams() | {"tables": b"", "residuals": StreamWriter(plan.states, 0).to_bytes()}
    with mock.patch.multiple(reference, read_tables=number_the_contexts, read_run=give_symbols):
        reference.decode(Block(streams, plan.shape, plan.top, missing, None))
    return len(all_contexts), runs


def coded(
    name: str, covers: str, plan: Plan, symbols: Iterable[int], cells: Iterable[int] = (0,)
) -> BlockCase:
    """The samples' symbols and the cells' are repeated as need be."""
    count, runs = _runs(plan, cycle(symbols), cycle(cells))
    tokens = defaultdict(set)
    for _, contexts, run in runs:
        for context, symbol in zip(contexts, run, strict=True):
            tokens[context].add(token_of(symbol))
    levels: list[list[int]] = [[] for _ in range(count)]
    for context, used in tokens.items():
        levels[context] = [1 + context % 7] + [9 * (token in used) for token in range(1, max(1, *used) + 1)]
        levels[context][-1] = 9
    tables = [frequencies_of(row, plan.precision) for row in levels]
    writer = StreamWriter(plan.states, plan.precision)
    for lanes, contexts, run in runs:
        writer.put_run(lanes, [tables[context] for context in contexts], run)
    return plan.case(name, "unusual", f"{ALWAYS} {covers}", from_text(table_bits(levels)), writer.to_bytes())


def drawn(seed: int, bits: int, count: int = 997) -> list[int]:
    """Symbols of any length up to `bits`."""
    rng = random.Random(seed)
    return [rng.getrandbits(rng.randint(0, bits)) for _ in range(count)]


def pair(dp: int, dz: int, dy: int, dx: int) -> int:
    return 108 * dp + 36 * dz + 6 * (dy + 3) + dx + 3


def model(pairs: Sequence[int], *weights: int) -> list[int]:
    """Without classes. The first pair and the first weight are implied."""
    return [len(pairs) + 1, 0, 0, *pairs, *map(fold, weights)]


def of_zeros(
    name: str, kind: Kind, covers: str, plan: Plan, first: Sequence[int] = (), first_cell: Sequence[int] = ()
) -> BlockCase:
    """Reads nothing from its stream, so a decoder that lets a fault pass finds no other.

    The contexts are empty, but for the levels that are given.
    """
    planes = plan.shape[0] if min(plan.shape[2:]) >= 8 else min(plan.shape)
    rows: list[Sequence[int]] = [()] * (44 * min(planes, 3) + (0 if plan.background is None else 88))
    rows[0], rows[-_CELL_CONTEXTS] = first, first_cell
    return plan.case(name, kind, covers, from_text(table_bits(rows)), StreamWriter(plan.states, 0).to_bytes())
