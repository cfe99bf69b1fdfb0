"""The finished coding of a tile, or of a run of tiles, as the tile loop asks for it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcodec.tile.encode.candidates import is_direct
from streamcodec.tile.encode.direct import encode_run
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe


class CodedTile(NamedTuple):
    payload: bytes
    is_labels: bool | None


def code_tile(step: float | None, plan: TilePlan) -> CodedTile:
    return CodedTile(plan.payload(step), plan.samples.is_labels)


def is_coded_in_runs(recipe: Recipe) -> bool:
    return recipe.max_error == 0 and is_direct(recipe.choice, recipe.effort)


def code_run(recipe: Recipe, tiles: Sequence[np.ndarray]) -> list[CodedTile]:
    """What `code_tile` gives for each tile, under a recipe that `is_coded_in_runs`."""
    plans = [TilePlan(tile, recipe) for tile in tiles]
    payloads = encode_run([plan.samples for plan in plans])
    return [
        CodedTile(payload, plan.samples.is_labels) if payload else code_tile(None, plan)
        for plan, payload in zip(plans, payloads, strict=True)
    ]
