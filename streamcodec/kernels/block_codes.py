"""Binds the parser of hierarchical block codes."""

from __future__ import annotations

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.library import call


def parse(data: bytes, position: int, blocks: int, depth: int) -> tuple[np.ndarray, int]:
    """The Z-order places of the ones in `blocks` blocks of side `2**depth`, and the bit after their codes."""
    places = np.empty(min(blocks * 4**depth, 8 * len(data) - position), np.int64)
    cursor = np.array([position], np.int64)
    count = call("sbc_block_codes", data, len(data), cursor, blocks, depth, places, places.size)
    if count < 0:
        raise CorruptError("bad bitplane block codes: they end too early, or a flagged block holds no 1")
    return places[:count], int(cursor[0])
