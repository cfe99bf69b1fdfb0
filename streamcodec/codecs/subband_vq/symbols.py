"""A block's modes and indices, for each stage and each band."""

from __future__ import annotations

import numpy as np

from streamcodec.codecs.interface import NOT_SENT, Context, Layout, Substreams, SymbolArrays
from streamcodec.codecs.subband_vq import bitstream, codebooks
from streamcodec.codecs.subband_vq.bands import Geometry
from streamcodec.codecs.subband_vq.options import HIGH_BANDS


def read(streams: Substreams, layout: Layout, context: Context) -> SymbolArrays:
    geometry = Geometry(layout)
    sent = bitstream.read(streams, geometry, codebooks.library(context))
    modes = np.full((len(sent.stages), HIGH_BANDS * geometry.blocks), NOT_SENT, np.int8)
    has_index = np.zeros(modes.shape, bool)
    for number, stage in enumerate(sent.stages):
        modes[number, stage.places] = stage.modes
        has_index[number, stage.places] = stage.books > 0
    indices = np.full(modes.shape, NOT_SENT, np.int16)
    indices[has_index] = sent.indices
    slices, rows, columns = geometry.low_shape
    shape = (len(sent.stages), HIGH_BANDS, slices, rows // 4, columns // 4)
    return {
        "low": sent.low_codes.reshape(geometry.low_shape),
        "modes": modes.reshape(shape),
        "indices": indices.reshape(shape),
        "folded": np.array(geometry.folded),
    }
