"""The header of a block."""

from __future__ import annotations

import construct as cs

from streamcodec.dsp.fields import Number, Ranged

STATES = (1, 8, 16, 32)
MAX_FRACTION = 24
MAX_REFLECTIONS = 32
MAX_STEP_CODE = 19 * 2048 - 1

HEADER = cs.Struct(
    "modes"
    / Ranged(cs.Int8ul, 0, 63)
    * "bits 0-1: `trellis`; bits 2-3: the entropy coder has 1, 8, 16 or 32 states; bits 4-5: `swapped`",
    "fraction" / Ranged(cs.Int8ul, 0, MAX_FRACTION) * "the bits after the point in the transform's numbers",
    "step" / Ranged(cs.Int16ul, 1, MAX_STEP_CODE) * "the quantizer's step, as a small float",
    "centroids"
    / cs.Array(3, cs.Int8sl)
    * "what to add to sizes of 1, 2, and more steps, in 128ths of a step",
    "mean" / Number(0, 2**20 - 1) * "added to every sample; at most `top`",
    "vectors" / cs.GreedyRange(cs.Int16sl) * "of the reflections, one after the other, to the end",
)


def step_of(code: int) -> int:
    """Codes are their own steps up to 4096; from there, each 2048 codes double the step."""
    exponent = max((code >> 11) - 1, 0)
    return code - 2048 * exponent << exponent


def code_of(step: float) -> int:
    exponent = max(int(step).bit_length() - 12, 0)
    return min(max(2048 * exponent + round(step / 2**exponent), 1), MAX_STEP_CODE)
