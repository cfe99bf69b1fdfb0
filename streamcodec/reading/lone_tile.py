"""The short way from the bytes of a file of one tile to its array. Any other file is opened."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from streamcodec.container.limits import Limits, limits_or_default
from streamcodec.container.lone_tile import find_lone_tile
from streamcodec.reading.tiles import InForce, ReadOptions, TileJob, check_out, decode_one

_USUAL_OPTIONS = frozenset(("threads", "limits"))


def read_lone_tile(source: object, out: np.ndarray | None, keywords: Mapping[str, Any]) -> np.ndarray | None:
    """The array, with every byte checked; or None if the source or the options are of another kind."""
    if not isinstance(source, memoryview | bytes | bytearray) or not _USUAL_OPTIONS.issuperset(keywords):
        return None
    data, threads = memoryview(source), keywords.get("threads")
    if not (data.nbytes and data.c_contiguous and (threads is None or type(threads) is int)):
        return None
    limits = keywords.get("limits")
    options = _options(threads, None if limits is None else limits_or_default(limits))
    if not (found := find_lone_tile(data.cast("B"), options.limits)):
        return None
    header, record = found
    shape = (record.key.depth, *header.slice_shape)
    if out is None:
        out = options.allocate(shape, header.dtype)
    else:
        check_out(out, shape, header.dtype)
    return decode_one(header, TileJob(record, InForce(options.shelf), out), options)


@lru_cache(maxsize=16)
def _options(threads: int | None, limits: Limits | None) -> ReadOptions:
    return ReadOptions(threads, limits)
