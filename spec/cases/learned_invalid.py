"""Blocks that break one rule of spec/learned.md each.

They are all background, so their stream is sound under any model, and a decoder that lacks the one check
accepts them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import construct as cs
import numpy as np

from spec.cases.case import BlockCase
from spec.cases.learned_models import FACTS, NO_FILTER, coded_with, plain_model, random_taps
from streamcodec.codecs.learned.format import HEADER, header_of, pack_model
from streamcodec.kernels.learned import OUTPUTS, Filter, Kind, Model, Tap

_SHAPE, _TOP = (1, 2, 2, 2), 20
_MODEL = plain_model(_SHAPE, _TOP, background=0)
# The header's fields without their ranges.
_ANY_HEADER = cs.Struct(
    *(field.name / cs.VarInt if field.name in ("background", "ridge") else field.name / cs.Int8ul
      for field in HEADER.subcons[:-1]),
    "filters" / cs.GreedyBytes,
)  # fmt: skip


def _stream(model: Model = _MODEL) -> bytes:
    return coded_with(model, np.zeros(model.network_size, np.int32), np.zeros(_SHAPE, int), None)["samples"]


def _case(
    name: str, rule: int, stream: bytes | None = None, place: int = 0, number: int = 0, **fields: Any
) -> BlockCase:
    """With another `stream`, a `number` at a `place` of the network, or other `fields` of the model."""
    model = replace(_MODEL, **fields)
    network = np.zeros(model.network_size, np.int32)
    network[place] = number
    header = _ANY_HEADER.build(header_of(model))
    streams = {"header": header, "model": pack_model(model, network), "samples": stream or _stream()}
    return BlockCase(name, "invalid", (f"LRN-{rule}",), "learned", _SHAPE, _TOP, streams)


def _taps(last_kind: Kind, count: int) -> list[Tap]:
    return random_taps(_SHAPE, last_kind, count, np.random.default_rng(0))


def _headers() -> Iterator[BlockCase]:
    above_top = replace(_MODEL, background=_TOP + 1)
    yield _case("background-above-top", 3, _stream(above_top), background=above_top.background)
    for field, value in (("memory", 0), ("ridge", 128), ("ridge", 32768), ("decay", 128), ("shift", 15)):
        yield _case(f"{field}-{value}", 3, None, 0, 0, **{field: value})
    for hidden in (0, 12, 72):
        yield _case(f"hidden-{hidden}", 3, hidden=hidden)
    for count in (0, 3, 98):
        yield _case(f"inputs-{count}", 3, inputs=_taps(Kind.ERROR, count))
    yield _case("local-25", 3, local=_taps(Kind.VALUE, 25))
    yield _case("spare-filter", 3, filters=[NO_FILTER] * 3)
    yield _case("absent-filter", 3, filters=[NO_FILTER])
    yield _case("long-filter", 3, filters=[NO_FILTER, Filter(_taps(Kind.RUNNING_MEAN, 129), [0] * 129)])


def _models() -> Iterator[BlockCase]:
    for name, tap in (
        ("own-sample", Tap(Kind.VALUE, 0, 0, 0)),
        ("later-neighbour", Tap(Kind.VALUE, 0, -1, 2)),
        ("lower-row", Tap(Kind.VALUE, 0, 1, -3)),
        ("slice-before-the-first", Tap(Kind.VALUE, 2, 0, 0)),
        ("magnitude-in-the-local-fit", Tap(Kind.ERROR_SIZE, 0, 0, -1)),
    ):
        yield _case(name, 5, local=[tap])
    for name, kind, weight in (
        ("residual-in-a-filter", Kind.RESIDUAL, 1),
        ("heavy-filter", Kind.VALUE, 2**17 + 1),
    ):
        yield _case(name, 5, filters=[NO_FILTER, Filter([Tap(kind, 0, 0, -1)], [weight])])
    yield _case("unknown-fact", 5, inputs=[FACTS[0], Tap(Kind.FACT, 0, 0, len(FACTS))])
    yield _case("heavy-hidden-weight", 5, place=0, number=-64)
    yield _case("heavy-output-weight", 5, place=_MODEL.hidden * len(_MODEL.inputs), number=512)
    yield _case("heavy-hidden-bias", 5, place=-1 - OUTPUTS, number=-1024)
    yield _case("heavy-output-bias", 5, place=-1, number=1024)


def _streams() -> Iterator[BlockCase]:
    stream = _stream()
    yield _case("short-stream", 6, stream[:-1])
    yield _case("long-stream", 6, stream + bytes(4))
    # Lane 15 has no samples, so its state ends as it starts.
    yield _case("unfinished-state", 6, stream[:120] + (2**32 + 1).to_bytes(8, "little"))
    yield _low_state()


def _low_state() -> BlockCase:
    """State 0 starts at 2**32 - 1, and the stream is otherwise sound.

    The first sample has only the last slot, so a sound state is the next one and then 30 ones. The background
    that follows has such odds that the next state is 3 and then a word, which is what the low state leads to.
    """
    samples = np.array([[[[63, 1]]]])
    model = plain_model(samples.shape, top=63, background=1)
    network = np.zeros(model.network_size, np.int32)
    network[-1] = 70
    streams = coded_with(model, network, samples, None)
    states = np.frombuffer(streams["samples"], "<u8").copy()
    word = int(states[0]) // 2**30 - 3 * 2**32
    states[0] = 2**32 - 1
    streams["samples"] = states.tobytes() + word.to_bytes(4, "little")
    return BlockCase("low-state", "invalid", ("LRN-6",), "learned", (1, 1, 1, 2), model.top, streams)


def invalid_cases() -> Iterator[BlockCase]:
    for group in (_headers, _models, _streams):
        yield from group()
