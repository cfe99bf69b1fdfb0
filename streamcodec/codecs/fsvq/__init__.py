"""`fsvq`: a volume is segmented by its DCT, and its cubes are coded by finite-state vector quantization.

After Cho and Kim, "3D Image Coding Using DCT and Hierarchical Segmentation Vector Quantization", 2004.

1. `segmentation` cuts the volume into cubes of 16, 8 or 4 voxels a side, and gives each a layer, L1 to L4,
   by how much a truncated DCT of it loses. `flags` sends that hierarchy.
2. Each layer has a master codebook, which `training` makes and `codebooks` stores in a shared record.
3. For a cube of L1 to L3, the master's words that best match its decoded neighbours form a state codebook.
   The decoder can find the same words, so only a short index into them is sent. L4 uses its whole master.
4. Beyond the paper: where a target asks for more than the words give, `refinement` sends the difference.
"""

from __future__ import annotations

import numpy as np

from streamcodec.codecs.fsvq import bitstream, codebooks, coefficients, refinement, symbols, training
from streamcodec.codecs.fsvq.encoder import VolumeAnalysis
from streamcodec.codecs.fsvq.hierarchy import LAYERS, Hierarchy
from streamcodec.codecs.fsvq.options import Fsvq
from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.errors import CorruptError


def encode(block: Block, options: Fsvq, quality: Quality, context: Context) -> Substreams:
    return VolumeAnalysis(block, options, context).draft(quality).substreams()


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    books, hierarchy = context.shared, Hierarchy(layout)
    if books is None:
        raise CorruptError("an fsvq block names no codebook")
    plan = bitstream.read_plan(streams, hierarchy)
    canvas = np.empty(hierarchy.canvas_shape, np.uint16)
    books.matcher.decode(plan.table(books), bitstream.read_indices(streams, plan, books), canvas)
    return refinement.reconstruct(hierarchy, canvas, refinement.read(streams["refinement"], hierarchy))


def layer_map(streams: Substreams, layout: Layout) -> np.ndarray:
    """Each sample's layer, from 1 to 4."""
    hierarchy = Hierarchy(layout)
    return hierarchy.paint(bitstream.read_plan(streams, hierarchy).cell_layers + 1)


def census(streams: Substreams, layout: Layout) -> dict[str, int]:
    layers = layer_map(streams, layout)
    return {f"L{layer + 1}": int(np.count_nonzero(layers == layer + 1)) for layer in LAYERS}


CODEC = Codec(
    substreams=("header", "flags", *bitstream.INDEX_STREAMS, "refinement"),
    schemas={"header": bitstream.HEADER, "shared": codebooks.RECORD, "refinement": coefficients.CUBES},
    encode=encode,
    decode=decode,
    analyse=VolumeAnalysis,
    max_bits=16,
    lossy_by_default=True,
    uses_array_range=True,
    prepare=training.prepare,
    train=training.train,
    load=codebooks.load,
    census=census,
    symbols=symbols.read,
)
