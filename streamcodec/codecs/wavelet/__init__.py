"""`wavelet`: CDF 9/7 wavelet packets, trellis-coded quantization and context modelling (spec/wavelet.md)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.codecs.wavelet import header, tables
from streamcodec.codecs.wavelet.encoder import Analysis
from streamcodec.kernels import wavelet as kernels
from streamcodec.kernels.window import Window


@dataclass(frozen=True)
class Wavelet:
    """Options of the `wavelet` codec: it has none, as the target and the effort settle everything."""


def analyse(block: Block, options: Wavelet, context: Context) -> Analysis:
    return analyse_window(Window(block.samples, block.layout.top), options, context)


def analyse_window(window: Window, options: Wavelet, context: Context) -> Analysis:
    return Analysis(window, context.effort)


def encode(block: Block, options: Wavelet, quality: Quality, context: Context) -> Substreams:
    return analyse(block, options, context).draft(quality).substreams()


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    samples = np.empty(layout.shape, layout.dtype)
    decode_window(streams, Window(samples, layout.top))()
    return samples


def decode_window(streams: Substreams, out: Window) -> Callable[[], None]:
    placement = header.from_bytes(streams["header"], Layout(out.array.shape, out.top))
    coded = kernels.Coded(streams["bands"], streams["coefficients"])
    return partial(
        kernels.decode, placement.header, coded, tables.decoding_entries(), out.swapped(placement.swapped)
    )


CODEC = Codec(
    substreams=("header", "bands", "coefficients"),
    schemas={"header": header.HEADER},
    encode=encode,
    decode=decode,
    analyse=analyse,
    analyse_window=analyse_window,
    decode_window=decode_window,
    max_bits=20,
)
