"""Codec 1: zstd, or the raw bytes (stored.md)."""

import numpy as np

from .conventions import Array, Block, Fields, require, zstd_frame

SUBSTREAMS = ["method", "samples"]
RAW, ZSTD, ZSTD_OF_PLANES = range(3)


def decode(block: Block) -> Array:
    """[STO-1] [STO-2] [STO-3] [STO-4]"""
    fields = Fields(block.streams["method"], "[STO-4] the method")
    method = fields.u8(0, 2)
    fields.finish()
    width = next(width for width in (1, 2, 4, 8) if block.top < 256**width)
    data = block.streams["samples"]
    if method != RAW:
        data = zstd_frame(data, block.size * width, "[STO-4] the samples")
    require(len(data) == block.size * width, "[STO-4] the samples have a wrong number of bytes")
    if method == ZSTD_OF_PLANES:
        data = np.frombuffer(data, np.uint8).reshape(width, block.size).T.tobytes()
    codes = np.frombuffer(data, f"<u{width}")
    require(int(codes.max()) <= block.top, "[STO-4] a code is above top")
    return codes.reshape(block.shape)
