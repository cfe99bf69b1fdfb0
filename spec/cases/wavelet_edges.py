"""Blocks on either side of each limit in spec/wavelet.md, and blocks that use every table of sizes."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np

from spec.cases.bitstrings import from_text
from spec.cases.case import BlockCase, Kind
from spec.cases.entropy_coding import StreamWriter
from spec.cases.wavelet import Shape, full_tree, number, signed
from spec.reference import wavelet as reference
from spec.reference.conventions import Block
from spec.reference.entropy import Frequencies
from streamcodec.fields import varint

TOP = 2**20 - 1
LARGEST_STEP = 38911
_ALWAYS = "WAV-1 WAV-4 WAV-6 WAV-8 WAV-10 WAV-11 WAV-13 WAV-14 WAV-15 WAV-16"
_NO_TRELLIS = 0x30  # modes: one state, and no axes swapped
_HALVED = "111 0 0"  # a tree of two bands
_TWO_BOXES = (1, 1, 1, 17)
_BOTH_DROPPED = f"0 1 0 0 {number(1)}"  # a tree of one band, which keeps neither of two boxes


class Dice(StreamWriter):
    """Stands in for the decoder's stream: makes up each read, and writes it down.

    A share of the coefficients, `escapes`, are escapes to one of the `indices`.
    """

    def __init__(self, seed: int = 0, escapes: float = 0, indices: Sequence[int] = ()) -> None:
        super().__init__(1, 12)
        self.rng, self.escapes, self.indices = random.Random(seed), escapes, indices
        self.due: dict[int, list[int]] = {}  # for each lane, the raw bits of its escape

    def opened(self, data: bytes, states: int, precision: int) -> Dice:
        self.states = states
        return self

    def token(self, lane: int, frequencies: Frequencies) -> int:
        if len(frequencies) == 2:  # a sign
            token = self.rng.getrandbits(1)
        elif self.rng.random() < self.escapes:
            token, index = reference.ESCAPE, self.rng.choice(self.indices)
            length = index.bit_length() - 1
            high, low = divmod(index - 2**length, 2**16)
            self.due[lane] = [0, length, low, high]
        else:
            # A slip anywhere in a table changes its largest frequency, and so moves the next token's slots.
            possible = [token for token, count in enumerate(frequencies[: reference.ESCAPE]) if count]
            token = self.rng.choice(possible if self.rng.getrandbits(1) else possible[1:3])
        self.put(lane, self.slots(token, frequencies))
        return token

    def bits(self, lane: int, count: int) -> int:
        bits = self.due[lane].pop(0) if self.due.get(lane) else self.rng.getrandbits(count)
        self.put(lane, (bits, 1, count))
        return bits

    def finish(self) -> None:
        pass


def header(
    modes: int = 0x32,
    fraction: int = 0,
    step: int = 64,
    centroids: Sequence[int] = (-77, 51, 127),
    mean: int = 2**19,
    vectors: Sequence[int] = (),
) -> bytes:
    """The fields are not checked."""
    start = bytes([modes, fraction]) + step.to_bytes(2, "little") + np.array(centroids, "i1").tobytes()
    return start + varint(mean) + np.array(vectors, "<i2").tobytes()


def plain(name: str, kind: Kind, needs: str, bits: str, shape: Shape, **fields: Any) -> BlockCase:
    """With no coefficients."""
    streams = {"header": header(**fields), "bands": from_text(bits)}
    streams["coefficients"] = StreamWriter(1, 12).to_bytes()
    return BlockCase(name, kind, tuple(needs.split()), "wavelet", shape, TOP, streams)


def drawn(name: str, bits: str, shape: Shape, dice: Dice, **fields: Any) -> BlockCase:
    """With the coefficients that the dice give."""
    needs = f"{_ALWAYS} WAV-7" if "vectors" in fields else _ALWAYS
    case = plain(name, "unusual", needs, bits, shape, **fields)
    with mock.patch.object(reference, "Stream", dice.opened):
        reference.decode(Block(case.substreams, shape, TOP, np.zeros(shape, bool), None))
    return replace(case, substreams=case.substreams | {"coefficients": dice.to_bytes()})


def bands(recipes: Sequence[Sequence[int]], leans: Sequence[int] = ()) -> str:
    """Coded bands of one box each."""
    bits, last = "", reference.FIRST_RECIPE
    for recipe in recipes:
        changes = [new - old for new, old in zip(recipe, last, strict=True)]
        bits += "1" + ("1" + signed(*changes) if any(changes) else "0")
        bits += "1" + signed(*leans) if leans else "0"
        last = recipe
    return bits


def _usual(count: int, leans: Sequence[int] = ()) -> str:
    return bands([reference.FIRST_RECIPE] * count, leans)


def _tables() -> Iterator[BlockCase]:
    """With no weights the bias alone gives the level, and 64 biases give all 44.

    With these seeds a block shows each width that is off by one, unless that leaves its tables as they are.
    """
    for shape, seed in enumerate((3, 8, 2, 0)):
        bits = full_tree(6) + bands([(0, 0, 0, 0, 0, 0, bias, shape) for bias in reversed(range(64))])
        yield drawn(f"tables-of-shape-{shape}", bits, (1, 1, 1, 512), Dice(seed), step=1)


def _contexts() -> Iterator[BlockCase]:
    bits = _HALVED + bands([reference.LARGEST_RECIPE, (0,) * 8])
    yield drawn("extreme-recipes", bits, (1, 2, 3, 5), Dice(), fraction=12)
    # Sizes pass the cap of 1023 and the echo passes 2**15. With this seed, a cap that is off by one shows.
    bits = full_tree(2) + bands([(3, 1, 1, 1, 1, 1, 20, 1)] * 4)
    yield drawn("wide-echoes", bits, (1, 2, 6, 24), Dice(8, 0.9, range(256, 1024)), step=1)
    # With this seed the first multiple is 950, which leaves the second's activity just under a level.
    bits = "0" + bands([(0, 11, 0, 0, 0, 0, 48, 1)])
    yield drawn("activity-on-an-edge", bits, (1, 2, 1, 1), Dice(3, 0.5, [475]), modes=_NO_TRELLIS)


def _arithmetic() -> Iterator[BlockCase]:
    yield drawn("no-fraction", _HALVED + _usual(2, (15, -15, 15)), (1, 2, 4, 9), Dice(), step=203)
    yield drawn("largest-fraction", _HALVED + _usual(2), (1, 1, 2, 5), Dice(), fraction=24, step=LARGEST_STEP)
    # The third low half's step is rounded down from just under a half.
    yield drawn("step-on-an-edge", "111" * 3 + "0000" + _usual(1) + "000", (1, 1, 1, 8), Dice(), step=9176)
    # Each split takes the high half further, until its step is capped.
    bits, dice = "111 0" * 7 + "0" + "0" * 5 + _usual(3), Dice(0, 0.5, range(1, 2**20))
    yield drawn("capped-step", bits, (1, 1, 1, 256), dice, fraction=12, step=LARGEST_STEP)
    vectors, dice = [30001, -21003, 11117, 29999, -31013], Dice(0, 1, range(2**23, 2**24))
    yield drawn(
        "reflections-wrap", "000" + _usual(3), (3, 1, 2, 3), dice, fraction=12, step=203, vectors=vectors
    )
    nearly_2_to_the_31 = {"modes": _NO_TRELLIS, "step": 128, "centroids": (0, 0, 0)}
    for name, fraction in (("mean", 0), ("rounding", 12)):
        bits, dice = "0" + _usual(1), Dice(0, 1, [2**23 - 1])
        yield drawn(f"{name}-wraps", bits, (1, 1, 1, 2), dice, fraction=fraction, **nearly_2_to_the_31)


def _limits() -> Iterator[BlockCase]:
    yield plain("mean-at-top", "unusual", "WAV-1", "0 0", (1, 1, 1, 1), mean=TOP)
    yield plain("no-mean", "unusual", "WAV-1", "0 0", (1, 1, 1, 1), mean=0)
    yield drawn("modes-of-0", "00" + _usual(2), (2, 1, 2, 3), Dice(), modes=0, vectors=[9000, -7000, 5000])
    yield drawn("modes-of-63", "0" + _usual(1), (1, 1, 4, 16), Dice(), modes=63)
    vectors = [200 * (k % 31 - 15) for k in range(sum(range(2, 34)))]
    yield drawn("most-vectors", "0" * 33 + _usual(33), (33, 1, 1, 1), Dice(), vectors=vectors)


def _invalid() -> Iterator[BlockCase]:
    def bad(name: str, requirement: int, bits: str, shape: Shape = (1, 1, 1, 1), **fields: Any) -> BlockCase:
        return plain(name, "invalid", f"WAV-{requirement}", bits, shape, **fields)

    yield bad("modes-of-64", 2, "0 0", modes=64)
    yield bad("fraction-too-large", 2, "0 0", fraction=25)
    yield bad("step-too-large", 2, "0 0", step=LARGEST_STEP + 1)
    yield bad("2048-nodes", 5, full_tree(10) + "0" * 1026, (2, 1, 1, 1024), vectors=[0, 0])
    for place, most in enumerate(reference.LARGEST_RECIPE[:-1]):
        changes = [0] * 8
        changes[place] = most + 1 - reference.FIRST_RECIPE[place]
        yield bad(f"setting-{place}-too-large", 9, f"{_BOTH_DROPPED} 1 {signed(*changes)} 0", _TWO_BOXES)
    yield bad("negative-setting", 9, f"{_BOTH_DROPPED} 1 {signed(-12, *[0] * 7)} 0", _TWO_BOXES)


def cases() -> Iterator[BlockCase]:
    yield from _tables()
    yield from _contexts()
    yield from _arithmetic()
    yield from _limits()
    yield from _invalid()
