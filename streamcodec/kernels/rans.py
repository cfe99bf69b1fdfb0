"""Binds the entropy coder's kernels for lists of values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.library import call


@dataclass(frozen=True)
class Alphabet:
    """How values become tokens: by their length, and `mantissa` bits after the leading one."""

    mantissa: int
    length: int  # values are under `2**length`

    @property
    def tokens(self) -> int:
        return (self.length - self.mantissa + 1) << self.mantissa


def pack(values: np.ndarray, contexts: np.ndarray | None, alphabet: Alphabet) -> bytes:
    """The tables and the stream of uint32 `values`, each in its uint16 context, or all in one."""
    contexts, rows = _or_one(contexts, values.size)
    # RANS_TABLE_BYTES of rans.h, then at most three words a value, and the state.
    out = np.empty(5 * rows * (alphabet.tokens + 1) + 6 * values.size + 16, np.uint8)
    size = call("sbc_rans_pack", values, contexts, values.size, *_tables(rows, alphabet), out, out.size)
    return out[:size].tobytes()


def unpack(data: bytes, count: int, contexts: np.ndarray | None, alphabet: Alphabet) -> np.ndarray:
    contexts, rows = _or_one(contexts, count)
    tables, values = _tables(rows, alphabet), np.empty(count, np.uint32)
    if call("sbc_rans_unpack", data, len(data), contexts, count, *tables, values) < 0:
        raise CorruptError("a packed list has bad tables, or a stream that does not end with its values")
    return values


def _or_one(contexts: np.ndarray | None, count: int) -> tuple[np.ndarray, int]:
    """The contexts, and how many tables they need."""
    if contexts is None:
        return np.zeros(count, np.uint16), 1
    return contexts, int(contexts.max()) + 1


def _tables(rows: int, alphabet: Alphabet) -> tuple[int | np.ndarray, ...]:
    """The arguments that describe the tables, and room for them."""
    tokens = alphabet.tokens
    frequencies, entries = np.empty((rows, tokens), np.uint16), np.zeros((rows + 1, tokens), np.uint32)
    return rows, tokens, alphabet.mantissa, frequencies, entries
