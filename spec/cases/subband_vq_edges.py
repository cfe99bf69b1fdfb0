"""Blocks on either side of each limit in spec/subband-vq.md.

Their samples have 17 bits, so that a band's value which is off by one shows in some of them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from spec.cases.case import BlockCase, Kind
from spec.cases.planar import Shape, noise
from streamcodec.dsp import bits, entropy, lists, zstd
from streamcodec.fields import varint

Stage = tuple[int, Sequence[tuple[int, int]]]  # how many blocks reach it, and each class's book and gain

TOP = 2**17 - 1
CLIP = 2**22  # of a band's value
_GREY = 2**21  # as a `low_base`, halfway to `TOP`
_ZEROS = (0, 0)  # the class without a book
_OWN = 10  # the number of the shared record's first book
_WORD = 15 * 16  # the values that a book has for each of its words


def _block(
    name: str,
    kind: Kind,
    requirements: str,
    stages: Sequence[Stage] = ((15, [_ZEROS]),),
    *,
    pack: int = 0,
    width: int = 0,
    coarse: int = 0,
    step: int = 1,
    base: int = _GREY,
    shape: Shape = (1, 1, 16, 16),
    shared: bytes | None = None,
    **streams: bytes,
) -> BlockCase:
    """No field is held to its range. The default shape has one 4x4 block in each band."""
    header = bytes([pack, width, coarse]) + varint(step) + varint(base) + bytes([len(stages)])
    for blocks, classes in stages:
        header += varint(blocks) + bytes([len(classes)])
        header += b"".join(bytes([book]) + (varint(gain) if book else b"") for book, gain in classes)
    substreams = {"header": header, **streams}
    return BlockCase(name, kind, tuple(requirements.split()), "subband-vq", shape, TOP, substreams, shared)


def _books(sizes: Sequence[int], last_values: Sequence[int] | np.ndarray = ()) -> bytes:
    """A record whose words are all zeros, but for its last values."""
    values = np.zeros(_WORD * sum(sizes), np.int64)
    values[len(values) - len(last_values) :] = last_values
    planes = lists.to_unsigned(values).astype("<u2").view(np.uint8).reshape(-1, 2).T
    return bytes([len(sizes)]) + b"".join(map(varint, sizes)) + zstd.compress(planes.tobytes(), 15)


def _numbers(count: int, limit: int) -> np.ndarray:
    return np.random.RandomState(count).randint(0, limit, count, np.int64)


def cases() -> Iterator[BlockCase]:
    yield from _header_ranges()
    yield from _record_ranges()
    yield from _low_band()
    yield from _high_bands()
    yield from _synthesis()
    yield from _folding()


def _header_ranges() -> Iterator[BlockCase]:
    def bad(name: str, *stages: Stage, **fields: int | bytes) -> BlockCase:
        return _block(name, "invalid", "SVQ-5", stages or [(15, [_ZEROS])], **fields)

    yield bad("pack-2", pack=2)
    yield bad("low-width-24", width=24, low=bytes(48))
    yield bad("low-coarse-64", width=1, coarse=64)
    yield bad("coarse-and-packed", pack=1, width=1, coarse=1)
    yield bad("low-step-0", step=0)
    yield bad("low-step-too-large", step=2**22 + 1)
    yield bad("low-base-too-large", base=2**23 + 1)
    yield _block("no-stages", "invalid", "SVQ-5", [])
    yield bad("33-stages", *[(15, [(1, 1)])] * 33, pack=1)
    yield bad("stage-without-blocks", (15, [_ZEROS]), (0, [_ZEROS]))
    yield bad("no-classes", (15, []), pack=1)
    yield bad("17-classes", (15, [_ZEROS] * 17), pack=1)
    yield bad("gain-0", (15, [(1, 0)]), pack=1)
    yield bad("gain-too-large", (15, [(1, 2**24 + 1)]), pack=1)
    stages = [(15, [(1, 1)]), (2**32, [_ZEROS])]
    yield _block("stage-of-most-blocks", "invalid", "SVQ-13", stages, pack=1)
    yield _block("stage-counts-too-few", "invalid", "SVQ-13", [stages[0], (14, [_ZEROS])], pack=1)


def _record_ranges() -> Iterator[BlockCase]:
    for name, sizes in [("no-books", []), ("16-books", [2] * 16), ("1-word", [1]), ("4097-words", [4097])]:
        yield _block(name, "invalid", "SVQ-4", shared=_books(sizes))
    # The last band has the last word of the last book, whose values take both of their bytes.
    record = _books([2] * 14 + [4096], [-32768, 32767, *(_numbers(14, 2**16) - 2**15)])
    streams = {"modes": bits.to_bytes([0] * 14 + [1], 1), "indices": bits.to_bytes([4095], 12)}
    stage = (15, [_ZEROS, (_OWN + 14, 1000)])
    yield _block("most-books-and-words", "unusual", "SVQ-3 SVQ-10", [stage], shared=record, **streams)


def _low_band() -> Iterator[BlockCase]:
    wide: Shape = (1, 1, 17, 33)
    zeros = [(90, [_ZEROS])]
    # Of the 96 codes only one is not coarse. The step is odd, so that its half is rounded.
    codes = bits.to_bytes(_numbers(96, 4), 3 - (37 * np.arange(96) % 64 < 63))
    fields = {"width": 3, "coarse": 63, "step": 100_001}
    yield _block("most-coarse", "unusual", "SVQ-7", zeros, shape=wide, low=codes, **fields)

    # Lone codes are far outside the clip, and ring in the samples around them.
    lone = _numbers(96, 4) == 0
    codes = bits.to_bytes(lone * (2**23 - 1), 23)
    yield _block(
        "low-band-clipped", "unusual", "SVQ-7", zeros, shape=(1, 1, 32, 48), width=23, step=CLIP, low=codes
    )
    # The least base is the clip itself, so no value is below it.
    codes = bits.to_bytes(~lone * 5, 3)
    fields = {"width": 3, "step": 2**20 + 1, "base": 2 * CLIP - 1}
    yield _block("least-low-base", "unusual", "SVQ-7", zeros, shape=wide, low=codes, **fields)
    yield _block("largest-low-base", "unusual", "SVQ-7", base=2 * CLIP)
    yield _block("low-base-0", "unusual", "SVQ-7", base=0, width=8, step=999, low=noise(16))

    def packed(name: str, kind: Kind, requirement: str, *last_row: int) -> BlockCase:
        differences = lists.to_unsigned(np.array([0] * 12 + list(last_row)))
        return _block(name, kind, requirement, pack=1, width=2, step=999, low=entropy.pack(differences))

    yield packed("packed-codes-fill-their-width", "unusual", "SVQ-8", 0, 3, -2, 1)
    yield packed("one-packed-code-too-wide", "invalid", "SVQ-9", 0, 0, 0, 4)
    yield packed("one-packed-code-negative", "invalid", "SVQ-9", 0, 0, 0, -1)


def _high_bands() -> Iterator[BlockCase]:
    # One block goes through every stage, each of which has its own context.
    gains = [1, *(_numbers(30, 2**16) + 1)]
    stages = [(15, [_ZEROS, (9, 999)]), *((1, [(9, int(gain))] * 2) for gain in gains)]
    modes = entropy.pack(np.array([1] + [0] * 14 + [0, 1, 1] * 10 + [1]), np.arange(46))
    indices = entropy.pack(_numbers(32, 256), np.full(32, 8))
    yield _block("32-stages", "unusual", "SVQ-11 SVQ-12", stages, pack=1, modes=modes, indices=indices)

    # Word 0 passes the clip at either end, by more than 32 bits hold, and word 1 takes the clip away again.
    signs = _numbers(15 * 16, 3).reshape(15, 1, 16) - 1
    record = _books([2], (signs * np.array([[32767], [-64]])).ravel())
    loud, small = (15, [(_OWN, 2**24)]), (15, [(9, 128)])
    indices = bits.to_bytes([0] * 15 + [1] * 15 + list(range(15)), [1] * 30 + [8] * 15)
    yield _block("clip-undone", "unusual", "SVQ-12", [loud, loud, small], shared=record, indices=indices)

    # A gain of 127 makes some products one short of a tie.
    stages = [(15, [(9, 127)]), (15, [(9, 1)]), (15, [(9, 2**17 + 1)])]
    yield _block("words-rounded", "unusual", "SVQ-10 SVQ-15", stages, indices=noise(45))


def _synthesis() -> Iterator[BlockCase]:
    """At these steps a sum is a tie, or one short of it, in a place where that changes a sample."""
    for name, step in [("synthesis-tie", 1024), ("synthesis-nearly-a-tie", 1193)]:
        low = {"width": 8, "step": step, "low": noise(64)}
        yield _block(name, "unusual", "SVQ-15", [(60, [_ZEROS])], shape=(1, 1, 32, 32), **low)


def _folding() -> Iterator[BlockCase]:
    """A row of 128 samples is padded to as many as it may be. One of 127 is folded; 257 take 32 rows."""
    for name, length, blocks in [("nearly-folded", 128, 8), ("just-folded", 127, 1), ("folded-257", 257, 2)]:
        low = {"width": 4, "step": 2**15, "low": noise(8 * blocks)}
        yield _block(name, "unusual", "SVQ-16", [(15 * blocks, [_ZEROS])], shape=(1, 1, 1, length), **low)
