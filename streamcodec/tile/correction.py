"""The correction layer: codes what is left between a codec's output and its input, to a tolerance."""

from __future__ import annotations

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Context
from streamcodec.dsp import entropy
from streamcodec.dsp.fields import Number, parse, varint
from streamcodec.errors import CorruptError

CORRECTION = cs.Struct(
    "tolerance" / Number(0, 2**30) * "a correction is a multiple of twice this, plus 1",
    "multiples" / cs.GreedyBytes * "entropy-coded, one a sample: 0, -1, 1, -2, 2 ... as 0, 1, 2, 3, 4 ...",
)


def correct(
    codes: np.ndarray,
    decoded: np.ndarray,
    top: int,
    tolerance: int,
    missing: np.ndarray | None,
    context: Context,
) -> tuple[bytes, np.ndarray]:
    """The substream that brings `decoded` to within `tolerance` of `codes`, and the result."""
    multiples = (np.subtract(codes, decoded, dtype=np.int32) + tolerance) // (2 * tolerance + 1)
    if missing is not None:
        multiples[missing] = 0
    if not multiples.any():
        return b"", decoded
    symbols = (multiples << 1 ^ multiples >> 31).view(np.uint32).reshape(-1)
    return varint(tolerance) + entropy.pack(symbols), _add(decoded, multiples, tolerance, top)


def apply_correction(decoded: np.ndarray, top: int, data: bytes) -> np.ndarray:
    fields = parse(CORRECTION, data, "correction")
    if top >> 31:
        raise CorruptError("a block is too wide to be corrected")
    symbols = entropy.unpack(fields.multiples, decoded.size).astype(np.int64).reshape(decoded.shape)
    return _add(decoded, symbols >> 1 ^ -(symbols & 1), fields.tolerance, top)


def _add(decoded: np.ndarray, multiples: np.ndarray, tolerance: int, top: int) -> np.ndarray:
    return (decoded + multiples * (2 * tolerance + 1)).clip(0, top).astype(decoded.dtype)
