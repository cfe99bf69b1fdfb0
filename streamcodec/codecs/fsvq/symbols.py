"""A block's hierarchy flags, and the layer, the place and the index of each of its cubes."""

from __future__ import annotations

import numpy as np

from streamcodec.codecs.fsvq import bitstream, refinement
from streamcodec.codecs.fsvq.hierarchy import CELL, Hierarchy, places
from streamcodec.codecs.interface import Context, Layout, Substreams, SymbolArrays


def read(streams: Substreams, layout: Layout, context: Context) -> SymbolArrays:
    books, hierarchy = context.shared, Hierarchy(layout)
    flags = bitstream.read_flags(streams, hierarchy)
    plan = bitstream.Plan(hierarchy, flags.layers())
    cubes = _cube_numbers(plan)
    arrays = {
        "root_flags": flags.roots,
        "octant_flags": flags.octants,
        "cell_flags": flags.cells,
        "layers": plan.layers + 1,
        "corners": plan.corners,
        "indices": bitstream.read_indices(streams, plan, books),
        "codebook_sizes": plan.sizes(books),
        "cubes": cubes,
        "folded": np.array(hierarchy.folded),
    }
    if refined := refinement.read(streams["refinement"], hierarchy):
        arrays["refinement"] = refined.levels.reshape(*cubes.shape, *CELL[1:])
    return arrays


def _cube_numbers(plan: bitstream.Plan) -> np.ndarray:
    """For each cell of the canvas, the cube that covers it: the last to start, in the order of coding."""
    hierarchy = plan.hierarchy
    numbers = hierarchy.starts(plan.cell_layers).cumsum().reshape(hierarchy.present.shape) - 1
    cubes = np.empty(np.floor_divide(hierarchy.canvas_shape, CELL), np.int32)
    cubes[places(hierarchy.corners[hierarchy.present], CELL[-1])] = numbers[hierarchy.present]
    return cubes
