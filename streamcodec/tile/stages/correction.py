"""The correction layer: mends the samples that a codec leaves beyond a tolerance (spec/correction.md)."""

from __future__ import annotations

import construct as cs
import numpy as np

from streamcodec.codecs.interface import DEFAULT_EFFORT, Context
from streamcodec.dsp import entropy
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, parse

CORRECTION = cs.Struct(
    "tolerance" / Number(0, 2**30 - 1) * "a correction is a multiple of twice this, plus 1",
    "count" / Number(1, 2**32 - 1) * "how many samples are corrected",
    "gaps_size" / Number(0, 2**32 - 1) * "the bytes of `gaps`",
    "gaps"
    / cs.Bytes(cs.this.gaps_size)
    * "a packed list: how many samples lie before each corrected one, since the last",
    "multiples" / cs.GreedyBytes * "a packed list: 0, 1, 2, 3 ... stand for the multiples 1, -1, 2, -2 ...",
)
# Trying every alphabet on a longer list takes a time that shows, so the usual efforts skip it where they can.
_LONG_LIST = 4096
# The quick alphabet models only a symbol's length, which says nearly all about multiples up to this.
_SMALL_MULTIPLE = 2


def correct(
    codes: np.ndarray,
    decoded: np.ndarray,
    top: int,
    tolerance: int,
    missing: np.ndarray | None,
    context: Context,
) -> tuple[bytes, np.ndarray]:
    """The substream that brings `decoded` to within `tolerance` of `codes`, and the result."""
    is_off = np.maximum(codes, decoded) - np.minimum(codes, decoded) > tolerance
    places = np.flatnonzero(is_off if missing is None else is_off & ~missing)
    if not places.size:
        return b"", decoded
    misses = codes.take(places).astype(np.int64) - decoded.take(places)
    multiples = (misses + tolerance) // (2 * tolerance + 1)
    quick = context.effort <= DEFAULT_EFFORT and places.size > _LONG_LIST
    gaps = entropy.pack(np.diff(places, prepend=-1) - 1, quick=quick and 2 * places.size > codes.size)
    sizes = np.abs(multiples)
    symbols = entropy.pack(
        np.where(multiples < 0, 2 * sizes - 1, 2 * sizes - 2), quick=quick and sizes.max() <= _SMALL_MULTIPLE
    )
    fields = {"tolerance": tolerance, "count": places.size, "gaps_size": len(gaps)}
    return CORRECTION.build(fields | {"gaps": gaps, "multiples": symbols}), _add(
        decoded, places, multiples, tolerance, top
    )


def apply_correction(decoded: np.ndarray, top: int, data: bytes) -> np.ndarray:
    fields = parse(CORRECTION, data, "correction")
    if top >> 31:
        raise CorruptError("a block is too wide to be corrected")
    if fields.count > decoded.size:
        raise CorruptError("a block has more corrections than samples")
    places = np.cumsum(entropy.unpack(fields.gaps, fields.count).astype(np.int64) + 1) - 1
    if places[-1] >= decoded.size:
        raise CorruptError("a correction lies beyond its block")
    symbols = entropy.unpack(fields.multiples, fields.count).astype(np.int64)
    return _add(decoded, places, ((symbols >> 1) + 1) * (1 - 2 * (symbols & 1)), fields.tolerance, top)


def _add(
    decoded: np.ndarray, places: np.ndarray, multiples: np.ndarray, tolerance: int, top: int
) -> np.ndarray:
    mended = decoded.copy()
    mended.put(
        places, (decoded.take(places) + multiples * (2 * tolerance + 1)).clip(0, top).astype(decoded.dtype)
    )
    return mended
