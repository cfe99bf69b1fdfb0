"""`bitplane`: wavelet coefficients sent plane by plane, as binary images (spec/bitplane.md).

After Kim, Hong and Ko, "Image Coding Using Bit-planes of Wavelet Coefficients", 1997.

1. `wavelet.forward` splits each slice into a low band and nine high bands. So does
   `daubechies.forward`, with the paper's own filters.
2. `quantize` rounds a high band, splits off its signs and drops its low planes, which sets the rate.
3. `bitstream.write` sends each plane that is left: a sparse one as the coordinates of its ones, a fuller
   one as hierarchical block codes. Only coefficients that are not zero have signs.

`reconstruct` undoes steps 2 and 1, for the decoder and for an encoder that measures its error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.bitplane import bitstream, daubechies, symbols, wavelet
from streamcodec.codecs.bitplane.bitstream import Band, Pyramid
from streamcodec.codecs.bitplane.options import Bitplane
from streamcodec.codecs.interface import Analysis, Block, Codec, Context, Layout, Quality, Substreams

FRACTION_BITS = 12  # of coefficients and steps
_FINEST_STEP = 16  # 1/256 of a sample's unit, which is fine enough to lose nothing
_TRANSFORMS = {"cdf97": wavelet, "d4": daubechies}


@dataclass(frozen=True)
class Draft:
    pyramid: Pyramid
    layout: Layout
    pack: bool
    as_paper: bool

    def substreams(self) -> Substreams:
        return bitstream.write(self.pyramid, self.pack, self.as_paper)

    def reconstruction(self) -> np.ndarray:
        return reconstruct(self.pyramid, self.layout)


class WaveletAnalysis(Analysis):
    """A block's wavelet bands, each with its slices one below the other."""

    def __init__(self, block: Block, options: Bitplane, context: Context):
        self._block, self._options = block, options
        slices = block.samples.reshape(-1, *block.layout.shape[2:]).astype(np.int64) << FRACTION_BITS
        bands = _TRANSFORMS[options.wavelet].forward(slices)
        self.low, *self.high = (band.reshape(len(band) * band.shape[1], band.shape[2]) for band in bands)

    def draft(self, quality: Quality) -> Draft:
        options, layout = self._options, self._block.layout
        schedule = options.schedule(has_target=quality.step is not None)
        if quality.step is None:
            step = self._fixed(options.step * self._block.span / 255)
            # The filters overshoot, and the paper's low band has only the samples' own 8 bits.
            low_step, low = step, np.clip(self.low, 0, layout.top << FRACTION_BITS)
        else:
            # The coarsest coefficients are 8 times smaller than an orthonormal transform's.
            low_step, low = self._fixed(quality.step / 8), self.low
            step = max(low_step >> min(schedule), _FINEST_STEP)
        bands = [quantize(band, step, dropped) for band, dropped in zip(self.high, schedule, strict=True)]
        pyramid = Pyramid((low + low_step // 2) // low_step, low_step, bands, step, options.wavelet)
        return Draft(pyramid, layout, options.pack, as_paper=quality.step is None and options.step == 1)

    def _fixed(self, step: float) -> int:
        return max(round(min(step, self._block.layout.top) * 2**FRACTION_BITS), _FINEST_STEP)


def quantize(coefficients: np.ndarray, step: int, dropped: int) -> Band:
    """Rounds to whole steps, splits off the sign, and drops the low planes."""
    magnitudes = (np.abs(coefficients) + step // 2) // step >> dropped
    return Band(magnitudes.astype(np.int32), coefficients < 0, dropped)


def dequantize(band: Band, step: int) -> np.ndarray:
    """Dropped planes count for 3/8 of their most, since small values are the more common."""
    coefficients = np.zeros(band.magnitudes.size, np.int64)
    places = np.flatnonzero(band.magnitudes != 0)
    if places.size:  # the step of a band without ones is not bounded, and may not fit 64 bits
        sizes = band.magnitudes.take(places).astype(np.int64) * (step << band.dropped)
        sizes += 3 * ((step << band.dropped) - step) >> 3
        coefficients[places] = np.where(band.negative.take(places), -sizes, sizes)
    return coefficients


def reconstruct(pyramid: Pyramid, layout: Layout) -> np.ndarray:
    planes, depth, height, width = layout.shape
    bands = [pyramid.low * pyramid.low_step, *(dequantize(band, pyramid.step) for band in pyramid.bands)]
    shapes = wavelet.band_shapes(height, width)
    bands = [band.reshape(planes * depth, *shape) for band, shape in zip(bands, shapes, strict=True)]

    def to_samples(values: np.ndarray) -> np.ndarray:
        values += 1 << (FRACTION_BITS - 1)
        values >>= FRACTION_BITS
        return np.clip(values, 0, layout.top, out=values).astype(layout.dtype)

    return _TRANSFORMS[pyramid.wavelet].inverse(bands, to_samples).reshape(layout.shape)


def encode(block: Block, options: Bitplane, quality: Quality, context: Context) -> Substreams:
    return WaveletAnalysis(block, options, context).draft(quality).substreams()


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    return reconstruct(bitstream.read(streams, layout, context.planes), layout)


CODEC = Codec(
    substreams=("parameters", "methods", "low band", "coordinates", "block codes", "signs"),
    schemas={"parameters": bitstream.PARAMETERS},
    encode=encode,
    decode=decode,
    analyse=WaveletAnalysis,
    max_bits=17,
    lossy_by_default=True,
    uses_array_range=True,
    progressive=True,
    planar=True,
    symbols=symbols.read,
)
