"""The default axes and tile shape of an array."""

from __future__ import annotations

import math

TILE_SAMPLES = 2**20
_LARGEST_SLAB_BYTES = 2**27
_LARGE_BYTES = 2**28
_UNKNOWN = 2**62


def default_tile(
    length: int | None, slice_shape: tuple[int, ...], axes: str, itemsize: int, planar: bool
) -> tuple[int, ...]:
    """About a million samples, 64 x 128 x 128 where there is room.

    Wide samples, thin tiles and large 16-bit scans get half as many, so that a small box stays a small
    read even where the data is densest.
    """
    sizes = [length or _UNKNOWN, *(max(size, 1) for size in slice_shape)]
    deepest = max(1, _LARGEST_SLAB_BYTES // (itemsize * math.prod(sizes[1:])))
    is_halved = itemsize > 2 or (itemsize == 2 and itemsize * math.prod(sizes) > _LARGE_BYTES)
    budget = min(TILE_SAMPLES // (2 if is_halved else 1), max(2**18, deepest * 2**15))
    if math.prod(sizes) <= 1.5 * TILE_SAMPLES:
        tile = sizes
    else:
        sizes[0] = min(sizes[0], 1 << deepest.bit_length() - 1)
        tile = _grow(sizes, axes, budget, planar)
    # Slabs that are appended later may be deeper than the first.
    while length == tile[0] and 2 * math.prod(tile) <= budget and 2 * length <= deepest:
        length = tile[0] = 2 * length
    return tuple(tile)


def _grow(sizes: list[int], axes: str, budget: int, planar: bool) -> list[int]:
    """Double the axis that is shortest for its weight, taking all of one where little would be left."""
    weights = [4096 if planar else 8] * len(sizes)
    inner = [axis for axis in reversed(range(len(sizes))) if axes[axis] != "c"]
    for axis, weight in zip(inner, (1, 1, 4096 if planar else 2), strict=False):
        weights[axis] = weight
    tile = [size if letter == "c" and size <= 4 else 1 for size, letter in zip(sizes, axes, strict=True)]
    growing = [axis for axis in reversed(range(len(sizes))) if tile[axis] < sizes[axis]]
    while growing:
        axis = min(growing, key=lambda axis: tile[axis] * weights[axis])
        longest = 1.45 * budget * tile[axis] / math.prod(tile)
        if sizes[axis] <= min(2.5 * tile[axis], longest):
            tile[axis] = sizes[axis]
            growing.remove(axis)
        elif 2 * tile[axis] <= longest:
            tile[axis] *= 2
        else:
            growing.remove(axis)
    return tile
