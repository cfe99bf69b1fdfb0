"""Blocks that cover spec/wavelet.md."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spec.cases.bitstrings import stream
from spec.cases.case import BlockCase, Kind
from spec.cases.predictive import scene
from streamcodec.codecs.interface import Block, Context, Layout, Quality
from streamcodec.codecs.wavelet import CODEC, Wavelet, tables
from streamcodec.codecs.wavelet.header import HEADER, Placement, to_bytes
from streamcodec.dsp.bits import BitWriter
from streamcodec.kernels import wavelet as kernels

Shape = tuple[int, int, int, int]
_ALWAYS = "WAV-1 WAV-4 WAV-8 WAV-10 WAV-11 WAV-13 WAV-15 WAV-16"
_SPLIT = f"{_ALWAYS} WAV-6 WAV-14"
_EMPTY_STREAM = (1 << 16).to_bytes(4, "little")
_LEAF = 4
_FIRST_RECIPE, _TOP_RECIPE = (11, 7, 7, 8, 8, 7, 40, 1), (22, 12, 12, 12, 12, 12, 87, 3)
_PLAIN_HEADER = {"modes": 0x30, "fraction": 4, "step": 16, "centroids": [0, 0, 0], "mean": 100, "vectors": []}


def encoded(name: str, needs: str, samples: np.ndarray, top: int, step: float, effort: int = 3) -> BlockCase:
    block = Block(samples, Layout(samples.shape, top), top)
    streams = CODEC.encode(block, Wavelet(), Quality(step), Context(effort))
    return BlockCase(name, "common", tuple(needs.split()), "wavelet", samples.shape, top, streams)


def random_tree(shape: tuple[int, ...], rng: np.random.Generator, depth: int) -> list[int]:
    axis = int(rng.integers(4))
    if not depth or shape[axis] < 2:
        return random_tree(shape, rng, depth - 1) if depth else [_LEAF]
    halves = [(*shape[:axis], (shape[axis] + up) // 2, *shape[axis + 1 :]) for up in (1, 0)]
    return [axis, *(node for half in halves for node in random_tree(half, rng, depth - 1))]


def random_block(
    name: str,
    shape: Shape,
    seed: int,
    spread: float,
    depth: int = 4,
    peels: int = 0,
    swapped: int = 3,
    **fields: Any,
) -> BlockCase:
    """Any trees, boxes, recipes and leans around heavy-tailed multiples. `fields` are those of the header."""
    rng, size = np.random.default_rng(seed), math.prod(shape)
    inner = np.empty(shape, bool).swapaxes(swapped, 3).shape
    parts = [(1, *inner[1:])] * peels + [(inner[0] - peels, *inner[1:])]
    tree = np.array([node for part in parts for node in random_tree(part, rng, depth)], np.uint8)
    vectors = tuple(tuple(rng.integers(-(2**15), 2**15, inner[0] - i).tolist()) for i in range(peels))
    header = kernels.Header(inner, 2**20 - 1, 2**19, trellis=fields.pop("trellis", 2), reflections=vectors)
    values = (spread * rng.standard_cauchy(size + 32)).clip(-(2**20), 2**20).astype(np.float32)
    values[np.repeat(rng.random(size // 300 + 2) < 0.3, 300)[: len(values)]] = 0
    bands = kernels.Bands(tree, 0, 0, size, size, values[:0], values[:0])
    choices = tables.prices(0.2), kernels.Thrift(box=1, leans=0)
    block = kernels.quantize(replace(header, step=4096, fraction=12), bands, values, *choices)
    block = replace(block, leans=rng.integers(-15, 16, block.leans.shape, np.int8))
    centroids = tuple(rng.integers(-128, 128, 3).tolist())
    header = replace(header, **{"centroids": centroids, "fraction": 2, "step": 3000} | fields)
    costs = rng.integers(0, 4096, tables.costs().shape, np.uint32)  # sends the recipes anywhere
    coded = kernels.encode(header, block, tables.encoding_entries(), costs, 1, 3)
    streams = {
        "header": to_bytes(Placement(header, swapped)),
        "bands": coded.bands,
        "coefficients": coded.coefficients,
    }
    needs = f"{_SPLIT if depth else _ALWAYS} {'WAV-7' if peels else ''}"
    return BlockCase(name, "unusual", tuple(needs.split()), "wavelet", shape, header.top, streams)


def number(n: int) -> str:
    return f"{n + 1:b}".zfill(2 * (n + 1).bit_length() - 1)


def signed(*numbers: int) -> str:
    return "".join(number(2 * n - 1 if n > 0 else -2 * n) for n in numbers)


def token(number: int, shape: int, level: int) -> tuple[int, int, int]:
    row = tables.frequencies()[2 * tables.LEVELS * shape + level].tolist()
    return sum(row[:number]), row[number], 12


def escape(length: int) -> bytes:
    """The stream of one positive coefficient in a first band."""
    return stream(
        token(tables.ESCAPE, 1, 36), (length, 1, 5), (12345, 1, 16), (99, 1, length - 16), (0, 2048, 12)
    )


def by_hand(
    name: str,
    kind: Kind,
    needs: str,
    bits: str,
    shape: Shape = (1, 1, 1, 1),
    data: bytes = _EMPTY_STREAM,
    **fields: Any,
) -> BlockCase:
    writer = BitWriter()
    writer.write_flags([bit == "1" for bit in bits.replace(" ", "")])
    streams = {
        "header": HEADER.build(_PLAIN_HEADER | fields),
        "bands": writer.tobytes(),
        "coefficients": data,
    }
    return BlockCase(name, kind, tuple(needs.split()), "wavelet", shape, 255, streams)


def full_tree(depth: int) -> str:
    return "111" + 2 * full_tree(depth - 1) if depth else "0"


def common() -> Iterator[BlockCase]:
    yield encoded("volume", _SPLIT, scene((1, 10, 19, 21), 4095), 4095, 120)
    yield encoded("background", _SPLIT, scene((1, 6, 24, 28), 255, floor=0.6), 255, 12, effort=5)
    yield encoded("image", _SPLIT, scene((1, 1, 50, 61), 255), 255, 8, effort=1)
    yield encoded("signal", _SPLIT, scene((1, 1, 1, 900), 2**20 - 1), 2**20 - 1, 9000, effort=2)
    yield encoded("narrow", _SPLIT, scene((1, 90, 5, 3), 1000), 1000, 30)
    shades = scene((1, 1, 30, 40), 80, noise=0.2) * np.array([3, 1, 2], np.uint8).reshape(3, 1, 1, 1)
    yield encoded("colour", f"{_ALWAYS} WAV-7", shades, 255, 30)


def unusual() -> Iterator[BlockCase]:
    yield random_block("any-tree", (3, 7, 9, 17), 1, 1, depth=8, states=8, trellis=3)
    yield random_block("any-boxes", (2, 5, 11, 35), 2, 0.05, depth=1, states=32, trellis=1)
    yield random_block("any-reflections", (5, 2, 9, 4), 3, 3, peels=4, swapped=2, states=16)
    yield random_block("wide-multiples", (2, 3, 6, 17), 4, 3000, depth=2, swapped=0, states=8, step=3)
    yield random_block(
        "wrapping", (3, 4, 5, 9), 5, 50, peels=1, swapped=1, step=4095 << 17, fraction=12, trellis=0
    )
    yield by_hand("only-the-mean", "unusual", "WAV-1 WAV-4 WAV-8", "0 0", (2, 3, 4, 5))
    yield by_hand("most-nodes", "unusual", "WAV-1 WAV-4 WAV-6", full_tree(10) + "0" * 1024, (1, 1, 1, 1024))
    yield by_hand("longest-escape", "unusual", _ALWAYS, "0 1 0 0", data=escape(23), step=1, fraction=18)
    changes = signed(*(top - first for top, first in zip(_TOP_RECIPE, _FIRST_RECIPE, strict=True)))
    data = stream(token(1, 3, 43), (777, 1, 10), (2048, 2048, 12))
    yield by_hand("top-recipe", "unusual", _ALWAYS, f"0 1 1 {changes} 0", data=data, step=1, fraction=6)
    yield long_echo()


def long_echo() -> BlockCase:
    """Two bands so long that a place in one echo times the length of the other passes 32 bits."""
    last_box = f"1 0 0 {number(2**13 - 1)} {number(0)} 0 0"  # it holds one coefficient
    escaped = (10, 1, 5), (77, 1, 10), (0, 2048, 12)
    data = stream(token(tables.ESCAPE, 1, 36), *escaped, token(tables.ESCAPE, 1, 41), *escaped)
    bands = f"111 0 0 {last_box} {last_box}"
    return by_hand("long-echo", "unusual", _SPLIT, bands, (1, 1, 1, 2**18 + 2), data, step=1, fraction=6)


def invalid() -> Iterator[BlockCase]:
    def bad(name: str, needs: str, bits: str, *rest: Any, **fields: Any) -> BlockCase:
        return by_hand(name, "invalid", needs, bits, *rest, **fields)

    plain = bad("", "WAV-2", "0 0")
    for name, header in (("reserved-mode", "70 04 1000 000000 64"), ("no-step", "30 04 0000 000000 64")):
        yield replace(plain, name=name, substreams=plain.substreams | {"header": bytes.fromhex(header)})
    yield bad("mean-above-top", "WAV-2", "0 0", mean=256)
    yield bad("part-of-a-vector", "WAV-2", "00 00", (3, 1, 1, 1), vectors=[1, 2])
    yield bad("vector-for-one-plane", "WAV-2", "00 00", vectors=[1])
    yield bad("too-many-vectors", "WAV-2", "00" * 34, (34, 1, 1, 1), vectors=[0] * sum(range(2, 35)))
    yield bad("bands-cut-short", "WAV-3", "111 111 0 0", (1, 1, 1, 4))
    yield bad("bands-padding", "WAV-3", "0 0 1")
    yield bad("bands-left-over", "WAV-3", "0" * 16)
    yield bad("endless-code", "WAV-3", "0 1 0 0" + number(2**27), (1, 1, 1, 17))
    yield bad("stream-left-over", "WAV-3", "0 0", data=_EMPTY_STREAM + b"\0\0")
    yield bad("split-of-one", "WAV-5", "110 0 0 00", (1, 1, 1, 4))
    yield bad("too-many-nodes", "WAV-5", f"111 {full_tree(10)} 0" + "0" * 1025, (1, 1, 1, 2048))
    yield bad("too-many-boxes", "WAV-9", f"0 1 0 0 {number(2)} 0 0", (1, 1, 1, 17))
    dropped = f"0 1 0 0 {number(1)}"
    yield bad("recipe-out-of-range", "WAV-9", f"{dropped} 1 {signed(*[0] * 7, 3)} 0", (1, 1, 1, 17))
    yield bad("lean-out-of-range", "WAV-9", f"{dropped} 0 1 {signed(0, -16, 0)}", (1, 1, 1, 17))
    yield bad("escape-too-long", "WAV-12", "0 1 0 0", data=escape(24))


def cases() -> Iterator[BlockCase]:
    yield from common()
    yield from unusual()
    yield from invalid()
