"""Hierarchical block codes of a binary image, after Kunt and Johnsen.

A block with no 1 is `0`; any other is `1` and then its four quarters, down to single bits. A block's bits
are taken in Z order, in which each quarter is a run, so a block of any size is a row of `side**2` bits.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import construct as cs
import numpy as np
from bitarray import bitarray

from streamcodec.dsp import entropy
from streamcodec.dsp.bits import BitWriter
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, parse

PACKED = cs.Struct(
    "flags" / cs.Prefixed(Number(), cs.GreedyBytes) * "packed list: whether each whole block holds a 1",
    "eights" / cs.Prefixed(Number(), cs.GreedyBytes) * "packed list: which quarters of each 8x8 block do",
    "fours" / cs.Prefixed(Number(), cs.GreedyBytes) * "packed list: the same for 4x4 blocks",
    "twos" / cs.GreedyBytes * "packed list: the bits of each 2x2 block",
)
# `parse_plainly`, or the kernel that does the same.
Parser = Callable[[bytes, int, int, int], tuple[np.ndarray, int]]
_ROUNDS = {3: "eights", 2: "fours", 1: "twos"}
# For each 4-bit pattern, which quarters it marks.
_QUARTERS = np.unpackbits(np.arange(16, dtype=np.uint8)[:, None], axis=1)[:, 4:].astype(bool)
# The bits of a place in Z order are those of its column and its row, interleaved.
_Z = np.arange(64)
_Z_X, _Z_Y = (z & 1 | z >> 1 & 2 | z >> 2 & 4 for z in (_Z, _Z >> 1))


@dataclass(frozen=True)
class BlockCover:
    """The blocks of side `2**depth` that cover an image, which is padded with zeros to whole blocks."""

    height: int
    width: int
    depth: int

    @property
    def across(self) -> int:
        return -(-self.width >> self.depth)

    @property
    def blocks(self) -> int:
        return -(-self.height >> self.depth) * self.across

    def z_order(self, image: np.ndarray) -> np.ndarray:
        """Block after block, each in Z order."""
        side = 1 << self.depth
        padded = np.pad(image, [(0, -self.height % side), (0, -self.width % side)])
        blocks = padded.reshape(-1, side, self.across, side).swapaxes(1, 2)
        return blocks[:, :, _Z_Y[: side**2], _Z_X[: side**2]].ravel()

    def raster_places(self, z_places: np.ndarray) -> np.ndarray:
        block, within = z_places >> 2 * self.depth, z_places & (4**self.depth - 1)
        row = block // self.across
        y, x = (row << self.depth) + _Z_Y[within], (block - row * self.across << self.depth) + _Z_X[within]
        if z_places.size and (y.max() >= self.height or x.max() >= self.width):
            raise CorruptError("a bitplane block code has a 1 outside its band")
        return y * self.width + x


def patterns(image: np.ndarray, depth: int) -> list[np.ndarray]:
    """For blocks of side 2, 4, ...: four bits that say which quarters hold a 1, the first the highest."""
    z_bits, levels = BlockCover(len(image), image.shape[1], depth).z_order(image), []
    for _ in range(depth):
        # Four truth values are read as one word, and the product gathers them in its top byte.
        quarters = z_bits.view("<u4")
        levels.append(((quarters * 0x08040201) >> 24).astype(np.uint8))
        z_bits = quarters != 0
    return levels


def write(writer: BitWriter, levels: Sequence[np.ndarray]) -> None:
    """The paper's bits. A 4x4 block's code is at most 21 bits long, so it fits one field."""
    filled = levels[0] != 0
    codes, widths = (levels[0] | filled << 4).astype(np.int64), np.where(filled, 5, 1)
    if len(levels) > 1:
        code, width = np.ones(len(levels[1]), np.int64), np.ones(len(levels[1]), np.int64)
        for quarter in range(4):
            code, width = code << widths[quarter::4] | codes[quarter::4], width + widths[quarter::4]
        codes, widths = np.where(levels[1], code, 0), np.where(levels[1], width, 1)
    if len(levels) > 2:
        filled = levels[2] != 0
        codes = np.column_stack([filled, codes.reshape(-1, 4)])
        widths = np.insert(np.where(filled[:, None], widths.reshape(-1, 4), 0), 0, 1, axis=1)
    writer.write(codes, widths)


def parse_plainly(data: bytes, position: int, blocks: int, depth: int) -> tuple[np.ndarray, int]:
    """The Z-order places of the ones in `blocks` blocks of side `2**depth`, and the bit after their codes."""
    code = bitarray(buffer=data, endian="big")

    def ones(place: int, depth: int) -> list[int]:
        nonlocal position
        if position >= len(code):
            raise CorruptError("bad bitplane block codes: they end too early")
        position += 1
        if not code[position - 1]:
            return []
        if depth == 0:
            return [place]
        found = [one for quarter in range(4) for one in ones(4 * place + quarter, depth - 1)]
        if not found:
            raise CorruptError("bad bitplane block codes: a flagged block holds no 1")
        return found

    places = [one for block in range(blocks) for one in ones(block, depth)]
    return np.array(places, np.int64), position


def pack(images: Sequence[Sequence[np.ndarray]], contexts: Sequence[int]) -> bytes:
    """The same flags and patterns of several images, size by size, so that each list's length is known."""
    lists = {"flags": _pack_list([levels[-1] != 0 for levels in images], contexts)}
    for depth, name in _ROUNDS.items():
        found = [levels[depth - 1] if depth <= len(levels) else np.empty(0, np.uint8) for levels in images]
        lists[name] = _pack_list([level[level != 0] for level in found], contexts)
    return PACKED.build(lists)


def unpack(data: bytes, covers: Sequence[BlockCover], contexts: Sequence[int]) -> list[np.ndarray]:
    """Each image's ones, as places in Z order."""
    lists = parse(PACKED, data, "bitplane block codes")
    flags = _unpack_list(lists.flags, [cover.blocks for cover in covers], contexts, 0, 1)
    places = list(map(np.flatnonzero, flags))
    for depth, name in _ROUNDS.items():
        counts = [
            len(filled) if cover.depth >= depth else 0 for filled, cover in zip(places, covers, strict=True)
        ]
        for number, found in enumerate(_unpack_list(lists[name], counts, contexts, 1, 15)):
            if found.size:
                quarters = np.flatnonzero(_QUARTERS.take(found, axis=0))
                places[number] = places[number][quarters >> 2] << 2 | quarters & 3
    return places


def _pack_list(runs: Sequence[np.ndarray], contexts: Sequence[int]) -> bytes:
    symbols = np.concatenate([np.empty(0, np.uint8), *runs])
    return entropy.pack(symbols, np.repeat(np.array(contexts, np.uint16), [len(run) for run in runs]))


def _unpack_list(
    data: bytes, counts: list[int], contexts: Sequence[int], low: int, high: int
) -> list[np.ndarray]:
    symbols = entropy.unpack(data, sum(counts), np.repeat(np.array(contexts, np.uint16), counts))
    if symbols.size and not low <= symbols.min() <= symbols.max() <= high:
        raise CorruptError(f"a packed bitplane block code is outside {low} to {high}")
    return np.split(symbols, np.cumsum(counts, dtype=np.int64))[:-1]
