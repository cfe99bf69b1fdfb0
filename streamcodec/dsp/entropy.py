"""Packs a list of non-negative integers with the shared entropy coder (spec/entropy.md)."""

from __future__ import annotations

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels import rans

MAX_CONTEXTS = 1024
_MANTISSAS = (0, 1, 2, 3, 4, 6, 8, 12)
_MAX_TOKENS = 8192


def pack(symbols: np.ndarray, contexts: np.ndarray | None = None, *, quick: bool = False) -> bytes:
    """Code integers under 2**32. Each context, a number under `MAX_CONTEXTS`, gets its own table.

    `quick` models only the symbols' lengths, where otherwise every alphabet is tried.
    """
    values = _flat(symbols, 2**32, "symbols").astype(np.uint32)
    rows = _contexts(contexts, values.size)
    if not (length := int(values.max(initial=0)).bit_length()):
        return b""
    rivals = []
    for number, mantissa in enumerate(_MANTISSAS[:1] if quick else _MANTISSAS):
        alphabet = rans.Alphabet(mantissa, length)
        if _is_allowed(number, length):
            rivals.append(bytes([number << 5 | length - 1]) + rans.pack(values, rows, alphabet))
    return min(rivals, key=len)


def unpack(data: bytes, count: int, contexts: np.ndarray | None = None) -> np.ndarray:
    """The `count` symbols that `pack` was given, as flat uint32. All of `data` must be theirs."""
    rows = _contexts(contexts, count)
    if not data:
        return np.zeros(count, np.uint32)
    number, length = data[0] >> 5, (data[0] & 31) + 1
    if not count or not _is_allowed(number, length):
        raise CorruptError("a packed list has a bad alphabet, or bytes but no values")
    return rans.unpack(bytes(data[1:]), count, rows, rans.Alphabet(_MANTISSAS[number], length))


def _is_allowed(number: int, length: int) -> bool:
    mantissa = _MANTISSAS[number]
    return mantissa <= length and rans.Alphabet(mantissa, length).tokens <= _MAX_TOKENS


def _contexts(contexts: np.ndarray | None, count: int) -> np.ndarray | None:
    if contexts is None:
        return None
    rows = _flat(contexts, MAX_CONTEXTS, "contexts")
    if rows.size != count:
        raise ValueError(f"there are {rows.size} contexts for {count} symbols")
    return rows.astype(np.uint16)


def _flat(numbers: np.ndarray, limit: int, name: str) -> np.ndarray:
    flat = np.ravel(numbers)
    if flat.dtype.kind == "u" and 256**flat.itemsize <= limit:
        return flat
    if flat.size and not (flat.dtype.kind in "biu" and 0 <= int(flat.min()) <= int(flat.max()) < limit):
        raise ValueError(f"{name} must be integers from 0 to {limit - 1}")
    return flat
