"""The Sobel operator on the last two axes, with the border samples repeated."""

from __future__ import annotations

import numpy as np


def squared_gradient(images: np.ndarray) -> np.ndarray:
    """`gx**2 + gy**2` in the type of the images, which must be signed and wide. A unit slope gives 64."""
    padded = np.pad(images, [(0, 0)] * (images.ndim - 2) + [(1, 1), (1, 1)], "edge")
    across = padded[..., 2:] - padded[..., :-2]
    down = padded[..., 2:, :] - padded[..., :-2, :]
    gx = across[..., :-2, :] + 2 * across[..., 1:-1, :] + across[..., 2:, :]
    gy = down[..., :-2] + 2 * down[..., 1:-1] + down[..., 2:]
    return gx * gx + gy * gy
