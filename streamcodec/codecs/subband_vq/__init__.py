"""`subband-vq`: 16 equal bands, whose blocks are classified by energy and vector-quantized.

After Park, Jung, Oh and Choi, "Subband Coding of Images Using Vector Quantization Classified by Energy
Distributions", 1992.

1. `Geometry.analyse` splits each slice twice with a QMF bank, into 16 equal bands.
2. The lowest band is sent at 8 bits a sample.
3. The other 15 are cut into 4x4 blocks, and `classify` sorts those by their `second_moments`.
4. Each block sends its class as a mode. Unless that is the class of zeros, it also sends the index of the
   nearest word in its band's codebook.

Beyond the paper: to meet a target, steps 3 and 4 repeat in stages, each on what the one before has left.
"""

from __future__ import annotations

import numpy as np

from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.codecs.subband_vq import bitstream, codebooks, symbols
from streamcodec.codecs.subband_vq.bands import VECTOR, Geometry
from streamcodec.codecs.subband_vq.encoder import BandAnalysis
from streamcodec.codecs.subband_vq.options import SubbandVq


def encode(block: Block, options: SubbandVq, quality: Quality, context: Context) -> Substreams:
    return BandAnalysis(block, options, context).draft(quality).substreams()


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    geometry, library = Geometry(layout), codebooks.library(context)
    return geometry.synthesize(bitstream.read(streams, geometry, library).bands(library))


def census(streams: Substreams, layout: Layout) -> dict[str, int]:
    """The bands' samples, by their class in the first stage."""
    geometry, header = Geometry(layout), bitstream.read_header(streams)
    stage = bitstream.read_stages(streams, geometry, header)[0]
    counts = {"low band": VECTOR * geometry.blocks}
    for mode, kind in enumerate(stage.classes):
        name = f"class {mode}" if kind.book else "zero blocks"
        counts[name] = counts.get(name, 0) + VECTOR * int(np.count_nonzero(stage.modes == mode))
    return counts


CODEC = Codec(
    substreams=("header", "low", "modes", "indices"),
    schemas={"header": bitstream.HEADER, "shared": codebooks.RECORD},
    encode=encode,
    decode=decode,
    analyse=BandAnalysis,
    max_bits=17,
    lossy_by_default=True,
    uses_array_range=True,
    planar=True,
    prepare=codebooks.prepare,
    train=codebooks.train,
    load=codebooks.load,
    census=census,
    symbols=symbols.read,
)
