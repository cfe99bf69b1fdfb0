"""`stored`: zstd, byte-shuffled or not, or the raw bytes. It takes what prediction cannot help."""

from __future__ import annotations

from dataclasses import dataclass

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.dsp import zstd
from streamcodec.errors import CorruptError
from streamcodec.fields import Ranged, parse

RAW, ZSTD, SHUFFLED_ZSTD = range(3)
METHOD = cs.Struct("method" / Ranged(cs.Int8ul, 0, 2) * "0 raw, 1 zstd, 2 zstd of the byte planes")
_ZSTD_LEVELS = {1: 1, 2: 1, 3: 3, 4: 9, 5: 15}  # by effort


@dataclass(frozen=True)
class Stored:
    """Options of the `stored` codec: it has none."""


def encode(block: Block, options: Stored, quality: Quality, context: Context) -> Substreams:
    level = _ZSTD_LEVELS[context.effort]
    sample_bytes = block.samples.reshape(-1, 1).view(np.uint8)
    raw = sample_bytes.tobytes()
    rivals = {RAW: raw, ZSTD: zstd.compress(raw, level)}
    if block.samples.itemsize > 1:
        rivals[SHUFFLED_ZSTD] = zstd.compress(sample_bytes.T.tobytes(), level)
    method = min(rivals, key=lambda method: len(rivals[method]))
    return {"method": METHOD.build({"method": method}), "samples": rivals[method]}


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    method = parse(METHOD, streams["method"], "stored method").method
    size = layout.size * layout.dtype.itemsize
    data = streams["samples"] if method == RAW else zstd.decompress(streams["samples"], size)
    if len(data) != size:
        raise CorruptError(f"a stored block has {len(data)} bytes of samples, not {size}")
    sample_bytes = np.frombuffer(data, np.uint8)
    if method == SHUFFLED_ZSTD:
        sample_bytes = np.stack(list(sample_bytes.reshape(layout.dtype.itemsize, -1)), axis=1)
    samples = sample_bytes.view(layout.dtype).reshape(layout.shape)
    if samples.max() > layout.top:
        raise CorruptError("a stored sample is above the block's top")
    return samples


CODEC = Codec(
    substreams=("method", "samples"),
    schemas={"method": METHOD},
    encode=encode,
    decode=decode,
    max_bits=64,
    lossless=True,
    has_step=False,
)
