"""Codec 9: cubes of three sizes, by finite-state vector quantization (fsvq.md)."""

import math
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .conventions import Array, Bits, Block, Fields, Refused, Shape, ceil_div, plain_values, require, signed
from .entropy import unpack

SUBSTREAMS = ["header", "flags", "l1", "l2", "l3", "l4", "refinement"]
COSINES = [5793, 5765, 5681, 5543, 5352, 5109, 4816, 4478, 4096, 3675, 3218, 2731, 2217, 1682, 1130, 568, 0]
SIDES = [16, 8, 4, 4]
MOST_WORDS = [2048, 16384, 32768, 32768]
FIXED = 32768
TOO_LARGE = "[FSVQ-4] a coefficient is above 2**32"

Corner = tuple[int, int, int, int]  # (plane, z, y, x)
Plan = list[tuple[int, Corner]]  # each cube's layer and corner, in order


# Stored cubes


class Cubes(NamedTuple):
    step: int
    dc: bytes
    peaks: bytes
    shifts: bytes
    boxes: bytes
    levels: bytes


def read_cubes(fields: Fields) -> Cubes:
    """[FSVQ-1]"""
    return Cubes(fields.varint(4, 2**26), *(fields.counted(2**31) for _ in range(5)))


def level_context(peak: int, frequency: Shape, box: list[int]) -> int:
    """[FSVQ-3]"""
    reach = sum(8 * f // length for f, length in zip(frequency, box, strict=True))
    axes = sum(f > 0 for f in frequency)
    return 33 * (peak - 1) + 3 * (reach // 2) + axes - 1


def ac_coefficients(c: Cubes, count: int, side: int) -> Array:
    """The cubes' coefficients, with 0 for each DC [FSVQ-3] [FSVQ-4]."""
    peaks = unpack(c.peaks, [0] * count)
    require(max(peaks) <= 15, "[FSVQ-4] a peak is above 15")
    active = [n for n in range(count) if peaks[n]]
    shifts = unpack(c.shifts, [0] * len(active))
    require(all(shift <= 3 for shift in shifts), "[FSVQ-4] a shift is above 3")
    boxes = unpack(c.boxes, [3 * (min(peaks[n], 3) - 1) + axis for n in active for axis in range(3)])
    require(all(last < side for last in boxes), "[FSVQ-4] a frequency lies outside its cube")
    places, contexts = [], []
    for i, n in enumerate(active):
        box = [last + 1 for last in boxes[3 * i : 3 * i + 3]]
        for frequency in list(np.ndindex(*box))[1:]:
            places.append((n, frequency, shifts[i]))
            contexts.append(level_context(peaks[n], frequency, box))
    values = np.zeros((count, side, side, side), np.int64)
    for (n, frequency, shift), level in zip(places, unpack(c.levels, contexts), strict=True):
        value = signed(level) * c.step << shift
        require(abs(value) <= 2**32, TOO_LARGE)
        values[n][frequency] = value
    return values


def dc_coefficients(c: Cubes, count: int, dc_is_difference: bool) -> list[int]:
    """[FSVQ-3] [FSVQ-4]"""
    values, dc = [], 0
    for level in unpack(c.dc, [0] * count):
        dc = signed(level) + (dc if dc_is_difference else 0)
        require(abs(dc * c.step) <= 2**32, TOO_LARGE)
        values.append(dc * c.step)
    return values


def cosine(j: int) -> int:
    j = min(j % 64, 64 - j % 64)
    return COSINES[j] if j <= 16 else -COSINES[32 - j]


def decode_cubes(c: Cubes, count: int, side: int, dc_is_difference: bool) -> Array:
    """[FSVQ-3]"""
    values = ac_coefficients(c, count, side)
    values[:, 0, 0, 0] = dc_coefficients(c, count, dc_is_difference)
    basis = [[cosine(16 // side * f * (2 * x + 1)) if f else 4096 for x in range(side)] for f in range(side)]
    for axis in (1, 2, 3):
        values = np.moveaxis((np.moveaxis(values, axis, 3) @ np.array(basis) + 2**13) >> 14, 3, axis)
    return (values + 128) >> 8


# Codebooks


class Layer(NamedTuple):
    state: int
    words: Array  # the master codebook
    fixed: list[list[int]]  # the fixed state codebooks, if any, as word numbers


def read_fixed(fields: Fields, count: int, state: int) -> list[list[int]]:
    """[FSVQ-17] [FSVQ-18]"""
    books = fields.varint(1, 256)
    steps = unpack(fields.counted(2**31), [0] * (books * state))
    require(max(steps) < count, "[FSVQ-18] a step is not below the number of words")
    return [[total % count for total in accumulate(steps[n * state : (n + 1) * state])] for n in range(books)]


def read_record(shared: bytes | None) -> tuple[int, list[Layer]]:
    """The shared record's `top` and layers [FSVQ-1] [FSVQ-5]."""
    if shared is None:
        raise Refused("[FSVQ-5] the block names no shared record")
    fields = Fields(shared, "[FSVQ-1] the shared record")
    top, layers = fields.varint(1, 65535), []
    fields.varint(1, 2**40)  # design
    for side, most in zip(SIDES, MOST_WORDS, strict=True):
        count, state = fields.varint(1, most), fields.varint()
        is_fixed = state > FIXED
        if is_fixed:
            state -= FIXED
        require(state <= count, "[FSVQ-5] a master codebook is smaller than its state codebooks")
        words = np.clip(decode_cubes(read_cubes(fields), count, side, True), 0, top)
        layers.append(Layer(state, words, read_fixed(fields, count, state) if is_fixed else []))
    fields.finish()
    return top, layers


# Hierarchy flags


def parts(corner: Corner, side: int, shape: Shape) -> list[Corner]:
    plane, z, y, x = corner
    corners = [(plane, z + side * i, y + side * j, x + side * k) for i, j, k in np.ndindex(2, 2, 2)]
    return [c for c in corners if c[1] < shape[1] and c[2] < shape[2] and c[3] < shape[3]]


def root_grid(shape: Shape) -> Shape:
    return (shape[0], *(ceil_div(length, 16) for length in shape[1:]))


def roots(shape: Shape) -> list[Corner]:
    return [(plane, 16 * z, 16 * y, 16 * x) for plane, z, y, x in np.ndindex(root_grid(shape))]


def segmentation(
    shape: Shape, root_flag: Callable[[], int], octant_code: Callable[[], int], cell_flag: Callable[[], int]
) -> Plan:
    """[FSVQ-6] [FSVQ-7]"""
    plan: Plan = []
    for root in roots(shape):
        if root_flag() == 0:
            plan.append((0, root))
            continue
        for octant in parts(root, 8, shape):
            code = octant_code()
            if code == 0:
                plan.append((1, octant))
                continue
            plan += [(2 + cell_flag() if code == 3 else 1 + code, cell) for cell in parts(octant, 4, shape)]
    return plan


def plain_flags(data: bytes, shape: Shape) -> Plan:
    """[FSVQ-6]"""
    bits = Bits(data, "[FSVQ-2] the flags")
    plan = segmentation(shape, lambda: bits.read(1), lambda: bits.read(2), lambda: bits.read(1))
    bits.finish()
    return plan


def packed_flags(data: bytes, shape: Shape) -> Plan:
    """[FSVQ-7] [FSVQ-8]"""
    lists, all_roots = Fields(data, "[FSVQ-1] the packed flags"), roots(shape)
    flags = unpack(lists.counted(2**31), [0] * len(all_roots))
    octants = [o for root, flag in zip(all_roots, flags, strict=True) if flag for o in parts(root, 8, shape)]
    codes = unpack(lists.counted(2**31), [0] * len(octants))
    cells = [c for o, code in zip(octants, codes, strict=True) if code == 3 for c in parts(o, 4, shape)]
    mixed = unpack(lists.counted(2**31), [0] * len(cells))
    lists.finish()
    require(all(flag <= 1 for flag in flags + mixed), "[FSVQ-8] a packed flag is above 1")
    require(all(code <= 3 for code in codes), "[FSVQ-8] a packed code is above 3")
    return segmentation(shape, iter(flags).__next__, iter(codes).__next__, iter(mixed).__next__)


# Indices and states


def side_match(volume: Array, corner: Shape, words: Array, shift: int) -> Array:
    """The words' numbers, best first [FSVQ-11] [FSVQ-12]."""
    side = words.shape[1]
    costs = np.zeros(len(words), np.int64)
    for axis in range(3):
        if corner[axis] > 0:
            window: list[slice | int] = [slice(start, start + side) for start in corner]
            window[axis] = corner[axis] - 1
            neighbours = volume[tuple(window)]
            faces = np.take(words, 0, axis + 1)[:, : neighbours.shape[0], : neighbours.shape[1]]
            costs += (((faces >> shift) - (neighbours >> shift)) ** 2).sum(axis=(1, 2))
    return np.argsort(costs, kind="stable")


def state_codebook(volume: Array, corner: Shape, layer: Layer, shift: int) -> list[int]:
    """A cube's state codebook, as word numbers [FSVQ-11] [FSVQ-17]."""
    if not layer.fixed:
        return list(side_match(volume, corner, layer.words, shift))
    representatives = layer.words[[book[0] for book in layer.fixed]]
    return layer.fixed[int(side_match(volume, corner, representatives, shift)[0])]


def state_size(layer: Layer, corner: Corner) -> int:
    """The words in a cube's state codebook, or 0 if its index points into the master codebook."""
    return layer.state if any(corner[1:]) else 0


def read_indices(pack: int, data: bytes, layer: Layer, corners: list[Corner]) -> Iterator[int]:
    """Those of one layer [FSVQ-9] [FSVQ-10] [FSVQ-13]."""
    sizes = [state_size(layer, corner) or len(layer.words) for corner in corners]
    if pack:
        indices = unpack(data, [0] * len(sizes))
    else:
        indices = plain_values(data, [(size - 1).bit_length() for size in sizes], "[FSVQ-2] the indices")
    fit = all(index < size for index, size in zip(indices, sizes, strict=True))
    require(fit, "[FSVQ-13] an index is past the end of its codebook")
    return iter(indices)


def paint(pack: int, block: Block, plan: Plan, shape: Shape) -> Array:
    """[FSVQ-11] [FSVQ-12]"""
    top, layers = read_record(block.shared)
    shift = max(0, top.bit_length() - 10)
    indices = [
        read_indices(pack, block.streams[f"l{n + 1}"], layer, [corner for own, corner in plan if own == n])
        for n, layer in enumerate(layers)
    ]
    canvas = np.zeros([shape[0], *(4 * ceil_div(length, 4) for length in shape[1:])], np.int64)
    for n, corner in plan:
        (plane, z, y, x), index, side = corner, next(indices[n]), SIDES[n]
        if state_size(layers[n], corner):
            index = state_codebook(canvas[plane], (z, y, x), layers[n], shift)[index]
        cube = canvas[plane, z : z + side, y : y + side, x : x + side]
        cube[:] = layers[n].words[index, : cube.shape[0], : cube.shape[1], : cube.shape[2]]
    return canvas


# Samples


def refinement(data: bytes, canvas: Array) -> Array:
    """What is added to the canvas [FSVQ-14]."""
    fields = Fields(data, "[FSVQ-1] the refinement")
    stored = read_cubes(fields)
    fields.finish()
    planes, depth, height, width = canvas.shape
    cells = decode_cubes(stored, canvas.size // 64, 4, False)
    cells = cells.reshape(planes, depth // 4, height // 4, width // 4, 4, 4, 4)
    return cells.transpose(0, 1, 4, 2, 5, 3, 6).reshape(canvas.shape)


def decode(block: Block) -> Array:
    """[FSVQ-14] [FSVQ-15] [FSVQ-16]"""
    header = Fields(block.streams["header"], "[FSVQ-1] the header")
    pack = header.u8(0, 1)
    header.finish()
    folded = 4096 * math.prod(root_grid(block.shape)) > min(32 * block.size + 2**15, 2**26)
    coded = (1, ceil_div(block.size, 256), 16, 16) if folded else block.shape
    plan = (packed_flags if pack else plain_flags)(block.streams["flags"], coded)
    canvas = paint(pack, block, plan, coded)
    if block.streams["refinement"]:
        canvas += refinement(block.streams["refinement"], canvas)
    samples = canvas[:, : coded[1], : coded[2], : coded[3]].ravel()[: block.size]
    return np.clip(samples, 0, block.top).reshape(block.shape)
