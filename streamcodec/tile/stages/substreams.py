"""A coded block as bytes: its codec, its top, and its named substreams."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple, cast

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Block, Context, Layout, Quality, Substreams
from streamcodec.codecs.registry import Choice, CodecEntry, by_number, choose
from streamcodec.errors import CorruptError, UnsupportedError
from streamcodec.fields import Number, parse, read_varint, varint
from streamcodec.kernels.buffers import Bytes, joined
from streamcodec.tile.stages.planes import Shape

# The tile's own substreams, numbered from 0. A codec's are numbered from `FIRST_OF_CODEC`.
TILE_SUBSTREAMS = (
    *("mapping", "shared", "table", "low bits", "colour", "correction"),
    *("missing mask", "missing values", "patch mask", "patch values"),
    *("fractions", "differences", "copy mask", "copy sources", "copy changes", "copy signs"),
)
FIRST_OF_CODEC = 32
FIRST_SKIPPABLE = 128

_TOP, _SIZE = Number(), Number(1, 2**32 - 1)
BLOCK_HEAD = cs.Struct(
    "codec" / cs.Int8ul * "the codec's number, or 0 for a block of zeros",
    "top" / _TOP * "no sample is larger; 0 exactly if `codec` is 0",
)
SUBSTREAM_HEAD = cs.Struct(
    "id" / cs.Int8ul * "below 32 the tile's own, below 128 the codec's, the rest skippable",
    "size" / _SIZE * "the bytes that follow",
)
_LONGEST_HEAD = 11  # a byte, and a varint of 64 bits


class Frame(NamedTuple):
    """Where a substream lies in a block's bytes."""

    id: int
    name: str
    start: int
    stop: int


@dataclass(frozen=True)
class CodedBlock:
    """A tile's payload or an inner block, taken apart. With no codec, every sample is 0."""

    entry: CodecEntry | None = None
    top: int = 0
    # The codec's substreams.
    streams: Substreams = field(default_factory=dict)
    # The tile's own substreams; a block inside a substream has none.
    extras: Substreams = field(default_factory=dict)

    def to_bytes(self) -> bytes:
        parts = [bytes([self.entry.number if self.entry else 0]), varint(self.top)]
        groups: list[tuple[int, tuple[str, ...], Substreams]] = [(0, TILE_SUBSTREAMS, self.extras)]
        if self.entry:
            groups.append((FIRST_OF_CODEC, self.entry.codec.substreams, self.streams))
        for first, names, streams in groups:
            for id, name in sorted((first + names.index(name), name) for name in streams):
                if len(streams[name]):
                    parts += [bytes([id]), varint(len(streams[name])), streams[name]]
        return joined(parts)

    @classmethod
    def from_bytes(cls, data: Bytes) -> CodedBlock:
        entry, top, frames = split(data)
        streams = dict.fromkeys(entry.codec.substreams if entry else (), b"")
        extras = {}
        takes_views = entry and entry.codec.takes_views
        for id, name, start, stop in frames:
            if name == "fractions":  # most of a tile of floats, and only kernels read it
                extras[name] = cast(bytes, data[start:stop])
            elif id < FIRST_OF_CODEC:
                extras[name] = bytes(data[start:stop])
            elif id < FIRST_SKIPPABLE:
                streams[name] = cast(bytes, data[start:stop]) if takes_views else bytes(data[start:stop])
        return cls(entry, top, streams, extras)

    def decode(self, shape: Shape, context: Context, missing: np.ndarray | None = None) -> np.ndarray:
        if not self.entry:
            return np.broadcast_to(np.uint8(0), shape)
        codec = self.entry.codec
        return codec.decode(
            self.streams, Layout(shape, self.top, missing if codec.skips_missing else None), context
        )


def split(data: Bytes) -> tuple[CodecEntry | None, int, list[Frame]]:
    """A block's codec, its top, and its substreams' frames."""
    number, top, offset = _read_head(data, 0, BLOCK_HEAD, _TOP)
    entry = by_number(number) if number else None
    if (top == 0) != (entry is None) or (entry and top >> entry.codec.max_bits):
        raise CorruptError(f"a block's top is {top}, which its codec does not allow")
    frames: list[Frame] = []
    while offset < len(data):
        id, size, start = _read_head(data, offset, SUBSTREAM_HEAD, _SIZE)
        offset = start + size
        if offset > len(data) or (frames and id <= frames[-1].id):
            raise CorruptError("a substream is out of order, or runs past the end of its block")
        frames.append(Frame(id, _name(id, entry), start, offset))
    return entry, top, frames


def _read_head(data: Bytes, offset: int, schema: cs.Struct, field: Number) -> tuple[int, int, int]:
    """Both heads are a byte and a varint. Returns them, and the offset after them.

    A tile has several, and the schema takes as long for one as a codec for many thousand samples.
    """
    value, size = read_varint(data, offset + 1)
    if not (size and field.low <= value <= field.high):
        parse(schema, data[offset : offset + _LONGEST_HEAD], "block")  # fails too, and says why
    return data[offset], value, offset + 1 + size


def _name(id: int, entry: CodecEntry | None) -> str:
    if id >= FIRST_SKIPPABLE:
        return f"skippable {id}"
    names: tuple[str, ...] = TILE_SUBSTREAMS
    first = 0
    if entry and id >= FIRST_OF_CODEC:
        names, first = entry.codec.substreams, FIRST_OF_CODEC
    if id - first >= len(names):
        raise UnsupportedError(f"a tile has critical substream {id}, which needs a later streamcodec")
    return names[id - first]


def encode_exactly(
    samples: np.ndarray,
    choice: Choice,
    context: Context,
    top: int | None = None,
    missing: np.ndarray | None = None,
    extras: Substreams | None = None,
) -> CodedBlock:
    """Code 4-D unsigned samples with a lossless codec, beside the tile's own substreams."""
    top = int(samples.max()) if top is None else top
    if top == 0:
        return CodedBlock(extras=extras or {})
    layout = Layout(samples.shape, top, missing if choice.codec.skips_missing else None)
    block = Block(np.require(samples, layout.dtype, ["C", "A"]), layout, top)
    return CodedBlock(
        choice.entry,
        top,
        choice.codec.encode(block, choice.options, Quality(tolerance=0), context),
        extras or {},
    )


def encode_mask(mask: np.ndarray, context: Context) -> bytes:
    """An inner block of truth values."""
    return encode_exactly(mask.view(np.uint8), choose("labels"), context).to_bytes()


def encode_numbers(numbers: np.ndarray, context: Context) -> bytes:
    """An inner block of numbers that no neighbour predicts. A list becomes one row."""
    return encode_exactly(np.array(numbers, copy=None, ndmin=4), choose("stored"), context).to_bytes()


def decode_inner(data: bytes, shape: Shape) -> np.ndarray:
    """Decode a block that lies inside a substream, such as a mask."""
    block = CodedBlock.from_bytes(data)
    if block.extras or (block.entry and not block.entry.codec.lossless):
        raise CorruptError("an inner block has a lossy codec or a tile's substream")
    return block.decode(shape, Context())
