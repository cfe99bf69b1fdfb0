"""Checks that a file that was just written keeps its guarantee."""

from __future__ import annotations

import numpy as np

from streamcodec import metrics
from streamcodec.arrays.slabs import Slabwise
from streamcodec.arrays.source import ArraySource
from streamcodec.cli.progress import progress
from streamcodec.cli.rates import Rates
from streamcodec.container.header import Guarantee

_ROUNDING_DB = 1e-9  # the encoder adds up the same errors in another order


def broken_promise(original: ArraySource, decoded: ArraySource, rates: Rates) -> str | None:
    """What the file promises and does not keep, if anything. Every sample is decoded."""
    promise, fill_value = rates.header.guarantee, rates.header.fill_value
    if (original.shape, original.dtype) != (decoded.shape, decoded.dtype):
        return f"it holds {decoded.shape} {decoded.dtype}, not {original.shape} {original.dtype}"
    if promise.bits is not None and rates.samples and 8 * rates.size > promise.bits * rates.samples:
        return f"it has {8 * rates.size / rates.samples:g} bits a sample"
    with progress("verifying", original.dtype.itemsize) as bar:
        lazy = Slabwise(decoded, bar)
        for start, slab in original.slabs():
            back = lazy[slice(start, start + len(slab)) if original.shape else ...]
            if promise.lossless:
                fault = None if np.array_equal(_bytes_of(slab), _bytes_of(back)) else "samples differ"
            else:
                fault = _lossy_fault(slab, back, promise, fill_value)
            if fault:
                return f"{fault}, at or after slice {start}"
        if promise.psnr is not None:
            psnr = metrics.psnr(Slabwise(original), lazy, peak=promise.peak or None, fill_value=fill_value)
            if psnr < promise.psnr - _ROUNDING_DB:
                return f"its PSNR is {psnr:.4f} dB"
    return None


def _bytes_of(samples: np.ndarray) -> np.ndarray:
    """The samples as bytes, in which a NaN equals itself and 0.0 differs from -0.0."""
    flat = samples.ravel().view(np.uint8)
    return flat != 0 if samples.dtype.kind == "b" else flat


def _lossy_fault(
    original: np.ndarray, decoded: np.ndarray, promise: Guarantee, fill_value: object
) -> str | None:
    if fill_value is not None and not np.array_equal(original == fill_value, decoded == fill_value):
        return "the fill value has moved"
    bound, share = promise.max_error, promise.max_relative_error
    if bound is not None and (error := metrics.max_error(original, decoded, fill_value=fill_value)) > bound:
        return f"a sample is off by {error:g}"
    if share and (error := metrics.max_relative_error(original, decoded, fill_value=fill_value)) > share:
        return f"a sample is off by {error:g} of its magnitude"
    return None
