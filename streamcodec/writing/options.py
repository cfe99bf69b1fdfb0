"""The options that `write`, `encode` and `Writer` share, checked before anything is written."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypedDict, cast

import numpy as np
from numpy.typing import DTypeLike

from streamcodec.arguments import CodebookFile, Progress, given, whole, worker_count
from streamcodec.arrays.metadata import Metadata
from streamcodec.codecs.interface import DEFAULT_EFFORT, MAX_EFFORT
from streamcodec.codecs.registry import Choice, choose
from streamcodec.container import schemas
from streamcodec.container.grid import narrowed
from streamcodec.container.header import Guarantee, Header, are_valid_axes, default_axes
from streamcodec.container.limits import Limits, limits_or_default
from streamcodec.container.metadata import attrs_to_bytes, blobs_to_bytes
from streamcodec.errors import warn
from streamcodec.reading.codebooks import Codebook, codebook_for
from streamcodec.tile.encode.candidates import is_direct
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.writing.tiling import default_tile

_BOUNDS = ("max_error", "max_relative_error")
_MOST_AXES = 8
_LONGEST_CODEC_TEXT = 1024


class WriteKeywords(TypedDict, total=False):
    """The options as callers pass them. None stands for the default."""

    codec: Any
    max_error: float | None
    max_relative_error: float | None
    psnr: float | None
    peak: float | None
    bits: float | None
    fill_value: Any
    axes: str | None
    attrs: Mapping[str, Any] | None
    blobs: Mapping[str, bytes] | None
    tile: Sequence[int] | None
    levels: int | None
    effort: int | None
    threads: int | None
    codebook: CodebookFile | None
    limits: Limits | None
    progress: Progress | None
    storage_options: Mapping[str, Any] | None


@dataclass(frozen=True)
class WriteOptions:
    """The options once they are checked, and what follows from them: the header and the tiles' recipe."""

    codec: Any = None
    max_error: float | None = None
    max_relative_error: float | None = None
    psnr: float | None = None
    peak: float | None = None
    bits: float | None = None
    fill_value: Any = None
    axes: str | None = None
    attrs: Mapping[str, Any] | None = None
    blobs: Mapping[str, bytes] | None = None
    tile: Sequence[int] | None = None
    levels: int = 0
    effort: int = DEFAULT_EFFORT
    threads: int | None = None
    codebook: CodebookFile | None = None
    limits: Limits | None = None
    progress: Progress | None = None
    storage_options: Mapping[str, Any] | None = None
    replaces_attrs: bool = False  # an append writes even empty ones, so that the file's old ones go

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> WriteOptions:
        return cls(**given(keywords, WriteKeywords))

    def __post_init__(self) -> None:
        for name in (*_BOUNDS, "psnr", "peak", "bits"):
            object.__setattr__(self, name, _amount(name, getattr(self, name), may_be_zero=name in _BOUNDS))
        if (self.max_relative_error or 0) >= 1:
            raise ValueError(
                f"max_relative_error must be under 1, not {self.max_relative_error:g}: 0.01 stands for 1%"
            )
        for other in ("psnr", *_BOUNDS):
            if self.bits is not None and getattr(self, other) is not None:
                raise ValueError(f"bits and {other} conflict: give a size or a quality, not both")
        if self.peak is not None and self.psnr is None:
            raise ValueError("peak has a meaning only together with psnr")
        object.__setattr__(self, "levels", whole("levels", self.levels, 0, schemas.MAX_LEVEL))
        object.__setattr__(self, "effort", whole("effort", self.effort, 1, MAX_EFFORT))
        worker_count(self.threads)
        if self.progress is not None and not callable(self.progress):
            raise TypeError("progress must be a function of (done, total)")
        _ = self.choice, self.metadata

    @cached_property
    def choice(self) -> Choice | None:
        return None if self.codec is None else choose(self.codec)

    @cached_property
    def checked_limits(self) -> Limits:
        return limits_or_default(self.limits)

    @cached_property
    def given_codebook(self) -> Codebook | None:
        return codebook_for(self.choice, self.codebook, self.checked_limits)

    @cached_property
    def metadata(self) -> list[tuple[int, bytes]]:
        """The type and payload of each record of attributes or blobs."""
        records = []
        if self.attrs is not None:
            payload = attrs_to_bytes(self.attrs, self.checked_limits)
            if self.attrs or self.replaces_attrs:
                records.append((schemas.ATTRS, payload))
        if self.blobs is not None:
            records += [(schemas.BLOB, blob) for blob in blobs_to_bytes(self.blobs, self.checked_limits)]
        return records

    @property
    def has_lossy_codec(self) -> bool:
        """Whether a codec is named that loses something even without a target."""
        return bool(self.choice and self.choice.codec.lossy_by_default)

    @property
    def is_bounded(self) -> bool:
        """Whether each sample may change, but only within a bound."""
        return bool(self.max_error or self.max_relative_error)

    @property
    def is_lossy(self) -> bool:
        """Whether anything may be lost, in samples of some dtype. A bound of 0 overrules all else."""
        if 0 in (self.max_error, self.max_relative_error):
            return False
        return self.has_lossy_codec or self.is_bounded or self.psnr is not None or self.bits is not None

    @property
    def needs_survey(self) -> bool:
        """Whether the samples must be seen once before the first tile can be coded."""
        has_target = self.psnr is not None or self.bits is not None
        return has_target or bool(self.choice and self.choice.codec.uses_array_range)

    def keywords(self) -> WriteKeywords:
        return cast(WriteKeywords, {name: getattr(self, name) for name in WriteKeywords.__annotations__})

    def with_metadata(self, metadata: Metadata) -> WriteOptions:
        """These options, with a source's axes, fill value, attributes and blobs where they give none."""
        if isinstance(self.axes, str) and len(self.axes) == len(metadata.axes):
            metadata = metadata.with_letters(self.axes.lower())
        if self.fill_value is not None:
            metadata = dataclasses.replace(metadata, fill_value=self.fill_value)
        if (self.is_bounded or self.psnr or self.bits) and (others := metadata.other_missing):
            warn(f"only the fill value is kept exactly, so samples of `missing_value` {others} may change")
        return dataclasses.replace(
            self,
            axes=metadata.letters if self.axes is None else self.axes,
            fill_value=metadata.fill_value,
            attrs={**metadata.to_attrs(), **(self.attrs or {})},
            blobs={**metadata.blobs, **(self.blobs or {})},
        )

    def header(self, shape: tuple[Any, ...], dtype: DTypeLike) -> Header:
        """The header of an array, whose length may be None. With `psnr`, the peak is 0 until it is known."""
        dtype, limits = sample_type(dtype), self.checked_limits
        if len(shape) > (most_axes := min(_MOST_AXES, limits.axes)):
            raise ValueError(f"an array may have at most {most_axes} axes, not {len(shape)}")
        length, slice_shape = (shape[0], shape[1:]) if shape else (1, ())
        axes = self._axes(shape)
        header = Header(
            dtype=dtype,
            axes=axes,
            slice_shape=slice_shape,
            tile=self._tile(length, slice_shape, axes, dtype),
            announced=length,
            levels=self.levels if set(axes) & set("xyz") else 0,
            guarantee=self._guarantee(dtype),
            fill_value=_fill_sample(self.fill_value, dtype),
            codec=str(self.choice or ""),
        )
        if (samples := math.prod(header.tile)) > self._most_tile_samples:
            raise ValueError(
                f"tile has {samples:,} samples; the limit tile_samples is {limits.tile_samples:,}, "
                f"and the format allows {schemas.MAX_TILE_SAMPLES:,}"
            )
        if header.grid().tiles_per_slab >= 2**32 or len(header.codec) > _LONGEST_CODEC_TEXT:
            raise ValueError("tile is too small for slices of this size, or codec has too many options")
        return header

    def recipe(self, header: Header) -> Recipe:
        bound = 0.0 if header.guarantee.lossless else header.guarantee.max_error
        recipe = Recipe(header.slab_axes, self.choice, bound, header.fill_value, self.effort)
        return dataclasses.replace(recipe, max_relative_error=header.guarantee.max_relative_error)

    def inherited(self, header: Header) -> WriteOptions:
        """These options for appending to a file, whose promises they may repeat but not change."""
        stated = dataclasses.asdict(header.guarantee) | {"axes": header.axes, "levels": header.levels}
        stated |= {"fill_value": header.fill_value, "tile": header.tile}
        asked = dataclasses.asdict(self._guarantee(header.dtype))
        asked["axes"] = self.axes and self._axes(header.shape(0))
        asked["levels"] = self.levels if set(header.axes) & set("xyz") else 0
        asked["fill_value"] = _fill_sample(self.fill_value, header.dtype)
        if self.tile is not None:
            asked["tile"] = self._tile(None, header.slice_shape, header.axes, header.dtype)
        for name, value in asked.items():
            is_given = getattr(self, name, None) is not None and (name != "levels" or value)
            if is_given and repr(value) != repr(stated[name]):
                raise ValueError(
                    f"{name}={getattr(self, name)!r} differs from the file's, {stated[name]!r} "
                    f"({header.guarantee}): an append inherits it"
                )
        return dataclasses.replace(self, codec=self.codec or header.codec or None)

    def _guarantee(self, dtype: np.dtype) -> Guarantee:
        smallest_error = math.ulp(0.0) if dtype.kind in "fc" else 1
        is_exact = self.max_error is not None and self.max_error < smallest_error
        has_target = any(getattr(self, name) is not None for name in (*_BOUNDS, "psnr", "bits"))
        if is_exact or self.max_relative_error == 0 or not (has_target or self.has_lossy_codec):
            return Guarantee()
        peak = None if self.psnr is None else self.peak or 0.0
        return Guarantee(False, self.max_error, self.psnr, peak, self.bits, self.max_relative_error)

    def _axes(self, shape: tuple[Any, ...]) -> str:
        if self.axes is None:
            return default_axes(shape[1:]) if shape else ""
        if not isinstance(self.axes, str):
            raise TypeError(f"axes must be text such as 'zyx', not {type(self.axes).__name__}")
        if len(self.axes) != len(shape) or not are_valid_axes(self.axes.lower()):
            raise ValueError(
                f"axes={self.axes!r} must have a letter for each of the {len(shape)} axes: "
                "x, y or z for space (each at most once), t for time, c for channels"
            )
        return self.axes.lower()

    @property
    def _most_tile_samples(self) -> int:
        return min(self.checked_limits.tile_samples, schemas.MAX_TILE_SAMPLES)

    def _tile(
        self, length: int | None, slice_shape: tuple[int, ...], axes: str, dtype: np.dtype
    ) -> tuple[int, ...]:
        most_samples = self._most_tile_samples
        if self.tile is None:
            planar = bool(self.choice and self.choice.codec.planar)
            is_quick = self.psnr is None and self.bits is None and is_direct(self.choice, self.effort)
            default = (
                default_tile(length, slice_shape, axes, dtype.itemsize, planar, is_quick) if axes else ()
            )
            return narrowed(default, most_samples)
        if np.ndim(self.tile) != 1 or len(self.tile) != len(axes):
            raise ValueError(f"tile must have an extent for each of the {len(axes)} axes, not {self.tile!r}")
        extents = [whole("an extent of tile", extent, 1, 2**32 - 1) for extent in self.tile]
        sizes = [2**32, *slice_shape]
        tile = [max(1, min(pair)) for pair in zip(extents, sizes, strict=False)]
        if length and math.prod(tile) > most_samples:
            tile[0] = min(tile[0], length)
        return tuple(tile)


