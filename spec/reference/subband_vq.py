"""Codec 5: sixteen equal bands, with their 4x4 blocks vector-quantized (subband-vq.md)."""

import math
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from .conventions import (
    BUILT_IN,
    Array,
    Block,
    Fields,
    Shape,
    ceil_div,
    plain_values,
    require,
    signed,
    zstd_frame,
)
from .entropy import unpack

SUBSTREAMS = ["header", "low", "modes", "indices"]
HALF = [91, -184, -166, 555, 185, -1240, -17, 2357, -549, -4095, 1910, 6940, -5158, -13081, 16850, 61138]
G = HALF + HALF[::-1]

Place = tuple[int, int, int, int]  # of a 4x4 block: its high band, slice, row and column
Library = dict[int, Array]  # each book, as (band, word, 4, 4), by its number


class Class(NamedTuple):
    book: int
    gain: int


class Stage(NamedTuple):
    blocks: int
    classes: list[Class]


class Header(NamedTuple):
    pack: int
    low_width: int
    low_coarse: int
    low_step: int
    low_base: int
    stages: list[Stage]


def read_books(data: bytes) -> list[Array]:
    """[SVQ-4]"""
    fields = Fields(data, "[SVQ-4] the record of books")
    sizes = [fields.varint(2, 4096) for _ in range(fields.u8(1, 15))]
    count = 15 * 16 * sum(sizes)
    content = zstd_frame(fields.rest(), 2 * count, "[SVQ-4] the words")
    low, high = np.frombuffer(content, np.uint8).astype(np.int64).reshape(2, count)
    parts = np.split(signed(low + 256 * high), 15 * 16 * np.cumsum(sizes)[:-1])
    return [part.reshape(15, -1, 4, 4) for part in parts]


@cache
def built_in_books() -> list[Array]:
    """[SVQ-2]"""
    return read_books((BUILT_IN / "built_in.bin").read_bytes())


def read_library(shared: bytes | None) -> Library:
    """[SVQ-2] [SVQ-3]"""
    return dict(enumerate(built_in_books() + ([] if shared is None else read_books(shared)), start=1))


def read_class(fields: Fields, library: Library) -> Class:
    """[SVQ-5] [SVQ-6]"""
    book = fields.u8()
    require(book == 0 or book in library, f"[SVQ-6] book {book} does not exist")
    return Class(book, fields.varint(1, 2**24) if book else 0)


def read_stage(fields: Fields, library: Library) -> Stage:
    """[SVQ-5]"""
    return Stage(fields.varint(1, 2**32), [read_class(fields, library) for _ in range(fields.u8(1, 16))])


def read_header(data: bytes, library: Library) -> Header:
    """[SVQ-5]"""
    f = Fields(data, "[SVQ-5] the header")
    h = Header(
        pack=f.u8(0, 1),
        low_width=f.u8(0, 23),
        low_coarse=f.u8(0, 63),
        low_step=f.varint(1, 2**22),
        low_base=f.varint(0, 2**23),
        stages=[read_stage(f, library) for _ in range(f.u8(1, 32))],
    )
    f.finish()
    require(not (h.low_coarse and (h.pack or h.low_width == 0)), "[SVQ-5] coarse codes are packed or empty")
    return h


def low_band(h: Header, data: bytes, shape: Shape) -> Array:
    """[SVQ-7] [SVQ-8] [SVQ-9]"""
    count = math.prod(shape)
    coarse = (37 * np.arange(count) % 64 < h.low_coarse).astype(np.int64)
    if h.pack:
        differences = signed(np.array(unpack(data, [0] * count), np.int64)).reshape(shape)
        codes = differences.cumsum(axis=1).cumsum(axis=2).ravel()
        require(codes.min() >= 0 and codes.max() < 2**h.low_width, "[SVQ-9] a low code is outside its width")
    else:
        codes = np.array(
            plain_values(data, (h.low_width - coarse).tolist(), "[SVQ-1] the low band"), np.int64
        )
    values = signed(h.low_base) + (codes << coarse) * h.low_step + coarse * (h.low_step >> 1)
    return np.minimum(values, 2**22).reshape(shape)  # the base is never below the clip's other end


