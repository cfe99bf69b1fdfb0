"""The codes of a tile of labels, found from its runs: the samples are read once, where they lie."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamcodec.kernels.label_runs import Runs
from streamcodec.kernels.mapping import find_distinct
from streamcodec.tile.stages.mapping import Offset, Table, to_keys

# Ids that span so much or more are replaced by their ranks.
_WIDE_SPAN = 2**16


class Mapped(NamedTuple):
    codes: np.ndarray
    top: int
    mapping: Offset | Table


def map_labels(values: np.ndarray) -> Mapped:
    """Map integers on four axes, which may be part of a larger array."""
    if values.itemsize == 1:  # already as narrow as codes can be
        return _map_keys(to_keys(np.ascontiguousarray(values)))
    runs = Runs.of(values)
    codes, top, mapping = _map_keys(to_keys(runs.values))
    return Mapped(runs.painted(codes), top, mapping)


def _map_keys(keys: np.ndarray) -> Mapped:
    low = keys.min()
    top = int(keys.max() - low)
    if top < _WIDE_SPAN:
        codes = keys - low if low else keys
        return Mapped(codes.astype(np.min_scalar_type(top), copy=False), top, Offset(int(low)))
    distinct = find_distinct(keys, keys.size)
    assert distinct
    table, ranks = np.unique(distinct.keys, return_inverse=True)
    top = len(table) - 1
    return Mapped(ranks.astype(np.min_scalar_type(top)).take(distinct.numbers), top, Table(table))
