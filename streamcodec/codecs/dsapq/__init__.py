"""`dsapq`: DPCM with a sample-adaptive product quantizer (spec/dsapq.md).

After Kim and Lee, "High Bit Rate Image Coder Using DPCM based on Sample-Adaptive Product Quantizer", 1999.

1. `_scans` orders the samples for the predictor: row by row, or as one serpentine.
2. `_choose_rate` and `_choose_scale` fit `2**eta` scalar codebooks, made for unit variance, to the
   prediction errors.
3. `dpcm.encode` runs closed-loop DPCM on each run of `m` samples with every codebook, and keeps the one
   with the least squared error.
4. `bitstream` sends that codebook's number and the run's `m` indices: `log2(levels) + eta / m` bits a sample.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace

import numpy as np

from streamcodec.codecs.dsapq import bitstream, clustering, codebooks, tuning
from streamcodec.codecs.dsapq.bitstream import MAX_PARTS, PARAMETERS, PREDICTORS, RHO_ONE, SOURCES, Symbols
from streamcodec.codecs.dsapq.codebooks import MAX_BUILT_IN_ETA, SCALE_ONE, WORD_ONE, Design
from streamcodec.codecs.dsapq.options import Dsapq
from streamcodec.codecs.interface import (
    Block,
    Codec,
    Context,
    Layout,
    Lesson,
    Quality,
    Substreams,
    SymbolArrays,
    total_bytes,
)
from streamcodec.dsp import bits
from streamcodec.errors import CorruptError
from streamcodec.fields import parse
from streamcodec.kernels import dpcm

PAPER_ETA, PAPER_LEVELS = 4, 16
_MOST_TRAINING_SAMPLES = 1 << 21  # bounds the time and the memory of clustering


@dataclass(frozen=True)
class Part:
    """The settings of one plane of a colour block, or else of the whole block."""

    levels: int
    run: int
    centre: int
    scale: int

    def scaled(self, scale: float) -> Part:
        return replace(self, scale=min(max(round(scale * SCALE_ONE), 1), bitstream.MAX_SCALE))


@dataclass(frozen=True)
class Quantizer:
    """The product quantizer and the predictor's weight, which all parts of a block have in common."""

    source: str
    eta: int
    rho: int
    top: int
    shared: Design | None

    def design(self, levels: int) -> Design:
        return self.shared or codebooks.built_in(self.source, self.eta, levels)

    def loop(self, shape: tuple[int, ...], part: Part) -> dpcm.Loop:
        words = self.design(part.levels).fitted(part.levels, part.scale)
        return dpcm.Loop(shape, part.run, self.top, part.centre, self.rho, words)


@dataclass(frozen=True)
class Reading:
    """A block's substreams, read. All but the predictor have an item for each part."""

    predictor: str
    loops: list[dpcm.Loop]
    starts: np.ndarray
    symbols: list[Symbols]

    def in_place(self, scans: list[np.ndarray], layout: Layout, dtype: np.dtype) -> np.ndarray:
        """A value for each sample, from the order of the scans to the block's."""
        values = np.stack(scans, dtype=dtype, casting="unsafe").reshape(layout.shape)
        return _serpentine(values) if self.predictor == "previous" else values


def encode(block: Block, options: Dsapq, quality: Quality, context: Context) -> Substreams:
    quantizer = _quantizer_for(options, block.layout.top, context.shared)
    scans = _scans(block, options.predictor)
    parts = [_choose_part(scan, quantizer, block.span, options, quality, context.effort) for scan in scans]
    loops = [quantizer.loop(scans.shape[1:], part) for part in parts]
    symbols = [Symbols(coding.choices, coding.indices) for coding in map(dpcm.encode, loops, scans)]

    rivals = [bitstream.write_plain(loops, symbols, quantizer.eta)]
    if options.pack:
        rivals.append(bitstream.write_packed(loops, symbols))
    packed = int(np.argmin([total_bytes(streams) for streams in rivals]))
    parameters = {
        "packed": packed,
        "predictor": PREDICTORS.index(options.predictor),
        "source": SOURCES.index(quantizer.source),
        "eta": quantizer.eta,
        "rho": quantizer.rho,
        "parts": list(map(asdict, parts)),
    }
    starts = bits.to_bytes(scans[:, :, 0, 0], bitstream.START.width(top=block.layout.top))
    return {"parameters": PARAMETERS.build(parameters), "starts": starts, **rivals[packed]}


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    reading = _read(streams, layout, context)
    scans = [
        dpcm.decode(loop, start, s.choices, s.indices)
        for loop, start, s in zip(reading.loops, reading.starts, reading.symbols, strict=True)
    ]
    return reading.in_place(scans, layout, layout.dtype)