def read_modes(h: Header, data: bytes, places: list[Place]) -> list[int]:
    """The modes of all stages [SVQ-10] [SVQ-11] [SVQ-13]."""
    require(all(stage.blocks <= len(places) for stage in h.stages), "[SVQ-13] a stage counts too many blocks")
    if h.pack:
        later = [14 + n for n, stage in enumerate(h.stages) if n > 0 for _ in range(stage.blocks)]
        return unpack(data, [place[0] for place in places] + later)
    widths = ((len(stage.classes) - 1).bit_length() for stage in h.stages for _ in range(stage.blocks))
    return plain_values(data, widths, "[SVQ-1] the modes")


def coded_blocks(h: Header, data: bytes, places: list[Place]) -> list[tuple[Place, Class]]:
    """Each block that gets an index, stage after stage [SVQ-13] [SVQ-14]."""
    modes, coded = iter(read_modes(h, data, places)), []
    for stage in h.stages:
        require(stage.blocks == len(places), "[SVQ-13] a stage miscounts the blocks that reach it")
        own = list(islice(modes, stage.blocks))
        require(max(own) < len(stage.classes), "[SVQ-14] a mode names no class")
        classes = [stage.classes[mode] for mode in own]
        pairs = [(place, c) for place, c in zip(places, classes, strict=True) if c.book]
        coded += pairs
        places = [place for place, _ in pairs]
    return coded


def high_bands(h: Header, streams: dict[str, bytes], shape: Shape, library: Library) -> Array:
    """[SVQ-10] [SVQ-11] [SVQ-12] [SVQ-14]"""
    slices, rows, columns = shape
    places = [(band, s, 4 * y, 4 * x) for band, s, y, x in np.ndindex(15, slices, rows // 4, columns // 4)]
    coded = coded_blocks(h, streams["modes"], places)
    if h.pack:
        indices = unpack(streams["indices"], [c.book - 1 for _, c in coded])
    else:
        widths = [(library[c.book].shape[1] - 1).bit_length() for _, c in coded]
        indices = plain_values(streams["indices"], widths, "[SVQ-1] the indices")
    bands = np.zeros((15, *shape), np.int64)
    for ((band, s, y, x), c), index in zip(coded, indices, strict=True):
        words = library[c.book][band]
        require(index < len(words), "[SVQ-14] an index is past the end of its book")
        values = bands[band, s, y : y + 4, x : x + 4]
        values[:] = np.clip(values + ((words[index] * c.gain + 128) >> 8), -(2**22), 2**22)
    return bands


def synthesize(low: Array, high: Array, axis: int) -> Array:
    """[SVQ-15]"""
    low, high = np.moveaxis(low, axis, 0), np.moveaxis(high, axis, 0)
    n, i = len(low), np.arange(len(low))
    ring = np.concatenate([low + high, (low - high)[::-1]])
    out = np.zeros((2 * n, *low.shape[1:]), np.int64)
    out[0::2] = sum(G[2 * k] * ring[(i + k - 8) % (2 * n)] for k in range(16))
    out[1::2] = sum(G[2 * k + 1] * ring[(6 - i - k) % (2 * n)] for k in range(16))
    return np.moveaxis((out + 2**15) >> 16, 0, axis)


def merge(parts: list[Array]) -> Array:
    """[SVQ-15]"""
    return synthesize(synthesize(parts[0], parts[1], 1), synthesize(parts[2], parts[3], 1), 2)


def decode(block: Block) -> Array:
    """[SVQ-15] [SVQ-16]"""
    library = read_library(block.shared)
    h = read_header(block.streams["header"], library)
    planes, depth, height, width = block.shape
    shape = planes * depth, 4 * ceil_div(height, 16), 4 * ceil_div(width, 16)
    folded = 16 * math.prod(shape) > 8 * block.size + 1024
    if folded:
        shape = 1, 4 * ceil_div(block.size, 256), 4
    bands = [low_band(h, block.streams["low"], shape), *high_bands(h, block.streams, shape, library)]
    picture = merge([merge(bands[4 * a : 4 * a + 4]) for a in range(4)])
    shift = 21 - block.top.bit_length()
    picture = np.clip((picture + 2 ** (shift - 1)) >> shift, 0, block.top)
    return (picture.ravel()[: block.size] if folded else picture[:, :height, :width]).reshape(block.shape)
