"""Reading one array of a Zarr store."""

from __future__ import annotations

import base64
import posixpath
import struct
import zipfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from streamcodec.arrays.source import ArraySource
from streamcodec.errors import UnsupportedError, import_extra, warn
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.variable import Variable
from streamcodec.formats.base.variables import choose, metadata_of, source_of
from streamcodec.formats.registry import ZARR_MARKS
from streamcodec.formats.zarr import ome


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    nodes = _nodes(path, stack)
    found, levels = _variables(nodes), ome.levels_of(nodes)
    coarser = {name for name, level in levels.items() if level.index and options.dataset is None}
    labels = {name for name in levels if ome.is_labels(name) and options.dataset is None}
    if labels == levels.keys():
        labels = set()
    offered = [variable for variable in found if variable.name not in coarser | labels]
    chosen = choose(offered, options.dataset, path, keeps_lists=not levels)
    if labels:
        warn(f"the labels in {path} are left out; --dataset {min(labels - coarser)} reads them")
    metadata = metadata_of(chosen, found, dict(nodes[""].attrs), options.dataset is None and not levels)
    if chosen.name not in levels:
        return source_of(chosen, metadata, chosen.array.chunks)
    metadata = ome.with_axes(metadata, levels[chosen.name], chosen.array.shape)
    return source_of(chosen, metadata, chosen.array.chunks, is_labels=ome.is_labels(chosen.name))


def variables(path: Path, stack: ExitStack) -> list[Variable]:
    """All arrays but the smaller levels of a pyramid."""
    nodes = _nodes(path, stack)
    coarser = {name for name, level in ome.levels_of(nodes).items() if level.index}
    return [variable for variable in _variables(nodes) if variable.name not in coarser]


def _nodes(path: Path, stack: ExitStack) -> dict[str, Any]:
    """Each group and array by its path; the root's is empty."""
    zarr = import_extra("zarr", "zarr")
    if path.is_dir():
        root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    else:
        top = _top_of(path)
        store = zarr.storage.ZipStore(path, mode="r")
        root = zarr.open(store, path=top, mode="r")
        stack.enter_context(closing(store))
    return {"": root} | ({} if isinstance(root, zarr.Array) else dict(root.members(max_depth=None)))


def _top_of(path: Path) -> str:
    """Where the store begins in a ZIP file: `zip -r` puts the folder's own name before all others."""
    with zipfile.ZipFile(path) as archive:
        marked = {posixpath.dirname(n) for n in archive.namelist() if posixpath.basename(n) in ZARR_MARKS}
    top = min(marked, key=len, default=None)
    if top is None or (top and not all(f"{folder}/".startswith(f"{top}/") for folder in marked)):
        raise UnsupportedError(
            f"{path} holds {'several Zarr stores' if marked else 'no Zarr store'}: unzip it"
        )
    return top


def _variables(nodes: dict[str, Any]) -> list[Variable]:
    return [_variable(name, node) for name, node in sorted(nodes.items()) if hasattr(node, "shape")]


def _variable(name: str, array: Any) -> Variable:
    attributes = dict(array.attrs)
    # xarray keeps its no-data value in the fill value in Zarr 2, and as the base 64 of a double in Zarr 3.
    if (
        "_ARRAY_DIMENSIONS" in attributes
        and array.metadata.fill_value is not None
        and array.dtype.kind in "biufc"
    ):
        attributes.setdefault("_FillValue", np.asarray(array.fill_value).item())
    if isinstance(text := attributes.get("_FillValue"), str) and len(text) == 12 and array.dtype.kind == "f":
        [attributes["_FillValue"]] = struct.unpack("<d", base64.b64decode(text))
    dimensions = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS", ())
    return Variable(name, array, attributes, dimensions)
