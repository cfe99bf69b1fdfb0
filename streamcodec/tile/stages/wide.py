"""Codes that are too wide for a codec: their low bits go apart, or they are differenced until narrow."""

from __future__ import annotations

from dataclasses import dataclass

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Context, Substreams
from streamcodec.codecs.registry import choose
from streamcodec.errors import CorruptError
from streamcodec.fields import Ranged, parse
from streamcodec.tile.stages.substreams import decode_inner, encode_exactly

MAX_ORDER = 8
LOW_BITS = cs.Struct(
    "width" / Ranged(cs.Int8ul, 1, 63) * "how many low bits each code has",
    "bits" / cs.GreedyBytes * "an inner block of the tile's shape",
)
DIFFERENCES = cs.Struct(
    "orders" / Ranged(cs.Int8ul, 0, MAX_ORDER)[4] * "how often to sum along plane, z, y and x",
)
_TRIAL_SAMPLES = 2**12


def split_low_bits(codes: np.ndarray, width: int, context: Context) -> tuple[np.ndarray, Substreams]:
    low = encode_exactly(codes & codes.dtype.type(2**width - 1), choose("stored"), context)
    return codes >> codes.dtype.type(width), {"low bits": bytes([width]) + low.to_bytes()}


def middle(block: np.ndarray) -> np.ndarray:
    """A part of a block that is large enough to try differences on."""
    while block.size > _TRIAL_SAMPLES:
        longest = int(np.argmax(block.shape))
        quarter = block.shape[longest] / 4
        block = block[(slice(None),) * longest + (slice(int(quarter), int(3 * quarter)),)]
    return block


@dataclass(frozen=True)
class Differences:
    """For counters and analytic fields, which are smooth in more bits than a fitted predictor has."""

    orders: tuple[int, ...]
    bits: float
    """About what a sample then costs."""

    @classmethod
    def fit(cls, codes: np.ndarray) -> Differences:
        """Differences along the axis that shortens the codes most, for as long as any does."""
        part, orders = codes.astype(np.int64), [0, 0, 0, 0]
        bits = _mean_bits(part)
        while axes := [axis for axis in range(4) if part.shape[axis] > 2 and orders[axis] < MAX_ORDER]:
            fewer, axis = min((_mean_bits(np.diff(part, axis=axis)), axis) for axis in axes)
            if fewer > bits - 0.5:
                break
            part, bits = np.diff(part, axis=axis), fewer
            orders[axis] += 1
        return cls(tuple(orders), bits + min(bits, 2))

    def take(self, codes: np.ndarray) -> tuple[np.ndarray, Substreams]:
        signed = codes.astype(np.int64)
        for axis, order in enumerate(self.orders):
            lines = np.moveaxis(signed, axis, 0)
            for _ in range(order):
                lines[1:] -= lines[:-1]
        return (signed << 1 ^ signed >> 63).view(np.uint64), {"differences": bytes(self.orders)}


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
    planes, depth, height, width = high.shape
    low = decode_inner(fields.bits, (planes, depth, height, width))
    top = (top + 1 << fields.width) - 1
    if top >> 64 or int(low.max()) >> fields.width:
        raise CorruptError("the low bits are too wide")
    unsigned = np.min_scalar_type(top)
    return high.astype(unsigned) << unsigned.type(fields.width) | low.astype(unsigned), top


def _sum_differences(codes: np.ndarray, data: bytes) -> np.ndarray:
    orders = parse(DIFFERENCES, data, "differences").orders
    codes = codes.astype(np.uint64)
    codes = codes >> 1 ^ -(codes & 1)
    for axis, order in enumerate(orders):
        for _ in range(order):
            np.cumsum(codes, axis, out=codes)
    return codes
