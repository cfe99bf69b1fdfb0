"""Blocks that cover spec/learned.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spec.cases.case import BlockCase, Kind
from spec.cases.predictive import scene
from streamcodec.codecs.interface import Block, Context, Layout, Quality, Substreams
from streamcodec.codecs.learned import CODEC, Learned
from streamcodec.codecs.learned.format import HEADER, assemble, filter_grid
from streamcodec.codecs.learned.taps import Fact, in_order, tap_of
from streamcodec.errors import CorruptError
from streamcodec.kernels import learned as kernels
from streamcodec.kernels.learned import OUTPUTS, Filter, Model, Tap
from streamcodec.kernels.learned import Kind as TapKind

_ALWAYS = "LRN-1 LRN-2 LRN-4 LRN-6 LRN-7 LRN-10 LRN-11 LRN-12 LRN-13"
_CODES_PER_KIND = 378
_FACTS = [Tap(TapKind.FACT, 0, 0, fact) for fact in Fact]


def _random_taps(
    shape: tuple[int, ...], last_kind: TapKind, count: int, rng: np.random.Generator
) -> list[Tap]:
    taps: set[Tap] = set()
    for number in rng.permutation(_CODES_PER_KIND * (last_kind + 1)).tolist():
        if len(taps) == count:
            break
        try:
            taps.add(tap_of(number, shape, last_kind))
        except CorruptError:
            continue
    return in_order(taps, shape)


def random_model(
    shape: tuple[int, ...], top: int, background: int, size: float, force: float, rng: np.random.Generator
) -> tuple[Model, np.ndarray]:
    """Any taps, and every fact. `size` is a share of the most taps, and `force` of the largest weights."""

    def weights(count: int, most: int) -> list[int]:
        return rng.integers(-int(force * most), int(force * most) + 1, count).tolist()

    planes, slices = filter_grid(shape)
    lists = [_random_taps(shape, TapKind.RUNNING_MEAN, int(128 * size), rng) for _ in range(planes * slices)]
    inputs = _random_taps(shape, TapKind.IS_BACKGROUND, 2 * int(39 * size), rng) + _FACTS
    shift, hidden = int(rng.integers(15)) if force == 1 else 14, 8 * max(1, int(8 * size))
    model = Model(
        shape=shape,
        top=top,
        background=background,
        memory=int(rng.choice([1, 3, 255])),
        ridge=int(rng.choice([129, 400, 32767])),
        decay=int(rng.choice([0, 111, 127, 127])),
        shift=shift,
        hidden=hidden,
        local=_random_taps(shape, TapKind.ERROR, int(24 * size), rng),
        inputs=inputs,
        filters=[Filter(taps, weights(len(taps), 2**17 if force == 1 else 2**14)) for taps in lists],
    )
    network = (
        weights(hidden * len(inputs), 63) + weights(hidden * OUTPUTS, 511) + weights(hidden + OUTPUTS, 1023)
    )
    return model, np.array(network, np.int32)


def coded_with(
    model: Model, network: np.ndarray, samples: np.ndarray, missing: np.ndarray | None
) -> Substreams:
    return assemble(model, network, kernels.encode(model, network, kernels.mark_missing(samples, missing)))


def _case(
    name: str,
    kind: Kind,
    covers: str,
    shape: tuple[int, ...],
    top: int,
    streams: Substreams,
    missing: np.ndarray | None = None,
) -> BlockCase:
    planes, depth, height, width = shape
    requirements = tuple((covers if kind == "invalid" else f"{_ALWAYS} {covers}").split())
    return BlockCase(
        name, kind, requirements, "learned", (planes, depth, height, width), top, streams, None, missing
    )


def _encoded(
    name: str, covers: str, samples: np.ndarray, top: int, missing: np.ndarray | None = None
) -> BlockCase:
    case = _case(name, "common", covers, samples.shape, top, {}, missing)
    block = Block(samples, Layout(case.shape, top, missing), top)
    return replace(case, substreams=CODEC.encode(block, Learned(), Quality(), Context()))


def _odd_model(
    name: str, shape: tuple[int, ...], top: int, size: float, force: float, background: int = -1
) -> BlockCase:
    rng = np.random.default_rng(len(name))
    samples = np.maximum(scene(shape, top, 0.05, floor=0.35), max(background, 0))
    missing = rng.random(shape) < 0.1 if background >= 0 else None
    streams = coded_with(*random_model(shape, top, background, size, force, rng), samples, missing)
    return _case(name, "unusual", "LRN-8 LRN-9" if background >= 0 else "", shape, top, streams, missing)


def _valid() -> Iterator[BlockCase]:
    yield _encoded("image", "", scene((1, 1, 19, 14), 255), 255)
    yield _encoded("volume", "", scene((1, 4, 8, 9), 4000, 0.002), 4000)
    yield _encoded("background", "LRN-8", scene((1, 2, 20, 22), 255, floor=0.8), 255)
    yield _encoded("colour", "", scene((3, 1, 8, 10), 255, 0.05), 255)
    holes = scene((1, 2, 9, 12), 9, seed=1) > 7
    yield _encoded("missing", "LRN-9", scene(holes.shape, 500), 500, missing=holes)
    yield _encoded("signal", "", scene((1, 1, 1, 515), 2**22 - 1, 1e-4), 2**22 - 1)
    yield _encoded("thin", "", scene((2, 7, 5, 2), 60), 60)
    yield _odd_model("many-planes", (5, 5, 5, 5), 100, 0.1, 0.1)
    yield _odd_model("no-taps", (1, 1, 3, 5), 1, 0, 0.1)
    yield _odd_model("most-taps", (2, 3, 4, 5), 65535, 1, 0.03)
    yield _odd_model("largest-weights", (1, 3, 4, 9), 2**22 - 1, 1, 1)
    yield _odd_model("raised-background", (1, 2, 18, 12), 31, 0.3, 0.1, background=12)


def _invalid() -> Iterator[BlockCase]:
    shape, top = (1, 1, 3, 5), 20
    model, network = random_model(shape, top, -1, 0.1, 0.1, np.random.default_rng(0))
    good = coded_with(model, network, scene(shape, top, 0.2), None)
    stream = good["samples"]

    def spoilt(name: str, covers: str, **streams: bytes) -> BlockCase:
        return _case(name, "invalid", covers, shape, top, good | streams)

    def headed(name: str, **fields: object) -> BlockCase:
        return spoilt(name, "LRN-3", header=HEADER.build(HEADER.parse(good["header"]) | fields))

    def modelled(name: str, numbers: np.ndarray = network, **fields: object) -> BlockCase:
        return spoilt(name, "LRN-5", **assemble(replace(model, **fields), numbers, stream))  # type: ignore[arg-type]

    def with_number(place: int, number: int) -> np.ndarray:
        changed = network.copy()
        changed[place] = number
        return changed

    yield headed("background-above-top", background=top + 2)
    yield headed("odd-inputs", inputs=len(model.inputs) + 1)
    yield headed("twelve-hidden-units", hidden=12)
    yield headed("spare-filter", filters=bytes(2))
    yield headed("long-filter", filters=bytes([129]))
    yield modelled("later-neighbour", local=[Tap(TapKind.VALUE, 0, -1, 2)])
    yield modelled("slice-before-the-first", local=[Tap(TapKind.VALUE, 1, 0, 0)])
    yield modelled("size-in-the-local-fit", local=[Tap(TapKind.SIZE, 0, 0, -1)])
    yield modelled("residual-in-a-filter", filters=[Filter([Tap(TapKind.RESIDUAL, 0, 0, -1)], [1])])
    yield modelled("unknown-fact", inputs=[*model.inputs[:-1], Tap(TapKind.FACT, 0, 0, len(Fact))])
    yield modelled("heavy-filter", filters=[Filter([Tap(TapKind.VALUE, 0, -1, 0)], [2**17 + 1])])
    yield modelled("heavy-hidden-weight", with_number(0, -64))
    yield modelled("heavy-output-weight", with_number(model.hidden * len(model.inputs), 512))
    yield modelled("heavy-bias", with_number(-1, 1024))
    yield spoilt("short-stream", "LRN-6", samples=stream[:-4])
    yield spoilt("long-stream", "LRN-6", samples=stream + bytes(1))
    # Lane 15 has no samples, so its state must be 2**32 from the start.
    yield spoilt("low-state", "LRN-6", samples=stream[:120] + bytes(8) + stream[128:])
    yield spoilt("unfinished-state", "LRN-6", samples=stream[:120] + b"\1" + stream[121:])


def cases() -> Iterator[BlockCase]:
    yield from _valid()
    yield from _invalid()