def read_symbols(streams: Substreams, layout: Layout, context: Context) -> SymbolArrays:
    reading = _read(streams, layout, context)
    choices, indices = [part.choices for part in reading.symbols], [part.indices for part in reading.symbols]
    chosen = list(map(bitstream.sample_choices, reading.loops, choices))
    slices = (-1, *layout.shape[2:])
    return {
        "starts": reading.starts.ravel(),
        "choices": np.concatenate(choices).astype(np.int8),
        "spans": np.array([np.ptp(loop.words, axis=1) for loop in reading.loops]),
        "sample_choices": reading.in_place(chosen, layout, np.dtype(np.int8)).reshape(slices),
        "indices": reading.in_place(indices, layout, np.dtype(np.int16)).reshape(slices),
    }


def _read(streams: Substreams, layout: Layout, context: Context) -> Reading:
    fields = parse(PARAMETERS, streams["parameters"], "dsapq parameters")
    quantizer = Quantizer(SOURCES[fields.source], fields.eta, fields.rho, layout.top, context.shared)
    parts = [Part(part.levels, part.run, part.centre, part.scale) for part in fields.parts]
    _check(quantizer, parts, layout)
    predictor = PREDICTORS[fields.predictor]
    loops = [quantizer.loop(_scan_shape(layout, len(parts), predictor), part) for part in parts]
    symbols = (bitstream.read_packed if fields.packed else bitstream.read_plain)(streams, loops, fields.eta)
    starts = _read_starts(streams["starts"], layout).reshape(len(parts), -1)
    return Reading(predictor, loops, starts, symbols)


def train(lesson: Lesson, options: Dsapq) -> bytes:
    """Clusters the runs of the prediction errors, each plane's divided by their standard deviation."""
    eta = PAPER_ETA if options.eta is None else options.eta
    levels = min(options.levels or PAPER_LEVELS, codebooks.MAX_DESIGN_LEVELS)
    runs = [np.empty((0, options.m), np.float32)]
    for block in lesson.blocks:
        for scan in _scans(block, options.predictor):
            errors = tuning.residuals(scan, round(scan.mean()), options.rho).ravel()
            if sigma := tuning.deviation(errors):
                runs.append(errors[: errors.size - errors.size % options.m].reshape(-1, options.m) / sigma)
    pool = np.concatenate(runs)
    if pool.size < levels << eta or not pool.size:
        raise ValueError(f"{pool.size} samples that vary are too few to train {levels << eta} dsapq words")

    wanted = min(clustering.SAMPLES_PER_WORD * levels << eta, _MOST_TRAINING_SAMPLES) // options.m
    books = clustering.cluster(
        np.random.default_rng(0).permutation(pool)[:wanted], eta, levels, lesson.progress
    )[-1]
    return Design.rounded(books).tobytes()


def _quantizer_for(options: Dsapq, top: int, shared: Design | None) -> Quantizer:
    usual = shared.eta if shared else PAPER_ETA
    eta = usual if options.eta is None else int(options.eta)
    if shared and eta != shared.eta:
        raise ValueError(f"eta is {eta}, but the codebook was trained for eta={shared.eta}")
    if not shared and eta > MAX_BUILT_IN_ETA:
        raise ValueError(f"eta above {MAX_BUILT_IN_ETA} needs a codebook from `sbc train`")
    return Quantizer(
        "shared" if shared else options.distribution, eta, round(options.rho * RHO_ONE), top, shared
    )


