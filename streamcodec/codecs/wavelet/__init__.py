"""`wavelet`: CDF 9/7 wavelet packets, trellis-coded quantization and context modelling (spec/wavelet.md)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.codecs.wavelet import tables
from streamcodec.codecs.wavelet.encoder import Analysis
from streamcodec.codecs.wavelet.header import HEADER, MAX_REFLECTIONS, STATES, step_of
from streamcodec.dsp.fields import parse
from streamcodec.errors import CorruptError
from streamcodec.kernels import wavelet as kernels


@dataclass(frozen=True)
class Wavelet:
    """Options of the `wavelet` codec: it has none, as the target and the effort settle everything."""


def analyse(block: Block, options: Wavelet, context: Context) -> Analysis:
    return Analysis(block, context.effort)


def encode(block: Block, options: Wavelet, quality: Quality, context: Context) -> Substreams:
    return analyse(block, options, context).draft(quality).substreams()


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    fields = parse(HEADER, streams["header"], "wavelet header")
    if fields.mean > layout.top:
        raise CorruptError("a wavelet block's mean is above its top")
    shape, swapped = list(layout.shape), fields.modes >> 4
    shape[swapped], shape[3] = shape[3], shape[swapped]
    header = kernels.Header(
        tuple(shape),
        layout.top,
        fields.mean,
        fields.fraction,
        step_of(fields.step),
        trellis=fields.modes & 3,
        states=STATES[fields.modes >> 2 & 3],
        centroids=tuple(fields.centroids),
        reflections=_reflections(fields.vectors, shape[0]),
    )
    coded = kernels.Coded(streams["bands"], streams["coefficients"])
    return np.ascontiguousarray(kernels.decode(header, coded, tables.decoding_entries()).swapaxes(swapped, 3))


def _reflections(numbers: list[int], planes: int) -> tuple[tuple[int, ...], ...]:
    vectors: list[tuple[int, ...]] = []
    start = 0
    while start < len(numbers):
        length = planes - len(vectors)
        if length < 2 or len(vectors) == MAX_REFLECTIONS or start + length > len(numbers):
            raise CorruptError("a wavelet block has too many reflections, or a part of one")
        vectors.append(tuple(numbers[start : start + length]))
        start += length
    return tuple(vectors)


CODEC = Codec(
    substreams=("header", "bands", "coefficients"),
    schemas={"header": HEADER},
    encode=encode,
    decode=decode,
    analyse=analyse,
    max_bits=20,
)
