"""Builds files from parts that no encoder would put together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamcodec.container import schemas
from streamcodec.container.builder import Builder
from streamcodec.container.header import Guarantee, Header
from streamcodec.container.records import Place


def one_tile_file(
    payload: bytes, shape: tuple[int, ...], dtype: str, axes: str | None = None, shared: Sequence[bytes] = ()
) -> bytes:
    """A valid container around one tile's payload, after the payloads of any shared records."""
    axes = axes or "czyx"[-len(shape) :]
    header = Header(np.dtype(dtype), axes, shape[1:], shape, shape[0], guarantee=Guarantee(lossless=False))
    parts: list[bytes] = []
    builder = Builder(header, parts.append)
    for number, record in enumerate(shared):
        builder.add(Place(schemas.SHARED, number=number), record)
    builder.add(Place(schemas.TILE, depth=shape[0]), payload)
    builder.finish(shape[0], is_labels=False)
    return b"".join(parts)
