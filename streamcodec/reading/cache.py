"""Decoded tiles that were used last, up to a number of bytes."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Hashable

import numpy as np

_OVERHEAD = 512
"""About what Python needs for one entry, so that tiny tiles are bounded too."""


class TileCache:
    def __init__(self, capacity: int):
        self._room = capacity
        self._tiles: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> np.ndarray | None:
        with self._lock:
            if key in self._tiles:
                self._tiles.move_to_end(key)
            return self._tiles.get(key)

    def put(self, key: Hashable, tile: np.ndarray) -> None:
        with self._lock:
            if key not in self._tiles:
                self._tiles[key] = tile
                self._room -= tile.nbytes + _OVERHEAD
            while self._room < 0:
                self._room += self._tiles.popitem(last=False)[1].nbytes + _OVERHEAD
