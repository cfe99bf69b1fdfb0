"""The functions that planted code calls."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np


def c_divide(a: Any, b: Any) -> Any:
    """Rounds towards zero."""
    return a // b + ((a < 0) & (a % b != 0))


def c_shift(a: Any, b: Any) -> Any:
    return c_divide(a, 1 << b)


def c_remainder(a: Any, b: Any) -> Any:
    return a - b * c_divide(a, b)


def narrowed(n: Any, dtype: str) -> Any:
    """As an integer of that type holds it."""
    limits = np.iinfo(dtype)
    return (n - limits.min) % 2**limits.bits + limits.min


def rest_of(items: Iterable[Any]) -> Iterator[Any]:
    return islice(items, 1, None)


PLANTED_NAMES = {
    function.__name__: function for function in (c_divide, c_shift, c_remainder, narrowed, rest_of)
}
PLANTED_NAMES |= {"at_least": np.maximum, "at_most": np.minimum}
