"""`fast`: prediction and Rice codes at about a nanosecond a sample, without loss.

The functions here take a block of codes, as every codec's do. Most tiles do not come this way: `tile.direct`
and `tile.encode.direct` give the same kernels the caller's own samples.
"""

from __future__ import annotations

from dataclasses import dataclass

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.fields import Ranged
from streamcodec.kernels.buffers import joined
from streamcodec.kernels.fast import MOST_TOP, OFFSET, Coded, Mapping, Rows

TAPS = 4

# The kernels read and write these fields themselves. The tests build blocks from the schemas.
LIST_SIZES = cs.Struct(
    "groups" / cs.Int32ul * "of 16 symbols",
    "lines" / cs.Int32ul * "of low bits, 32 bytes each",
    "unary" / cs.Int32ul * "bytes of unary codes",
)
HEAD = cs.Struct(
    "mask"
    / Ranged(cs.Int8ul, 0, 2)
    * "of the background: 0 none, 1 from the row above, 2 from the slice before",
    "holds" / Ranged(cs.Int8ul, 0, 1) * "1 if a sample with no residual stands in as its base",
    "along" / Ranged(cs.Int8ul, 0, 1) * "1 if every row is predicted along itself",
    "background" / cs.Int16ul * "a code, at most `top`",
    "models" / cs.Int32ul * "how many follow",
)
FILTER = cs.Struct(
    "shift" / Ranged(cs.Int8ul, 0, 7) * "the bits that sums have after the point",
    "taps" / Ranged(cs.Int8ul, 0, 13)[TAPS] * "from the menu; under 12 for even columns",
    "weights" / Ranged(cs.Int16sl, -(2**14), 2**14 - 1)[TAPS] * "in units of `2**-14`",
)
MODEL = cs.Struct(
    "first_row" / cs.Int32ul * "counted through all slices",
    "even" / FILTER * "for the even columns",
    "odd" / FILTER * "for the odd columns",
)
BLOCK = cs.Struct(
    "head" / HEAD,
    "sizes" / LIST_SIZES[3],
    "models" / MODEL[cs.this.head.models],
    "lists" / cs.GreedyBytes,
)


@dataclass(frozen=True)
class Fast:
    """Options of the `fast` codec: it has none."""


def encode(block: Block, options: Fast, quality: Quality, context: Context) -> Substreams:
    coded = Rows.of_block(block.samples).encode(Mapping(OFFSET, block.layout.top), _present(block.layout))
    assert isinstance(coded, Coded)
    return {"rows": joined([coded.block])}


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    codes = np.empty(layout.shape, layout.dtype)
    Rows.of_block(codes).decode(streams["rows"], Mapping(OFFSET, layout.top), _present(layout))
    return codes


def _present(layout: Layout) -> np.ndarray | None:
    return None if layout.missing is None else np.ascontiguousarray(~layout.missing)


CODEC = Codec(
    substreams=("rows",),
    schemas={"rows": BLOCK},
    encode=encode,
    decode=decode,
    max_bits=MOST_TOP.bit_length(),
    lossless=True,
    has_step=False,
    skips_missing=True,
    takes_views=True,
)
