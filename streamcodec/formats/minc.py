"""MINC, a convention for brain scans within classic NetCDF (version 1) or HDF5 (version 2)."""

from __future__ import annotations

import posixpath
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import WORLD_AXES, Axis, Metadata, fill_letters, positive, vector
from streamcodec.arrays.source import ArraySource, from_array
from streamcodec.arrays.units import standard_unit
from streamcodec.formats.base.variables import Variable, as_unsigned

IMAGE_OF_VERSION_2 = "minc-2.0/image/0/image"
SPACES = {f"{letter}space": direction for letter, direction in WORLD_AXES.items()}
OTHER_LETTERS = {"time": "t", "vector_dimension": "c"}
RAS_TO_LPS = np.array([-1, -1, 1])


def find_image(variables: Sequence[Variable], dataset: str | None) -> Variable | None:
    """The image, if the file is MINC and no other array is asked for."""
    for variable in variables:
        is_version_1 = variable.name == "image" and SPACES.keys() & set(variable.dimensions)
        is_wanted = dataset is None or dataset.strip("/") == variable.name
        if is_wanted and (is_version_1 or variable.name == IMAGE_OF_VERSION_2):
            return variable
    return None


def source_of(
    image: Variable, variables: Sequence[Variable], chunks: Sequence[int] | None = None
) -> ArraySource:
    """The image with its geometry and scaling, and without the other headers, which name the patient."""
    folders = (posixpath.dirname(image.name), "minc-2.0/dimensions")
    named = {posixpath.basename(v.name): v for v in variables if posixpath.dirname(v.name) in folders}
    is_version_2 = image.name == IMAGE_OF_VERSION_2
    names = image.attributes["dimorder"].split(",") if is_version_2 else image.dimensions
    metadata = _geometry([str(name) for name in names[: image.array.ndim]], named)
    source = from_array(image.array, metadata, chunks=tuple(chunks or ()))
    default_sign = "unsigned" if source.dtype.itemsize == 1 else "signed"
    if not is_version_2 and image.attributes.get("signtype", default_sign).startswith("unsigned"):
        source = as_unsigned(source)
    if source.dtype.kind not in "iu":
        return source
    scaling = _scaling(image.attributes, np.iinfo(source.dtype), named)
    return replace(source, metadata=metadata.with_scaling(*scaling))


def _geometry(names: Sequence[str], named: Mapping[str, Variable]) -> Metadata:
    letters = fill_letters([OTHER_LETTERS.get(name) for name in names])
    axes, position = [], np.zeros(3)
    for letter, name in zip(letters, names, strict=True):
        stated = named[name].attributes if name in named else {}
        step, start = (np.ravel(stated.get(key, usual))[0] for key, usual in (("step", 1), ("start", 0)))
        axis = Axis(
            letter, name, None if letter == "c" else positive(step), standard_unit(stated.get("units"))
        )
        if str(stated.get("spacing")).startswith("irregular") and named[name].array.shape:
            coordinates = np.asarray(named[name].array[...], float).tolist()
            axis, step, start = replace(axis, spacing=None, coordinates=tuple(coordinates)), 1, coordinates[0]
        if name in SPACES:
            direction = RAS_TO_LPS * stated.get("direction_cosines", SPACES[name])
            axis = replace(axis, direction=axis.along(step * direction).direction, unit=axis.unit or "mm")
            position += start * direction
        axes.append(axis)
    return Metadata(tuple(axes), vector(position))


def _scaling(
    stated: Mapping[str, Any], limits: np.iinfo[Any], named: Mapping[str, Variable]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The slope and intercept that map the valid stored numbers to each slice's own range of values."""
    usual = (stated.get("valid_min", limits.min), stated.get("valid_max", limits.max))
    low, high = np.sort(np.array(stated.get("valid_range", usual), float).ravel())
    least, most = (
        np.asarray(named[name].array[...] if name in named else default, float)
        for name, default in (("image-min", 0), ("image-max", 1))
    )
    slope = (most - least) / ((high - low) or 1)
    return slope, least - low * slope
