"""`masks`: masks and cells with boundary lines, without loss.

It asks the questions of `labels`, and weighs them by a sum of four scores. That is about twice as fast, and
its files are a few percent larger.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.kernels.labels import MASKS


@dataclass(frozen=True)
class Masks:
    """Options of the `masks` codec: it has none."""


def encode(block: Block, options: Masks, quality: Quality, context: Context) -> Substreams:
    return {"decisions": MASKS.encode(block.samples, block.layout.top)}


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    return MASKS.decode(streams["decisions"], layout.shape, layout.top)


CODEC = Codec(
    substreams=("decisions",), encode=encode, decode=decode, max_bits=32, lossless=True, has_step=False
)
