"""Binds `label_runs.c`: labels as runs of equal samples."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from streamcodec.kernels.changes import array_fields
from streamcodec.kernels.library import call

_MARGIN = 128  # bytes: `BRUSH` in label_rows.h


@dataclass(frozen=True)
class Runs:
    """The runs of an array of four axes, in C order. A run goes on from one row to the next."""

    shape: tuple[int, ...]
    values: np.ndarray
    # Where each starts, and where the last ends.
    starts: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray) -> Runs:
        """The samples are read where they lie, if their rows are contiguous."""
        if samples.ndim != 4 or not 0 < samples.size < 2**32:
            raise ValueError(f"cannot list the runs of a block of shape {samples.shape}")
        if samples.strides[3] != samples.itemsize:
            samples = np.ascontiguousarray(samples)
        values, starts = np.empty(samples.size, samples.dtype), np.empty(samples.size + 1, np.uint32)
        count = call("sbc_list_runs", array_fields(samples), values, starts)
        return cls(samples.shape, values[:count], starts[: count + 1])

    def painted(self, codes: np.ndarray) -> np.ndarray:
        """The array in which each run has its code."""
        if codes.shape != self.values.shape:
            raise ValueError("every run needs one code")
        samples = with_margins(self.shape, codes.dtype)
        call("sbc_paint_runs", codes, codes.itemsize, self.starts, len(codes), samples)
        return samples


def with_margins(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array, past whose ends a kernel's vectors may reach."""
    margin = _MARGIN // dtype.itemsize
    return np.empty(math.prod(shape) + 2 * margin, dtype)[margin:-margin].reshape(shape)
