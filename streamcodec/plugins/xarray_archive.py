"""xarray: the arrays of an `.sbz` archive as one Dataset."""

from __future__ import annotations

import posixpath
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import xarray as xr

from streamcodec.arrays.companions import Companion
from streamcodec.container.manifest import ListedArray


class Part(NamedTuple):
    """One array of an archive as a Dataset of its own, and the variables of text that are kept beside it."""

    array: ListedArray
    dataset: xr.Dataset
    texts: Mapping[str, Companion]


def merged(parts: Sequence[Part]) -> xr.Dataset:
    """One Dataset, not yet decoded, from that of each array.

    Arrays that disagree on a dimension, as two DICOM series do, each get their own: `z`, then `z_7`.
    """
    variables: dict[Hashable, xr.Variable] = {}
    coordinates: dict[Hashable, xr.Variable] = {}
    sizes: dict[Hashable, int] = {}
    attributes: dict[Hashable, object] = {}
    for array, part, texts in sorted(parts, key=lambda part: part.array.role == "coordinate"):
        [own] = (part.variables[name] for name in part.data_vars)
        if array.role == "coordinate" and any(_holds(other, array, own) for other in parts):
            continue
        names = _new_names(array, part, sizes, coordinates)
        variables[array.name] = _renamed(own, names)
        for name, coordinate in part.coords.variables.items():
            coordinates.setdefault(names.get(name, name), _renamed(coordinate, names))
        for name, text in texts.items():
            variable = xr.Variable(text.dimensions, text.values, text.attributes)
            variables[posixpath.join(posixpath.dirname(array.name), name)] = _renamed(variable, names)
        for variable in (variables[array.name], *coordinates.values()):
            sizes |= variable.sizes
        attributes = part.attrs | attributes
    # A coordinate that describes no other array comes from its own.
    for array, _, _ in parts:
        found = variables.get(array.name) if array.role == "coordinate" else None
        if found is not None and (found.dims == (array.name,) or array.name in coordinates):
            coordinates[array.name] = variables.pop(array.name)
    for name in [name for name in variables if name in coordinates or name in sizes]:
        variables[f"{name}_values"] = variables.pop(name)
    return xr.Dataset(variables, xr.Coordinates(coordinates, indexes={}), attributes)


def _holds(other: Part, array: ListedArray, values: xr.Variable) -> bool:
    """Whether an array of data from the same group has brought this coordinate along."""
    listed, part, _ = other
    folder, name = posixpath.split(array.name)
    if listed.role == "coordinate" or not f"{posixpath.dirname(listed.name)}/".startswith(folder):
        return False
    return name in part.coords and part.coords[name].dims == values.dims


def _new_names(
    array: ListedArray,
    part: xr.Dataset,
    sizes: Mapping[Hashable, int],
    coordinates: Mapping[Hashable, xr.Variable],
) -> dict[Hashable, Hashable]:
    """Other names for those dimensions and coordinates of an array that mean something else already."""
    own = part.coords.variables
    clashing = {name for name, size in part.sizes.items() if sizes.get(name, size) != size}
    clashing |= {name for name in part.sizes if name in sizes and (name in own) != (name in coordinates)}
    clashing |= {n for n in own if n in coordinates and not own[n].equals(coordinates[n])}
    clashing |= {
        n for n in own if n in coordinates and own[n].attrs.get("units") != coordinates[n].attrs.get("units")
    }
    clashing |= {name for name in own if name in coordinates and clashing & set(own[name].dims)}
    return {name: f"{name}_{array.name}" for name in clashing}


def _renamed(variable: xr.Variable, names: Mapping[Hashable, Hashable]) -> xr.Variable:
    renamed = variable.to_base_variable().copy(deep=False)
    renamed.dims = tuple(names.get(name, name) for name in variable.dims)
    if chunks := variable.encoding.get("preferred_chunks"):
        renamed.encoding["preferred_chunks"] = {
            names.get(name, name): sizes for name, sizes in chunks.items()
        }
    return renamed
