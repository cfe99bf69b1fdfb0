"""Codec 7: wavelet coefficients plane by plane, as binary images (bitplane.md)."""

from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple

import numpy as np

from .conventions import Array, Bits, Block, Fields, plain_values, require, signed
from .entropy import unpack

SUBSTREAMS = ["parameters", "methods", "low band", "coordinates", "block codes", "signs"]
LIFTING_STEPS = [(0, 7266), (1, 14466), (0, -868), (1, -25987)]
LOW_TAPS = [716191, 1240479, 332385, -191903]
HIGH_TAPS = [-191903, -332385, 1240479, -716191]

Pair = tuple[int, int]  # a place (y, x), or a shape (height, width)


class Band(NamedTuple):
    dropped: int
    planes: int


class Parameters(NamedTuple):
    packed: int
    step: int
    low_step: int
    low_base: int
    low_width: int
    bands: list[Band]


def read_parameters(data: bytes) -> Parameters:
    """[BIT-1]"""
    f = Fields(data, "[BIT-1] the parameters")
    p = Parameters(
        packed=f.u8(0, 3),
        step=f.varint(1, 2**33),
        low_step=f.varint(1, 2**33),
        low_base=f.signed(4),
        low_width=f.u8(0, 30),
        bands=[Band(f.u8(0, 31), f.u8(0, 31)) for _ in range(9)],
    )
    f.finish()
    return p


def band_shapes(height: int, width: int) -> tuple[Pair, list[Pair]]:
    """Of one slice: the low band, and the nine high ones."""
    high: list[Pair] = []
    for _ in range(3):
        odd_y, odd_x = height // 2, width // 2
        height, width = height - odd_y, width - odd_x
        high = [(height, odd_x), (odd_y, width), (odd_y, odd_x), *high]
    return (height, width), high


def check(p: Parameters, shapes: list[Pair]) -> None:
    """[BIT-2]"""
    require((abs(p.low_base) + 2**p.low_width) * p.low_step <= 2**33, "[BIT-2] the low band could pass 2**33")
    for band, (height, width) in zip(p.bands, shapes, strict=True):
        if band.planes > 0:
            require(p.step << (band.dropped + band.planes) <= 2**33, "[BIT-2] a high band could pass 2**33")
            require(height * width > 0, "[BIT-2] an empty band has planes")


def packed_low_values(data: bytes, count: int, width: int, bits: int) -> list[int]:
    """[BIT-4] [BIT-5]"""
    values: list[int] = []
    for i, folded in enumerate(unpack(data, [0] * count)):
        before = values[i - 1] if i % width else values[i - width] if i else 0
        values.append(before + signed(folded))
        require(0 <= values[i] < 2**bits, "[BIT-5] a value of the low band is outside its width")
    return values


def low_band(p: Parameters, data: bytes, height: int, width: int) -> Array:
    """[BIT-4]"""
    if p.packed & 1:
        values = packed_low_values(data, height * width, width, p.low_width)
    else:
        values = plain_values(data, repeat(p.low_width, height * width), "[BIT-3] the low band")
    return (np.array(values, np.int64).reshape(height, width) + p.low_base) * p.low_step


@dataclass
class Section:
    """One plane of one high band."""

    band: int
    plane: int
    context: int
    method: int
    height: int
    width: int
    ones: list[Pair] = field(default_factory=list)

    @property
    def blocks(self) -> list[Pair]:
        side = 2**self.method
        return [(y, x) for y in range(0, self.height, side) for x in range(0, self.width, side)]


def list_sections(p: Parameters, data: bytes, shapes: list[Pair]) -> list[Section]:
    bits, sections = Bits(data, "[BIT-3] the methods"), []
    for plane in reversed(range(33)):
        for number, band in enumerate(p.bands):
            above = band.dropped + band.planes - 1 - plane
            if 0 <= above < band.planes:
                sections.append(Section(number, plane, min(above, 5), bits.read(2), *shapes[number]))
    bits.finish()
    return sections


def read_coordinates(sections: list[Section], data: bytes) -> None:
    """[BIT-6] [BIT-7]"""
    bits = Bits(data, "[BIT-3] the coordinates")
    for s in sections:
        for _ in range(bits.read((s.height * s.width).bit_length())):
            place = bits.read((s.height - 1).bit_length()), bits.read((s.width - 1).bit_length())
            require(not s.ones or place > s.ones[-1], "[BIT-7] coordinates are not in raster order")
            s.ones.append(place)
    bits.finish()


def quarters(y: int, x: int, side: int) -> list[Pair]:
    half = side // 2
    return [(y, x), (y, x + half), (y + half, x), (y + half, x + half)]


