"""`labels`: segmentations and masks, without loss.

A label is a name and not a quantity, so nothing is subtracted. The coder asks whether a sample has
the label of one neighbour after another, in the context of where else that label lies around it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.kernels.labels import LABELS


@dataclass(frozen=True)
class Labels:
    """Options of the `labels` codec: it has none."""


def encode(block: Block, options: Labels, quality: Quality, context: Context) -> Substreams:
    return {"decisions": LABELS.encode(block.samples, block.layout.top)}


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    return LABELS.decode(streams["decisions"], layout.shape, layout.top)


CODEC = Codec(
    substreams=("decisions",), encode=encode, decode=decode, max_bits=32, lossless=True, has_step=False
)
