"""The short way back for a tile of labels: each code is mapped once, and the codec paints the samples.

It gives the same samples as the stages in `decode`, and leaves to them whatever is unusual or wrong.
"""

from __future__ import annotations

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.tile.stages.exact import bit_patterns
from streamcodec.tile.stages.mapping import FloatCells, read_mapping
from streamcodec.tile.stages.planes import Shape, block_in_place
from streamcodec.tile.stages.substreams import CodedBlock

_HANDLED = frozenset(("mapping", "table"))
# With fewer samples for each code, the palette costs more than it saves.
_SAMPLES_PER_CODE = 4


def decode_by_palette(block: CodedBlock, view: np.ndarray, shape: Shape) -> bool:
    """Decode into the tile's folded `view`, if its codec can. Returns whether it has."""
    decode_into = block.entry and block.entry.codec.decode_into
    if not decode_into or not block.extras.keys() <= _HANDLED or block.top * _SAMPLES_PER_CODE > view.size:
        return False
    if (out := block_in_place(view, shape)) is None:
        return False
    mapping = read_mapping(block.extras, view.size, view.dtype, None)
    if isinstance(mapping, FloatCells):  # a code does not tell all of a sample
        return False
    palette = np.empty(block.top + 1, view.dtype)
    try:
        mapping.restore(np.arange(block.top + 1, dtype=np.min_scalar_type(block.top)), block.top, palette)
    except CorruptError:  # the tile is sound if it does not use the codes that the mapping lacks
        return False
    return decode_into(block.streams, bit_patterns(palette), bit_patterns(out))
