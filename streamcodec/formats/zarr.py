"""Zarr 2 and 3 in a local folder, OME-Zarr among them. Zarr 3 is written."""

from __future__ import annotations

import base64
import math
import posixpath
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.arrays.metadata import Axis, Metadata, fill_letters, positive, vector
from streamcodec.arrays.source import SLAB_BYTES, ArraySource
from streamcodec.arrays.units import standard_unit
from streamcodec.errors import import_extra, warn
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.variables import Variable, attributes_of, choose, metadata_of, source_of

CHUNK_SAMPLES = 1 << 20  # each chunk is a file: few enough files, and a small read stays cheap
DEEPEST_CHUNK = 64  # so that reading one slice does not unpack many more


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    zarr = import_extra("zarr", "zarr")
    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    nodes = {"": root} | ({} if isinstance(root, zarr.Array) else dict(root.members(max_depth=None)))
    variables = [
        _variable(name, node) for name, node in sorted(nodes.items()) if isinstance(node, zarr.Array)
    ]
    levels = _ome_levels(nodes)
    coarser = {name for name, (_, index) in levels.items() if index and options.dataset is None}
    labels = {name for name in levels if "labels" in name.split("/")[:-1] and options.dataset is None}
    if labels == levels.keys():
        labels = set()
    chosen = choose([v for v in variables if v.name not in coarser | labels], options.dataset, path)
    if labels:
        warn(f"the labels in {path} are left out; --dataset {min(labels - coarser)} reads them")
    metadata = metadata_of(chosen, variables, dict(root.attrs))
    if chosen.name in levels:
        metadata = _with_ome_axes(metadata, *levels[chosen.name])
    return source_of(chosen, metadata, chosen.array.chunks)


def write(source: ArraySource, path: Path) -> None:
    zarr, attributes = import_extra("zarr", "zarr"), attributes_of(source.metadata)
    has_names = any(axis.name for axis in source.metadata.axes)
    array = zarr.create_array(
        zarr.storage.LocalStore(path),
        shape=source.shape,
        dtype=source.dtype,
        chunks=_chunks(source),
        dimension_names=attributes.pop("dimension_names") if has_names else None,
        attributes=attributes,
        fill_value=source.metadata.fill_value,
        config={"write_empty_chunks": source.dtype.kind in "fc"},  # -0.0 would pass for an empty chunk's 0.0
    )
    for box, piece in source.pieces():
        array[box] = piece
        del piece


def _variable(name: str, array: Any) -> Variable:
    layout, attributes = array.metadata.to_dict(), dict(array.attrs)
    # xarray keeps its no-data value in the fill value in Zarr 2, and as the base 64 of a double in Zarr 3.
    if "_ARRAY_DIMENSIONS" in attributes and layout["fill_value"] is not None:
        attributes.setdefault("_FillValue", np.asarray(array.fill_value).item())
    if isinstance(text := attributes.get("_FillValue"), str) and len(text) == 12 and array.dtype.kind == "f":
        [attributes["_FillValue"]] = struct.unpack("<d", base64.b64decode(text))
    dimensions = layout.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS", ())
    return Variable(name, array, attributes, dimensions)


def _ome_levels(nodes: dict[str, Any]) -> dict[str, tuple[dict[str, Any], int]]:
    """For each array of an OME-Zarr pyramid, the pyramid's description and the array's place in it."""
    return {
        posixpath.join(name, level["path"]): (pyramid, index)
        for name, node in nodes.items()
        for pyramid in node.attrs.get("ome", node.attrs).get("multiscales", ())
        for index, level in enumerate(pyramid["datasets"])
    }


def _with_ome_axes(metadata: Metadata, pyramid: dict[str, Any], index: int) -> Metadata:
    stated: Sequence[Any] = pyramid.get("axes", "tczyx")
    if len(stated) != len(metadata.axes):
        return metadata
    entries = [entry if isinstance(entry, dict) else {"name": entry} for entry in stated]
    scale, shift = np.ones(len(entries)), np.zeros(len(entries))
    for holder in (pyramid["datasets"][index], pyramid):
        for step in holder.get("coordinateTransformations", ()):
            scale = scale * step.get("scale", 1)
            shift = shift * step.get("scale", 1) + step.get("translation", 0)
    letters = fill_letters([_ome_letter(entry) for entry in entries])
    axes = [
        Axis(
            letter, entry["name"], None if letter == "c" else positive(step), standard_unit(entry.get("unit"))
        )
        for letter, entry, step in zip(letters, entries, scale, strict=True)
    ]
    position = vector([shift[letters.index(letter)] if letter in letters else 0 for letter in "xyz"])
    return replace(metadata, axes=tuple(axes), position=position if any(position) else None)


def _ome_letter(entry: dict[str, Any]) -> str | None:
    by_name = entry["name"] if entry["name"] in tuple("xyztc") else None
    return {"time": "t", "channel": "c"}.get(entry.get("type", ""), by_name)


def _chunks(source: ArraySource) -> tuple[int, ...]:
    """A chunk's shape: about a million samples, and no deeper than a slab, which then writes whole chunks."""
    chunks = [max(1, size) for size in source.shape]
    if len(chunks) > 2:
        axis = source.cut_axis
        fitting = max(1, SLAB_BYTES // source.bytes_behind(axis))
        chunks[: axis + 1] = [*[1] * axis, min(chunks[axis], DEEPEST_CHUNK, _power_of_two_within(fitting))]
    while math.prod(chunks) > CHUNK_SAMPLES:
        longest = chunks.index(max(chunks))
        chunks[longest] = _power_of_two_within(chunks[longest] - 1)
    return tuple(chunks)


def _power_of_two_within(limit: int) -> int:
    return 1 << (limit.bit_length() - 1)
