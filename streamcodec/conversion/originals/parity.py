"""A few bytes of parity, which mend one short stretch of damage in a block.

The headers of thousands of files may share one block of xz, where one wrong bit would cost all that follow.
The block is laid out in rows as wide as the parity, which is the exclusive or of the rows.
"""

from __future__ import annotations

import zlib

import numpy as np
from numpy.typing import NDArray

_SHARE = 1 / 800  # of the arrays' size, for each block,
_NARROWEST, _WIDEST = 2**11, 2**13  # up to two sectors of a disk, which mends the loss of one
_MOST_ROWS = 2**12  # each is a trial


def width_for(array_bytes: int) -> int:
    return min(max(int(array_bytes * _SHARE), _NARROWEST), _WIDEST)


def parity_of(block: bytes, width: int) -> bytes:
    """That of a block which is no longer than `width` is a copy."""
    return _folded(block, min(width, len(block))).tobytes()


def mended(block: bytes, parity: bytes, crc: int) -> bytes | None:
    """The block with this CRC-32, if all damage lies within one row, or within half a row's length."""
    width = len(parity)
    if not width or len(block) > _MOST_ROWS * width:
        return None
    errors = _folded(block, width) ^ np.frombuffer(parity, np.uint8)
    columns = np.flatnonzero(errors)
    if not len(columns):
        return None
    # Damage that runs on into the next row starts after the longest run of sound columns.
    first = int(columns[np.argmax(np.diff(columns, prepend=columns[-1] - width))])
    data = np.frombuffer(block + bytes(2 * width), np.uint8).copy()
    for column in {0, first}:
        pattern = np.roll(errors, -column)
        for start in range(column, len(block), width):
            data[start : start + width] ^= pattern
            if zlib.crc32(data[: len(block)].data) == crc:
                return data[: len(block)].tobytes()
            data[start : start + width] ^= pattern
    return None


def _folded(block: bytes, width: int) -> NDArray[np.uint8]:
    rows = np.frombuffer(block + bytes(-len(block) % width), np.uint8).reshape(-1, width)
    return np.bitwise_xor.reduce(rows, axis=0)
