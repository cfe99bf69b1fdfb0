"""Packed lists for the rules of spec/entropy.md that only a few levels or states put to the test."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from spec.cases.bitstrings import from_text, stream
from spec.cases.case import BlockCase, FileCase, Kind
from spec.cases.entropy_coding import StreamWriter, table_bits
from spec.cases.mapping import signal_file
from spec.cases.predictive_plans import Plan
from spec.reference.entropy import MANTISSAS, frequencies_of
from streamcodec.fields import varint


def _case(name: str, kind: Kind, number: int, multiples: bytes, count: int) -> FileCase:
    """The list is the `multiples` of a correction, which has room to show values under 2**30."""
    correction = b"\0" + varint(count) + b"\0" + multiples
    data = signal_file("uint32", [2**29] * count + [2**30], correction=correction)
    return FileCase(name, kind, (f"ENT-{number}",), data)


def _alphabet(mantissa: int, length: int) -> bytes:
    return bytes([MANTISSAS.index(mantissa) << 5 | length - 1])


def _tokens(
    name: str, number: int, mantissa: int, length: int, levels: list[int], tokens: Sequence[int] = ()
) -> FileCase:
    """The tokens, or else each that has a level. Raw bits are 0101..."""
    frequencies, reads = frequencies_of(levels, 14), []
    tokens = tokens or [token for token, level in enumerate(levels) if level]
    for token in tokens:
        count = max(0, (token >> mantissa) - 1)
        reads.append((sum(frequencies[:token]), frequencies[token], 14))
        reads += [(0x5555 % 2**bits, 1, bits) for bits in (min(count, 16), max(0, count - 16))]
    data = _alphabet(mantissa, length) + from_text(table_bits([levels])) + stream(*reads)
    return _case(name, "unusual", number, data, len(tokens))


def _low_first_state() -> FileCase:
    """From 65535, the last token leaves 3 and takes a word. Then the first token leaves 65536."""
    levels = [1400, 2000, 1]
    word = 65536 - 12 * frequencies_of(levels, 14)[0]
    words = (65535).to_bytes(4, "little") + word.to_bytes(2, "little")
    return _case(
        "low-first-state", "invalid", 2, _alphabet(2, 2) + from_text(table_bits([levels])) + words, 2
    )


def _capped_expectation() -> BlockCase:
    """It takes two contexts. The second starts far above the first, which rises steeply."""
    levels = [[3, 4000], [], [4000, 4095]] + [[]] * 41
    writer = StreamWriter(1, 12)
    writer.put_run([0], [frequencies_of(levels[2], 12)], [1])
    tables = from_text(table_bits(levels))
    return Plan((1, 1, 1, 1), step=32).case(
        "capped-expectation", "unusual", "ENT-3", tables, writer.to_bytes()
    )


def cases() -> Iterator[BlockCase | FileCase]:
    for mantissa in MANTISSAS[3:-1]:
        levels = [0] * 2 ** (mantissa + 1) + [1]  # the first token that has a raw bit
        yield _tokens(f"mantissa-{mantissa}", 7, mantissa, mantissa + 2, levels)
    yield _tokens("mantissa-of-the-whole-length", 7, 12, 12, [1, 2, 3, 4])
    yield _tokens("last-of-most-tokens", 3, 12, 13, [0] * 8191 + [1])  # their number has 13 zeros
    yield _tokens("rare-tokens", 4, 2, 3, [1, 4095, 2, 0, 31, 1, 33])
    yield _tokens("rare-token-among-heavy-ones", 4, 8, 8, [1] + [4095] * 200, [0, 1, 200])
    # The last token's weight times the spare slots is exactly the total, so it counts as common.
    yield _tokens("tie-for-common", 4, 2, 3, [15, 127, 5, 1])
    yield _capped_expectation()
    yield _low_first_state()
    yield _case("mantissa-above-length", "invalid", 8, _alphabet(2, 1) + from_text("0") + stream(), 1)
