"""How far a decoded array is from its original.

Each measure takes arrays of one shape and any numeric dtypes, and reads lazy ones (memmap, h5py, Zarr,
Dask, an open `.sbc` file) slab by slab. Samples at which the original is NaN, infinite or `fill_value`
are left out. A complex sample's error is the modulus of the difference, and the default peak is the
range of the real and imaginary parts together.

GSNR, EPR and the error-change map are those of Jung and Kim, "High Compression Synthetic High Coding
Using Edge Sharpening", 1989. They work on each `(y, x)` slice of each channel or complex part, with the
Sobel magnitude as the gradient. Their constants are for a peak of 255 and scale with `peak`. `axes` says
which axis holds colour, as it does for `write`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from streamcodec.dsp.sobel import squared_gradient

__all__ = ["epr", "error_change", "gsnr", "max_error", "max_relative_error", "psnr"]

_SLAB_SAMPLES = 1 << 21  # measured at once: several float64 copies of them are alive together
_LARGEST_SLAB = 1 << 26  # samples; a slab grows up to this to hold whole chunks of a lazy array
_PAPER_PEAK = 255  # the peak for which the paper states its constants


def psnr(original: Any, decoded: Any, *, peak: float | None = None, fill_value: Any = None) -> float:
    """`10 * log10(peak**2 / MSE)` in dB; `peak` defaults to the original's maximum minus its minimum.

    Equal arrays give infinity. A NaN or an infinity that is in only one of the two gives minus infinity.
    """
    _check_positive(peak=peak)
    extent, norm, count = _Extent(), 0.0, 0
    for slab in _slabs(original, decoded, fill_value):
        if slab.changes_a_nan_or_infinity():
            return -math.inf
        errors = slab.errors()
        extent.include(slab.values())
        norm = math.hypot(norm, _norm(errors))
        count += errors.size
    return _decibels(peak or extent.width, norm, count)


def max_error(original: Any, decoded: Any, *, fill_value: Any = None) -> float:
    """The largest absolute difference: an exact `int` between integer arrays.

    A NaN or an infinity that is in only one of the two gives infinity.
    """
    largest: float = 0
    for slab in _slabs(original, decoded, fill_value):
        if slab.changes_a_nan_or_infinity():
            return math.inf
        errors = slab.errors()
        if errors.size:
            largest = max(errors.max(keepdims=True).item(), largest)
    return largest


def max_relative_error(original: Any, decoded: Any, *, fill_value: Any = None) -> float:
    """The largest difference as a share of the original sample's magnitude.

    A zero that has changed gives infinity, as does a NaN or an infinity that is in only one of the two.
    """
    largest = 0.0
    for slab in _slabs(original, decoded, fill_value):
        if slab.changes_a_nan_or_infinity():
            return math.inf
        largest = max(float(slab.relative_errors().max(initial=0)), largest)
    return largest


def gsnr(
    original: Any,
    decoded: Any,
    *,
    peak: float | None = None,
    fill_value: Any = None,
    axes: str | None = None,
    c: float = 30.0,
) -> float:
    """PSNR with each error weighted by `c / (c + gradient)`, since the eye forgives errors at edges."""
    _check_positive(peak=peak, c=c)
    norm, count = 0.0, 0
    for picture, gradient, error in _scaled_pictures(original, decoded, peak, fill_value, axes):
        known = ~np.isnan(gradient + picture)
        norm = math.hypot(norm, _norm(error[known] * c / (c + gradient[known])))
        count += int(known.sum())
    return _decibels(_PAPER_PEAK, norm, count)


def epr(
    original: Any,
    decoded: Any,
    *,
    peak: float | None = None,
    fill_value: Any = None,
    axes: str | None = None,
    threshold: float = 80.0,
    squared: bool = False,
) -> float:
    """The edge-preserving ratio in dB: the decoded over the original gradient, summed on the edges.

    Edges are where the original's gradient is `threshold` or more; with none, the result is NaN.
    `squared` sums the squares of the gradients, as the paper's table does, though its equation 14 does not.
    """
    _check_positive(peak=peak, threshold=threshold)
    power = 2 if squared else 1
    before = after = 0.0
    for picture, gradient, error in _scaled_pictures(original, decoded, peak, fill_value, axes):
        edges = gradient >= threshold
        with np.errstate(over="ignore", invalid="ignore"):
            before += (gradient[edges] ** power).sum()
            after += (np.sqrt(squared_gradient(picture + error)[edges]) ** power).sum()
    if not before:
        return math.nan
    return 10 * math.log10(after / before) if after else -math.inf


def error_change(
    original: Any, decoded: Any, *, fill_value: Any = None, axes: str | None = None, block: int = 16
) -> np.ndarray:
    """For each column of a block, the mean squared change of the error to its left and right neighbours.

    Blocking shows as high values at both ends. A column that the array does not have gives NaN.
    """
    if not isinstance(block, int | np.integer) or block < 1:
        raise ValueError(f"block must be a whole number from 1, not {block!r}")
    sums, counts = np.zeros(block), np.zeros(block)
    with np.errstate(over="ignore", invalid="ignore"):
        for slab in _slices(original, decoded, fill_value, axes):
            changes = np.diff(slab.signed_error()) ** 2
            rows = tuple(range(changes.ndim - 1))
            column = np.arange(changes.shape[-1])
            for side in (column % block, (column + 1) % block):
                sums += np.bincount(side, np.nansum(changes, rows), block)
                counts += np.bincount(side, (~np.isnan(changes)).sum(rows), block)
        return sums / counts


@dataclass(frozen=True)
class _Slab:
    """The same piece of both arrays. A new first axis holds the real part, and any imaginary one."""

    original: np.ndarray
    decoded: np.ndarray
    filled: np.ndarray

    @cached_property
    def valid(self) -> np.ndarray:
        return np.broadcast_to(np.isfinite(self.original).all(axis=0) & ~self.filled, self.original.shape)

    def changes_a_nan_or_infinity(self) -> bool:
        if "f" not in (self.original.dtype.kind, self.decoded.dtype.kind):
            return False
        special = ~(np.isfinite(self.original) & np.isfinite(self.decoded) | self.filled)
        return not np.array_equal(self.original[special], self.decoded[special], equal_nan=True)

    def values(self) -> np.ndarray:
        """The original's numbers that count."""
        return self.original if self.valid.all() else self.original[self.valid]

    def errors(self) -> np.ndarray:
        """The absolute error of each sample that counts."""
        sizes = _distance(self.original, self.decoded)
        with np.errstate(over="ignore"):
            sizes = np.hypot(sizes[:1], sizes[1:]) if len(sizes) == 2 else sizes
        return sizes if self.valid.all() else sizes[self.valid[:1]]

    def relative_errors(self) -> np.ndarray:
        """The error over the original's magnitude, for each sample that counts and has changed."""
        with np.errstate(all="ignore"):
            errors = _distance(self.original, self.decoded).astype(np.float64)
            sizes = np.abs(self.original.astype(np.float64))
            counts = self.valid[0] & errors.any(axis=0)
            # In units of the larger part, a modulus can neither overflow nor lose its precision.
            unit = np.maximum(sizes.max(axis=0), math.ulp(0.0))
            shares = np.hypot.reduce(errors / unit, axis=0) / np.hypot.reduce(sizes / unit, axis=0)
        return np.asarray(shares)[counts]

    def signed_error(self) -> np.ndarray:
        """NaN where a sample does not count, and infinite where a number was lost."""
        size = _distance(self.original, self.decoded).astype(np.float64)
        size[np.isnan(size)] = np.inf
        return np.where(self.valid, np.where(self.decoded < self.original, -size, size), np.nan)


