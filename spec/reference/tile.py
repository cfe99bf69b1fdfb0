"""A tile's payload, its substreams, and the steps from them to samples (tile.md)."""

import math
from collections.abc import Callable, Container
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from . import (
    bitplane,
    borders,
    correction,
    dsapq,
    fast,
    fsvq,
    labels,
    learned,
    mapping,
    masks,
    predictive,
    stored,
    subband_vq,
    synthetic_high,
    wavelet,
)
from .conventions import Array, Block, Fields, Shape, Unsupported, require

# From the number that a tile names, and its codec's, to the content of that shared record.
FindShared = Callable[[int, int], bytes]


class Supplies(NamedTuple):
    """What a tile is decoded with, besides its own bytes."""

    find_shared: FindShared
    without: Container[int]  # the numbers of the codecs that are switched off


class Codec(NamedTuple):
    module: ModuleType | None  # has SUBSTREAMS and decode(Block)
    top_under: int
    lossless: bool = False
    takes_shared: bool = False


CODECS = {
    0: Codec(None, 1, lossless=True),
    1: Codec(stored, 2**64, lossless=True),
    2: Codec(predictive, 2**22, lossless=True),
    3: Codec(wavelet, 2**20),
    4: Codec(labels, 2**32, lossless=True),
    5: Codec(subband_vq, 2**17, takes_shared=True),
    6: Codec(dsapq, 2**17, takes_shared=True),
    7: Codec(bitplane, 2**17),
    8: Codec(synthetic_high, 2**17),
    9: Codec(fsvq, 2**16, takes_shared=True),
    10: Codec(fast, 2**16, lossless=True),
    11: Codec(learned, 2**22, lossless=True),
    12: Codec(borders, 2**31, lossless=True),
    13: Codec(masks, 2**32, lossless=True),
}

TILE_SUBSTREAMS = [
    "mapping",
    "shared",
    "table",
    "low bits",
    "colour",
    "correction",
    "missing mask",
    "missing values",
    "patch mask",
    "patch values",
    "fractions",
    "differences",
    "copy mask",
    "copy sources",
    "copy changes",
    "copy signs",
]


class Payload(NamedTuple):
    codec: int
    top: int
    tile_streams: dict[str, bytes]  # only those that are present
    codec_streams: dict[str, bytes]  # all, since one that is absent counts as empty


def read_block(data: bytes, without: Container[int]) -> Payload:
    """[TILE-1] [TILE-2] [TILE-3]"""
    fields = Fields(data, "[TILE-1] a block")
    number = fields.u8()
    require(number in CODECS, f"[TILE-2] codec {number} is unknown")
    if number in without:
        raise Unsupported(f"codec {number} is switched off")
    codec = CODECS[number]
    top = fields.varint(min(number, 1), codec.top_under - 1)
    names = codec.module.SUBSTREAMS if codec.module else []
    payload, last = Payload(number, top, {}, dict.fromkeys(names, b"")), -1
    while fields.left:
        stream = fields.u8()
        require(stream > last, "[TILE-1] the ids of a block's substreams do not rise")
        content, last = fields.take(fields.varint(1, 2**32 - 1)), stream
        if stream < len(TILE_SUBSTREAMS):
            payload.tile_streams[TILE_SUBSTREAMS[stream]] = content
        elif 32 <= stream < 32 + len(names):
            payload.codec_streams[names[stream - 32]] = content
        else:
            require(stream >= 128, f"[TILE-2] substream {stream} is unknown")
    return payload


def run_codec(payload: Payload, skipped: Array, shared: bytes | None) -> Array:
    """The codec's codes, as uint64 in the shape of `skipped` [TILE-5]."""
    module = CODECS[payload.codec].module
    if module is None:
        return np.zeros(skipped.shape, np.uint64)
    codes = module.decode(Block(payload.codec_streams, skipped.shape, payload.top, skipped, shared))
    return np.asarray(codes).astype(np.uint64)


def inner_block(data: bytes, shape: Shape, without: Container[int]) -> Array:
    """[TILE-6]"""
    payload = read_block(data, without)
    require(CODECS[payload.codec].lossless, "[TILE-6] an inner block has a lossy codec")
    require(not payload.tile_streams, "[TILE-6] an inner block has a tile's substream")
    return run_codec(payload, np.zeros(shape, bool), None)


