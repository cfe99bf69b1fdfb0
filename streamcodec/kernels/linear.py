"""Binds `linear.c`: floats on a grid of equal steps, and their codes."""

from __future__ import annotations

import numpy as np

from streamcodec.kernels.library import call


def takes(dtype: np.dtype, top: int) -> bool:
    """Whether the kernels have floats of this dtype, with codes up to `top`."""
    return dtype.itemsize >= 4 and dtype.isnative and top < 2**31


def to_codes(values: np.ndarray, origin: float, spacing: float, top: int) -> np.ndarray:
    """The nearest code of each value. All must lie from `origin` to the value of `top`."""
    values, codes = np.require(values, None, ["C", "A"]), np.empty(values.shape, np.min_scalar_type(top))
    call("sbc_linear_codes", values, values.itemsize, codes, codes.itemsize, codes.size, origin, spacing)
    return codes


def to_values(codes: np.ndarray, origin: float, spacing: float, out: np.ndarray) -> None:
    codes = np.require(codes, np.uint32 if codes.itemsize > 4 else None, ["C", "A"]).reshape(out.shape)
    values = out if out.flags.c_contiguous and out.flags.aligned else np.empty(out.shape, out.dtype)
    call("sbc_linear_values", values, values.itemsize, codes, codes.itemsize, codes.size, origin, spacing)
    if values is not out:
        out[...] = values
