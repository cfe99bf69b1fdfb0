"""Memory for a stream's slabs. The system clears fresh pages, which takes as long as a quick codec does."""

from __future__ import annotations

import math
import weakref
from typing import NamedTuple

import numpy as np

_MOST_KEPT = 2  # one slab is filled while the one before it is still in use


class _Loan(NamedTuple):
    memory: np.ndarray
    # Every view of the slab keeps this array alive.
    borrower: weakref.ref[np.ndarray]


class Recycler:
    """Makes empty arrays, in the memory of an earlier one if nothing refers to that any more."""

    def __init__(self) -> None:
        self._loans: list[_Loan] = []

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        size = math.prod(shape) * dtype.itemsize
        memory = self._returned(size)
        if memory is None:
            memory = np.empty(size, np.uint8)
        flat = np.frombuffer(memory.data, dtype)
        self._loans = [*self._loans, _Loan(memory, weakref.ref(flat))][-_MOST_KEPT:]
        return flat.reshape(shape)

    def clear(self) -> None:
        self._loans = []

    def _returned(self, size: int) -> np.ndarray | None:
        """Memory of this size that is free again, if there is any. All other free memory is let go."""
        free = [loan.memory for loan in self._loans if loan.borrower() is None]
        self._loans = [loan for loan in self._loans if loan.borrower() is not None]
        return next((memory for memory in free if len(memory) == size), None)