def exact_samples(
    streams: dict[str, bytes], name: str, shape: Shape, largest: int, inner: mapping.InnerBlock
) -> tuple[Array, Array]:
    """The marked samples, and their bit patterns [TILE-7] [TILE-8]."""
    mask, values = f"{name} mask", f"{name} values"
    require((mask in streams) == (values in streams), f"[TILE-8] there is only one of {mask} and {values}")
    if mask not in streams:
        return np.zeros(shape, bool), np.zeros(0, np.uint64)
    marked = inner(streams[mask], shape) == 0
    require(marked.any(), f"[TILE-8] the {mask} marks no sample")
    fields = Fields(streams[values], f"[TILE-8] the {values}")
    common = fields.varint(0, largest)
    differences = inner(fields.rest(), (1, 1, 1, int(marked.sum()))).ravel()
    require(int(differences.max()) <= largest, f"[TILE-8] one of the {values} is wider than a sample")
    return marked, differences ^ np.uint64(common)


def shared_content(payload: Payload, find_shared: FindShared) -> bytes | None:
    """[TILE-9]"""
    if "shared" not in payload.tile_streams:
        return None
    fields = Fields(payload.tile_streams["shared"], "[TILE-9] the shared record's number")
    number = fields.varint(0, 2**32 - 1)
    fields.finish()
    require(CODECS[payload.codec].takes_shared, "[TILE-9] the codec has no use for a shared record")
    return find_shared(number, payload.codec)


def undo_colour(data: bytes, codes: Array, top: int) -> tuple[Array, int]:
    """[TILE-10] [TILE-11]"""
    fields = Fields(data, "[TILE-11] colour")
    t = fields.varint(1, 2**24)
    fields.finish()
    require(len(codes) >= 3, "[TILE-11] colour has fewer than 3 planes")
    require(top == 2 * t, "[TILE-11] the block's top is not twice that of its colours")
    codes = codes.astype(np.int64)
    co, cg = codes[1] - t, codes[2] - t
    m = codes[0] - (cg >> 1)
    blue = m - (co >> 1)
    codes[0], codes[1], codes[2] = blue + co, cg + m, blue
    return np.clip(codes, 0, t).astype(np.uint64), t


def bit_patterns(data: bytes, shape: Shape, sample: mapping.Sample, supplies: Supplies) -> Array:
    """The steps of [TILE-5], on the block's four axes."""
    payload = read_block(data, supplies.without)
    inner = partial(inner_block, without=supplies.without)
    streams, top = payload.tile_streams, payload.top
    missing, missing_values = exact_samples(streams, "missing", shape, sample.largest, inner)
    copied, sources = mapping.copies(streams, shape, inner)
    skipped = missing | copied
    codes = run_codec(payload, skipped, shared_content(payload, supplies.find_shared))
    if "colour" in streams:
        codes, top = undo_colour(streams["colour"], codes, top)
    if "correction" in streams:
        codes = correction.decode(streams["correction"], codes, top)
    patterns = mapping.decode(streams, codes, top, skipped, sample, inner)
    patterns[missing] = missing_values
    patched, patch_values = exact_samples(streams, "patch", shape, sample.largest, inner)
    patterns[patched] = patch_values
    patterns[copied] = mapping.alter_copies(streams, patterns.ravel()[sources], sample, inner)  # [MAP-16]
    return patterns


def arrange(axes: str, shape: Shape, parts: int) -> tuple[list[int], Shape]:
    """The order of the tile's axes, and the block's shape; the axis of the parts is the last [TILE-4]."""
    channels = [k for k, axis in enumerate(axes) if axis == "c"]
    others = [k for k, axis in enumerate(axes) if axis != "c"]
    planes = parts * math.prod(shape[k] for k in channels + others[:-3])
    z, y, x = ([1, 1, 1] + [shape[k] for k in others])[-3:]
    return [len(axes), *channels, *others], (planes, z, y, x)


def decode(data: bytes, axes: str, shape: Shape, dtype: np.dtype[Any], supplies: Supplies) -> Array:
    """A tile's samples [TILE-4] [TILE-5]. A real sample has one part, and a complex one two."""
    parts = 2 if dtype.kind == "c" else 1
    size = dtype.itemsize // parts
    order, block_shape = arrange(axes, shape, parts)
    sample = mapping.Sample("f" if dtype.kind == "c" else dtype.kind, 8 * size)
    patterns = bit_patterns(data, block_shape, sample, supplies)
    patterns = patterns.reshape([(*shape, parts)[k] for k in order]).transpose(np.argsort(order))
    return patterns.astype(f"<u{size}").ravel().view(dtype).reshape(shape)
