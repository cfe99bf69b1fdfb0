"""The tile's cases for its table of codecs: each one's `top`, and whether it may be in an inner block."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spec.cases.case import FileCase
from spec.cases.files import one_tile_file
from streamcodec.codecs.interface import Block, Context, Layout, Quality
from streamcodec.codecs.registry import ENTRIES, CodecEntry, choose
from streamcodec.tile.stages.exact import ExactSamples
from streamcodec.tile.stages.substreams import CodedBlock

_SHAPE = (1, 1, 2, 2)
_CODES = np.arange(4).reshape(_SHAPE)  # `borders` spells out no label that is the next unused one

# The shared record and the substreams of the example in fsvq.md.
_FSVQ_RECORD = bytes.fromhex(
    "09 00 ff 01 01 01 00 04 00 00 00 00 00 01 00 04 00 00 00 00 00 04 02 80 80 0a 08 03 97 53 40 00"
    "80 88 40 00 00 00 00 02 00 80 80 0a 08 05 9f bf 40 08 40 80 00 00 00 00 00"
)
_FSVQ_STREAMS = {"header": b"\0", "flags": b"\xba", "l3": b"\xb0", "l4": b"\x80"}


def codec_cases() -> Iterator[FileCase]:
    for entry in ENTRIES:
        if entry.name != "stored":  # no varint holds its limit
            yield FileCase(f"top-past-{entry.name}", "invalid", ("TILE-1",), _with_too_high_a_top(entry))
        if entry.codec.lossless or entry.name == "wavelet":
            kind = "unusual" if entry.codec.lossless else "invalid"
            yield FileCase(f"inner-block-of-{entry.name}", kind, ("TILE-6",), _as_low_bits(_coded(entry, 3)))


def _coded(entry: CodecEntry, top: int, missing: np.ndarray | None = None) -> CodedBlock:
    choice, layout = choose(entry.name), Layout(_SHAPE, top, missing)
    block = Block(_CODES.astype(layout.dtype), layout, top)
    quality = Quality(tolerance=0) if entry.codec.lossless else Quality(step=1)
    return CodedBlock(entry, top, choice.codec.encode(block, choice.options, quality, Context()))


def _with_too_high_a_top(entry: CodecEntry) -> bytes:
    """The substreams are sound, so that nothing but `top` is at fault."""
    limit = 2**entry.codec.max_bits
    if entry.name == "fsvq":
        block = CodedBlock(entry, limit, _FSVQ_STREAMS, {"shared": b"\0"})
        return one_tile_file(block.to_bytes(), (1, 1, 1, 16), "uint64", shared=[_FSVQ_RECORD])
    if entry.name == "learned":  # every symbol depends on `top`, so there must be none
        missing = np.ones(_SHAPE, bool)
        masks = ExactSamples.of(np.zeros(_SHAPE, "uint64"), missing).substreams("missing", Context())
        block = replace(_coded(entry, limit - 1, missing), extras=masks)
    else:
        block = _coded(entry, limit - 1)
    return one_tile_file(replace(block, top=limit).to_bytes(), _SHAPE, "uint64")


def _as_low_bits(inner: CodedBlock) -> bytes:
    return one_tile_file(
        CodedBlock(extras={"low bits": b"\2" + inner.to_bytes()}).to_bytes(), _SHAPE, "uint8"
    )
