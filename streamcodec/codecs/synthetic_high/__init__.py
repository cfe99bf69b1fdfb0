"""`synthetic-high`: sends the low band by adaptive DCT coding, and sharpens edges (spec/synthetic-high.md).

After Jung and Kim, "High Compression Synthetic High Coding Using Edge Sharpening", 1989.

The encoder (`Spectrum`):

1. `pyramid.reduce` keeps the low band, at half the size.
2. It is cut into 16x16 blocks for the DCT, and `mixed_blocks` flags those that are part flat, part textured.
3. Along the zig-zag, each coefficient gets the bits that its variance calls for. `estimators` guesses that
   from the coefficients before it, so the decoder can do the same.

The decoder (`reconstruct`) inverts the DCT, applies `pyramid.expand`, and makes up the high band by
sharpening the edges with Chanda's operator.

Samples and coefficients are in 16ths, so variances and `D` are in 256ths.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streamcodec.codecs.interface import (
    NOT_SENT,
    Analysis,
    Block,
    Codec,
    Context,
    Layout,
    Quality,
    Substreams,
    SymbolArrays,
    total_bytes,
)
from streamcodec.codecs.synthetic_high import bitstream, estimators, pyramid
from streamcodec.codecs.synthetic_high.bitstream import MAX_DC_BITS, Parameters, Sides
from streamcodec.codecs.synthetic_high.blocks import Tiling, filled
from streamcodec.codecs.synthetic_high.options import REGIONS, SyntheticHigh
from streamcodec.dsp import dct
from streamcodec.dsp.sobel import squared_gradient
from streamcodec.kernels import chanda, zigzag
from streamcodec.kernels.zigzag import MAX_VARIANCE, SIDE, Starts
from streamcodec.lazy import cached_property

# The paper's figures. The thresholds are Sobel magnitudes, for a range of 255.
EDGE_THRESHOLD = 80  # from here on, a sample is sharpened
TEXTURE_THRESHOLD = 30  # above this, a sample is textured
TEXTURE_IMBALANCE = 30  # quadrants whose counts of textured samples differ so much make a block mixed
# Under this `D`, for a range of 255, more bits hardly improve a reduced picture.
_SATURATED = 0.5


class Spectrum:
    """The DCT blocks of a picture, reduced or not, and which of them mix flat and textured parts."""

    def __init__(self, block: Block, options: SyntheticHigh, reduced: bool):
        self.block, self.options, self.reduced = block, options, reduced
        slices = block.samples.reshape(-1, *block.layout.shape[2:]).astype(np.int32)
        slices = pyramid.reduce(slices) if reduced else 16 * slices
        self.tiling = Tiling(*slices.shape)
        self._blocks = self.tiling.cut(slices)
        self.textured = np.zeros(self.tiling.count, bool)
        if options.texture:
            self.textured = mixed_blocks(slices, self.tiling, 16 * TEXTURE_THRESHOLD * block.span / 255)
        # The DC and the five coefficients that start the estimators lie in each block's 3x3 corner.
        self._lowest = np.concatenate(
            [self._transform(batch)[:, :3, :3].copy() for batch in self.tiling.batches()]
        )

    def _transform(self, batch: slice) -> np.ndarray:
        return np.rint(dct.forward(filled(self._blocks[batch]), axes=2)).astype(np.int32)

    def code(self, distortion: float) -> Draft:
        """Codes the picture at a distortion, the paper's `D`, which is in the block's units."""
        options, top = self.options, self.block.layout.top
        fixed = max(round(min(256 * distortion, MAX_VARIANCE)), 1)
        codes, largest = estimators.first_codes(options.estimator, self._lowest, fixed)
        # The paper's 8 bits, and more once their error would stand out from the coefficients'.
        dc_bits = min(max(math.ceil(math.log2(16 * top / math.sqrt(fixed))), 8), MAX_DC_BITS)
        means = np.rint(self._lowest[:, 0, 0] / (256 * top) * (2**dc_bits - 1)).astype(np.int64)
        sharpen = self.reduced if options.sharpen is None else options.sharpen
        parameters = Parameters(
            packed=int(options.pack),
            reduced=int(self.reduced),
            estimator=estimators.ESTIMATORS.index(options.estimator),
            texture=int(options.texture),
            dc_bits=dc_bits,
            largest=largest,
            gain=round(options.gain * chanda.GAIN_ONE) if sharpen else 0,
            threshold=math.ceil(EDGE_THRESHOLD * self.block.span / 255),
            distortion=fixed,
        )
        if options.regions != REGIONS:
            parameters = replace(parameters, estimator=estimators.OWN_REGIONS, regions=options.regions)
        return Draft(self.block.layout, parameters, Sides(means, codes, self.textured), self._transform)


@dataclass(frozen=True)
class Draft:
    layout: Layout
    parameters: Parameters
    sides: Sides
    coefficients: Callable[[slice], np.ndarray]

    def substreams(self) -> Substreams:
        return bitstream.write(self.parameters, self.sides, *self._quantized, self.layout.size)

    def reconstruction(self) -> np.ndarray:
        def quantize(walk: zigzag.Walk, starts: Starts, batch: slice) -> np.ndarray:
            return zigzag.encode(walk, starts, self.coefficients(batch)).coefficients

        return reconstruct(self.layout, self.parameters, self.sides, quantize)

    @cached_property
    def _quantized(self) -> tuple[np.ndarray, np.ndarray]:
        """The width and the index of each coefficient that is sent."""
        walk, starts = _prepare_walk(self.parameters, self.sides)
        widths, indices = [], []
        for batch in _tiling(self.layout, self.parameters).batches():
            quantized = zigzag.encode(walk, starts[batch], self.coefficients(batch))
            widths.append(quantized.widths)
            indices.append(quantized.indices)
        return np.concatenate(widths), np.concatenate(indices)


class PyramidAnalysis(Analysis):
    """Chooses between the reduced and the full picture, and keeps the spectrum of each that it tries."""

    def __init__(self, block: Block, options: SyntheticHigh, context: Context):
        self._block, self._options = block, options
        self._unit = (block.span / 255) ** 2

    def draft(self, quality: Quality) -> Draft:
        reduce = self._options.reduce
        if quality.step is None:
            distortion = self._options.D * self._unit
        else:
            distortion = min(quality.step, 2.0**32) ** 2 / 12
            if reduce is None and distortion < _SATURATED * self._unit:
                return self._full.code(distortion * self._handover)
        return (self._full if reduce is False else self._reduced).code(distortion)

    @cached_property
    def _reduced(self) -> Spectrum:
        return Spectrum(self._block, self._options, reduced=True)

    @cached_property
    def _full(self) -> Spectrum:
        return Spectrum(self._block, self._options, reduced=False)

    @cached_property
    def _handover(self) -> float:
        """The factor on `D` at which the full picture takes as many bytes as the reduced one at its finest.

        With it the size does not jump where the one takes over from the other. It is found by bisection,
        among 8 octaves and to a 16th of one.
        """
        saturated = _SATURATED * self._unit
        wanted = total_bytes(self._reduced.code(saturated).substreams())
        low, high = 0.0, 8.0
        while high - low > 1 / 16:
            middle = (low + high) / 2
            if total_bytes(self._full.code(saturated * 2**middle).substreams()) >= wanted:
                low = middle
            else:
                high = middle
        return 2**low


def mixed_blocks(slices: np.ndarray, tiling: Tiling, threshold: float) -> np.ndarray:
    """Counts the textured samples in each quadrant of a block, and compares the most with the fewest."""
    texture = tiling.cut(squared_gradient(slices.astype(np.int64)) > threshold**2)
    quadrants = (filled(texture[batch]).reshape(-1, 2, SIDE // 2, 2, SIDE // 2) for batch in tiling.batches())
    counts = np.concatenate([batch.sum(axis=(2, 4)) for batch in quadrants])
    return np.ptp(counts, axis=(1, 2)) >= TEXTURE_IMBALANCE


def reconstruct(
    layout: Layout,
    parameters: Parameters,
    sides: Sides,
    coefficients: Callable[[zigzag.Walk, Starts, slice], np.ndarray],
) -> np.ndarray:
    tiling, top = _tiling(layout, parameters), layout.top
    walk, starts = _prepare_walk(parameters, sides)
    height, width = tiling.block_shape
    levels = 2**parameters.dc_bits - 1
    blocks = np.empty((tiling.count, height, width), np.int32)
    for batch in tiling.batches():
        spectra = coefficients(walk, starts[batch], batch)
        spectra[:, 0, 0] = (sides.means[batch] * 256 * top + levels // 2) // levels
        blocks[batch] = np.clip(dct.inverse(spectra)[:, :height, :width], 0, 16 * top)
    slices = tiling.join(blocks)
    slices = pyramid.expand(slices, *layout.shape[2:]) if parameters.reduced else 4 * slices
    slices += 32  # from 64ths to whole samples, rounded
    slices >>= 6
    if parameters.gain:
        slices = chanda.sharpen(slices, parameters.threshold, parameters.gain, top)
    return slices.astype(layout.dtype).reshape(layout.shape)


def encode(block: Block, options: SyntheticHigh, quality: Quality, context: Context) -> Substreams:
    return PyramidAnalysis(block, options, context).draft(quality).substreams()


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    parameters = bitstream.read_parameters(streams)
    blocks = _tiling(layout, parameters).count
    sides = bitstream.read_sides(streams, parameters, blocks)
    source = bitstream.IndexSource(streams, parameters, blocks, layout.size)

    def read(walk: zigzag.Walk, starts: Starts, batch: slice) -> np.ndarray:
        return zigzag.decode(walk, starts, source.data, source.cursors)

    samples = reconstruct(layout, parameters, sides, read)
    source.finish()
    return samples


def read_symbols(streams: Substreams, layout: Layout, context: Context) -> SymbolArrays:
    parameters = bitstream.read_parameters(streams)
    tiling = _tiling(layout, parameters)
    sides = bitstream.read_sides(streams, parameters, tiling.count)
    source = bitstream.IndexSource(streams, parameters, tiling.count, layout.size)
    found = zigzag.trace(*_prepare_walk(parameters, sides), source.data, source.cursors)
    widths = np.insert(found.widths, 0, parameters.dc_bits, axis=1)
    indices = np.insert(found.indices.view(np.int32), 0, sides.means, axis=1)
    indices[widths == 0] = NOT_SENT
    blocks = (tiling.slices, *tiling.grid)
    return {
        "dc": sides.means.reshape(blocks),
        "allocations": sides.codes.astype(np.int8).reshape(*blocks, -1),
        "texture_flags": np.where(parameters.texture, sides.textured, np.int8(NOT_SENT)).reshape(blocks),
        "bits": widths.reshape(*blocks, -1),
        "indices": indices.reshape(*blocks, -1),
        "zigzag": np.array(estimators.ZIGZAG),
    }


def _tiling(layout: Layout, parameters: Parameters) -> Tiling:
    planes, depth, height, width = layout.shape
    if parameters.reduced:
        height, width = (height + 1) // 2, (width + 1) // 2
    return Tiling(planes * depth, height, width)


def _prepare_walk(parameters: Parameters, sides: Sides) -> tuple[zigzag.Walk, Starts]:
    name, distortion = parameters.estimator_name, parameters.distortion
    values = estimators.start_values(name, sides.codes, distortion, parameters.largest)
    return estimators.walk(name, distortion, parameters.regions or REGIONS), Starts(values, sides.textured)


CODEC = Codec(
    substreams=("parameters", "dc", "allocations", "texture flags", "coefficients"),
    schemas={"parameters": bitstream.PARAMETERS},
    encode=encode,
    decode=decode,
    analyse=PyramidAnalysis,
    max_bits=17,
    lossy_by_default=True,
    uses_array_range=True,
    planar=True,
    symbols=read_symbols,
)
