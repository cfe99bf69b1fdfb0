"""Binds `borders.c`, which codes a whole block of labels by the borders between them."""

from __future__ import annotations

import math

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.changes import array_fields
from streamcodec.kernels.decisions import unit_axes_first, written_by
from streamcodec.kernels.library import call
from streamcodec.kernels.scratch import scratch

_LARGEST_BLOCK = 2**29  # in samples, so that a place in a slice's list of borders fits 31 bits
_REFUSALS = {
    -1: "a label is above the block's top, or equal to the one before it",
    -2: "the coded borders end too early",
    -3: "bytes are left over after the coded borders",
    -4: "a border lies outside its row, or not after the one before it",
}


def encode(samples: np.ndarray, top: int) -> bytes:
    """Code an array of four axes whose samples run from 0 to `top`."""
    _check(samples.shape, top)
    samples = np.require(samples, np.min_scalar_type(top), ["C", "A"])
    array = array_fields(unit_axes_first(samples))
    memory = scratch(call("sbc_borders_scratch", array))
    return written_by(
        lambda stream: call("sbc_borders_encode", array, top, stream, stream.size, memory), samples.nbytes
    )


def decode(stream: bytes, shape: tuple[int, ...], top: int) -> np.ndarray:
    _check(shape, top)
    samples = np.empty(shape, np.min_scalar_type(top))
    _decode(stream, top, None, samples)
    return samples


def can_fill(out: np.ndarray) -> bool:
    """Whether `decode_into` takes this array of four axes: the kernel writes whole rows."""
    return out.flags.writeable and unit_axes_first(out).strides[3] == out.itemsize


def decode_into(stream: bytes, palette: np.ndarray, out: np.ndarray) -> None:
    """`out[...] = palette[labels]`, for unsigned samples. The block's top is the palette's last index."""
    _check(out.shape, top := len(palette) - 1)
    if not can_fill(out):
        raise ValueError("the borders kernel needs contiguous rows that it may write to")
    _decode(stream, top, palette.astype(np.uint64), out)


def _decode(stream: bytes, top: int, palette: np.ndarray | None, out: np.ndarray) -> None:
    array = array_fields(unit_axes_first(out))
    memory = scratch(call("sbc_borders_scratch", array))
    if refusal := call("sbc_borders_decode", array, top, palette, stream, len(stream), memory):
        raise CorruptError(_REFUSALS[refusal])


def _check(shape: tuple[int, ...], top: int) -> None:
    if len(shape) != 4 or not 0 < math.prod(shape) <= _LARGEST_BLOCK or not 0 < top < 2**31:
        raise ValueError(f"the borders kernel cannot take a block of shape {shape} with top {top}")
