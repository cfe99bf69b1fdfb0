"""One tile's samples, and what is known about them before a codec is picked."""

from __future__ import annotations

import math

import numpy as np

from streamcodec.codecs.interface import Substreams
from streamcodec.kernels.fast import Rows
from streamcodec.lazy import cached_property
from streamcodec.tile.encode.candidates import Use, serves
from streamcodec.tile.encode.recipe import Recipe, ValueRange
from streamcodec.tile.encode.scale import JUST_UNDER
from streamcodec.tile.encode.verdict import looks_like_labels
from streamcodec.tile.stages.exact import (
    ExactSamples,
    count_unmarked,
    either,
    fills_its_range,
    find_missing,
    find_outliers,
    is_fill,
)
from streamcodec.tile.stages.planes import block_shape, planes_first


class Samples:
    """A tile folded to `(plane, z, y, x)`. Each fact about it is worked out once, when first asked for."""

    def __init__(self, tile: np.ndarray, recipe: Recipe):
        self.recipe = recipe
        if not tile.dtype.isnative:
            tile = tile.astype(tile.dtype.newbyteorder("="))
        # The caller's samples as real numbers, with their axes in the block's order; and the block's shape.
        self.view = planes_first(tile, recipe.axes)
        self.shape = block_shape(self.view, recipe.axes)
        self.is_float = self.view.dtype.kind == "f"
        # The real numbers in a sample.
        self.parts = 2 if tile.dtype.kind == "c" else 1

    @cached_property
    def values(self) -> np.ndarray:
        """One copy out of the slab, since later passes are several times quicker over contiguous values."""
        values = np.require(self.view, requirements=["C", "A"]).reshape(self.shape)
        if values.dtype.kind == "b":  # NumPy takes any non-zero byte for True
            return values.view(np.uint8) != 0
        return values

    @property
    def lossless_values(self) -> np.ndarray:
        """`values`; but labels are read only once, so they stay where they lie."""
        if self.view.dtype.kind in "iu" and self.is_labels is not False:
            return self.view.reshape(self.shape)
        return self.values

    @cached_property
    def missing(self) -> np.ndarray | None:
        """NaN, infinities and the fill value: left out of every statistic."""
        if self.recipe.fill_value is None and (not self.is_float or self.plain_range):
            return None
        return find_missing(self.values, self.recipe.fill_value, self.parts == 2)

    @cached_property
    def is_labels(self) -> bool | None:
        """Whether the tile is a segmentation or a mask; None if it is too plain to tell."""
        if self.view.dtype.kind == "b" or serves(self.recipe.choice, Use.LABELS):
            return True
        return not self.is_float and looks_like_labels(self.view.reshape(self.shape))

    @cached_property
    def count(self) -> float:
        """How many samples are not missing."""
        return count_unmarked(self.view, self.missing) / self.parts

    @cached_property
    def value_range(self) -> ValueRange | None:
        if self.missing is None and self.plain_range:
            return self.plain_range
        return self._range_without(self.missing)

    @cached_property
    def plain_range(self) -> ValueRange | None:
        """The range by a kernel's one pass over `view`; None if it cannot, or a sample is not finite.

        A search sets this from its survey (`writing/kept.py`), to spare the pass.
        """
        dtype = self.view.dtype
        if dtype.kind == "b" or not (rows := Rows.of(self.view, self.shape)):
            return None
        unsigned = f"u{dtype.itemsize}"
        if self.is_float:
            nan = np.array(math.nan, dtype).view(unsigned).item()
            survey = rows.survey((nan, nan), np.empty(self.shape, np.uint8))
        else:
            survey = rows.survey()
        if survey.has_missing:
            return None
        low, high = np.array([survey.low, survey.high], unsigned).view(dtype).tolist()
        return ValueRange(low + 0, high + 0)  # as in `_range_without`

    @cached_property
    def set_aside(self) -> np.ndarray | None:
        """What a lossy codec does not get: missing samples, and far outliers that would spoil its scale."""
        choice = self.recipe.choice
        # The array's range includes the outliers, so setting them aside would make its scale no finer.
        if not self.is_float or (choice and choice.codec.uses_array_range):
            return self.missing
        whole = self.value_range
        if self.missing is None and whole and fills_its_range(self.view, whole.low, whole.high):
            return None
        return find_outliers(self.values, self.missing)

    @cached_property
    def coded_range(self) -> ValueRange | None:
        """The range of what is not set aside."""
        return self.value_range if self.set_aside is self.missing else self._range_without(self.set_aside)

    @cached_property
    def set_aside_substreams(self) -> Substreams:
        if self.set_aside is None:
            return {}
        return ExactSamples.of(self.values, self.set_aside).substreams("missing", self.recipe.context)

    @property
    def max_error(self) -> float | None:
        """The bound on each real number."""
        bound = self.recipe.max_error
        return bound if bound is None or self.parts == 1 else bound / math.sqrt(2) * JUST_UNDER

    def shrink(self) -> None:
        """Let go of the facts that are as large as the tile."""
        for name in ("values", "missing", "set_aside"):
            if vars(self).get(name) is not None:
                del vars(self)[name]

    def faults(self, decoded: np.ndarray) -> np.ndarray | None:
        """Where a decoded sample breaks a float's bound or passes for the fill value; None if nowhere."""
        faults = None
        if self.max_error is not None and self.is_float:
            with np.errstate(all="ignore"):
                faults = ~(np.abs(np.subtract(decoded, self.values, dtype=float)) <= self.max_error)
        if self.recipe.fill_value is not None:
            faults = either(faults, is_fill(decoded, self.recipe.fill_value))
        if faults is not None and self.set_aside is not None:
            faults &= ~self.set_aside
        return faults if faults is not None and faults.any() else None

    def squared_error(self, decoded: np.ndarray) -> float:
        """The sum over what is not set aside, in the recipe's units."""
        with np.errstate(all="ignore"):
            if decoded.dtype.kind in "iu" and decoded.itemsize == 8:
                distance = np.maximum(decoded, self.values) - np.minimum(decoded, self.values)
                errors = distance.view(np.uint64).astype(float, order="C")
            else:
                errors = np.subtract(decoded, self.values, dtype=float, order="C")
            if self.set_aside is not None:
                errors[self.set_aside] = 0
            errors /= self.recipe.unit
            return float(np.einsum("i,i", errors.ravel(), errors.ravel()))

    def _range_without(self, mask: np.ndarray | None) -> ValueRange | None:
        present = self.values if mask is None else self.values[~mask]
        if not present.size:
            return None
        # Adding 0 turns -0.0 into 0.0, whichever of the two the reduction happened to pick.
        return ValueRange(present.min().item() + 0, present.max().item() + 0)
