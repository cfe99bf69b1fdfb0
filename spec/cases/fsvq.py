"""Blocks that cover spec/fsvq.md."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spec.cases.case import BlockCase, Kind
from spec.cases.planar import Shape, noise, picture
from streamcodec.codecs.fsvq import CODEC, Fsvq, codebooks, flags, training
from streamcodec.codecs.fsvq.coefficients import CUBES, Cubes
from streamcodec.codecs.fsvq.hierarchy import SIDES
from streamcodec.codecs.interface import Context, Lesson, Quality
from streamcodec.dsp import bits, entropy
from streamcodec.fields import varint

_GREY_LEVEL = 2**14  # the step at which a DC level is one grey level


def _trained(
    name: str, requirements: str, shape: Shape, top: int = 255, step: float | None = None, **changes: Any
) -> BlockCase:
    block = picture(shape, top)
    options = Fsvq(**{"thresholds": (60, 60, 100), "sizes": (2, 3, 8, 6), "states": (2, 2, 4), **changes})
    record = training.train(Lesson([block], block.layout.size), options)
    streams = CODEC.encode(block, options, Quality(step), Context(shared=codebooks.load(record, 2**20)))
    return BlockCase(name, "common", tuple(requirements.split()), "fsvq", shape, top, streams, record)


def _record(
    means: Sequence[int], state: int, top: int = 255, slope: int = 0, fixed: np.ndarray | None = None
) -> bytes:
    """The same words in each layer: flat, or each with its own slopes along the three axes."""
    layers = []
    for side in SIDES:
        levels = np.zeros((len(means), side, side, side), np.int32)
        levels[:, 0, 0, 0] = means
        for axis, place in enumerate(((1, 0, 0), (0, 1, 0), (0, 0, side - 1))):
            levels[:, *place] = slope * ((np.arange(len(means)) >> axis) % 3 - 1)
        layers.append(Cubes(_GREY_LEVEL, levels, np.arange(len(means)) % 4))
    return codebooks.dump(top, 1, layers, [state] * 4, [fixed] * 4)


def _made(
    name: str,
    kind: Kind,
    requirements: str,
    shape: Shape,
    record: bytes | None,
    top: int = 255,
    **streams: bytes,
) -> BlockCase:
    return BlockCase(
        name, kind, tuple(requirements.split()), "fsvq", shape, top, {"header": b"\0", **streams}, record
    )


def _every_layer(name: str, requirements: str, record: bytes, top: int) -> BlockCase:
    """A split root and one in L1 that overhangs, with 8 words in each codebook and random indices."""
    text = "1" + "00" + "01" + "10" + "1101101001" + "1100000000" + "00" + "1111111111" + "00" + "0"
    streams = {
        "flags": bits.to_bytes(list(map(int, text)), 1),
        "l1": b"\x80",
        "l2": bits.to_bytes([6, 3, 1], [3, 2, 2]),
        "l3": noise(5),
        "l4": noise(6)[:5],
    }
    return _made(name, "unusual", requirements, (1, 13, 14, 21), record, top, **streams)


def cases() -> Iterator[BlockCase]:
    yield _trained("plain", "FSVQ-3 FSVQ-6 FSVQ-9 FSVQ-11 FSVQ-15", (1, 6, 22, 30))
    yield _trained("packed-planes", "FSVQ-7 FSVQ-10 FSVQ-11", (2, 5, 18, 21), pack=True)
    yield _trained("range-16-bits", "FSVQ-12", (1, 4, 24, 33), 65535, split="range", thresholds=(20, 40, 80))
    yield _trained("refined", "FSVQ-3 FSVQ-14", (1, 5, 14, 18), step=10)
    yield _trained("folded", "FSVQ-16", (1, 1, 1, 300))
    yield _every_layer("ties", "FSVQ-6 FSVQ-11", _record([60, 20, 100, 40, 80, 0, 120, 60], 4), 255)
    wild = _record([300, -9, 100, 40, 255, 0, 180, 60], 4, slope=5)
    yield _every_layer("clipped-words", "FSVQ-3 FSVQ-11 FSVQ-15", wild, 200)
    close = _record([40063, 40000, 40064, 39999, 40130, 39935, 40010, 65535], 4, 65535)
    yield _every_layer("low-bits-ignored", "FSVQ-12", close, 65535)
    yield from _invalid()
    yield from _fixed_states()


def _invalid() -> Iterator[BlockCase]:
    record, cell = _record([10, 20, 30], 2), (1, 4, 4, 4)
    good = _made("", "invalid", "", cell, record, flags=b"\0", l1=b"\x40")

    def bad(name: str, requirement: str, shared: bytes | None = record, **streams: bytes) -> BlockCase:
        substreams = {**good.substreams, **streams}
        return replace(good, name=name, requirements=(requirement,), substreams=substreams, shared=shared)

    def refinement(step: int = 4, **lists: list[int]) -> bytes:
        names = ("dc", "peaks", "shifts", "boxes", "levels")
        contexts = {"boxes": np.arange(3), "levels": np.array([6])}  # of a peak of 1, and one level along x
        packed = {name: entropy.pack(np.array(found), contexts.get(name)) for name, found in lists.items()}
        return CUBES.build({"step": step} | dict.fromkeys(names, b"") | packed)

    yield bad("unknown-pack", "FSVQ-1", header=b"\2")
    yield bad("shared-too-long", "FSVQ-1", record + b"\0")
    yield bad("header-left-over", "FSVQ-1", header=b"\0\0")
    yield bad("refinement-left-over", "FSVQ-1", refinement=refinement() + b"\0")
    yield bad("packed-flags-left-over", "FSVQ-1", header=b"\1", flags=bytes(4), l1=b"")
    yield bad("padding-bit-set", "FSVQ-2", flags=b"\1")
    yield bad("indices-missing", "FSVQ-2", l1=b"")
    yield bad("shift-too-large", "FSVQ-4", refinement=refinement(peaks=[1], shifts=[4]))
    yield bad("coefficient-too-large", "FSVQ-4", refinement=refinement(2**26, dc=[2 * 65]))
    yield bad("peak-too-large", "FSVQ-4", refinement=refinement(peaks=[16]))
    yield bad("frequency-outside", "FSVQ-4", refinement=refinement(peaks=[1], boxes=[0, 0, 4]))
    loud = refinement(2**26, peaks=[1], shifts=[3], boxes=[0, 0, 1], levels=[2 * 9])
    yield bad("ac-coefficient-too-large", "FSVQ-4", refinement=loud)
    yield bad("no-codebook", "FSVQ-5", None)
    yield bad("state-too-large", "FSVQ-5", _record([10, 20, 30], 4))
    lists = flags.PACKED.build({"roots": entropy.pack(np.array([2])), "octants": b"", "cells": b""})
    yield bad("flag-too-large", "FSVQ-8", header=b"\1", flags=lists, l1=b"")
    split = {"roots": entropy.pack(np.array([1])), "octants": entropy.pack(np.array([4])), "cells": b""}
    yield bad("code-too-large", "FSVQ-8", header=b"\1", flags=flags.PACKED.build(split), l1=b"")
    yield bad("index-past-master", "FSVQ-13", l1=b"\xc0")
    past_state = entropy.pack(np.array([0, 2]))
    two_roots = flags.PACKED.build({"roots": b"", "octants": b"", "cells": b""})
    yield replace(
        bad("index-past-state", "FSVQ-13", header=b"\1", flags=two_roots, l1=past_state), shape=(1, 4, 4, 20)
    )


def _fixed_states() -> Iterator[BlockCase]:
    yield _trained("fixed-states", "FSVQ-17", (1, 5, 18, 21), state_books=3)
    # The first two representatives are equal words, and most rows wrap round the master.
    table = np.array([[7, 1, 2, 2], [0, 5, 4, 3], [2, 6, 1, 0], [1, 3, 5, 4]])
    tied = _record([60, 20, 100, 40, 80, 0, 120, 60], 4, fixed=table)
    yield _every_layer("fixed-state-ties", "FSVQ-17", tied, 255)

    def two_roots(name: str, kind: Kind, requirement: str, **changes: Any) -> BlockCase:
        """Two cubes of L1, of which the second has a fixed state codebook of one word."""
        record = codebooks.RECORD.parse(_record([10, 20, 30], 1, fixed=np.array([[2]])))
        record.layers[0].update(changes)
        return _made(
            name, kind, requirement, (1, 4, 4, 20), codebooks.RECORD.build(record), flags=b"\0", l1=b"\x40"
        )

    steps = entropy.pack(np.array([0] * 255 + [1]))
    yield (most := two_roots("most-fixed-states", "unusual", "FSVQ-17", books=256, steps=steps))
    yield two_roots("fixed-step-too-large", "invalid", "FSVQ-18", steps=entropy.pack(np.array([3])))
    yield two_roots("fixed-state-too-large", "invalid", "FSVQ-5", state=32768 + 4, steps=b"")
    assert most.shared
    for name, books in [("no-fixed-states", 0), ("too-many-fixed-states", 257)]:
        listed = varint(256) + varint(len(steps)) + steps
        record = most.shared.replace(listed, varint(books) + varint(0))
        yield replace(most, name=name, kind="invalid", requirements=("FSVQ-1",), shared=record)
    record = most.shared.replace(varint(32768 + 1), varint(65537), 1)
    yield replace(most, name="state-out-of-range", kind="invalid", requirements=("FSVQ-1",), shared=record)
