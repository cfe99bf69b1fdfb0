"""Plain bits and entropy-coded streams, written out read by read."""

from __future__ import annotations


def from_text(text: str) -> bytes:
    text = text.replace(" ", "")
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8, "big")


def golomb(n: int, order: int) -> str:
    word = f"{n + (1 << order):b}"
    return word.zfill(2 * len(word) - 1 - order)


def stream(*reads: tuple[int, int, int]) -> bytes:
    """Of one state. A read is its first slot, its number of slots and its precision."""
    state, words = 1 << 16, b""
    for start, slots, precision in reversed(reads):
        if state >> 32 - precision >= slots:
            state, words = state >> 16, (state & 65535).to_bytes(2, "little") + words
        state = (state // slots << precision) + state % slots + start
    return state.to_bytes(4, "little") + words
