"""Zarr 2 and 3, in a local folder or a ZIP file. Zarr 3 is written, to a folder.

`reader` reads an array, an xarray Dataset or an OME-Zarr image. `writer` writes the first two, and
`ome_writer` the last. `ome` has what OME-Zarr says of axes and channels, and `chunks` creates an array.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from streamcodec.arrays.source import ArraySource
from streamcodec.formats.zarr import ome_writer, writer
from streamcodec.formats.zarr.reader import read as read
from streamcodec.formats.zarr.reader import variables as variables


def write(source: ArraySource, path: Path) -> None:
    (ome_writer if is_named_ome(path) else writer).write(source, path)


def write_all(sources: Mapping[str, ArraySource], path: Path) -> None:
    (ome_writer if is_named_ome(path) else writer).write_all(sources, path)


def is_named_ome(path: Path) -> bool:
    return path.name.lower().endswith(".ome.zarr")
