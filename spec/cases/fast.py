"""Conformance cases for `fast`: the encoder's blocks, and random ones from all that the format allows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spec.cases.case import BlockCase, FileCase, Kind
from spec.cases.files import block_file, one_tile_file
from streamcodec.codecs.fast import BLOCK, CODEC, Fast
from streamcodec.codecs.interface import Block, Context, Layout, Quality
from streamcodec.kernels.fast import stack_shape
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.tile.stages.planes import Shape

LONG_GAP = 65535


@dataclass(frozen=True)
class List:
    groups: int = 0
    lines: bytes = b""
    unary: bytes = b""

    @classmethod
    def of(cls, symbols: Sequence[int], rng: np.random.Generator) -> List:
        """Each group gets any level that holds it."""
        numbers, lanes, level, bit = [], [0] * 16, 0, 0
        for start in range(0, len(symbols), 16):
            group = [*symbols[start : start + 16], *[0] * 16][:16]
            least = max(max(group).bit_length() - 7, 1) if any(group) else 0
            change = min(least + int(rng.choice([0, 2, 4, 6, 16])), 16) - level
            level += change
            width = level - 1 if 0 < level < 16 else level
            numbers.append(2 * change if change >= 0 else -2 * change - 1)
            if 0 < level < 16:
                numbers += [symbol >> width for symbol in group]
            lanes = [lane | symbol % 2**width << bit for lane, symbol in zip(lanes, group, strict=True)]
            bit += width
        lines = [[lane >> at & 0xFFFF for lane in lanes] for at in range(0, bit, 16)]
        return cls(-(-len(symbols) // 16), np.array(lines, "<u2").tobytes(), unary(numbers))


def unary(numbers: Sequence[int]) -> bytes:
    bits = "".join("0" * number + "1" for number in numbers)
    return np.packbits([bit == "1" for bit in bits], bitorder="little").tobytes() if bits else b""


@dataclass(frozen=True)
class Parts:
    """A block, with nothing checked until it is built."""

    shape: Shape
    top: int
    lists: tuple[List, ...]
    models: tuple[dict[str, Any], ...] = ()
    mask: int = 0
    holds: int = 0
    along: int = 0
    background: int = 0
    missing: np.ndarray | None = None

    def to_bytes(self) -> bytes:
        sizes = [
            {"groups": each.groups, "lines": len(each.lines) // 32, "unary": len(each.unary)}
            for each in self.lists
        ]
        lists = b"".join(each.lines + each.unary for each in self.lists)
        head = vars(self) | {"models": len(self.models)}
        return BLOCK.build({"head": head, "sizes": sizes, "models": self.models, "lists": lists})

    def case(self, kind: Kind, name: str, *numbers: int, data: bytes | None = None) -> BlockCase:
        streams = {"rows": self.to_bytes() if data is None else data}
        requirements = tuple(f"FAST-{number}" for number in numbers)
        return BlockCase(name, kind, requirements, "fast", self.shape, self.top, streams, None, self.missing)


def random_filter(rng: np.random.Generator, menu: int) -> dict[str, Any]:
    most = int(rng.choice([2**11, 2**14]))
    taps, weights = rng.integers(0, menu, 4).tolist(), rng.integers(-most, most, 4).tolist()
    return {"shift": int(rng.integers(8)), "taps": taps, "weights": weights}


def gaps_of(background: np.ndarray, mask: int) -> list[int]:
    _, height, width = background.shape
    rows = background.reshape(-1, width)
    guides = np.zeros_like(rows)
    guides[1:] = rows[:-1]
    if mask == 2:
        guides[height:] = rows[:-height]
    # A flip at a place with no sample does nothing, so the first row has them.
    flipped = np.pad(rows ^ guides, ((0, 0), (0, -width % 32)))
    flipped[0, width:] = True
    places = np.flatnonzero(np.hstack([flipped[:, ::2], flipped[:, 1::2]])).tolist()
    gaps = []
    for before, place in itertools.pairwise([-1, *places, flipped.size]):
        long, rest = divmod(place - before - 1, LONG_GAP)
        gaps += [*[LONG_GAP] * long, rest]
    return gaps


def random_parts(
    seed: int, shape: Shape, top: int = 65535, share: float = 0.3, has_missing: bool = False, **head: int
) -> Parts:
    """A valid block. With a `mask`, about `share` of its samples are background."""
    rng, stack, mask = np.random.default_rng(seed), stack_shape(shape), head.get("mask", 0)
    background = rng.random(stack) < (share if mask else 0)
    missing = rng.random(stack) < (0.2 if has_missing else 0)
    coded = ~(background | missing) if top > 1 or not mask else np.zeros(stack, bool)
    lists = [List.of(gaps_of(background, mask) if mask else [], rng)]
    for parity in (0, 1):
        count = int(coded[..., parity::2].sum())
        limits = rng.choice([1, 4, 40, 1000, 2**16], count // 16 + 1).repeat(16)[:count]
        lists.append(List.of(rng.integers(0, limits).tolist(), rng))
    models = tuple(
        {"first_row": row, "even": random_filter(rng, 12), "odd": random_filter(rng, 14)}
        for row in np.unique(rng.integers(0, math.prod(stack[:2]), 12)).tolist()
    )
    parts = Parts(shape, top, tuple(lists), models, background=int(rng.integers(top + 1)))
    return replace(parts, missing=missing.reshape(shape) if missing.any() else None, **head)  # type: ignore[arg-type]


def _field() -> np.ndarray:
    z, y, x = np.ogrid[:4, :20, :37]
    return 900 + 40 * z + (y - 9) ** 2 * 3 + x * y + np.random.default_rng(0).integers(0, 6, (4, 20, 37))


def _encoded() -> Iterator[BlockCase | FileCase]:
    field = _field()
    for name, codes in (("smooth", field), ("sparse", field * (field > 1200)), ("mask", field > 1200)):
        layout = Layout((1, *codes.shape), int(codes.max()))
        block = Block(codes[None].astype(layout.dtype), layout, layout.top)
        streams = CODEC.encode(block, Fast(), Quality(), Context())
        requirements = ("FAST-2", "FAST-6", "FAST-7", "FAST-9")
        yield BlockCase(name, "common", requirements, "fast", block.layout.shape, block.layout.top, streams)
    floats = np.where(field > 1500, np.nan, (field - 1200) / 7).astype("float32")
    for name, tile, bound in (
        ("signed-samples", (field - 1200).astype("int16"), 0),
        ("rounded-samples", field.astype("uint16"), 3),
        ("two-words", (field * 997 + field.T.reshape(field.shape)).astype("int32"), 0),
        ("floats", floats, 0),
        ("rounded-floats", floats, 0.1),
    ):
        tile = np.concatenate([tile, tile[::-1]])
        payload = TilePlan(tile, Recipe("zyx", max_error=bound, effort=1)).coding(None).payload
        yield FileCase(name, "common", ("FAST-9",), one_tile_file(payload, tile.shape, tile.dtype.name))


def _unusual() -> Iterator[BlockCase | FileCase]:
    for seed, (mask, holds, along) in enumerate(itertools.product((0, 1, 2), (0, 1), (0, 1))):
        shape = (2, 2, 6, 33 + seed % 3)
        parts = random_parts(seed, shape, has_missing=seed % 3 == 0, mask=mask, holds=holds, along=along)
        yield parts.case("unusual", f"mask-{mask}-holds-{holds}-along-{along}", 2, 6, 7, 8, 9)
    for shape in ((1, 1, 1, 1), (1, 1, 1, 2), (1, 70, 1, 1), (3, 1, 5, 3), (4, 5, 2, 1)):
        yield random_parts(1, shape).case("unusual", "shape-" + "-".join(map(str, shape)), 5)
    yield random_parts(2, (1, 2, 5, 20), top=300).case("unusual", "values-above-top", 9)
    yield random_parts(3, (1, 3, 5, 20), top=1, has_missing=True, mask=2).case("unusual", "only-a-mask", 7)
    yield random_parts(4, (1, 3, 5, 20), top=1).case("unusual", "two-codes-with-no-mask", 7)
    yield random_parts(5, (1, 1, 500, 500), top=1, share=1e-5, mask=1).case("unusual", "long-gaps", 6)
    even = List(1, unary=unary([2, 256 + 8, 512, *[0] * 14]))
    yield replace(EXAMPLE, lists=(List(), even, ZEROS)).case("unusual", "unary-wraps", 2)
    even = List(1, b"\xff" * 32, unary([30, *range(16)]))
    yield Parts((1, 1, 1, 32), 65535, (List(), even, ZEROS)).case("unusual", "symbol-wraps", 2, 3)
    parts = random_parts(7, (1, 1, 3, 8))
    extreme = {"shift": 7, "taps": [0, 2, 3, 4], "weights": [-(2**14), 2**14 - 1] * 2}
    models = ({"first_row": 0, "even": extreme, "odd": extreme},)
    yield replace(parts, models=models).case("unusual", "largest-weights", 1, 9)
    # The row has 32 places, and no symbol follows the gap that leads past them.
    for name, last_gap in (("to-the-end", 17), ("far-past-the-end", 5000), ("long", LONG_GAP)):
        flips = List.of([*[0] * 15, last_gap], np.random.default_rng(0))
        yield Parts((1, 1, 1, 32), 1, (flips, List(), List()), mask=1).case("unusual", f"last-gap-{name}", 6)
    gaps = random_parts(8, (1, 1, 3, 8), has_missing=True, mask=1, holds=1).case("unusual", "", 7)
    yield FileCase("codes-of-missing-samples", "unusual", ("FAST-7",), block_file(gaps, is_summed=True))


def _invalid() -> Iterator[BlockCase]:
    parts = random_parts(6, (1, 2, 5, 20), top=300, mask=1)
    data, models = parts.to_bytes(), parts.models
    model = 45  # where the first starts
    for name, at, value in (
        ("mask-3", 0, 3),
        ("holds-2", 1, 2),
        ("along-2", 2, 2),
        ("too-many-models", 8, 255),
        ("shift-8", model + 4, 8),
        ("even-tap-12", model + 5, 12),
        ("odd-tap-14", model + 18, 14),
    ):
        yield parts.case("invalid", name, 1, data=data[:at] + bytes([value]) + data[at + 1 :])
    for name, weight in (("weight-too-large", 2**14), ("weight-too-small", -(2**14) - 1)):
        wrong = data[: model + 9] + weight.to_bytes(2, "little", signed=True) + data[model + 11 :]
        yield parts.case("invalid", name, 1, data=wrong)
    for name, wrong in (("cut-head", data[:20]), ("cut-list", data[:-1]), ("byte-left-over", data + b"\1")):
        yield parts.case("invalid", name, 1, data=wrong)
    yield replace(parts, background=301).case("invalid", "background-above-top", 1)
    yield replace(parts, models=models[:1] * 2).case("invalid", "rows-do-not-rise", 1)
    yield replace(parts, models=(models[0] | {"first_row": 10},)).case("invalid", "row-past-the-end", 1)
    for name, number, odd in (
        ("level-17", 3, List(1, bytes(64), unary([34]))),
        ("level-17-with-quotients", 3, List(1, bytes(32), unary([34, *[0] * 16]))),
        ("no-level", 3, List(1)),
        ("level-below-0", 3, List(1, unary=unary([1]))),
        ("unary-ends-early", 3, List(1, unary=unary([2, *[0] * 15]))),
        ("lines-end-early", 3, List(1, unary=unary([32]))),
        ("one-left-over", 3, List(1, unary=unary([0, 0]))),
        ("last-byte-0", 3, List(1, unary=b"\1\0")),
        ("line-left-over", 3, List(1, bytes(32), unary([0]))),
        ("too-few-symbols", 4, List()),
        ("group-left-over", 4, List(2, unary=unary([0, 0]))),
    ):
        yield replace(EXAMPLE, lists=(*EXAMPLE.lists[:2], odd)).case("invalid", name, number)
    yield replace(EXAMPLE, lists=(ZEROS, *EXAMPLE.lists[1:])).case("invalid", "flips-with-no-mask", 4)
    yield replace(EXAMPLE, mask=1).case("invalid", "mask-with-no-flips", 4)


ZEROS = List(1, unary=b"\1")
EXAMPLE = Parts((1, 1, 1, 4), 255, (List(), List(1, unary=bytes.fromhex("04c8ff1f")), ZEROS))


def cases() -> Iterator[BlockCase | FileCase]:
    yield EXAMPLE.case("common", "example", 2, 9)
    yield from _encoded()
    yield from _unusual()
    yield from _invalid()
