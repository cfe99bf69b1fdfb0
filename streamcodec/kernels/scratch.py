"""Working memory for kernels, kept from call to call because fresh pages cost more than the work on them."""

from __future__ import annotations

import threading

import numpy as np

_MOST_KEPT = 24 << 20  # bytes a thread; more is freed after use, so that one large tile does not pin it
_kept = threading.local()


def scratch(size: int) -> np.ndarray:
    """At least `size` bytes of any content, which are this thread's until it asks again."""
    if size > _MOST_KEPT:
        return np.empty(size, np.uint8)
    if len(getattr(_kept, "memory", b"")) < size:
        _kept.memory = np.empty(size, np.uint8)
    return _kept.memory
