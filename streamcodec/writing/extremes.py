"""Notices when a few extreme samples set the `peak`, so that a PSNR says little about all the others."""

from __future__ import annotations

import math

import numpy as np

from streamcodec.dsp.sampling import spread
from streamcodec.errors import warn
from streamcodec.tile.encode.recipe import ValueRange
from streamcodec.tile.encode.samples import Samples

_LOOKED_AT = 2048  # samples of a tile
_FEWEST = 32  # below which nothing can be called usual
_TRIMMED = 0.002  # the share at each end that counts as few
_FAR = 10  # times the usual range: the other samples then get 20 dB less than was asked for


def usual_range(samples: Samples) -> ValueRange | None:
    """The range of nearly all of a tile's samples.

    Its two extreme values never count, however often they occur: an undeclared fill value is one of them.
    """
    if (whole := samples.value_range) is None:
        return None
    size = samples.view.size
    places = slice(None) if size <= _LOOKED_AT else spread(size, _LOOKED_AT)
    values = samples.view.flat[places]
    is_usual = (values > whole.low) & (values < whole.high)
    if samples.missing is not None:
        is_usual &= ~samples.missing.reshape(-1)[places]
    if len(usual := np.sort(values[is_usual])) < _FEWEST:
        return None
    trimmed = math.ceil(_TRIMMED * len(usual))
    return ValueRange(usual[trimmed].item(), usual[-1 - trimmed].item())


def warn_of_extremes(whole: ValueRange, usual: ValueRange | None, psnr: float) -> None:
    if usual is None or not 0 < _FAR * usual.span < whole.span:
        return
    extreme = whole.high if whole.high - usual.high > usual.low - whole.low else whole.low
    left = psnr - 20 * (math.log10(whole.span) - math.log10(usual.span))
    warn(
        f"extreme samples, such as {extreme!r}, set the peak to {whole.span:g}. The others lie between about "
        f"{usual.low:g} and {usual.high:g}, and may get only {left:.0f} dB of that range. If that number "
        "marks missing data, give it as fill_value (--fill-value); otherwise give a peak (--peak)"
    )
