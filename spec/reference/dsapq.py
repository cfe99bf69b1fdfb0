"""Codec 6: DPCM in which each run of samples picks one of several scalar codebooks (dsapq.md)."""

from collections.abc import Iterator
from functools import cache
from itertools import repeat
from typing import NamedTuple

import numpy as np

from .conventions import BUILT_IN, Array, Bits, Block, Fields, ceil_div, plain_values, require
from .entropy import unpack

SUBSTREAMS = ["parameters", "starts", "choices", "indices"]
DESIGN_FILES = ["laplacian.bin", "gaussian.bin"]
SHARED_SOURCE = 2


class Part(NamedTuple):
    levels: int
    run: int
    centre: int
    scale: int


class Parameters(NamedTuple):
    packed: int
    predictor: int
    source: int
    eta: int
    rho: int
    parts: list[Part]


class Design(NamedTuple):
    eta: int
    levels: int
    words: list[list[int]]


def read_parameters(data: bytes) -> Parameters:
    """[DSAPQ-1]"""
    f = Fields(data, "[DSAPQ-1] the parameters")
    packed, predictor, source, eta, rho = f.u8(0, 1), f.u8(0, 1), f.u8(0, 2), f.u8(0, 6), f.varint(0, 256)
    parts = [
        Part(f.varint(2, 4096), f.varint(1, 256), f.varint(0, 2**17 - 1), f.varint(1, 2**26))
        for _ in range(f.u8(1, 4))
    ]
    f.finish()
    return Parameters(packed, predictor, source, eta, rho, parts)


def read_design(fields: Fields) -> Design:
    """[DSAPQ-6]"""
    eta, levels = fields.u8(0, 6), fields.unsigned(2, 2, 256)
    words = [[fields.signed(2) for _ in range(levels)] for _ in range(2**eta)]
    require(all(book == sorted(book) for book in words), "[DSAPQ-6] the words of a codebook fall")
    return Design(eta, levels, words)


@cache
def built_in_designs(source: int) -> list[Design]:
    """[DSAPQ-3]"""
    fields, designs = Fields((BUILT_IN / DESIGN_FILES[source]).read_bytes(), "built-in designs"), []
    while fields.left:
        designs.append(read_design(fields))
    return designs


def find_designs(source: int, shared: bytes | None) -> list[Design]:
    """[DSAPQ-4] [DSAPQ-5] [DSAPQ-6]"""
    require((source == SHARED_SOURCE) == (shared is not None), "[DSAPQ-5] source disagrees with the tile")
    if shared is None:
        return built_in_designs(source)
    fields = Fields(shared, "[DSAPQ-6] the shared record")
    design = read_design(fields)
    fields.finish()
    return [design]


