"""Between a block's samples and its 16 bands."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.interface import Layout
from streamcodec.codecs.subband_vq.options import HIGH_BANDS
from streamcodec.dsp import padding, qmf
from streamcodec.lazy import cached_property

VECTOR = 16  # the values of a 4x4 block
# Band values are clipped to this size, which keeps the filter bank within 32 bits.
LIMIT = 1 << 22
_UNIT = (1, 16, 16)  # the samples that give each band one block


@dataclass(frozen=True)
class Bands:
    # `(slices, y, x)`.
    low: np.ndarray
    # `(15, blocks, 16)`: each high band's 4x4 blocks, as vectors.
    high: np.ndarray


@dataclass(frozen=True)
class Geometry:
    """The shape of a block's bands, and the filter bank's way to them and back."""

    layout: Layout

    @cached_property
    def folded(self) -> bool:
        """Whether the slices are so thin or small that their samples are better poured into one."""
        return math.prod(padding.round_up(self._slices, _UNIT)) > 8 * self.layout.size + 1024

    @cached_property
    def low_shape(self) -> tuple[int, int, int]:
        slices, y, x = self._padded
        return slices, y // 4, x // 4

    @property
    def blocks(self) -> int:
        """How many 4x4 blocks each band has."""
        return math.prod(self.low_shape) // VECTOR

    @property
    def shift(self) -> int:
        """The bands' fraction bits."""
        return 21 - self.layout.top.bit_length()

    def analyse(self, samples: np.ndarray) -> Bands:
        images = samples.reshape(self._slices)
        images = padding.fold(images, self._padded) if self.folded else padding.pad(images, _UNIT)
        bands = qmf.split(qmf.split(images.astype(np.int32) << self.shift)).swapaxes(0, 1)
        slices, y, x = self.low_shape
        blocks = bands.reshape(16, slices, y // 4, 4, x // 4, 4)[1:].swapaxes(3, 4)
        return Bands(bands[0, 0].clip(1 - LIMIT, LIMIT - 1), blocks.reshape(HIGH_BANDS, -1, VECTOR))

    def synthesize(self, bands: Bands, merge: Callable[[np.ndarray], np.ndarray] = qmf.merge) -> np.ndarray:
        """The samples. `qmf.merge` has the filters of equation 9, and `qmf.merge_crosswise` those of 12."""
        slices, y, x = self.low_shape
        # By the second split and then the first, which is the order in which they are merged.
        planes = np.empty((4, 4, slices, y // 4, 4, x // 4, 4), np.int32)
        planes[0, 0] = bands.low.clip(-LIMIT, LIMIT).reshape(planes.shape[2:])
        rows = planes.view("V16")[..., 0].swapaxes(4, 5)  # a block's row moves as one item
        for band, vectors in enumerate(bands.high.reshape(HIGH_BANDS, -1).view("V16"), 1):
            rows[band % 4, band // 4] = vectors.reshape(rows.shape[2:])
        images = merge(merge(planes.reshape(4, 4, slices, y, x)))
        images += 1 << self.shift - 1
        images >>= self.shift
        images = images.clip(0, self.layout.top, out=images).astype(self.layout.dtype)
        if not self.folded:
            images = padding.crop(images, self._slices)
        return padding.unfold(images, self.layout.shape)

    @property
    def _slices(self) -> tuple[int, int, int]:
        planes, z, y, x = self.layout.shape
        return planes * z, y, x

    @property
    def _padded(self) -> padding.Shape:
        return padding.round_up((1, -(-self.layout.size // 16), 16) if self.folded else self._slices, _UNIT)


def second_moments(vectors: np.ndarray) -> np.ndarray:
    """Each block's mean square, the paper's `M` (equation 14)."""
    return np.square(vectors, dtype=np.float64).mean(axis=-1)


def classify(moments: np.ndarray, borders: np.ndarray) -> np.ndarray:
    """Each block's class (equation 16), for `(15, blocks)` moments and a row of borders for each band."""
    return np.count_nonzero(moments[:, :, None] >= borders[:, None, :], axis=2)
