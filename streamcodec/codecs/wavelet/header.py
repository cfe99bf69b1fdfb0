"""The header of a block."""

from __future__ import annotations

from dataclasses import dataclass

import construct as cs

from streamcodec.codecs.interface import Layout
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, Ranged, build, parse
from streamcodec.kernels.wavelet import Header

STATES = (1, 8, 16, 32)
MAX_FRACTION = 24
MAX_REFLECTIONS = 32
MAX_STEP_CODE = 19 * 2048 - 1

HEADER = cs.Struct(
    "modes"
    / Ranged(cs.Int8ul, 0, 63)
    * "bits 0-1: the trellis; bits 2-3: 1, 8, 16 or 32 states; bits 4-5: the axis swapped with x",
    "fraction" / Ranged(cs.Int8ul, 0, MAX_FRACTION) * "the bits after the point in the transform's numbers",
    "step" / Ranged(cs.Int16ul, 1, MAX_STEP_CODE) * "the quantizer's step, as a small float",
    "centroids"
    / cs.Array(3, cs.Int8sl)
    * "what to add to sizes of 1, 2, and more steps, in 128ths of a step",
    "mean" / Number(0, 2**20 - 1) * "added to every sample; at most `top`",
    "vectors" / cs.GreedyRange(cs.Int16sl) * "of the reflections, one after the other, in 16384ths",
)


@dataclass(frozen=True)
class Placement:
    """A block as the kernels see it, with one of its axes swapped with the last."""

    header: Header
    swapped: int


def to_bytes(placement: Placement) -> bytes:
    header = placement.header
    fields = {
        "modes": header.trellis | STATES.index(header.states) << 2 | placement.swapped << 4,
        "fraction": header.fraction,
        "step": code_of(header.step),
        "centroids": header.centroids,
        "mean": header.mean,
        "vectors": [number for vector in header.reflections for number in vector],
    }
    return build(HEADER, fields)


def from_bytes(data: bytes, layout: Layout) -> Placement:
    fields = parse(HEADER, data, "wavelet header")
    if fields.mean > layout.top:
        raise CorruptError("a wavelet block's mean is above its top")
    shape, swapped = list(layout.shape), fields.modes >> 4
    shape[swapped], shape[3] = shape[3], shape[swapped]
    header = Header(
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
    return Placement(header, swapped)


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


def step_of(code: int) -> int:
    """Codes are their own steps up to 4096; from there, each 2048 codes double the step."""
    exponent = max((code >> 11) - 1, 0)
    return code - 2048 * exponent << exponent


def code_of(step: float) -> int:
    exponent = max(int(step).bit_length() - 12, 0)
    return min(max(2048 * exponent + round(step / 2**exponent), 1), MAX_STEP_CODE)
