"""zstd frames at the edges of what spec/README.md allows, for each codec that holds one."""

from __future__ import annotations

from collections.abc import Iterator

import zstandard

from spec.cases.case import Kind

_MAGIC = bytes.fromhex("28 b5 2f fd")
_EMPTY_SKIPPABLE = bytes.fromhex("50 2a 4d 18 00 00 00 00")
_WINDOW_OF_2_27 = 17 << 3  # the exponent, less 10, above a mantissa of 3 bits


def _frame(
    content: bytes, window: int | None = None, dictionary: bytes = b"", checksum: bytes = b""
) -> bytes:
    """Of one raw block. Without a Window_Descriptor it is a single segment."""
    descriptor = 2 << 6 | (window is None) << 5 | bool(checksum) << 2 | len(dictionary).bit_length()
    head = bytes([descriptor] if window is None else [descriptor, window]) + dictionary
    block = (len(content) << 3 | 1).to_bytes(3, "little") + content
    return _MAGIC + head + len(content).to_bytes(4, "little") + block + checksum


def edge_frames(content: bytes) -> Iterator[tuple[str, Kind, bytes]]:
    checksum = zstandard.ZstdCompressor(write_checksum=True).compress(content)[-4:]
    yield "frame-widest-window", "unusual", _frame(content, _WINDOW_OF_2_27)
    yield "frame-dictionary-0", "unusual", _frame(content, dictionary=bytes(4))
    yield "frame-right-checksum", "unusual", _frame(content, checksum=checksum)
    yield "frame-window-too-wide", "invalid", _frame(content, _WINDOW_OF_2_27 + 1)
    yield "frame-dictionary-1", "invalid", _frame(content, dictionary=b"\1")
    yield "frame-wrong-checksum", "invalid", _frame(content, checksum=bytes([checksum[0] ^ 1]) + checksum[1:])
    yield "frame-after-a-skippable-one", "invalid", _EMPTY_SKIPPABLE + _frame(content)


def deceptive_frames(content: bytes) -> Iterator[tuple[str, bytes]]:
    """Invalid frames that pass a careless reading of their first bytes."""
    yield "frame-is-skippable", _EMPTY_SKIPPABLE[:4] + len(content).to_bytes(4, "little") + content
    yield "frame-window-too-wide-with-dictionary-0", _frame(content, _WINDOW_OF_2_27 + 1, dictionary=b"\0")
    block = _frame(content)[-3 - len(content) :]
    yield "frame-claims-a-tebibyte", _MAGIC + bytes([3 << 6, 0]) + (2**40).to_bytes(8, "little") + block