def codebooks(designs: list[Design], eta: int, part: Part) -> list[list[int]]:
    """[DSAPQ-3] [DSAPQ-4] [DSAPQ-5]"""
    fitting = [d for d in designs if d.eta == eta]
    require(fitting, "[DSAPQ-5] there is no design for eta")
    design = next((d for d in fitting if d.levels >= part.levels), fitting[-1])
    cell = 2 * part.levels
    unit = cell * 1024 * 256
    books: list[list[int]] = [[] for _ in range(2**eta)]
    for i in range(part.levels):
        position = (2 * i + 1) * design.levels - part.levels
        k = min(max(position // cell, 0), design.levels - 2)
        share = position - k * cell
        for book, words in zip(books, design.words, strict=True):
            word = words[k] * (cell - share) + words[k + 1] * share
            book.append((word * part.scale + unit // 2) // unit)
    return books


def field_width(levels: int, digits: int) -> int:
    return int(levels**digits - 1).bit_length()


def digits_in_a_field(levels: int) -> int:
    """The fewest digits that take the least bits each, in a field of up to 32 bits [DSAPQ-7]."""
    most = 1
    for digits in range(2, 33):
        width = field_width(levels, digits)
        if width <= 32 and width * most < field_width(levels, most) * digits:
            most = digits
    return most


def plain_indices(bits: Bits, count: int, levels: int) -> list[int]:
    """[DSAPQ-7] [DSAPQ-10]"""
    most = digits_in_a_field(levels)
    indices: list[int] = []
    while len(indices) < count:
        digits = min(most, count - len(indices))
        number = bits.read(field_width(levels, digits))
        require(number < levels**digits, "[DSAPQ-10] an index is outside its codebook")
        indices += [number // levels**d % levels for d in reversed(range(digits))]
    return indices


def read_choices(p: Parameters, data: bytes, runs: int) -> list[int]:
    """[DSAPQ-7] [DSAPQ-8] [DSAPQ-10]"""
    if not p.packed:
        return plain_values(data, repeat(p.eta, runs), "[DSAPQ-9] the choices")
    choices = unpack(data, [0] * runs)
    require(max(choices) < 2**p.eta, "[DSAPQ-10] a choice names no codebook")
    return choices


def symbols(p: Parameters, streams: dict[str, bytes], slices: int, size: int) -> Iterator[tuple[int, int]]:
    """Each sample's choice and index, with `slices` slices in each part [DSAPQ-7] [DSAPQ-8]."""
    runs = sum(slices * ceil_div(size, part.run) for part in p.parts)
    choices = read_choices(p, streams["choices"], runs)
    books, contexts, run = [], [], -1
    for number, part in enumerate(p.parts):
        for sample in range(slices * size):
            if sample % size % part.run == 0:
                run += 1
            books.append(choices[run])
            contexts.append(number * 2**p.eta + choices[run])
    if p.packed:
        indices = unpack(streams["indices"], contexts)
    else:
        bits = Bits(streams["indices"], "[DSAPQ-9] the indices")
        indices = [i for part in p.parts for i in plain_indices(bits, slices * size, part.levels)]
        bits.finish()
    return zip(books, indices, strict=True)


def decode_slice(
    p: Parameters,
    part: Part,
    books: list[list[int]],
    pairs: Iterator[tuple[int, int]],
    start: int,
    block: Block,
) -> list[list[int]]:
    """[DSAPQ-11] [DSAPQ-12]"""
    height, width = block.shape[2:]
    require(start <= block.top, "[DSAPQ-2] a slice starts above top")
    out, previous = [[0] * width for _ in range(height)], start
    for y in range(height):
        backwards = p.predictor == 0 and y % 2 == 1
        for x in reversed(range(width)) if backwards else range(width):
            if p.predictor == 0 or y == 0:
                both = 2 * previous
            else:
                both = out[y - 1][x] + (previous if x > 0 else out[y - 1][x])
            prediction = part.centre + ((p.rho * (both - 2 * part.centre) + 256) >> 9)
            choice, index = next(pairs)
            require(index < part.levels, "[DSAPQ-10] an index is outside its codebook")
            out[y][x] = previous = min(max(prediction + books[choice][index], 0), block.top)
    return out


def decode(block: Block) -> Array:
    """[DSAPQ-2]"""
    p = read_parameters(block.streams["parameters"])
    planes, depth, height, width = block.shape
    require(len(p.parts) in (1, planes), "[DSAPQ-2] the parts do not fit the planes")
    require(all(part.centre <= block.top for part in p.parts), "[DSAPQ-2] a centre is above top")
    designs = find_designs(p.source, block.shared)
    slices = planes * depth // len(p.parts)
    pairs = symbols(p, block.streams, slices, height * width)
    starts, out = Bits(block.streams["starts"], "[DSAPQ-9] the starts"), []
    for part in p.parts:
        books = codebooks(designs, p.eta, part)
        for _ in range(slices):
            out.append(decode_slice(p, part, books, pairs, starts.read(block.top.bit_length()), block))
    starts.finish()
    return np.array(out, np.int64).reshape(block.shape)
