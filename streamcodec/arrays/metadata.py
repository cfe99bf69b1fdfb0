"""What is known about an array besides its samples. `spec/metadata.md` defines each field."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamcodec.arrays.companions import AxisValues, Companion
from streamcodec.arrays.units import factor
from streamcodec.container.header import default_axes

Vector = tuple[float, ...]
WORLD_AXES: dict[str, Vector] = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}
EVEN_TOLERANCE = 0.02  # of a step: scanners round positions to a few decimals


def vector(values: ArrayLike) -> Vector:
    """A point or direction with three components; those of a plane get a zero."""
    components = [float(value) + 0.0 for value in np.ravel(values)]
    return (*components, 0.0, 0.0)[:3]


def positive(value: Any) -> float | None:
    """A header's spacing, or None where it holds zero, NaN or nothing."""
    return abs(float(value)) if value is not None and 0 < abs(float(value)) < np.inf else None


def is_even(coordinates: ArrayLike) -> bool:
    values = np.asarray(coordinates, float)
    line, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    return len(values) < 2 or bool(np.abs(values - line).max() <= EVEN_TOLERANCE * abs(step))


@dataclass(frozen=True)
class Axis:
    """One axis of an array. `letter` is x, y or z for space, t for time and c for channels."""

    letter: str
    name: str | None = None
    spacing: float | None = None
    unit: str | None = None
    direction: Vector | None = None
    coordinates: tuple[Any, ...] | None = None
    # Further coordinates by their names, such as the gradient of each volume of a diffusion series.
    auxiliary: Mapping[str, tuple[Any, ...]] = field(default_factory=dict, hash=False)

    @property
    def is_spatial(self) -> bool:
        return self.letter in WORLD_AXES

    @property
    def offsets(self) -> NDArray[np.float64] | None:
        """How far each sample lies from the first, if the coordinates say so."""
        if not self.coordinates or isinstance(self.coordinates[0], str):
            return None
        return np.asarray(self.coordinates, float) - self.coordinates[0]

    @property
    def step(self) -> float | None:
        """The mean distance from one sample to the next; negative where the coordinates fall."""
        offsets = self.offsets
        if offsets is None or not positive(offsets[-1]):
            return self.spacing
        return float(offsets[-1]) / (len(offsets) - 1)

    @property
    def heading(self) -> NDArray[np.float64]:
        """The unit vector along a spatial axis."""
        return np.array(self.direction or WORLD_AXES[self.letter])

    @property
    def stride(self) -> NDArray[np.float64]:
        """The vector from one sample to the next along a spatial axis."""
        return self.heading * (self.step or 1.0)

    def along(self, stride: ArrayLike) -> Axis:
        """This axis with the spacing and direction of a vector; a null vector says nothing."""
        length = positive(np.linalg.norm(vector(stride)))
        if length is None:
            return self
        # The last digit of a turned vector's length is noise, which would show as a spacing of 0.4999...
        return replace(self, spacing=float(f"{length:.15g}"), direction=vector(np.divide(stride, length)))

    def in_unit(self, unit: str | None) -> Axis:
        """This axis in another unit, if its own can be converted to that."""
        scale = factor(self.unit, unit)
        if scale is None:
            return self
        coordinates = self.coordinates
        if coordinates and self.offsets is not None:
            coordinates = tuple(value * scale for value in coordinates)
        spacing = self.spacing and self.spacing * scale
        return replace(self, unit=unit, spacing=spacing, coordinates=coordinates)


