"""Creates a Zarr array, with chunks that are written whole."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from streamcodec.arrays.source import SLAB_BYTES, ArraySource
from streamcodec.errors import import_extra

CHUNK_SAMPLES = 1 << 20  # each chunk is a file: few enough files, and a small read stays cheap
DEEPEST_CHUNK = 64  # so that reading one slice does not unpack many more


def write_array(source: ArraySource, store: Any, order: Sequence[int] | None = None, **layout: Any) -> Any:
    """Write all samples, with the axes in `order`, and give the array. `layout` goes to `create_array`."""
    order, chunks = range(source.ndim) if order is None else order, _chunks(source)
    array = import_extra("zarr", "zarr").create_array(
        store,
        shape=tuple(source.shape[axis] for axis in order),
        dtype=source.dtype,
        chunks=tuple(chunks[axis] for axis in order),
        fill_value=source.metadata.fill_value,
        config={"write_empty_chunks": source.dtype.kind in "fc"},  # -0.0 would pass for an empty chunk's 0.0
        **layout,
    )
    for box, piece in source.pieces():
        whole = (*box, *[slice(None)] * (source.ndim - len(box)))
        array[tuple(whole[axis] for axis in order)] = piece.transpose(order)
        del piece
    return array


def _chunks(source: ArraySource) -> tuple[int, ...]:
    """A chunk's shape: about a million samples, and no deeper than a slab, which then writes whole chunks."""
    chunks = [max(1, size) for size in source.shape]
    if len(chunks) > 2:
        axis = source.cut_axis
        fitting = max(1, SLAB_BYTES // source.bytes_behind(axis))
        chunks[: axis + 1] = [*[1] * axis, min(chunks[axis], DEEPEST_CHUNK, _power_of_two_within(fitting))]
    while math.prod(chunks) > CHUNK_SAMPLES:
        longest = chunks.index(max(chunks))
        chunks[longest] = _power_of_two_within(chunks[longest] - 1)
    return tuple(chunks)


def _power_of_two_within(limit: int) -> int:
    return 1 << (limit.bit_length() - 1)
