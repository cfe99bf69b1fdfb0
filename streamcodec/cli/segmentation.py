"""The layers into which `fsvq` has cut a slice."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcodec.arrays.selection import overlap
from streamcodec.cli.contents import layout_of, read_block
from streamcodec.cli.pictures import add_scale, draw
from streamcodec.cli.planes import Plane
from streamcodec.container import schemas
from streamcodec.container.grid import shape_of
from streamcodec.reading.indexed import IndexedFile
from streamcodec.reading.tiles import region_of
from streamcodec.tile.stages.planes import planes_first

LAYER_COLOURS = ("#0072b2", "#009e73", "#f0e442", "#d55e00")


def layers_on(plane: Plane, file: IndexedFile) -> np.ndarray | None:
    """Each shown sample's layer, from 1 to 4, or 0 in a tile of another codec. None if that is all."""
    header = file.header
    if len(plane.shown) != 2 or header.codec.partition(":")[0] != "fsvq":
        return None
    from streamcodec.codecs.fsvq import layer_map

    key = [0 if axis == plane.colour else part for axis, part in enumerate(plane.key)]
    ranges = [
        range(part, part + 1) if isinstance(part, int) else range(size)[part]
        for part, size in zip(key, plane.source.shape, strict=True)
    ]
    layers = np.zeros([len(chosen) for chosen in ranges], np.uint8)
    for entry in file.index.all_of(schemas.TILE):
        region = region_of(header, entry.key)
        parts = [
            overlap(chosen, 0, part.start, part.stop) for chosen, part in zip(ranges, region, strict=True)
        ]
        target = layers[tuple(part.in_result for part in parts)]
        if target.size and (block := read_block(file, entry)).entry and block.entry.name == "fsvq":
            tile = np.empty(shape_of(region), np.uint8)
            view = planes_first(tile, header.slab_axes)
            # Of complex samples, the real parts come first.
            view[...] = layer_map(block.streams, layout_of(block, header, entry.key)).reshape(
                -1, *view.shape
            )[0]
            target[...] = tile[tuple(part.in_tile for part in parts)]
    return layers.reshape([len(ranges[axis]) for axis in plane.shown]) if layers.any() else None


def draw_layers(
    panel: Any, plane: Plane, values: np.ndarray, layers: np.ndarray, limits: tuple[float, float]
) -> None:
    from matplotlib.colors import ListedColormap

    title, grey = "fsvq's segmentation", values.mean(2) if values.ndim == 3 else values
    draw(panel, plane, grey, title, cmap="gray", vmin=limits[0], vmax=limits[1])
    style = {"cmap": ListedColormap(LAYER_COLOURS), "vmin": 0.5, "vmax": 4.5, "alpha": 0.45}
    scale = add_scale(panel, draw(panel, plane, np.ma.masked_equal(layers, 0), title, **style))
    scale.set_ticks(range(1, 5), labels=[f"L{layer}" for layer in range(1, 5)])
