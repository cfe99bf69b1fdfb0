"""The header: what the array is, how it is cut into tiles, and what its writer promised."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from streamcodec.container import schemas
from streamcodec.container.grid import TileGrid
from streamcodec.container.limits import Limits
from streamcodec.errors import CorruptError
from streamcodec.fields import parse

SPACE = "xyz"
AXIS_LETTERS = SPACE + "tc"
_HAS_FIGURE = schemas.HAS_MAX_ERROR | schemas.HAS_PSNR | schemas.HAS_BITS
# The relative bound ends the `codec` field, so that readers that do not know it still open the file.
_RELATIVE_KEY = ";max_relative_error="
_RELATIVE_CLAUSE = re.compile(f"(.*){_RELATIVE_KEY}([0-9]+(?:[.][0-9]+)?(?:e-[0-9]+)?)")


@dataclass(frozen=True)
class Guarantee:
    """What may have been lost. A lossy file with no figure was coded at a codec's fixed options."""

    lossless: bool = True
    max_error: float | None = None
    psnr: float | None = None
    peak: float | None = None
    bits: float | None = None
    max_relative_error: float | None = None

    def __str__(self) -> str:
        promises = []
        if self.max_error is not None:
            promises.append(f"max error {self.max_error:g}")
        if self.max_relative_error is not None:
            promises.append(f"max relative error {self.max_relative_error:g}")
        if self.psnr is not None:
            promises.append(f"PSNR at least {self.psnr:g} dB (peak {self.peak:g})")
        if self.bits is not None:
            promises.append(f"at most {self.bits:g} bits a sample")
        return "lossless" if self.lossless else ", ".join(promises) or "lossy, with no bound"


@dataclass(frozen=True)
class Header:
    """A file's first record, which no append changes. `grid` gives the tiling of each level."""

    dtype: np.dtype
    axes: str
    slice_shape: tuple[int, ...]
    tile: tuple[int, ...]
    # The length along axis 0 that the writer expected. The last end record has the real one.
    announced: int | None = None
    levels: int = 0
    guarantee: Guarantee = Guarantee()
    fill_value: Any = None
    codec: str = ""

    def shape(self, length: int) -> tuple[int, ...]:
        return (length, *self.slice_shape) if self.axes else ()

    @cached_property
    def slab_axes(self) -> str:
        """The axes of a slab. An array with no axes is stored as one slice of one sample."""
        return self.axes or "t"

    def grid(self, level: int = 0) -> TileGrid:
        if level not in self._grids:
            shape = (
                shrunk(size, axis, level) for size, axis in zip(self.slice_shape, self.axes[1:], strict=True)
            )
            self._grids[level] = TileGrid(tuple(shape), self.tile or (1,))
        return self._grids[level]

    @cached_property
    def _grids(self) -> dict[int, TileGrid]:
        return {}

    def length_at(self, level: int, length: int) -> int:
        return shrunk(length, self.slab_axes[0], level)

    @property
    def slices_per_preview(self) -> int:
        """How many slices of one level make one of the next."""
        return 2 if self.slab_axes[0] in SPACE else 1

    def allows_size(self, size: int, length: int) -> bool:
        """Whether a file of so many bytes and slices keeps the promise of `bits`."""
        bits, samples = self.guarantee.bits, math.prod(self.shape(length))
        return bits is None or not samples or 8 * size <= bits * samples

    def to_bytes(self) -> bytes:
        return self._payload

    @cached_property
    def _payload(self) -> bytes:
        promise, codec = self.guarantee, self.codec
        if promise.max_relative_error is not None:
            codec += f"{_RELATIVE_KEY}{promise.max_relative_error!r}"
        present = {
            schemas.LOSSY: not promise.lossless,
            schemas.HAS_MAX_ERROR: promise.max_error is not None,
            schemas.HAS_PSNR: promise.psnr is not None,
            schemas.HAS_BITS: promise.bits is not None,
            schemas.HAS_FILL: self.fill_value is not None,
        }
        return schemas.HEADER_PAYLOAD.build(
            {
                "dtype": schemas.DTYPES.index(self.dtype.name),
                "ndim": len(self.axes),
                "levels": self.levels,
                "flags": sum(flag for flag, is_set in present.items() if is_set),
                "announced": 0 if self.announced is None else self.announced + 1,
                "axes": self.axes.encode(),
                "slice_shape": self.slice_shape,
                "tile": self.tile,
                "max_error": promise.max_error,
                "psnr": promise.psnr,
                "peak": promise.peak,
                "bits": promise.bits,
                "fill_size": self.dtype.itemsize,
                "fill": None if self.fill_value is None else self.fill_value.tobytes(),
                "codec": codec.encode(),
            }
        )

    @staticmethod
    @lru_cache(maxsize=16)  # a whole read sees the header twice, and a Zarr array's chunks all share one
    def from_bytes(payload: bytes, limits: Limits) -> Header:
        fields = parse(schemas.HEADER_PAYLOAD, payload, "header")
        dtype = np.dtype(schemas.DTYPES[fields.dtype])
        axes, codec = fields.axes.decode("latin-1"), fields.codec.decode("latin-1")
        if not are_valid_axes(axes):
            raise CorruptError(f"bad header: the axes are {axes!a}")
        if not (codec.isascii() and codec.isprintable()):
            raise CorruptError("bad header: the codec's name is not printable ASCII")
        if fields.flags & _HAS_FIGURE and not fields.flags & schemas.LOSSY:
            raise CorruptError("bad header: a lossless file states a lossy guarantee")
        if fields.fill is not None and len(fields.fill) != dtype.itemsize:
            raise CorruptError("bad header: the fill value is not one sample")
        is_lossless, share = not fields.flags & schemas.LOSSY, None
        if not is_lossless and (clause := _RELATIVE_CLAUSE.fullmatch(codec)) and 0 < float(clause[2]) < 1:
            codec, share = clause[1], float(clause[2])
        header = Header(
            dtype=dtype,
            axes=axes,
            slice_shape=tuple(fields.slice_shape),
            tile=tuple(fields.tile),
            announced=fields.announced - 1 if fields.announced else None,
            levels=fields.levels,
            guarantee=Guarantee(is_lossless, fields.max_error, fields.psnr, fields.peak, fields.bits, share),
            fill_value=None if fields.fill is None else np.frombuffer(fields.fill, dtype)[0],
            codec=codec,
        )
        limits.check("axes", len(axes))
        limits.check("tile_samples", samples := math.prod(header.tile))
        if samples > schemas.MAX_TILE_SAMPLES:
            raise CorruptError(f"bad header: a tile has {samples:,} samples, more than the format allows")
        return header


def shrunk(size: int, axis: str, level: int) -> int:
    """An axis's extent at a level."""
    return -(-size >> level) if axis in SPACE else size


def are_valid_axes(axes: str) -> bool:
    return all(axis in AXIS_LETTERS for axis in axes) and all(axes.count(axis) <= 1 for axis in SPACE)


def default_axes(slice_shape: tuple[int, ...]) -> str:
    """A last axis of 3 or 4 is colour. Up to three axes before it are space, and any others time."""
    colour = "c" if len(slice_shape) >= 2 and slice_shape[-1] in (3, 4) else ""
    count = 1 + len(slice_shape) - len(colour)
    return "zyx"[-count:].rjust(count, "t") + colour