def sample_type(dtype: DTypeLike) -> np.dtype:
    """The dtype in native byte order, if the format has it."""
    dtype = np.dtype(dtype)
    if dtype.name not in schemas.DTYPES:
        raise TypeError(f"dtype {dtype} cannot be stored; the format has {', '.join(schemas.DTYPES)}")
    return np.dtype(dtype.name)


def _amount(name: str, value: Any, may_be_zero: bool) -> float | None:
    if value is None:
        return None
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, not {value!r}")
    try:
        amount = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None
    if not (0 < amount < math.inf or (may_be_zero and amount == 0)):
        raise ValueError(
            f"{name} must be a finite number {'of 0 or more' if may_be_zero else 'above 0'}, not {value}"
        )
    if isinstance(value, numbers.Integral) and amount > int(value):
        return math.nextafter(amount, 0)  # a large integer must not be rounded up to a looser bound
    return amount


def _fill_sample(value: Any, dtype: np.dtype) -> Any:
    if value is None:
        return None
    if not isinstance(value, numbers.Number | np.bool_):
        raise TypeError(f"fill_value must be a number, not {value!r}")
    number: Any = value.item() if isinstance(value, np.generic) else value
    try:
        with np.errstate(all="ignore"):
            sample = dtype.type(number)
        if dtype.kind in "fc":  # it may be rounded, but not to zero or to infinity
            fits = np.isfinite(sample) == np.isfinite(complex(number)) and (sample == 0) == (number == 0)
        else:
            fits = sample.item() == number
    except (OverflowError, ValueError, TypeError):
        fits = False
    if not fits:
        raise ValueError(f"fill_value={value!r} is not a value that {dtype} can hold")
    return sample
