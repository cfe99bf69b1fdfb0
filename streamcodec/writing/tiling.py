"""The default tile shape of an array."""

from __future__ import annotations

import math

TILE_SAMPLES = 2**20
_LARGEST_SLAB_BYTES = 2**27  # a stream holds one slab, so tiles get thinner as slices get larger
_LARGE_BYTES = 2**28  # 16-bit scans above this size get the smaller tiles
_THIN_SLICE_SAMPLES = 2**15  # a thin tile takes this much of each of its slices,
_LEAST_SAMPLES = 2**18  # but no less than this in all, since small tiles code badly
_ONE_TILE_SAMPLES = 1.5 * TILE_SAMPLES  # an array up to this size is not cut
_OVERSHOOT = 1.45  # a tile may pass its budget by this factor
_WHOLE_AXIS = 2.5  # an axis that is at most this many times the tile's extent is taken whole
_MOST_COLOURS = 4  # so many channels stay in one tile
# A tile grows along the axis whose extent, times its weight, is least.
_DEPTH_WEIGHT, _OUTER_WEIGHT, _LAST_RESORT = 2, 8, 4096
_UNKNOWN = 2**62  # stands for the length of a stream


def default_tile(
    length: int | None,
    slice_shape: tuple[int, ...],
    axes: str,
    itemsize: int,
    planar: bool,
    is_quick: bool = False,
) -> tuple[int, ...]:
    """About a million samples, 64 x 128 x 128 where there is room.

    Wide samples, thin tiles and large 16-bit scans get half as many, so that a small box stays a small
    read even where the data is densest. If the codec `is_quick`, a tile takes twice as much of each slice,
    since the work around it would otherwise show.
    """
    sizes = [length or _UNKNOWN, *(max(size, 1) for size in slice_shape)]
    deepest = max(1, _LARGEST_SLAB_BYTES // (itemsize * math.prod(sizes[1:])))
    is_halved = itemsize > 2 or (itemsize == 2 and itemsize * math.prod(sizes) > _LARGE_BYTES)
    budget = min(TILE_SAMPLES // (2 if is_halved else 1), max(_LEAST_SAMPLES, deepest * _THIN_SLICE_SAMPLES))
    if math.prod(sizes) <= _ONE_TILE_SAMPLES:
        tile = sizes
    else:
        sizes[0] = min(sizes[0], 1 << deepest.bit_length() - 1)
        tile = _grow(sizes, axes, budget, planar)
        if is_quick:
            tile = _grow([tile[0], *sizes[1:]], axes, 2 * budget, planar)
    # Slabs that are appended later may be deeper than the first.
    while length == tile[0] and 2 * math.prod(tile) <= budget and 2 * length <= deepest:
        length = tile[0] = 2 * length
    return tuple(tile)


def _grow(sizes: list[int], axes: str, budget: int, planar: bool) -> list[int]:
    """Double the axis that is shortest for its weight, taking all of one where little would be left."""
    weights = [_LAST_RESORT if planar else _OUTER_WEIGHT] * len(sizes)
    inner = [axis for axis in reversed(range(len(sizes))) if axes[axis] != "c"]
    for axis, weight in zip(inner, (1, 1, _LAST_RESORT if planar else _DEPTH_WEIGHT), strict=False):
        weights[axis] = weight
    pairs = zip(sizes, axes, strict=True)
    tile = [size if letter == "c" and size <= _MOST_COLOURS else 1 for size, letter in pairs]
    growing = [axis for axis in reversed(range(len(sizes))) if tile[axis] < sizes[axis]]
    while growing:
        axis = min(growing, key=lambda axis: tile[axis] * weights[axis])
        longest = _OVERSHOOT * budget * tile[axis] / math.prod(tile)
        if sizes[axis] <= min(_WHOLE_AXIS * tile[axis], longest):
            tile[axis] = sizes[axis]
            growing.remove(axis)
        elif 2 * tile[axis] <= longest:
            tile[axis] *= 2
        else:
            growing.remove(axis)
    return tile
