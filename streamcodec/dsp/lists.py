"""What packed lists lack: signed values, by zigzag coding, and several lists in one substream."""

from __future__ import annotations

import construct as cs
import numpy as np

from streamcodec.dsp import entropy
from streamcodec.errors import CorruptError
from streamcodec.fields import Number

LIST = cs.Prefixed(Number(0, 2**31), cs.GreedyBytes)


def unpack_up_to(
    most: int, data: bytes, count: int, what: str, contexts: np.ndarray | None = None
) -> np.ndarray:
    """A packed list, or a CorruptError that names `what` if a symbol is above `most`."""
    symbols = entropy.unpack(data, count, contexts)
    if symbols.max(initial=0) > most:
        raise CorruptError(f"{what} is out of range")
    return symbols


def to_unsigned(values: np.ndarray) -> np.ndarray:
    """0, -1, 1, -2... become 0, 1, 2, 3..."""
    values = values.astype(np.int64, copy=False)
    return (values << 1) ^ (values >> 63)


def to_signed(symbols: np.ndarray) -> np.ndarray:
    """The inverse of `to_unsigned`, over all 64 bits."""
    symbols = symbols.astype(np.uint64)
    return ((symbols >> 1) ^ -(symbols & 1)).view(np.int64)
