"""The small arrays that describe another: its coordinates, their bounds, a grid mapping.

They are tied to the array by the names of its axes. An `.sbc` file keeps them in blobs. This module lies
below the encoder and the reader, so it is handed the functions that make and read those blobs.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamcodec.errors import warn

# Written files hold these names, so they never change.
LIST_BLOB = "xarray.json"
_VALUES_BLOB = "xarray-{}.sbc"

# The coordinates that `Metadata` holds for its axes, by their names.
AxisValues = Mapping[str, tuple[Any, ...]]


@dataclass(frozen=True, eq=False)
class Companion:
    """`values` are as stored: numbers, text, or the single bytes in which classic NetCDF spells text."""

    dimensions: tuple[str, ...]
    values: NDArray[Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    attribute_types: Mapping[str, str] = field(default_factory=dict)  # NumPy's names, which JSON loses
    is_coordinate: bool = True  # as xarray sees it: bounds and grid mappings are none

    def picked(self, keys: Mapping[str, int | slice]) -> Companion:
        """The part at an index or a slice along some dimensions. An index drops its dimension."""
        key = tuple(keys.get(name, slice(None)) for name in self.dimensions)
        kept = tuple(name for name, part in zip(self.dimensions, key, strict=True) if isinstance(part, slice))
        return replace(self, dimensions=kept, values=self.values[(*key, ...)])

    def repeats(self, name: str, axis_values: AxisValues) -> bool:
        """Whether its values are just those that its axis has."""
        return self.dimensions == (name,) and tuple(self.values.tolist()) == axis_values.get(name)


def as_type(values: Any, dtype: DTypeLike) -> NDArray[Any]:
    """Numbers in a type if they fit it. A preview's coordinates, which lie between others, may not."""
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or np.dtype(dtype).kind not in "biuf":
        return array
    with np.errstate(all="ignore"):
        converted = array.astype(dtype)
    return converted if np.array_equal(converted, array, equal_nan=True) else array


def to_blobs(
    companions: Mapping[str, Companion],
    axis_values: AxisValues,
    encode: Callable[[NDArray[Any]], bytes],
    most_bytes: float,
) -> dict[str, bytes]:
    """The blobs that keep the companions. Those that would pass `most_bytes` are left out, with a warning."""
    blobs: dict[str, bytes] = {}
    entries = {}
    for number, (name, companion) in enumerate(companions.items()):
        values = companion.values
        entry: dict[str, Any] = {"dims": companion.dimensions}
        if companion.repeats(name, axis_values):
            entry = {"dtype": values.dtype.str}
        elif values.dtype.kind == "U":
            entry["text"] = values.tolist()
        elif values.dtype.kind == "S":
            entry |= {"text": np.char.decode(values, "latin-1").tolist(), "dtype": values.dtype.str}
        elif len(encoded := encode(values)) <= most_bytes:
            entry["blob"] = _VALUES_BLOB.format(number)
            blobs[entry["blob"]] = encoded
            most_bytes -= len(encoded)
        else:
            warn(f"{name!r} is left out: its {len(encoded):,} bytes do not fit beside the samples")
            continue
        entry["attrs"] = companion.attributes
        if companion.attribute_types:
            entry["types"] = companion.attribute_types
        if not companion.is_coordinate:
            entry["is_coordinate"] = False
        entries[name] = entry
    return blobs | {LIST_BLOB: json.dumps(entries).encode()} if entries else {}


def from_blobs(
    blobs: Mapping[str, bytes],
    axis_values: AxisValues,
    sizes: Mapping[str, int | None],
    decode: Callable[[bytes], NDArray[Any]],
) -> dict[str, Companion]:
    """The companions that still fit an array whose named axes have these sizes."""
    companions = {}
    for name, entry in json.loads(blobs.get(LIST_BLOB, b"{}")).items():
        dimensions = tuple(entry.get("dims", [name]))
        if "blob" in entry:
            values = decode(blobs[entry["blob"]])
        elif "text" in entry:
            values = np.array(entry["text"], str)
            if "dtype" in entry:
                values = np.char.encode(values, "latin-1").astype(entry["dtype"])
        elif name in axis_values:
            values = as_type(axis_values[name], entry["dtype"])
        else:
            continue
        pairs = zip(dimensions, values.shape, strict=False)
        if values.ndim != len(dimensions) or any(sizes.get(d) not in (None, size) for d, size in pairs):
            warn(f"the coordinate {name!r} is left out: it no longer has the array's shape")
            continue
        types, is_coordinate = dict(entry.get("types", {})), entry.get("is_coordinate", True)
        companions[name] = Companion(dimensions, values, dict(entry["attrs"]), types, is_coordinate)
    return companions


def is_companion_blob(name: str) -> bool:
    return name == LIST_BLOB or re.fullmatch(_VALUES_BLOB.format(r"\d+"), name) is not None
