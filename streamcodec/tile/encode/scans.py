"""The short way through the tiles of an ordinary scan: the codec reads the caller's samples where they lie.

It is for integers of up to 16 bits in which a probe finds no reason for a table, a stride or a mask. It
gives the payloads that `encode_lossless` would, and leaves every other tile to that.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from streamcodec.codecs.interface import DEFAULT_EFFORT
from streamcodec.codecs.registry import Choice
from streamcodec.kernels.probe import is_narrow
from streamcodec.tile.encode.candidates import Use, codec_for
from streamcodec.tile.encode.lossless import or_as_bytes
from streamcodec.tile.encode.probe import Probe
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.tile.encode.samples import Samples
from streamcodec.tile.stages.mapping import Offset
from streamcodec.tile.stages.substreams import CodedBlock


def scan_codec(recipe: Recipe) -> Choice | None:
    """The codec of the short way, if this recipe's lossless tiles may take it. Higher efforts try more."""
    choice = recipe.choice or codec_for(Use.EXACT, recipe.effort)
    is_plain = recipe.effort <= DEFAULT_EFFORT and recipe.fill_value is None
    return choice if is_plain and choice.codec.encode_arrays else None


def encode_scans(tiles: Sequence[Samples]) -> list[bytes | None]:
    """The lossless payloads of tiles that share a recipe; None for each that has to go the usual way."""
    recipe = tiles[0].recipe
    payloads: list[bytes | None] = [None] * len(tiles)
    if not (choice := scan_codec(recipe)):
        return payloads
    assert choice.codec.encode_arrays
    context = recipe.context
    arrays = {at: array for at, tile in enumerate(tiles) if (array := _if_ordinary(tile)) is not None}
    blocks = deque(choice.codec.encode_arrays(list(arrays.values()), context))
    for at, array in arrays.items():
        if block := blocks.popleft():  # so that the next payload takes its memory, and no fresh pages
            mapping = Offset.from_least(block.least, array.dtype).substreams(context)
            payload = CodedBlock(choice.entry, block.top, block.streams, mapping).to_bytes()
            payloads[at] = or_as_bytes(payload, array, recipe.choice, context)
    return payloads


def _if_ordinary(tile: Samples) -> np.ndarray | None:
    if not is_narrow(tile.view.dtype) or not (tile.recipe.choice or tile.is_labels is False):
        return None
    array = tile.view.reshape(tile.shape)
    probe = Probe.of(array, None)
    return array if probe.padding() is None and probe.stride() == 1 and not probe.is_sparse() else None
