"""Codes that are too wide for a codec: their low bits go apart, or they are differenced until narrow."""

from __future__ import annotations

from dataclasses import dataclass

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Context, Substreams
from streamcodec.codecs.registry import Choice
from streamcodec.dsp.lists import to_signed, to_unsigned
from streamcodec.errors import CorruptError
from streamcodec.fields import Ranged, parse
from streamcodec.tile.stages.substreams import decode_inner, encode_exactly, encode_numbers

MAX_ORDER = 8
LOW_BITS = cs.Struct(
    "width" / Ranged(cs.Int8ul, 1, 63) * "how many low bits each code has",
    "bits" / cs.GreedyBytes * "an inner block of the tile's shape",
)
DIFFERENCES = cs.Struct(
    "orders" / Ranged(cs.Int8ul, 0, MAX_ORDER)[4] * "how often to sum along plane, z, y and x",
)
# Enough samples to judge differences on, and few enough to try every axis again and again.
_TRIAL_SAMPLES = 2**12
# A further difference must save so many bits a sample, or it may only be following noise.
_LEAST_GAIN = 0.5
# Packed bytes cost up to so many bits a sample more than the residuals' lengths.
_PACKING_BITS = 2


def split_low_bits(codes: np.ndarray, width: int, context: Context) -> tuple[np.ndarray, Substreams]:
    low = encode_numbers(codes & codes.dtype.type(2**width - 1), context)
    return codes >> codes.dtype.type(width), {"low bits": bytes([width]) + low}


def split_words(codes: np.ndarray, choice: Choice, context: Context) -> tuple[np.ndarray, Substreams]:
    """Codes under `2**32` as two words each, for a codec whose predictions wrap round at 16 bits."""
    words = np.ascontiguousarray(codes, np.uint32)[..., None].view(np.uint16)
    low = encode_exactly(words[..., 0], choice, context, 2**16 - 1).to_bytes()
    return words[..., 1], {"low bits": bytes([16]) + low}


def middle(block: np.ndarray) -> np.ndarray:
    """A part of a block that is large enough to try differences on."""
    while block.size > _TRIAL_SAMPLES:
        longest = int(np.argmax(block.shape))
        quarter = block.shape[longest] / 4
        block = block[(slice(None),) * longest + (slice(int(quarter), int(3 * quarter)),)]
    return block


@dataclass(frozen=True)
class Differences:
    """Repeated differences along each axis.

    They suit counters and analytic fields, which are smooth in more bits than a fitted predictor has.
    """

    orders: tuple[int, ...]
    # About what a sample then costs.
    bits: float

    @classmethod
    def fit(cls, codes: np.ndarray) -> Differences:
        """Differences along the axis that shortens the codes most, for as long as any does."""
        part, orders = codes.astype(np.int64), [0, 0, 0, 0]
        bits = _mean_bits(part)
        while axes := [axis for axis in range(4) if part.shape[axis] > 2 and orders[axis] < MAX_ORDER]:
            fewer, axis = min((_mean_bits(np.diff(part, axis=axis)), axis) for axis in axes)
            if fewer > bits - _LEAST_GAIN:
                break
            part, bits = np.diff(part, axis=axis), fewer
            orders[axis] += 1
        return cls(tuple(orders), bits + min(bits, _PACKING_BITS))

    def take(self, codes: np.ndarray) -> tuple[np.ndarray, Substreams]:
        signed = codes.astype(np.int64)
        for axis, order in enumerate(self.orders):
            lines = np.moveaxis(signed, axis, 0)
            for _ in range(order):
                lines[1:] -= lines[:-1]
        return to_unsigned(signed).view(np.uint64), {"differences": bytes(self.orders)}


def _mean_bits(numbers: np.ndarray) -> float:
    return float(np.frexp(numbers.astype(float))[1].mean())


def widen(codes: np.ndarray, top: int, extras: Substreams) -> tuple[np.ndarray, int]:
    """The codes that the mapping takes, and their top."""
    if "low bits" in extras:
        codes, top = _join_low_bits(codes, top, extras["low bits"])
    if "differences" in extras:
        codes, top = _sum_differences(codes, extras["differences"]), 2**64 - 1
    return codes, top


def _join_low_bits(high: np.ndarray, top: int, data: bytes) -> tuple[np.ndarray, int]:
    fields = parse(LOW_BITS, data, "low bits")
    low = decode_inner(fields.bits, high.shape)
    top = (top + 1 << fields.width) - 1
    if top >> 64 or int(low.max()) >> fields.width:
        raise CorruptError("the low bits are too wide")
    unsigned = np.min_scalar_type(top)
    return high.astype(unsigned) << unsigned.type(fields.width) | low.astype(unsigned), top


def _sum_differences(codes: np.ndarray, data: bytes) -> np.ndarray:
    orders = parse(DIFFERENCES, data, "differences").orders
    codes = to_signed(codes).view(np.uint64)
    for axis, order in enumerate(orders):
        for _ in range(order):
            np.cumsum(codes, axis, out=codes)
    return codes
