"""A block's planes and signs, band by band."""

from __future__ import annotations

import numpy as np

from streamcodec.codecs.bitplane import bitstream, block_codes
from streamcodec.codecs.interface import NOT_SENT, Context, Layout, Substreams, SymbolArrays

BAND_NAMES = ("HL3", "LH3", "HH3", "HL2", "LH2", "HH2", "HL1", "LH1", "HH1")


def read(streams: Substreams, layout: Layout, context: Context) -> SymbolArrays:
    pyramid = bitstream.read(streams, layout, None, block_codes.parse_plainly)
    sections = bitstream.read_methods(streams, bitstream.read_parameters(streams))
    slices = layout.shape[0] * layout.shape[1]

    def by_slice(image: np.ndarray) -> np.ndarray:
        return image.reshape(slices, len(image) // slices, image.shape[1])

    plane_count = max((section.plane + 1 for section in sections), default=0)
    methods = np.full((len(BAND_NAMES), plane_count), NOT_SENT, np.int8)
    for section, method in sections.items():
        methods[section.band, section.plane] = method
    arrays = {"low": by_slice(pyramid.low), "methods": methods}
    for name, band, own_methods in zip(BAND_NAMES, pyramid.bands, methods, strict=True):
        magnitudes = by_slice(band.magnitudes)
        planes = np.full((plane_count, *magnitudes.shape), NOT_SENT, np.int8)
        for plane in np.flatnonzero(own_methods != NOT_SENT).tolist():
            planes[plane] = magnitudes >> (plane - band.dropped) & 1
        signs = np.where(by_slice(band.negative), np.int8(-1), magnitudes != 0)
        arrays |= {f"planes_{name}": planes, f"signs_{name}": signs}
    return arrays
