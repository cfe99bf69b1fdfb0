"""Lets a codec read and write the caller's samples itself, where the tile's mapping is a plain one.

It gives the same samples as the stages without their copies, and leaves to them whatever is unusual or wrong.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from streamcodec.codecs.registry import by_number
from streamcodec.errors import SbcError
from streamcodec.kernels.window import Window
from streamcodec.tile.stages.exact import largest_pattern
from streamcodec.tile.stages.mapping import Linear, Mapping, Offset, read_mapping
from streamcodec.tile.stages.planes import Shape, block_in_place, block_shape, planes_first
from streamcodec.tile.stages.substreams import CodedBlock


def window_on(view: np.ndarray, shape: Shape, mapping: Mapping, top: int) -> Window | None:
    """A window on a tile's folded `view`; None if it has none, or if a code might lie outside the mapping."""
    dtype = view.dtype
    if not Window.takes(dtype):
        return None
    if (array := block_in_place(view, shape)) is None:
        return None
    if isinstance(mapping, Linear):
        return Window(array, top, mapping.origin, mapping.spacing)
    if not isinstance(mapping, Offset) or dtype.kind == "f":
        return None
    if mapping.stride != 1 or mapping.base + top > largest_pattern(dtype):
        return None
    return Window(array, top, mapping.least(dtype))


def decoding_to_window(block: CodedBlock, view: np.ndarray, shape: Shape) -> Callable[[], None] | None:
    """The call that decodes into the tile's folded `view`; None if its codec cannot."""
    prepare = block.entry.codec.decode_window if block.entry else None
    if not prepare or block.extras.keys() != {"mapping"}:
        return None
    window = window_on(view, shape, read_mapping(block.extras, view.size, view.dtype, None), block.top)
    return prepare(block.streams, window) if window else None


def decode_run_to_windows(tiles: Sequence[tuple[bytes, np.ndarray]], axes: str) -> list[bool]:
    """Decode payloads into their tiles, with all the Python first. Returns for each whether it is done."""
    decodings = [_prepared(payload, out, axes) for payload, out in tiles]
    return [decoding is not None and _succeeds(decoding) for decoding in decodings]


def _prepared(payload: bytes, out: np.ndarray, axes: str) -> Callable[[], None] | None:
    view = planes_first(out, axes)
    try:
        entry = by_number(payload[0]) if payload and payload[0] else None
        if entry and entry.codec.decode_window:
            return decoding_to_window(CodedBlock.from_bytes(payload), view, block_shape(view, axes))
    except (SbcError, MemoryError):
        pass
    return None


def _succeeds(decoding: Callable[[], None]) -> bool:
    try:
        decoding()
    except (SbcError, MemoryError):
        return False
    return True
