"""`fsvq`: a volume is segmented by its DCT, and its cubes are coded by finite-state vector quantization.

After Cho and Kim, "3D Image Coding Using DCT and Hierarchical Segmentation Vector Quantization", 2004.
"""

from __future__ import annotations

import numpy as np

from streamcodec.codecs.fsvq import bitstream, codebooks, coefficients, refinement, training
from streamcodec.codecs.fsvq.encoder import Analysis
from streamcodec.codecs.fsvq.grid import LAYERS, Grid
from streamcodec.codecs.fsvq.options import Fsvq
from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.errors import CorruptError

__all__ = ["CODEC", "Fsvq", "layer_map"]


def encode(block: Block, options: Fsvq, quality: Quality, context: Context) -> Substreams:
    return Analysis(block, options, context).draft(quality).substreams()


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    books, grid = context.shared, Grid(layout)
    if books is None:
        raise CorruptError("an fsvq block names no codebook")
    plan = bitstream.read_plan(streams, grid)
    canvas = np.empty(grid.canvas_shape, np.uint16)
    books.matcher.decode(plan.table(books), bitstream.read_indices(streams, plan, books), canvas)
    refined = refinement.apply(canvas, refinement.read(streams["refinement"], canvas), layout.top)
    return grid.to_samples(refined).astype(layout.dtype)


def layer_map(streams: Substreams, layout: Layout) -> np.ndarray:
    """Each sample's layer, from 1 to 4."""
    grid = Grid(layout)
    return grid.paint(bitstream.read_plan(streams, grid).cell_layers + 1)


def census(streams: Substreams, layout: Layout) -> dict[str, int]:
    layers = layer_map(streams, layout)
    return {f"L{layer + 1}": int(np.count_nonzero(layers == layer + 1)) for layer in LAYERS}


CODEC = Codec(
    substreams=("header", "flags", *bitstream.INDEX_STREAMS, "refinement"),
    schemas={"header": bitstream.HEADER, "shared": codebooks.RECORD, "refinement": coefficients.CUBES},
    encode=encode,
    decode=decode,
    analyse=Analysis,
    max_bits=16,
    lossy_by_default=True,
    uses_array_range=True,
    prepare=training.prepare,
    train=training.train,
    load=codebooks.load,
    census=census,
)
