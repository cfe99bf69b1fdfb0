"""A tile's axes as the four that a codec sees: `(plane, z, y, x)`."""

from __future__ import annotations

import math

import numpy as np

Shape = tuple[int, int, int, int]


def planes_first(tile: np.ndarray, axes: str) -> np.ndarray:
    """A view with the channel axes first. A complex number's two parts become the very first axis."""
    if "c" not in axes and tile.dtype.kind != "c":
        return tile
    order = sorted(range(tile.ndim), key=lambda axis: axes[axis] != "c")
    if tile.dtype.kind == "c":
        return tile[..., None].view(tile.real.dtype).transpose(tile.ndim, *order)
    return tile.transpose(order)


def block_shape(view: np.ndarray, axes: str) -> Shape:
    """The last three axes that are not channels stay; all others are merged into planes."""
    kept = view.shape[view.ndim - min(3, len(axes) - axes.count("c")) :]
    depth, height, width = (1,) * (3 - len(kept)) + kept
    return view.size // math.prod(kept), depth, height, width


def block_in_place(view: np.ndarray, shape: Shape) -> np.ndarray | None:
    """The folded `view` in the block's shape; None if its planes merge into one axis only in a copy."""
    block = view.reshape(shape)
    return block if np.may_share_memory(block, view) else None


def shape_as_block(shape: tuple[int, ...], dtype: np.dtype, axes: str) -> Shape:
    """`block_shape`, for a tile whose samples are not at hand."""
    return block_shape(planes_first(np.broadcast_to(np.zeros((), dtype), shape), axes), axes)
