"""Binds `labels.c`, which codes a whole block of labels."""

from __future__ import annotations

import math

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.decisions import unit_axes_first, written_by
from streamcodec.kernels.label_runs import with_margins
from streamcodec.kernels.library import call
from streamcodec.kernels.scratch import scratch

_REFUSALS = {
    -1: "a label is above the block's top",
    -2: "the coded labels end too early",
    -3: "bytes are left over after the coded labels",
}


def encode(samples: np.ndarray, top: int) -> bytes:
    """Code an array of four axes whose samples run from 0 to `top`."""
    padded = _empty_block(samples.shape, top)
    padded[...] = samples
    return written_by(lambda stream: _walk("sbc_labels_encode", padded, top, stream), padded.nbytes)


def decode(stream: bytes, shape: tuple[int, ...], top: int) -> np.ndarray:
    samples = _empty_block(shape, top)
    if refusal := _walk("sbc_labels_decode", samples, top, np.frombuffer(stream, np.uint8)):
        raise CorruptError(_REFUSALS[refusal])
    return samples


def _empty_block(shape: tuple[int, ...], top: int) -> np.ndarray:
    if len(shape) != 4 or 0 in shape or math.prod(shape) >= 2**31 or not 0 < top < 2**32:
        raise ValueError(f"the labels kernel cannot take a block of shape {shape} with top {top}")
    return with_margins(shape, np.min_scalar_type(top))


def _walk(kernel: str, samples: np.ndarray, top: int, stream: np.ndarray) -> int:
    shape = np.array(unit_axes_first(samples).shape, np.int64)
    return call(kernel, samples, shape, top, stream, stream.size, scratch(call("sbc_labels_scratch")))
