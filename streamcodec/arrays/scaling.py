"""From stored numbers to the values that they stand for."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.source import ArraySource, Box
from streamcodec.errors import ChoiceError

CF_LIMITS = ("valid_min", "valid_max", "valid_range")
WHOLE_NUMBERS_IN_FLOAT32 = 1 << 24
MOST_STEPS_IN_FLOAT32 = 1 << 19  # from zero; so far it resolves a sixteenth of a step


def apply_scaling(source: ArraySource, is_bounded: bool = False) -> ArraySource:
    """The values as floats, with NaN for missing ones; the source itself if it holds its values already.

    If an error bound is to hold for them, single precision must not add its rounding to that.
    """
    metadata = source.metadata
    missing = [number for number in (metadata.fill_value, *metadata.other_missing) if number is not None]
    if not metadata.is_scaled and not missing:
        return source
    dtype = _dtype_for(source)
    if is_bounded and metadata.is_scaled and not _are_small_integers(source):
        dtype = np.promote_types(dtype, np.float64)

    def read_box(box: Box) -> NDArray[Any]:
        stored = np.asarray(source.read_box(box))
        slope, intercept = (_part(values, box, stored) for values in (metadata.slope, metadata.intercept))
        values = np.array(stored * slope + intercept if metadata.is_scaled else stored, dtype)
        for number in missing:
            values[stored == number] = np.nan
        return values

    extra = _scaled_extra(source, dtype)
    scaled = replace(metadata.with_scaling(1, 0), fill_value=None, palette=None, extra=extra)
    return replace(source, dtype=dtype, metadata=scaled, read_box=read_box, stored_level=None, remains=None)


def _dtype_for(source: ArraySource) -> np.dtype[Any]:
    """Single precision, where that keeps the stored numbers well apart."""
    slope, intercept = np.abs(source.metadata.slope), np.abs(source.metadata.intercept)
    is_fine = not intercept.any()
    if source.dtype.kind in "biu":
        steps = MOST_STEPS_IN_FLOAT32 - (1 << 8 * min(source.dtype.itemsize, 2))
        is_fine = bool(np.all(slope.T * steps >= intercept.T))
    is_in_range = np.all((slope == 0) | ((slope > 1e-30) & (slope < 1e30)))
    return np.result_type(source.dtype, np.float32 if is_fine and is_in_range else np.float64)


def _are_small_integers(source: ArraySource) -> bool:
    """Whether single precision holds every value exactly, as it does a CT scan's."""
    slope, intercept = np.abs(source.metadata.slope), np.abs(source.metadata.intercept)
    if source.dtype.kind not in "iu" or np.any(slope % 1) or np.any(intercept % 1):
        return False
    return bool(slope.max() * 256.0**source.dtype.itemsize + intercept.max() <= WHOLE_NUMBERS_IN_FLOAT32)


def _part(values: NDArray[np.float64], box: Box, stored: NDArray[Any]) -> NDArray[np.float64]:
    part = values[(*box[: values.ndim], ..., *[None] * (len(box) - values.ndim))]
    if values.ndim and len(part) < len(stored):
        raise ChoiceError("--rescale needs a slope and an intercept for each slice, and later ones have none")
    return part[: len(stored)] if values.ndim else part


def _scaled_extra(source: ArraySource, dtype: np.dtype[Any]) -> Mapping[str, Any]:
    """CF's limits are stored numbers too, unless they are floats and the samples are not."""
    metadata = source.metadata
    extra = {name: value for name, value in metadata.extra.items() if name != "missing_value"}
    if not metadata.is_scaled:
        return extra
    for name in CF_LIMITS:
        with suppress(KeyError, ValueError):
            limits = np.array(metadata.extra[name])
            if limits.dtype.kind not in ("iuf" if source.dtype.kind == "f" else "iu"):
                continue
            if metadata.is_scaled_by_slice or metadata.slope < 0:
                extra.pop(name)
            else:
                values = limits * metadata.slope + metadata.intercept
                extra[name] = values.astype(dtype).real.tolist()
    return extra
