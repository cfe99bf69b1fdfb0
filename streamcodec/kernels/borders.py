"""Binds `borders.c`, which codes a whole block of labels by the borders between them."""

from __future__ import annotations

import math

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.library import call
from streamcodec.kernels.scratch import scratch

_MARGIN = 64  # the decoder's vector stores reach this many bytes past the end of the block
_LARGEST_BLOCK = 2**29  # in samples, so that a place in a slice's list of borders fits 31 bits
_REFUSALS = {
    -1: "a label is above the block's top, or equal to the one before it",
    -2: "the coded borders end too early",
    -3: "bytes are left over after the coded borders",
    -4: "a border lies outside its row, or not after the one before it",
}


def encode(samples: np.ndarray, top: int) -> bytes:
    """Code an array of four axes whose samples run from 0 to `top`."""
    samples = np.require(samples, np.min_scalar_type(top), ["C", "A"])
    stream = np.empty(samples.nbytes + 64, np.uint8)
    # Noise may need more room. The kernel then tells how much, and runs again.
    while (length := _walk("sbc_borders_encode", samples, top, stream)) > stream.size:
        stream = np.empty(length, np.uint8)
    return stream[:length].tobytes()


def decode(stream: bytes, shape: tuple[int, ...], top: int) -> np.ndarray:
    samples = np.empty(math.prod(shape) + _MARGIN, np.min_scalar_type(top))[:-_MARGIN].reshape(shape)
    if refusal := _walk("sbc_borders_decode", samples, top, np.frombuffer(stream, np.uint8)):
        raise CorruptError(_REFUSALS[refusal])
    return samples


def _walk(kernel: str, samples: np.ndarray, top: int, stream: np.ndarray) -> int:
    if samples.ndim != 4 or not 0 < samples.size <= _LARGEST_BLOCK or not 0 < top < 2**31:
        raise ValueError(f"the borders kernel cannot take a block of shape {samples.shape} with top {top}")
    # An axis of length 1 has no neighbours to offer, so the longer ones move up to take its place.
    planes, depth, height, width = sorted(samples.shape, key=lambda length: length > 1)
    shape = np.array([planes * depth, height, width], np.int64)
    return call(kernel, samples, shape, top, stream, stream.size, scratch(call("sbc_borders_scratch", shape)))
