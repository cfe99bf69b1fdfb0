"""`wavelet`: CDF 9/7 wavelet packets, trellis-coded quantization and context modelling (spec/wavelet.md)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.codecs.wavelet import header, tables
from streamcodec.codecs.wavelet.encoder import Analysis
from streamcodec.kernels import wavelet as kernels


@dataclass(frozen=True)
class Wavelet:
    """Options of the `wavelet` codec: it has none, as the target and the effort settle everything."""


def analyse(block: Block, options: Wavelet, context: Context) -> Analysis:
    return Analysis(block, context.effort)


def encode(block: Block, options: Wavelet, quality: Quality, context: Context) -> Substreams:
    return analyse(block, options, context).draft(quality).substreams()


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    placement = header.from_bytes(streams["header"], layout)
    coded = kernels.Coded(streams["bands"], streams["coefficients"])
    return placement.unswapped(kernels.decode(placement.header, coded, tables.decoding_entries()))


CODEC = Codec(
    substreams=("header", "bands", "coefficients"),
    schemas={"header": header.HEADER},
    encode=encode,
    decode=decode,
    analyse=analyse,
    max_bits=20,
)