class _Extent:
    """The least and greatest sample so far, as Python numbers, in which no integer overflows."""

    def __init__(self) -> None:
        self.low, self.high = math.inf, -math.inf

    def include(self, values: np.ndarray) -> None:
        if values.size:
            self.low, self.high = min(self.low, values.min().item()), max(self.high, values.max().item())

    @property
    def width(self) -> float:
        return min(max(self.high - self.low, 0), float(np.finfo(np.float64).max))


def _slabs(original: Any, decoded: Any, fill_value: Any, whole_axes: int = 0) -> Iterator[_Slab]:
    """Both arrays in slabs along the first axis, or in one piece if that is among the last `whole_axes`."""
    original, decoded = (a if hasattr(a, "shape") else np.asarray(a) for a in (original, decoded))
    shape = tuple(original.shape)
    if shape != tuple(decoded.shape):
        raise ValueError(f"the arrays differ in shape: {shape} and {tuple(decoded.shape)}")
    if 0 in shape:
        return
    cuts: list[Any] = [...]
    if len(shape) > whole_axes:
        depth = _slab_depth(shape, original, decoded)
        cuts = [slice(start, start + depth) for start in range(0, shape[0], depth)]
    for cut in cuts:
        pair = [_numbers(array[cut]) for array in (original, decoded)]
        filled = _filled(pair[0], fill_value)
        if any(part.dtype.kind == "c" for part in pair):
            first, second = (np.stack([part.real, part.imag]) for part in pair)
            yield _Slab(first, second, np.stack([filled, filled]))
        else:
            yield _Slab(pair[0][None], pair[1][None], filled[None])