def block_code(bits: Bits, y: int, x: int, side: int) -> list[Pair]:
    """[BIT-8] [BIT-10]"""
    if bits.read(1) == 0:
        return []
    if side == 1:
        return [(y, x)]
    ones = [one for qy, qx in quarters(y, x, side) for one in block_code(bits, qy, qx, side // 2)]
    require(ones, "[BIT-10] a flagged block holds no 1")
    return ones


def read_plain_codes(sections: list[Section], data: bytes) -> None:
    """[BIT-8]"""
    bits = Bits(data, "[BIT-3] the block codes")
    for s in sections:
        s.ones = [one for y, x in s.blocks for one in block_code(bits, y, x, 2**s.method)]
    bits.finish()


def read_packed_codes(sections: list[Section], data: bytes) -> None:
    """[BIT-1] [BIT-9] [BIT-10]"""
    lists = Fields(data, "[BIT-1] the packed block codes")
    flags = unpack(lists.counted(), [s.context for s in sections for _ in s.blocks])
    require(all(flag <= 1 for flag in flags), "[BIT-10] a packed flag is above 1")
    flagged = iter(flags)
    for s in sections:
        s.ones = [block for block in s.blocks if next(flagged)]
    for side, patterns in [(8, lists.counted()), (4, lists.counted()), (2, lists.rest())]:
        split_blocks([s for s in sections if 2**s.method >= side], side, patterns)


def split_blocks(sections: list[Section], side: int, data: bytes) -> None:
    """Replaces each block that holds a 1 by those of its quarters that do [BIT-9] [BIT-10]."""
    patterns = iter(unpack(data, [s.context for s in sections for _ in s.ones]))
    for s in sections:
        blocks, s.ones = s.ones, []
        for y, x in blocks:
            pattern = next(patterns)
            require(1 <= pattern <= 15, "[BIT-10] a packed pattern is outside 1 to 15")
            s.ones += [q for q, bit in zip(quarters(y, x, side), (8, 4, 2, 1), strict=True) if pattern & bit]


def high_bands(p: Parameters, sections: list[Section], data: bytes, shapes: list[Pair]) -> list[Array]:
    """[BIT-11] [BIT-12]"""
    bands = [np.zeros(shape, np.int64) for shape in shapes]
    signs = Bits(data, "[BIT-3] the signs")
    for s in sections:
        band, size = bands[s.band], p.step << s.plane
        for_dropped = (3 * p.step * (2 ** p.bands[s.band].dropped - 1)) >> 3
        for y, x in sorted(s.ones):
            require(y < s.height and x < s.width, "[BIT-12] a 1 lies outside its band")
            if band[y, x] == 0:
                band[y, x] = -(size + for_dropped) if signs.read(1) else size + for_dropped
            else:
                band[y, x] += -size if band[y, x] < 0 else size
    signs.finish()
    return bands


def unlift(values: Array, axis: int) -> None:
    """Undoes the lifting of each line along an axis, in place [BIT-13]."""
    line = np.moveaxis(values, axis, 0)
    n = len(line)
    if n > 1:
        for first, weight in LIFTING_STEPS:
            i = np.arange(first, n, 2)
            both = line[np.where(i > 0, i - 1, 1)] + line[np.where(i + 1 < n, i + 1, n - 2)]
            line[i] -= (weight * both) >> 14


def gain(parity: int, size: int) -> int:
    return 16384 if size == 1 else 26637 if parity else 20155


def merge(ll: Array, hl: Array, lh: Array, hh: Array) -> Array:
    """One level of the inverse transform, on all slices at once [BIT-13]."""
    height, width = ll.shape[1] + lh.shape[1], ll.shape[2] + hl.shape[2]
    out = np.zeros((len(ll), height, width), np.int64)
    for y, x, band in [(0, 0, ll), (0, 1, hl), (1, 0, lh), (1, 1, hh)]:
        out[:, y::2, x::2] = (band * ((gain(y, height) * gain(x, width)) >> 14)) >> 14
    unlift(out, 2)
    unlift(out, 1)
    return out


def join(low: Array, high: Array, axis: int) -> Array:
    """Joins the halves of each line along an axis with Daubechies' filters [BIT-14]."""
    low, high = np.moveaxis(low, axis, 0), np.moveaxis(high, axis, 0)
    n = len(high)
    line = np.zeros((len(low) + n, *low.shape[1:]), np.int64)
    for i in range(n):
        before = i - 1 if i > 0 else n - 1
        for k in (0, 1):
            total = LOW_TAPS[k] * low[i] + LOW_TAPS[k + 2] * low[before]
            total += HIGH_TAPS[k] * high[i] + HIGH_TAPS[k + 2] * high[before]
            line[2 * i + k] = (total + 2**19) >> 20
    line[2 * n :] = low[n:]
    return np.moveaxis(line, 0, axis)


def merge_daubechies(ll: Array, hl: Array, lh: Array, hh: Array) -> Array:
    """[BIT-14]"""
    return join(join(ll, hl, 2), join(lh, hh, 2), 1)


def decode(block: Block) -> Array:
    """[BIT-13]"""
    streams, slices = block.streams, block.shape[0] * block.shape[1]
    p = read_parameters(streams["parameters"])
    (low_height, low_width), high = band_shapes(*block.shape[2:])
    shapes = [(slices * height, width) for height, width in high]
    check(p, shapes)
    low = low_band(p, streams["low band"], slices * low_height, low_width)
    sections = list_sections(p, streams["methods"], shapes)
    read_coordinates([s for s in sections if s.method == 0], streams["coordinates"])
    read_codes = read_packed_codes if p.packed & 1 else read_plain_codes
    read_codes([s for s in sections if s.method > 0], streams["block codes"])
    stacked = high_bands(p, sections, streams["signs"], shapes)
    bands = [band.reshape(slices, *shape) for band, shape in zip(stacked, high, strict=True)]
    picture = low.reshape(slices, low_height, low_width)
    inverse = merge_daubechies if p.packed & 2 else merge
    for level in range(3):
        picture = inverse(picture, *bands[3 * level : 3 * level + 3])
    return np.clip((picture + 2048) >> 12, 0, block.top).reshape(block.shape)
