"""The finished coding of a tile, or of a run of tiles, as the tile loop asks for it."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcodec.kernels.probe import is_narrow
from streamcodec.tile.encode.candidates import is_direct
from streamcodec.tile.encode.direct import encode_run
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.tile.encode.scans import encode_scans, scan_codec


class CodedTile(NamedTuple):
    payload: bytes
    is_labels: bool | None


def code_tile(step: float | None, plan: TilePlan) -> CodedTile:
    return CodedTile(plan.payload(step), plan.samples.is_labels)


def is_coded_in_runs(recipe: Recipe, dtype: np.dtype) -> bool:
    if recipe.max_error != 0:
        return False
    return is_direct(recipe.choice, recipe.effort) or (is_narrow(dtype) and scan_codec(recipe) is not None)


def code_run(recipe: Recipe, tiles: Sequence[np.ndarray]) -> list[CodedTile]:
    """What `code_tile` gives for each tile, under a recipe that `is_coded_in_runs`."""
    plans = deque(TilePlan(tile, recipe) for tile in tiles)
    encode = encode_run if is_direct(recipe.choice, recipe.effort) else encode_scans
    coded = []
    for payload in encode([plan.samples for plan in plans]):
        plan = plans.popleft()  # one that goes the usual way holds copies of its tile
        coded.append(CodedTile(payload, plan.samples.is_labels) if payload else code_tile(None, plan))
    return coded