@dataclass(frozen=True, eq=False)
class Metadata:
    """`slope` and `intercept` have no axes, or the array's leading ones if they differ by slice."""

    axes: tuple[Axis, ...]
    position: Vector | None = None
    slope: NDArray[np.float64] = field(default_factory=lambda: np.array(1.0))
    intercept: NDArray[np.float64] = field(default_factory=lambda: np.array(0.0))
    value_units: str | None = None
    fill_value: int | float | None = None
    palette: NDArray[np.uint16] | None = None
    extra: Mapping[str, Any] = field(default_factory=dict)
    blobs: Mapping[str, bytes] = field(default_factory=dict)
    companions: Mapping[str, Companion] = field(default_factory=dict)
    lossy_history: tuple[str, ...] = ()  # the lossy codings that the samples have been through, oldest first

    @classmethod
    def plain(cls, letters: str) -> Metadata:
        return cls(tuple(Axis(letter) for letter in letters))

    @property
    def letters(self) -> str:
        return "".join(axis.letter for axis in self.axes)

    @property
    def spatial_axes(self) -> list[Axis]:
        """The spatial axes, fastest first, as headers list them."""
        return [axis for axis in reversed(self.axes) if axis.is_spatial]

    @property
    def axis_values(self) -> AxisValues:
        return {axis.name: axis.coordinates for axis in self.axes if axis.name and axis.coordinates}

    @property
    def length_unit(self) -> str | None:
        """The unit of `position`: that of the fastest spatial axis."""
        return next((axis.unit for axis in self.spatial_axes), None)

    @property
    def is_oriented(self) -> bool:
        return any(axis.direction for axis in self.axes)

    @property
    def is_placed(self) -> bool:
        return self.position is not None or self.is_oriented

    @property
    def is_scaled(self) -> bool:
        return bool(np.any(self.slope != 1) or np.any(self.intercept != 0))

    @property
    def is_scaled_by_slice(self) -> bool:
        return bool(self.slope.ndim or self.intercept.ndim)

    @property
    def other_missing(self) -> list[int | float]:
        """The numbers that CF's `missing_value` names beside the fill value, and no codec knows of."""
        stated = self.extra.get("missing_value")
        numbers = [
            n for n in (stated if isinstance(stated, list) else [stated]) if isinstance(n, int | float)
        ]
        return [number for number in numbers if number != self.fill_value and not math.isnan(number)]

    def axis(self, letter: str) -> Axis:
        """The fastest axis with this letter, or a blank one."""
        return next((axis for axis in reversed(self.axes) if axis.letter == letter), Axis(letter))

    def with_letters(self, letters: str) -> Metadata:
        """The axes renamed; those that stay spatial keep their place in the world."""
        axes = []
        for axis, letter in zip(self.axes, letters, strict=True):
            is_kept = self.is_placed and axis.is_spatial and letter in WORLD_AXES
            axes.append(replace(axis, letter=letter, direction=vector(axis.heading) if is_kept else None))
        return replace(self, axes=tuple(axes))

    def with_scaling(self, slope: ArrayLike, intercept: ArrayLike) -> Metadata:
        return replace(self, slope=_collapsed(slope), intercept=_collapsed(intercept))

    def after_loss(self, coding: str) -> Metadata:
        """With one more step in the lossy history, such as "JPEG"."""
        return replace(self, lossy_history=(*self.lossy_history, coding))

    def in_length_unit(self, unit: str | None) -> Metadata:
        """The same geometry in another unit, as far as its own units can be converted."""
        scale = factor(self.length_unit, unit) or 1.0
        return replace(
            self,
            axes=tuple(axis.in_unit(unit) if axis.is_spatial else axis for axis in self.axes),
            position=self.position and vector(np.multiply(self.position, scale)),
        )

    def affine(self) -> NDArray[np.float64]:
        """The 4x4 matrix from spatial indices, fastest first, to the world, in `length_unit`."""
        strides = [axis.stride for axis in self.in_length_unit(self.length_unit).spatial_axes]
        while len(strides) < 3:
            strides.append(_perpendicular(strides))
        matrix = np.eye(4)
        matrix[:3] = np.transpose([*strides, self.position or (0, 0, 0)])
        return matrix

    def to_attrs(self) -> dict[str, Any]:
        """The `attrs` of an `.sbc` file. The letters, the fill value and the blobs go beside them."""
        units: Any = [axis.unit for axis in self.axes]
        if units == [self.length_unit if axis.is_spatial else None for axis in self.axes]:
            units = self.length_unit
        standard = {
            "dimension_names": [axis.name for axis in self.axes],
            "spacing": [axis.spacing for axis in self.axes],
            "units": units,
            "coordinates": [axis.coordinates and list(axis.coordinates) for axis in self.axes],
            "auxiliary_coordinates": [_auxiliary_lists(axis) for axis in self.axes],
            "position": self.position and list(self.position),
            "orientation": {axis.letter: list(axis.direction) for axis in self.axes if axis.direction},
            "slope": self.slope.tolist() if self.is_scaled else None,
            "intercept": self.intercept.tolist() if self.is_scaled else None,
            "value_units": self.value_units,
            "palette": None if self.palette is None else self.palette.tolist(),
            "lossy_history": list(self.lossy_history),
        }
        return {**self.extra, **{key: value for key, value in standard.items() if not _is_blank(value)}}


def default_letters(shape: Sequence[Any]) -> str:
    """The letters of an array that says nothing about its axes."""
    return default_axes(tuple(shape[1:])) if shape else ""


def fill_letters(known: Sequence[str | None]) -> str:
    """Make the unknown axes spatial, fastest first, and those beyond the third time."""
    free = [letter for letter in "zyx" if letter not in known]
    letters: list[str] = []
    for letter in reversed(known):
        if letter is None or (letter in WORLD_AXES and letter in letters):
            letter = free.pop() if free else "t"
        letters.append(letter)
    return "".join(reversed(letters))


def _auxiliary_lists(axis: Axis) -> dict[str, list[Any]] | None:
    lists = {
        name: [list(entry) if isinstance(entry, tuple) else entry for entry in entries]
        for name, entries in axis.auxiliary.items()
    }
    return lists or None


def _collapsed(values: ArrayLike) -> NDArray[np.float64]:
    array = np.array(values, float)
    return np.array(array.flat[0]) if array.size and np.all(array == array.flat[0]) else array


def _perpendicular(strides: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
    if not strides:
        return np.array(WORLD_AXES["x"])
    if len(strides) == 2:
        normal = np.cross(strides[0], strides[1])
    else:
        normal = np.cross(WORLD_AXES["z" if strides[0][:2].any() else "y"], strides[0])
    return normal / (np.linalg.norm(normal) or 1.0)


def _is_blank(value: Any) -> bool:
    return all(item is None for item in value) if isinstance(value, list | dict) else value is None
