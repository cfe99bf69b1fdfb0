"""YCoCg-R, the reversible colour transform, for codecs that see one plane at a time."""

from __future__ import annotations

import construct as cs
import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.fields import Number, parse, varint

COLOUR = cs.Struct("top" / Number(1, 2**24) * "the top of the red, green and blue codes")


def to_ycocg(codes: np.ndarray, top: int) -> np.ndarray:
    """The two differences are raised by `top`, so the result runs to twice that. Later planes stay."""
    red, green, blue = codes[:3].astype(np.int32)
    orange = red - blue
    middle = blue + (orange >> 1)
    verdant = green - middle
    planes = codes.astype(np.min_scalar_type(2 * top))
    planes[0], planes[1], planes[2] = middle + (verdant >> 1), orange + top, verdant + top
    return planes


def from_ycocg(planes: np.ndarray, top: int) -> np.ndarray:
    codes = planes.astype(np.int32)
    orange, verdant = codes[1] - top, codes[2] - top
    middle = codes[0] - (verdant >> 1)
    codes[1], codes[2] = verdant + middle, middle - (orange >> 1)
    codes[0] = codes[2] + orange
    return codes.clip(0, top).astype(np.min_scalar_type(top))


def colour_to_bytes(top: int) -> bytes:
    return varint(top)


def colour_from_bytes(data: bytes, planes: int, block_top: int) -> int:
    top = parse(COLOUR, data, "colour transform").top
    if planes < 3 or block_top != 2 * top:
        raise CorruptError("the colour transform does not fit its block")
    return top
