"""YCoCg-R, the reversible colour transform, for codecs that see one plane at a time."""

from __future__ import annotations

import construct as cs
import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.fields import Number, parse

COLOUR = cs.Struct("top" / Number(1, 2**24) * "the top of the red, green and blue codes")


def to_ycocg(codes: np.ndarray, top: int) -> np.ndarray:
    """The two differences are raised by `top`, so the result runs to twice that. Later planes stay."""
    red, green, blue = codes[:3].astype(np.int32)
    co = red - blue
    middle = blue + (co >> 1)
    cg = green - middle
    planes = codes.astype(np.min_scalar_type(2 * top))
    planes[0], planes[1], planes[2] = middle + (cg >> 1), co + top, cg + top
    return planes


def from_ycocg(planes: np.ndarray, top: int) -> np.ndarray:
    codes = planes.astype(np.int32)
    co, cg = codes[1] - top, codes[2] - top
    middle = codes[0] - (cg >> 1)
    codes[1], codes[2] = cg + middle, middle - (co >> 1)
    codes[0] = codes[2] + co
    return codes.clip(0, top).astype(np.min_scalar_type(top))


def colour_from_bytes(data: bytes, planes: int, block_top: int) -> int:
    top = parse(COLOUR, data, "colour transform").top
    if planes < 3 or block_top != 2 * top:
        raise CorruptError("the colour transform does not fit its block")
    return top
