"""Packed lists that cover the edges of spec/entropy.md. Each is the `multiples` of a correction."""

from __future__ import annotations

from collections.abc import Iterator

from spec.cases.bitstrings import from_text, golomb, stream
from spec.cases.case import BlockCase, FileCase, Kind
from spec.cases.mapping import signal_file
from streamcodec.codecs.subband_vq.bitstream import HEADER
from streamcodec.fields import varint

_TWO_TOKENS, _512_TOKENS, _8192_TOKENS, _12288_TOKENS = 0, 6 << 5 | 8, 7 << 5 | 12, 7 << 5 | 13
_LEVEL_1 = golomb(1, 1)  # as a table's first


def _case(name: str, kind: Kind, number: int, alphabet: int, table: str, *reads: tuple[int, int]) -> FileCase:
    """A read is a token's first slot and its number of slots."""
    multiples = bytes([alphabet]) + from_text(table) + stream(*((*read, 14) for read in reads))
    correction = b"\0" + varint(len(reads)) + b"\0" + multiples
    data = signal_file("uint16", [1000] * len(reads) + [2000], correction=correction)
    return FileCase(name, kind, (f"ENT-{number}",), data)


def _uses(tokens: int) -> str:
    return "1" + golomb(2 * tokens - 1, 1)


def _heaviest(tokens: int) -> str:
    """A table in which every level is 4095."""
    table, miss = _uses(tokens) + golomb(8189, 1), 4 + 8189
    for _ in range(tokens - 1):
        table += golomb(0, ((miss + 4095 // 4) // 6).bit_length())
        miss //= 2
    return table


def _list_without_values() -> BlockCase:
    """A correction has values, so this one is the `indices` of a block that codes no high band."""
    stage = {"blocks": 15, "class_count": 1, "classes": [{"book": 0, "gain": 0}]}
    low = {"low_width": 0, "low_coarse": 0, "low_step": 1, "low_base": 0}
    streams = {
        "header": HEADER.build({"pack": 1, **low, "stage_count": 1, "stages": [stage]}),
        "indices": bytes([_TWO_TOKENS]) + from_text("0") + stream(),
    }
    return BlockCase("list-without-values", "invalid", ("ENT-8",), "subband-vq", (1, 1, 16, 16), 255, streams)


def cases() -> Iterator[BlockCase | FileCase]:
    only_token = (0, 2**14)
    reads = [(32 * token, 32) for token in (0, 1, 255, 256, 510, 511)]
    yield _case("heaviest-table", "unusual", 4, _512_TOKENS, _heaviest(512), *reads)
    yield _case("most-tokens", "unusual", 7, _8192_TOKENS, "0", only_token)
    yield _case("too-many-tokens", "invalid", 8, _12288_TOKENS, "0", only_token)
    for name, table, read in (
        ("code-wraps", "1" + golomb(2**65 + 1, 1) + _LEVEL_1, only_token),
        ("too-many-used", _uses(3) + _LEVEL_1 + "1 1", (0, 2**14 // 3)),
        ("none-used", "1" + golomb(0, 1), only_token),
        ("level-too-high", _uses(1) + golomb(8191, 1), only_token),
        ("level-negative", _uses(2) + golomb(2, 1) + golomb(3, 0), (0, 2**13)),
    ):
        yield _case(name, "invalid", 5, _TWO_TOKENS, table, read)
    yield _list_without_values()
