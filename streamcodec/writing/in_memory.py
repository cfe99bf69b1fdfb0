"""An array to the bytes of its file, behind `encode` and the codec plugins.

Setting a write up takes longer than coding a small array. So the checked options and the header are kept
from call to call, and a lone tile goes straight into its frame. The bytes are the same.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Unpack, cast

import numpy as np

from streamcodec.arguments import are_plain
from streamcodec.container.header import Header
from streamcodec.container.lone_tile import LoneTile
from streamcodec.kernels.buffers import Bytes, joined
from streamcodec.storage.locations import Destination
from streamcodec.tile.encode.coded import code_tile
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.writing.options import WriteKeywords, WriteOptions
from streamcodec.writing.whole import source_of_array, write_source, write_with_header


class Pieces:
    """A file in memory. Unlike `BytesIO` it copies nothing until the end, and then without the GIL."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def write(self, data: Bytes) -> int:
        self._parts.append(bytes(data))
        return len(data)

    def getvalue(self) -> bytes:
        return joined(self._parts)


class _Setup(NamedTuple):
    options: WriteOptions
    header: Header
    recipe: Recipe
    lone: LoneTile | None  # if the file is one tile


def encode_array(array: np.ndarray, **options: Unpack[WriteKeywords]) -> bytes:
    """What `streamcodec.encode` gives for an array in memory."""
    setup = _setup_for(array, options)
    if setup and setup.lone:
        tile = code_tile(None, TilePlan(array, setup.recipe))
        return setup.lone.file_of(tile.payload, bool(tile.is_labels))
    file = Pieces()
    if setup:
        write_with_header(cast(Destination, file), source_of_array(array), setup.header, setup.options)
    else:
        checked = WriteOptions.of(options)
        write_source(cast(Destination, file), source_of_array(array), checked)
    return file.getvalue()


def _setup_for(array: np.ndarray, options: Mapping[str, Any]) -> _Setup | None:
    if type(array) is not np.ndarray or "codebook" in options or not are_plain(options):
        return None
    return _kept_setup(array.shape, array.dtype, **options)


@lru_cache(maxsize=64, typed=True)
def _kept_setup(shape: tuple[int, ...], dtype: np.dtype, /, **keywords: Any) -> _Setup | None:
    """None unless the tiles can be coded with no look ahead, and with nothing from another file."""
    options = WriteOptions.of(keywords)
    header = options.header(shape, dtype)
    if options.needs_survey or options.given_codebook:
        return None
    return _Setup(options, header, options.recipe(header), LoneTile.of(header, options.checked_limits))
