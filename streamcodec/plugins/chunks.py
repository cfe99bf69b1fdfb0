"""What the Zarr and numcodecs codecs share: the options that an array's metadata holds."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcodec.arguments import suggestion
from streamcodec.writing.options import WriteOptions

NAME = "sbc"
OPTIONS = (
    *("codec", "max_error", "max_relative_error", "psnr", "peak", "bits"),
    *("fill_value", "axes", "tile", "effort"),
)


def configuration(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, checked, as plain JSON."""
    for name in options:
        if name not in OPTIONS:
            raise TypeError(f"{name!r} is no option for a chunk; {suggestion(name, OPTIONS)}")
    checked = WriteOptions.of(options)
    plain = {name: getattr(checked, name) for name in OPTIONS if options.get(name) is not None}
    if checked.choice:
        plain["codec"] = str(checked.choice)
    if checked.tile is not None:
        plain["tile"] = np.asarray(checked.tile).tolist()
    if (fill := plain.pop("fill_value", None)) is not None:
        fill = fill.item() if isinstance(fill, np.generic) else fill
        if not isinstance(fill, numbers.Real):
            raise TypeError(f"fill_value must be a real number, not {fill!r}")
        if math.isfinite(fill):  # JSON has no others, and they are kept exactly in any case
            plain["fill_value"] = fill
    return plain
