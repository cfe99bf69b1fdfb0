"""A tile's payload back to its samples: the stages, from the last to the first."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Context, SharedRecord
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, parse
from streamcodec.tile.direct import decode_directly, decode_run
from streamcodec.tile.palette import decode_by_palette
from streamcodec.tile.stages.colour import colour_from_bytes, from_ycocg
from streamcodec.tile.stages.correction import apply_correction
from streamcodec.tile.stages.exact import ExactSamples
from streamcodec.tile.stages.mapping import read_mapping
from streamcodec.tile.stages.planes import block_shape, planes_first
from streamcodec.tile.stages.skipped import Skipped
from streamcodec.tile.stages.substreams import CodedBlock
from streamcodec.tile.stages.wide import widen
from streamcodec.tile.window import decode_run_to_windows, decoding_to_window

SHARED_NUMBER = cs.Struct("number" / Number(0, 2**32 - 1) * "of the shared record that the codec needs")
FindShared = Callable[[int], SharedRecord]


def decode_tile(
    payload: bytes, out: np.ndarray, axes: str, find_shared: FindShared, planes: int | None = None
) -> None:
    """Decode into `out`, which has the tile's shape and dtype and may be part of a larger array."""
    block = CodedBlock.from_bytes(payload)
    extras, top = block.extras, block.top
    view = planes_first(out, axes)
    shape = block_shape(view, axes)
    if decode_directly(block, view, shape) or decode_by_palette(block, view, shape):
        return
    if decoding := decoding_to_window(block, view, shape):
        decoding()
        return
    missing, copies, skipped = Skipped.from_substreams(extras, shape, view.dtype)
    context = Context(shared=shared_of(block, find_shared), planes=planes)
    codes = block.decode(shape, context, skipped)
    is_preview = planes is not None and block.entry is not None and block.entry.codec.progressive
    if "colour" in extras:
        top = colour_from_bytes(extras["colour"], shape[0], top)
        codes = from_ycocg(codes, top)
    if "correction" in extras and not is_preview:
        codes = apply_correction(codes, top, extras["correction"])
    codes, top = widen(codes, top, extras)
    read_mapping(extras, view.size, view.dtype, skipped).restore(codes.reshape(view.shape), top, view)
    for exact in (missing, ExactSamples.from_substreams(extras, "patch", shape, view.dtype)):
        if exact:
            exact.put(view)
    if copies:
        copies.put(view)


def decode_together(tiles: Sequence[tuple[bytes, np.ndarray]], axes: str) -> list[bool]:
    """Decode the payloads whose codecs take a run. The others give False, and are left to `decode_tile`."""
    done = decode_run(tiles, axes)
    return done if any(done) else decode_run_to_windows(tiles, axes)


def shared_of(block: CodedBlock, find_shared: FindShared) -> object:
    """The loaded record that a block names, if it names one."""
    if "shared" not in block.extras:
        return None
    shared = find_shared(parse(SHARED_NUMBER, block.extras["shared"], "shared record's number").number)
    if not block.entry or shared.codec != block.entry.number:
        raise CorruptError("a tile names a shared record of another codec")
    return shared.loaded
