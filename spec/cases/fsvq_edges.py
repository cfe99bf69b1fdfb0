"""Blocks on either side of each limit in spec/fsvq.md, and blocks in which every rounding shows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from spec.cases.bitstrings import from_text
from spec.cases.case import BlockCase, Kind
from spec.cases.planar import Shape, noise
from streamcodec.codecs.fsvq import coefficients, flags
from streamcodec.codecs.fsvq.coefficients import CUBES, Cubes
from streamcodec.codecs.fsvq.hierarchy import SIDES
from streamcodec.dsp import entropy
from streamcodec.fields import varint

TOP = 65535
FIXED = 32768  # added to `state` for fixed state codebooks
MOST_WORDS = (2048, 16384, 32768, 32768)
_GREY_LEVEL = 2**14  # the step at which a DC level is one grey level
_CELL: Shape = (1, 4, 4, 4)
_NO_LISTS = bytes(5)  # stored cubes after their step, if all are zeros
_ZERO_WORDS = varint(4) + _NO_LISTS
_ALL_L1 = {"header": b"\1", "flags": bytes(3)}  # packed, so that no root takes a bit


def _levels(side: int, means: Sequence[int] | np.ndarray, slopes: Sequence[int] = (0, 0, 0)) -> np.ndarray:
    """A cube for each DC level. `slopes` are the levels of the lowest frequency along z, y and x."""
    levels = np.zeros((len(means), side, side, side), np.int64)
    levels[:, 0, 0, 0] = means
    levels[:, 1, 0, 0], levels[:, 0, 1, 0], levels[:, 0, 0, 1] = slopes
    return levels


def _refinement(levels: np.ndarray, step: int, shift: int = 0) -> bytes:
    cubes = Cubes(step, levels, np.full(len(levels), shift))
    return CUBES.build(coefficients.write(cubes, levels[:, 0, 0, 0]))


def _layer(count: int = 1, state: int = 0, words: bytes = _ZERO_WORDS) -> bytes:
    return varint(count) + varint(state) + words


def _words(levels: np.ndarray, state: int = 0, step: int = _GREY_LEVEL) -> bytes:
    """A layer of these words."""
    cubes = Cubes(step, levels, np.zeros(len(levels), np.int64))
    stored = coefficients.write(cubes, np.diff(levels[:, 0, 0, 0], prepend=0))
    return _layer(len(levels), state, CUBES.build(stored))


def _record(layers: dict[int, bytes], top: int = TOP, design: int = 1) -> bytes:
    """No field is held to its range. A layer that is not given has one word of zeros."""
    return varint(top) + varint(design) + b"".join(layers.get(n, _layer()) for n in range(4))


def _block(
    name: str, kind: Kind, requirements: str, record: bytes, shape: Shape = _CELL, **streams: bytes
) -> BlockCase:
    """Unless `streams` say otherwise, the flags are plain and the one root is a cube of L1."""
    substreams = {"header": b"\0", "flags": b"\0", **streams}
    return BlockCase(name, kind, tuple(requirements.split()), "fsvq", shape, TOP, substreams, record)


def _refined(name: str, kind: Kind, requirements: str, cells: int, refinement: bytes) -> BlockCase:
    """A row of up to 32 grey cells."""
    grey = _record({0: _words(_levels(16, [30000]))})
    return _block(name, kind, requirements, grey, (1, 4, 4, 4 * cells), refinement=refinement)


def cases() -> Iterator[BlockCase]:
    yield from _record_ranges()
    yield from _codebook_sizes()
    yield from _coefficient_ranges()
    yield from _transforms()
    yield from _packed_flags()
    yield from _side_matches()
    yield from _folding()


def _record_ranges() -> Iterator[BlockCase]:
    def bad(name: str, record: bytes, requirement: str = "FSVQ-1") -> BlockCase:
        return _block(name, "invalid", requirement, record, **_ALL_L1)

    yield _block("pack-2", "invalid", "FSVQ-1", _record({}), header=b"\2", flags=bytes(3))
    yield bad("top-0", _record({}, top=0))
    yield bad("top-too-large", _record({}, top=65536))
    yield bad("design-0", _record({}, design=0))
    yield bad("design-too-large", _record({}, design=2**40 + 1))
    yield bad("no-words", _record({3: _layer(0)}))
    yield bad("step-3", _record({0: _layer(words=varint(3) + _NO_LISTS)}))
    yield bad("step-too-large", _record({0: _layer(words=varint(2**26 + 1) + _NO_LISTS)}))
    for n, most in enumerate(MOST_WORDS):
        yield bad(f"too-many-words-in-l{n + 1}", _record({n: _layer(most + 1)}), "FSVQ-5")
    record = _record({0: _words(_levels(16, [0], (3, 3, -9)))}, top=1, design=2**40)
    yield _block("top-1", "unusual", "FSVQ-3", record, (1, 4, 4, 16))


def _codebook_sizes() -> Iterator[BlockCase]:
    def fixed(books: int, steps: Sequence[int]) -> bytes:
        listed = entropy.pack(np.array(steps))
        return varint(books) + varint(len(listed)) + listed

    record = _record({0: _layer(3, FIXED + 2) + fixed(1, [0, 3])})
    yield _block("one-fixed-step-too-large", "invalid", "FSVQ-18", record, **_ALL_L1)

    def last_word_grey(count: int, state: int) -> bytes:
        dc = entropy.pack(np.array([0] * (count - 1) + [2 * 100]))
        return _layer(count, state, varint(_GREY_LEVEL) + varint(len(dc)) + dc + bytes(4))

    # The largest `state` of each kind. A cube of each layer takes the last word, which in L3 ranks first.
    layers = dict(enumerate(map(last_word_grey, MOST_WORDS, (0, 0, FIXED, 2 * FIXED))))
    layers[3] += fixed(1, [0] * (FIXED - 1) + [FIXED - 1])
    streams = {
        "flags": from_text("0 1 00 11 0 1"),
        "l1": from_text("1" * 11),
        "l2": from_text("1" * 14),
        "l3": from_text("0" * 15),
        "l4": from_text("1" * 15),
    }
    yield _block("most-words", "unusual", "FSVQ-9 FSVQ-11 FSVQ-17", _record(layers), (1, 4, 4, 32), **streams)


def _coefficient_ranges() -> Iterator[BlockCase]:
    # Each is 2**32 in size. The last two cancel on a diagonal, where samples are not clipped.
    largest = np.concatenate([_levels(4, [64, -64]), _levels(4, [0], (0, 8, -8))])
    yield _refined("largest-coefficients", "unusual", "FSVQ-3 FSVQ-14", 3, _refinement(largest, 2**26, 3))
    step, level = 6700417, 641  # whose product is 2**32 + 1
    for name, levels in [("dc", _levels(4, [-level])), ("ac", _levels(4, [0], (0, 0, -level)))]:
        yield _refined(f"{name}-one-too-low", "invalid", "FSVQ-4", 1, _refinement(levels, step))
    summed = _record({3: _words(_levels(4, [64, 65]), step=2**26)})
    yield _block("sum-of-dc-too-large", "invalid", "FSVQ-4", summed)

    def second_cell(name: str, **lists: bytes) -> BlockCase:
        empty = dict.fromkeys(("dc", "shifts", "boxes", "levels"), b"")
        refinement = CUBES.build({"step": 4, **empty, "peaks": entropy.pack(np.array([1, 1])), **lists})
        return _refined(name, "invalid", "FSVQ-4", 2, refinement)

    yield second_cell("one-peak-too-large", peaks=entropy.pack(np.array([0, 16])))
    yield second_cell("one-shift-too-large", shifts=entropy.pack(np.array([0, 4])))


def _transforms() -> Iterator[BlockCase]:
    rng = np.random.RandomState(9)
    # Every frequency of each axis, so strong that a cosine which is off by one shows.
    levels = _levels(16, [128])
    levels[0, 1:, 0, 0], levels[0, 0, 1:, 0], levels[0, 0, 0, 1:] = rng.randint(-7, 8, (3, 15))
    record = _record({0: _words(levels, step=2**22 + 1)})
    yield _block("every-cosine", "unusual", "FSVQ-3", record, (1, 16, 16, 16))

    # A cube for each peak, with boxes of many shapes.
    levels = np.zeros((16, 4, 4, 4), np.int64)
    for peak in range(1, 16):
        z, y, x = rng.randint(1, 4, 3) if peak < 15 else (4, 4, 4)
        levels[peak, :z, :y, :x] = rng.randint(-1, 2, (z, y, x))
        levels[peak, 0, 1, 0] = 2**peak - 1
    yield _refined("every-peak", "unusual", "FSVQ-3 FSVQ-14", 16, _refinement(levels, 9999))

    # At a step of 16 a level reaches the last pass unchanged. There 2217 times it is a tie of both
    # roundings, or one short of that.
    ties = [(-(2**21) - 2**13 - short) * pow(2217, -1, 2**22) % 2**22 for short in (0, 1)]
    levels = np.concatenate([_levels(4, [0], (0, 0, level)) for level in ties])
    yield _refined("rounding-ties", "unusual", "FSVQ-3", 2, _refinement(levels, 16))


def _packed_flags() -> Iterator[BlockCase]:
    def packed(
        name: str,
        kind: Kind,
        requirement: str,
        codes: list[int],
        cells: list[int],
        shape: Shape = (1, 4, 4, 16),
    ) -> BlockCase:
        """A column of split roots. The default is one, of two octants."""
        lists = {"roots": [1] * -(-shape[1] // 16), "octants": codes, "cells": cells}
        data = flags.PACKED.build({key: entropy.pack(np.array(found)) for key, found in lists.items()})
        record = _record({n: _words(_levels(side, [100 * n])) for n, side in enumerate(SIDES)})
        return _block(name, kind, requirement, record, shape, header=b"\1", flags=data)

    yield packed("packed-mixed-octant", "unusual", "FSVQ-7", [2, 3], [1, 0])
    yield packed("one-cell-flag-too-large", "invalid", "FSVQ-8", [2, 3], [0, 2])
    yield packed("one-code-too-large", "invalid", "FSVQ-8", [0, 4], [])
    # One sample reaches into the next root along z, and one into the next octant along y.
    yield packed(
        "packed-octants-at-the-ends", "unusual", "FSVQ-7", [3, 0, 1, 2, 2, 1], [1, 0, 0, 1], (1, 17, 9, 4)
    )


def _side_matches() -> Iterator[BlockCase]:
    # Eight cells of L3, whose words differ in the lowest bits. Only a `top` of 1024 leaves one unmatched.
    levels = _levels(4, [503, 500, 502, 507, 501, 504, 499, 505])
    for top in (1023, 1024):
        record = _record({2: _words(levels, 8)}, top)
        streams = {"flags": from_text("1 01"), "l3": noise(3)}
        yield _block(f"match-with-top-{top}", "unusual", "FSVQ-12", record, (1, 8, 8, 8), **streams)


def _folding() -> Iterator[BlockCase]:
    record = _record({0: _words(_levels(16, [30000], (900, 90, 9)))})
    shapes: dict[str, Shape] = {
        "nearly-folded": (1, 2, 2, 256),  # padded to 32 times its samples and 2**15 more
        "just-folded": (1, 1, 5, 307),  # one sample short of that
        "folded-into-two-slices": (1, 1, 1, 257),
    }
    for name, shape in shapes.items():
        yield _block(name, "unusual", "FSVQ-16", record, shape, **_ALL_L1)

    # More than 2**14 roots are folded in any case. With 128 samples a root, nothing else folds the second.
    record = _record({0: _words(_levels(16, [128], (40, 20, 10)))}, top=255)
    for name, shape, roots in [
        ("most-roots", (1, 16 * 2**14, 2, 4), 2**14),
        ("one-root-too-many", (1, 16 * (2**14 + 1), 2, 4), 513),
        ("padding-of-33-bits", (2**20, 1, 1, 1), 256),
    ]:
        case = _block(name, "unusual", "FSVQ-16", record, shape, flags=from_text("0" * roots))
        yield replace(case, top=255)
