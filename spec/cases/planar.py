"""What the cases of `dsapq`, `bitplane` and `synthetic-high` are made with."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from spec.cases.case import BlockCase, Kind
from streamcodec.codecs.interface import Block, Context, Layout, Quality
from streamcodec.codecs.registry import choose

Shape = tuple[int, int, int, int]


def picture(shape: Shape, top: int) -> Block:
    """A slope, a disc with a hard edge, and a grainy corner, in integers so that it never varies."""
    plane, z, y, x = np.indices(shape)
    height, width = shape[2:]
    disc = (2 * y - height) ** 2 + (2 * x - width) ** 2 < (height + width) ** 2 // 9
    grain = (x * x * 31 + y * y * 17 + x * y * 7 + z * 5) % 61 * (x + y < 14)
    values = 20 + 60 * (x + y) // (height + width) + disc * (120 - 30 * plane) + grain
    layout = Layout(shape, top)
    return Block((np.clip(values, 0, 255) * top // 255).astype(layout.dtype), layout, top)


def encoded(
    name: str, requirements: str, codec: str, shape: Shape, top: int = 255, shared: bytes | None = None
) -> BlockCase:
    choice = choose(codec)
    context = Context(shared=choice.codec.load(shared, 2**20) if shared and choice.codec.load else None)
    streams = choice.codec.encode(picture(shape, top), choice.options, Quality(), context)
    return BlockCase(
        name, "common", tuple(requirements.split()), choice.entry.name, shape, top, streams, shared
    )


def changed(
    case: BlockCase,
    name: str,
    kind: Kind,
    requirements: str,
    streams: dict[str, bytes] | None = None,
    **parameters: Any,
) -> BlockCase:
    """Another case, with some substreams or some fields of `parameters` replaced."""
    schema = choose(case.codec).codec.schemas["parameters"]
    head = schema.build({**schema.parse(case.substreams["parameters"]), **parameters})
    substreams = {**case.substreams, "parameters": head, **(streams or {})}
    return replace(
        case, name=name, kind=kind, requirements=tuple(requirements.split()), substreams=substreams
    )


def noise(size: int) -> bytes:
    return np.random.RandomState(size).bytes(size)
