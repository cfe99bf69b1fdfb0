"""`borders`: segmentations and masks, without loss, in time that depends on their borders alone.

`labels` asks about every sample near a border. This codec follows each border from row to row with one
symbol, so it is about four times as fast, and its files are about a quarter larger.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.kernels import borders as kernel


@dataclass(frozen=True)
class Borders:
    """Options of the `borders` codec: it has none."""


def encode(block: Block, options: Borders, quality: Quality, context: Context) -> Substreams:
    return {"steps": kernel.encode(block.samples, block.layout.top)}


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    return kernel.decode(streams["steps"], layout.shape, layout.top)


def decode_into(streams: Substreams, palette: np.ndarray, out: np.ndarray) -> bool:
    if not kernel.can_fill(out):
        return False
    kernel.decode_into(streams["steps"], palette, out)
    return True


CODEC = Codec(
    substreams=("steps",),
    encode=encode,
    decode=decode,
    decode_into=decode_into,
    max_bits=31,
    lossless=True,
    has_step=False,
)
