"""What a search keeps of the tiles between its passes, in bounded memory."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from streamcodec.container.records import RecordKey
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe, ValueRange

# The tiles' transforms may take this much, or this share of the array if that is more.
_LEAST_ROOM, _SHARE_OF_THE_ARRAY = 2**25, 0.5
# Trials are reckoned at their largest, which few reach. So they may seem to take this many times the room.
_TRIALS_ALLOWANCE = 1.5
# Bytes a sample: for a transform's coefficient, the most for its code, and for a whole trial beside those.
_COEFFICIENT, _WIDEST_CODE, _TRIAL = 4, 4, 8


class KeptTiles:
    """The plans of an array's tiles, each with its payload at the last step that was tried.

    A transform is larger than its tile, so only the first tiles keep theirs. The others make it again, by the
    tree that they have found, when another step is tried. A small array keeps its trials too, and
    is entropy-coded once the step is found.
    """

    def __init__(self, samples: int, itemsize: int, plain_ranges: Mapping[RecordKey, ValueRange | None]):
        self._samples, self._itemsize, self._plain_ranges = samples, itemsize, plain_ranges
        self._transform_bytes = _COEFFICIENT + min(itemsize, _WIDEST_CODE)
        self._room = max(_LEAST_ROOM, int(_SHARE_OF_THE_ARRAY * samples * itemsize))
        trials = samples * (self._transform_bytes + itemsize + _TRIAL)
        self._keeps_trials = trials <= _TRIALS_ALLOWANCE * self._room
        self._plans: dict[RecordKey, TilePlan] = {}
        self._with_transforms: set[RecordKey] = set()

    def emptied(self) -> KeptTiles:
        return KeptTiles(self._samples, self._itemsize, self._plain_ranges)

    def plan_for(self, key: RecordKey, tile: np.ndarray, recipe: Recipe) -> TilePlan:
        if key not in self._plans:
            self._plans[key] = plan = TilePlan(tile, recipe)
            if key in self._plain_ranges:  # the survey has been through the tile
                plan.samples.plain_range = self._plain_ranges[key]
            if (size := tile.size * self._transform_bytes) <= self._room:
                self._room -= size
                self._with_transforms.add(key)
        return self._plans[key]

    def put_aside(self, key: RecordKey) -> None:
        """Free what a tile need not keep until the next pass."""
        if not self._keeps_trials:
            self._plans[key].shrink(keeps_transforms=key in self._with_transforms)
