"""Blocks that cover spec/learned.md. The reference decoder is slow, so each is as small as its rule allows.

Where a seed is given, it is one with which the block meets the rare event that its name says.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spec.cases.case import BlockCase, FileCase, Kind
from spec.cases.files import block_file
from spec.cases.learned_invalid import invalid_cases
from spec.cases.learned_models import (
    FACTS,
    NO_FILTER,
    coded_with,
    plain_model,
    random_model,
    random_network,
    random_taps,
)
from spec.cases.predictive import scene
from streamcodec.codecs.interface import Block, Context, Layout, Quality, Substreams
from streamcodec.codecs.learned import CODEC, Learned
from streamcodec.codecs.predictive.arrangement import Arrangement
from streamcodec.kernels.learned import OUTPUTS, Filter, Tap
from streamcodec.kernels.learned import Kind as TapKind

_ALWAYS = "LRN-1 LRN-2 LRN-4 LRN-6 LRN-7 LRN-10 LRN-11 LRN-12 LRN-13"
_MOST_TOP = 2**22 - 1
_NORTH = Tap(TapKind.VALUE, 0, -1, 0)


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
    requirements = tuple(f"{_ALWAYS} {covers}".split())
    return BlockCase(
        name, kind, requirements, "learned", (planes, depth, height, width), top, streams, None, missing
    )


def _encoded(
    name: str, covers: str, samples: np.ndarray, top: int, missing: np.ndarray | None = None
) -> BlockCase:
    case = _case(name, "common", covers, samples.shape, top, {}, missing)
    block = Block(samples, Layout(case.shape, top, missing), top)
    return replace(case, substreams=CODEC.encode(block, Learned(), Quality(), Context()))


def _common() -> Iterator[BlockCase]:
    yield _encoded("image", "", scene((1, 1, 9, 10), 255), 255)
    yield _encoded("volume", "", scene((1, 3, 8, 8), 4000, 0.002), 4000)
    yield _encoded("background", "LRN-8", scene((1, 2, 12, 14), 255, floor=0.85), 255)
    holes = scene((3, 1, 4, 5), 9, 0.2) > 8
    yield _encoded("missing", "LRN-9", scene(holes.shape, 500), 500, missing=holes)


def _odd(
    name: str,
    samples: np.ndarray,
    top: int,
    seed: int = 0,
    size: float = 0.1,
    force: float = 0.1,
    background: int = -1,
    missing: np.ndarray | None = None,
    **fields: Any,
) -> BlockCase:
    """The samples under a random model, of which some `fields` are given."""
    rng, arrangement = np.random.default_rng(seed), Arrangement.of(samples.shape)
    model = replace(random_model(arrangement.shape, top, background, size, force, rng)[0], **fields)
    skipped = None if missing is None else arrangement.apply(missing)
    streams = coded_with(model, random_network(model, force, rng), arrangement.apply(samples), skipped)
    covers = ("" if background < 0 else "LRN-8 ") + ("" if missing is None else "LRN-9")
    return _case(name, "unusual", covers, samples.shape, top, streams, missing)


def _specks(shape: tuple[int, ...], count: int, seed: int = 0) -> np.ndarray:
    """True at so many places."""
    return np.random.default_rng(seed).permutation(np.prod(shape)).reshape(shape) < count


def _limits() -> Iterator[BlockCase]:
    least = {"memory": 1, "ridge": 129, "decay": 0, "shift": 0, "inputs": FACTS[:2]}
    yield _odd("least-model", scene((1, 1, 3, 5), 1, 1), 1, size=0, **least)
    most = {"memory": 255, "ridge": 32767, "decay": 127, "background": 65535}
    yield _odd("most-taps", scene((1, 2, 3, 4), 65535), 65535, size=1, force=0.02, **most)
    yield _odd("largest-weights", scene((1, 2, 4, 9), _MOST_TOP, 0.3), _MOST_TOP, seed=3, size=0.2, force=1.5)


def _largest_outputs() -> Iterator[BlockCase]:
    """The centres stay at the prediction, and the other four outputs are far above their caps."""
    samples = np.array([[[[20, 20, 21]]]])
    model = plain_model(samples.shape, top=63, background=1)
    output_weights = np.repeat([0, 0, 511, 511, 511, 511], model.hidden)
    parts = [0] * model.hidden * len(model.inputs), output_weights, [1023] * model.hidden, [0] * OUTPUTS
    streams = coded_with(model, np.concatenate(parts, dtype=np.int32), samples, None)
    yield _case("largest-outputs", "unusual", "", samples.shape, model.top, streams)


def _shapes() -> Iterator[BlockCase]:
    yield _odd("many-planes", scene((5, 5, 5, 5), 100), 100, memory=3)
    for shape in ((2, 1, 8, 8), (9, 1, 7, 8), (2, 1, 8, 7), (3, 2, 3, 2)):
        yield _odd("shape-" + "-".join(map(str, shape)), 3 * _specks(shape, 6), 3, background=0)
    # Long rows are mostly blank, which is quick to decode.
    for shape in ((1, 1, 1, 511), (1, 1, 7, 512), (1, 1, 8, 512)):
        yield _odd("shape-" + "-".join(map(str, shape)), 3 * _specks(shape, 2), 3, background=0)
    shape = (2, 2, 2, 513)
    ends = np.zeros(shape, bool)
    ends[0, 1, :, -1] = True
    yield _odd("folded-planes", 3 * _specks(shape, 3), 3, background=0, missing=ends)


def _backgrounds() -> Iterator[BlockCase]:
    shape = (1, 2, 18, 8)
    samples = np.maximum(scene(shape, 31, 0.05, floor=0.6), 12)
    yield _odd("raised-background", samples, 31, size=0.3, background=12, missing=_specks(shape, 30))
    # The only flag has odds of one half, and its slot is then the first of those for a blank group.
    yield _odd("one-blank-sample", np.zeros((1, 1, 1, 1), int), 1, size=0, background=0)
    # After 2**15 blank flags, the odds against another would round to 0.
    yield _odd("long-blank", np.zeros((1, 1, 8, 2**15), int), 1, size=0, background=0)
    # The speck is a neighbour of the missing sample alone, at the step of that sample.
    samples, missing = np.zeros((2, 1, 1, 8, 8), int)
    samples[..., 7, 2] = missing[..., 7, 3] = 1
    yield _odd("missing-beside-a-speck", samples, 1, background=0, missing=missing.astype(bool))


def _ramp(name: str, seed: int, height: int, width: int, slope: int, noise: int) -> BlockCase:
    """The filter predicts it from the north, so the local inputs from the sides are many scales large."""
    shape, rng = (1, 1, height, width), np.random.default_rng(seed)
    samples = slope * np.arange(width) + rng.integers(0, noise, shape)
    local = random_taps(shape, TapKind.VALUE, 24, rng)
    fields = {"local": local, "ridge": 129, "decay": 127, "shift": 0, "filters": [Filter([_NORTH], [1])]}
    return _odd(name, samples, 1000, seed, size=0, force=0.05, **fields)


def _leaps(name: str, sign: int, seed: int) -> BlockCase:
    """Plane 2 lies nine times as far from plane 0 as plane 1 does, which makes the local weights large.

    Then plane 1's last row starts with leaps. All but the last have this `sign`, so the sum comes back.
    """
    level = 1000
    samples = level + np.array([0, 8, 72]).reshape(3, 1, 1, 1) + np.zeros((11, 8), int)
    samples[1, 0, -1, :5] += sign * level * np.array([1, 1, 1, 1, -1])
    local = [Tap(kind, 1, 0, dx) for kind in (TapKind.VALUE, TapKind.RUNNING_MEAN) for dx in range(5)]
    filters = [NO_FILTER, *(Filter([Tap(TapKind.VALUE, back, 0, 0)], [1]) for back in (1, 2))]
    fields = {"local": local, "ridge": 129, "decay": 127, "shift": 0, "filters": filters}
    return _odd(name, samples, 4095, seed, size=0, force=0.05, background=level, **fields)


def _quotients() -> Iterator[BlockCase]:
    """In these, `a * (b / c)` falls short of a whole number that `a * b / c` reaches."""
    yield _ramp("local-quotients", 7, height=8, width=10, slope=40, noise=20)
    samples = np.random.default_rng(0).integers(0, 50, (1, 1, 8, 8)).clip(0, 41)
    yield _odd("residual-quotients", samples, 41, size=0.5, filters=[NO_FILTER], ridge=129, decay=127)
    # The second sample has a scale of 4 * 41. Its filter gives 1.25 * 41, and the padding is 0.
    padding = Tap(TapKind.VALUE, 0, 0, -2)
    fields = {"shift": 4, "filters": [Filter([padding], [-25])], "inputs": [_NORTH, padding, *FACTS]}
    yield _odd("value-quotients", np.array([[[[20, 41]]]]), 41, size=0, **fields)


def _roundings() -> Iterator[BlockCase]:
    yield _ramp("weight-just-under-a-half", 5, height=8, width=10, slope=40, noise=20)
    # The third sample's sweep divides by 146 plus the ridge, which is a factor of 2**22 + 1.
    padding = Tap(TapKind.VALUE, 0, 0, -3)
    fields = {"ridge": 10565 - 146, "shift": 0, "local": [padding], "filters": [Filter([padding], [-1])]}
    yield _odd("inverse-just-under-a-whole", np.array([[[[20, 74, 74]]]]), 255, size=0, **fields)
    # A missing sample's value is no multiple of 16. Its mean is rounded unless each plane's starts from 0.
    shape, levels = (2, 2, 2, 10), np.array([_MOST_TOP, 3 * 2**19]).reshape(2, 1, 1, 1)
    samples = levels - np.random.default_rng(1).integers(0, 50, shape)
    fields = {"shift": 3, "filters": [Filter([_NORTH, Tap(TapKind.RUNNING_MEAN, 0, 0, -1)], [5, 3])] * 4}
    yield _odd("mean-of-a-new-plane", samples, _MOST_TOP, 1, size=0, missing=_specks(shape, 16, 1), **fields)


def _overflows() -> Iterator[BlockCase]:
    yield _ramp("saturated-products-and-wrapped-rest", 0, height=16, width=12, slope=60, noise=3)
    yield _ramp("lowest-products", 1, height=16, width=12, slope=60, noise=3)
    yield _leaps("highest-correction", sign=1, seed=0)
    yield _leaps("lowest-correction", sign=-1, seed=2)
    samples = np.random.default_rng(7).integers(0, _MOST_TOP, (1, 3, 3, 4))
    yield _odd("sums-wider-than-a-float", samples, _MOST_TOP, 7, size=0.3, memory=3, ridge=129)
    # Plane 1 starts at the least scale, so far above the top that fact 2 needs its clamp to fit 32 bits.
    samples = np.zeros((2, 2, 2, 2), int)
    samples[0, 1, 1, 1] = samples[1, 0, 0, 0] = _MOST_TOP
    filters = [Filter([Tap(TapKind.VALUE, 1, 1, 1)], [2**17])] * 4
    yield _odd("filter-far-above-the-top", samples, _MOST_TOP, size=0, shift=0, filters=filters)


def cases() -> Iterator[BlockCase | FileCase]:
    for group in (
        _common,
        _limits,
        _largest_outputs,
        _shapes,
        _backgrounds,
        _quotients,
        _roundings,
        _overflows,
    ):
        yield from group()
    gaps = _odd("", scene((1, 1, 2, 8), 9), 9, background=3, missing=_specks((1, 1, 2, 8), 4))
    yield FileCase("codes-of-missing-samples", "unusual", ("LRN-9",), block_file(gaps, is_summed=True))
    yield from invalid_cases()