def _slab_depth(shape: tuple[int, ...], *arrays: Any) -> int:
    """The slices in a slab: whole chunks where memory allows, so that each chunk is decoded once."""
    slice_size = math.prod(shape[1:])
    chunks = (getattr(array, "chunksize", None) or getattr(array, "chunks", None) for array in arrays)
    chunk = max((sizes[0] for sizes in chunks if sizes and isinstance(sizes[0], int)), default=1)
    chunk = max(1, min(chunk, _LARGEST_SLAB // slice_size))
    return chunk * max(1, _SLAB_SAMPLES // (chunk * slice_size))


def _numbers(part: Any) -> np.ndarray:
    array = np.asarray(part)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"the arrays must hold numbers, not {array.dtype}")
    return array.view(np.uint8) if array.dtype.kind == "b" else array


def _filled(original: np.ndarray, fill_value: Any) -> np.ndarray:
    if fill_value is None:
        return np.zeros(original.shape, bool)
    with np.errstate(over="ignore"):
        # A fill of 1e20 means the float32 nearest to it in a float32 array.
        fill = original.dtype.type(fill_value) if original.dtype.kind in "fc" else fill_value
    return np.asarray(original == fill)


def _slices(original: Any, decoded: Any, fill_value: Any, axes: str | None) -> Iterator[_Slab]:
    """Slabs whose last two axes are whole slices."""
    shape = np.shape(original)
    if axes is None:
        axes = "?" * (len(shape) - 1) + "c" if len(shape) >= 3 and shape[-1] in (3, 4) else "?" * len(shape)
    if len(axes) != len(shape):
        raise ValueError(f"axes {axes!r} must have a letter for each of the {len(shape)} axes")
    colour = axes.find("c")
    for slab in _slabs(original, decoded, fill_value, whole_axes=3 if colour > 0 else 2):
        parts = (slab.original, slab.decoded, slab.filled)
        moved = (np.moveaxis(part, colour + 1, 1) if colour >= 0 else part for part in parts)
        # A scalar or a signal gains the axes that make it a picture.
        new_axes = {0: (-2, -1), 1: (-2,)}.get(len(axes.replace("c", "", 1)), ())
        yield _Slab(*(np.expand_dims(part, new_axes) for part in moved))


def _scaled_pictures(
    original: Any, decoded: Any, peak: float | None, fill_value: Any, axes: str | None
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The original, its gradient and the error on the paper's scale, NaN where a sample does not count."""
    if peak is None:
        extent = _Extent()
        for slab in _slabs(original, original, fill_value):
            extent.include(slab.values())
        peak = extent.width or _PAPER_PEAK
    for slab in _slices(original, decoded, fill_value, axes):
        if slab.valid.any():
            height = _distance(slab.original, slab.values().min(keepdims=True))
            with np.errstate(over="ignore"):
                picture = np.where(slab.valid, height, np.nan) / peak * _PAPER_PEAK
                error = slab.signed_error() / peak * _PAPER_PEAK
            yield picture, np.sqrt(squared_gradient(picture)), error


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`abs(first - second)`, exact between integers."""
    common = np.result_type(first, second)
    if common.kind in "iu":
        return (np.maximum(first, second) - np.minimum(first, second)).view(f"u{common.itemsize}")
    if any(part.dtype.kind in "iu" and part.itemsize == 8 for part in (first, second)):
        if "f" not in (first.dtype.kind, second.dtype.kind):
            return np.abs(first.astype(object) - second.astype(object))
        whole, real = (first, second) if second.dtype.kind == "f" else (second, first)
        # Not every platform has a float that holds 64 bits, so what rounding drops is added back.
        rounded, low = whole.astype(np.float64), whole & 0xFFFFFFFF
        dropped = (whole - low).astype(np.float64) - rounded + low
        with np.errstate(over="ignore", invalid="ignore"):
            return np.abs(rounded - real + dropped).astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.abs(np.subtract(first, second, dtype=np.result_type(common, np.float64))).astype(np.float64)


def _norm(errors: np.ndarray) -> float:
    """The root of the sum of squares, scaled so that no square overflows or vanishes."""
    sizes = np.abs(errors, dtype=np.float64, casting="unsafe")
    largest = float(sizes.max(initial=0))
    if largest in (0, math.inf):
        return largest
    sizes /= largest
    return largest * math.sqrt(np.square(sizes, out=sizes).sum())


def _decibels(peak: float, norm: float, count: int) -> float:
    if norm == 0:
        return math.inf
    if peak == 0:
        return -math.inf
    return 20 * (math.log10(peak) - math.log10(norm)) + 10 * math.log10(count)


def _check_positive(**options: float | None) -> None:
    for name, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise ValueError(f"{name} must be a positive number, not {value!r}")
