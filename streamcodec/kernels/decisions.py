"""What the bindings of the codecs for labels share, as their kernels share `decisions.h`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_SPARE = 64  # bytes, so that a block of a few samples is coded only once


def unit_axes_first(samples: np.ndarray) -> np.ndarray:
    """An axis of length 1 has no neighbours to offer, so the longer ones move up to take its place."""
    return samples.transpose(sorted(range(samples.ndim), key=lambda axis: samples.shape[axis] > 1))


def written_by(encode: Callable[[np.ndarray], int], raw_size: int) -> bytes:
    """The stream that `encode` puts into a buffer. Noise may need more room: it then tells how much."""
    stream = np.empty(raw_size + _SPARE, np.uint8)
    while (length := encode(stream)) > stream.size:
        stream = np.empty(length, np.uint8)
    return stream[:length].tobytes()
