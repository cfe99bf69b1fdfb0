"""Lets a codec read and write the caller's samples itself, where the tile's mapping is a plain one.

It gives the same samples as the stages without their copies, and leaves to them whatever is unusual or wrong.
"""

from __future__ import annotations

import numpy as np

from streamcodec.kernels.window import Window
from streamcodec.tile.stages.exact import largest_pattern
from streamcodec.tile.stages.mapping import Linear, Mapping, Offset, read_mapping
from streamcodec.tile.stages.planes import Shape
from streamcodec.tile.stages.substreams import CodedBlock


def window_on(view: np.ndarray, shape: Shape, mapping: Mapping, top: int) -> Window | None:
    """A window on a tile's folded `view`; None if it has none, or if a code might lie outside the mapping."""
    dtype = view.dtype
    if not Window.takes(dtype):
        return None
    array = view.reshape(shape)
    if not np.may_share_memory(array, view):  # its planes have no one stride
        return None
    if isinstance(mapping, Linear):
        return Window(array, top, mapping.origin, mapping.spacing)
    if not isinstance(mapping, Offset) or dtype.kind == "f":
        return None
    if mapping.stride != 1 or mapping.base + top > largest_pattern(dtype):
        return None
    return Window(array, top, mapping.base + int(np.iinfo(dtype).min))


def decode_to_window(block: CodedBlock, view: np.ndarray, shape: Shape) -> bool:
    """Decode into the tile's folded `view`, if its codec can. Returns whether it has."""
    decode = block.entry.codec.decode_window if block.entry else None
    if not decode or block.extras.keys() != {"mapping"}:
        return False
    window = window_on(view, shape, read_mapping(block.extras, view.size, view.dtype, None), block.top)
    if window:
        decode(block.streams, window)
    return window is not None
