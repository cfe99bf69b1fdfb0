"""Binds `labels.c`, which codes a whole block of labels."""

from __future__ import annotations

import math

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.library import call

_MARGIN = 32  # the kernel's vector loads reach this many samples past either end of the block
_REFUSALS = {
    -1: "a label is above the block's top",
    -2: "the coded labels end too early",
    -3: "bytes are left over after the coded labels",
}


def encode(samples: np.ndarray, top: int) -> bytes:
    """Code an array of four axes whose samples run from 0 to `top`."""
    padded = _with_margins(samples.shape, top)
    padded[...] = samples
    stream = np.empty(padded.nbytes + 64, np.uint8)
    # Noise may need more room. The kernel then tells how much, and runs again.
    while (length := _walk("sbc_labels_encode", padded, top, stream)) > stream.size:
        stream = np.empty(length, np.uint8)
    return stream[:length].tobytes()


def decode(stream: bytes, shape: tuple[int, ...], top: int) -> np.ndarray:
    samples = _with_margins(shape, top)
    if refusal := _walk("sbc_labels_decode", samples, top, np.frombuffer(stream, np.uint8)):
        raise CorruptError(_REFUSALS[refusal])
    return samples


def _with_margins(shape: tuple[int, ...], top: int) -> np.ndarray:
    if len(shape) != 4 or 0 in shape or math.prod(shape) >= 2**31 or not 0 < top < 2**32:
        raise ValueError(f"the labels kernel cannot take a block of shape {shape} with top {top}")
    return np.empty(math.prod(shape) + 2 * _MARGIN, np.min_scalar_type(top))[_MARGIN:-_MARGIN].reshape(shape)


def _walk(kernel: str, samples: np.ndarray, top: int, stream: np.ndarray) -> int:
    # An axis of length 1 has no neighbours to offer, so the longer ones move up to take its place.
    shape = np.array(sorted(samples.shape, key=lambda length: length > 1), np.int64)
    model = np.empty(call("sbc_labels_model_size") // 4, np.uint32)
    return call(kernel, samples, shape, top, stream, stream.size, model)