def _check(quantizer: Quantizer, parts: list[Part], layout: Layout) -> None:
    if len(parts) not in (1, layout.shape[0]) or any(part.centre > layout.top for part in parts):
        raise CorruptError("the parts of a dsapq block do not fit its planes or its range")
    if (quantizer.source == "shared") != bool(quantizer.shared):
        raise CorruptError("a dsapq block and its tile disagree on whether there is a shared codebook")
    etas = [quantizer.shared.eta] if quantizer.shared else range(MAX_BUILT_IN_ETA + 1)
    if quantizer.eta not in etas:
        raise CorruptError(f"a dsapq block has eta={quantizer.eta}, for which it has no codebooks")


def _read_starts(data: bytes, layout: Layout) -> np.ndarray:
    slices = layout.shape[0] * layout.shape[1]
    starts = bits.from_bytes(data, slices, bitstream.START.width(top=layout.top), "dsapq starts")
    if starts.max() > layout.top:
        raise CorruptError("a dsapq slice starts above the block's top")
    return starts


def _serpentine(samples: np.ndarray) -> np.ndarray:
    """Reverses every other row, which also undoes itself."""
    turned = samples.copy()
    turned[..., 1::2, :] = samples[..., 1::2, ::-1]
    return turned


def _scan_shape(layout: Layout, parts: int, predictor: str) -> tuple[int, int, int]:
    """A serpentine scan is one long row, in which the mean of the neighbours is the previous sample."""
    planes, depth, height, width = layout.shape
    slices = planes * depth // parts
    return (slices, 1, height * width) if predictor == "previous" else (slices, height, width)


def _scans(block: Block, predictor: str) -> np.ndarray:
    parts = len(block.samples) if len(block.samples) <= MAX_PARTS else 1
    samples = _serpentine(block.samples) if predictor == "previous" else block.samples
    return samples.reshape(parts, *_scan_shape(block.layout, parts, predictor))


def _choose_part(
    scan: np.ndarray, quantizer: Quantizer, span: int, options: Dsapq, quality: Quality, effort: int
) -> Part:
    centre = round(scan.mean())
    errors = tuning.residuals(scan, centre, options.rho)
    sigma = tuning.deviation(errors)
    rate = _choose_rate(quantizer, options, quality, sigma)
    part = Part(rate.levels, rate.run, centre, scale=0)
    if not isinstance(options.scale, str):
        return part.scaled(options.scale * span / 255)
    if options.scale == "sigma" or not sigma:
        return part.scaled(sigma)
    return part.scaled(_choose_scale(scan, quantizer, part, sigma, float(np.abs(errors).max()), effort))


def _choose_rate(quantizer: Quantizer, options: Dsapq, quality: Quality, sigma: float) -> tuning.Rate:
    if quality.step is not None:
        return tuning.rate_for(quality.step, sigma, quantizer.eta, options.m)
    usual = quantizer.shared.levels if quantizer.shared else PAPER_LEVELS
    return tuning.Rate(int(options.levels or usual), int(options.m))


def _choose_scale(
    scan: np.ndarray, quantizer: Quantizer, part: Part, sigma: float, largest_error: float, effort: int
) -> float:
    trial = np.ascontiguousarray(tuning.trial_samples(scan), np.int32)
    largest_word = max(np.abs(quantizer.design(part.levels).words).max() / WORD_ONE, 0.5)
    # At this scale even the largest error overloads no word, so a larger one can only be worse.
    ample = max(1.5 * largest_error / largest_word, 2 * sigma)

    def error_at(scale: float) -> int:
        return dpcm.encode(quantizer.loop(trial.shape, part.scaled(scale)), trial).squared_error

    return tuning.best_scale(error_at, sigma / 2, ample, trials=4 + effort)


CODEC = Codec(
    substreams=("parameters", "starts", "choices", "indices"),
    schemas={"parameters": PARAMETERS, "shared": codebooks.DESIGN},
    encode=encode,
    decode=decode,
    max_bits=17,
    lossy_by_default=True,
    uses_array_range=True,
    planar=True,
    train=train,
    load=codebooks.load,
    symbols=read_symbols,
)
