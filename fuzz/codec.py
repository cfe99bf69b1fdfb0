"""One tile's payload with no container around it, so that every run reaches a codec or the sample mapping."""

import contextlib
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

import streamcodec as sbc
from fuzz.caps import LIMITS
from spec.cases.files import one_tile_file
from streamcodec.codecs.interface import SharedRecord
from streamcodec.codecs.registry import by_number
from streamcodec.container import schemas
from streamcodec.container.grid import shape_of
from streamcodec.container.parser import Parser
from streamcodec.kernels.library import available_paths, forced_path
from streamcodec.reading.codebooks import Codebook
from streamcodec.reading.tiles import region_of
from streamcodec.tile.decode import decode_tile
from streamcodec.tile.stages.planes import block_shape, planes_first

_HEAD = struct.Struct("<B4HH")
_MOST_SAMPLES = 2**15


@dataclass(frozen=True)
class TileInput:
    """As bytes: the dtype's number, four extents less 1, the shared record with its size, the payload."""

    dtype: int
    extents: tuple[int, ...]
    shared: bytes
    payload: bytes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(extent + 1 for extent in self.extents)

    @property
    def dtype_name(self) -> str:
        return schemas.DTYPES[self.dtype % len(schemas.DTYPES)]

    def payload_for(self, number: int | None) -> bytes:
        """With a codec's number, the tile is made to name that codec."""
        return self.payload if number is None else bytes([number]) + self.payload[1:]

    def to_bytes(self) -> bytes:
        return _HEAD.pack(self.dtype, *self.extents, len(self.shared)) + self.shared + self.payload

    @classmethod
    def from_bytes(cls, data: bytes) -> "TileInput":
        dtype, *extents, size = _HEAD.unpack_from(data.ljust(_HEAD.size))
        return cls(dtype, tuple(extents), data[_HEAD.size :][:size], data[_HEAD.size + size :])


def run(number: int | None, data: bytes) -> None:
    """Every vector path must give the same."""
    tile = TileInput.from_bytes(data)
    payload = tile.payload_for(number)
    if math.prod(tile.shape) > _MOST_SAMPLES:
        return
    results = set()
    for path in available_paths():
        out = np.empty(tile.shape, tile.dtype_name)
        try:
            with forced_path(path):
                decode_tile(payload, out, "czyx", lambda _: _load(payload[0], tile.shared))
            results.add(out.tobytes())
        except sbc.SbcError:
            results.add(None)
    assert len(results) == 1, "the vector paths disagree"


def as_file(number: int | None, data: bytes) -> bytes:
    tile = TileInput.from_bytes(data)
    payload = tile.payload_for(number)
    shared = [payload[:1] + b"\0" + tile.shared] if tile.shared else []
    return one_tile_file(payload, tile.shape, tile.dtype_name, shared=shared)


def tiles_of(file: bytes) -> Iterator[TileInput]:
    """Seeds: the tiles of a file."""
    parser, shared = Parser(LIMITS), b""
    with contextlib.suppress(sbc.SbcError):
        for record in parser.feed(file):
            header = parser.header
            if record.key.type == schemas.SHARED:
                shared = record.payload[2:]
            elif record.key.type == schemas.TILE and len(shared) < 2**16:
                tile = np.empty(shape_of(region_of(header, record.key)), header.dtype)
                view = planes_first(tile, header.slab_axes)
                extents = tuple(size - 1 for size in block_shape(view, header.slab_axes))
                if view.size <= _MOST_SAMPLES:
                    yield TileInput(schemas.DTYPES.index(view.dtype.name), extents, shared, record.payload)


@lru_cache(maxsize=4)
def _load(number: int, content: bytes) -> SharedRecord:
    return SharedRecord(0, number, Codebook(by_number(number), content).load(LIMITS))
