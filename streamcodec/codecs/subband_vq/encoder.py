"""Chooses the symbols: the paper's way, or in as many stages as a quality step asks for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from streamcodec.codecs.interface import Analysis, Block, Context, Quality, Substreams
from streamcodec.codecs.subband_vq import bitstream, codebooks
from streamcodec.codecs.subband_vq.bands import LIMIT, VECTOR, Geometry, classify, second_moments
from streamcodec.codecs.subband_vq.bitstream import (
    GAIN_BITS,
    MAX_GAIN,
    PERIOD,
    Class,
    LowQuantizer,
    Stage,
    Symbols,
)
from streamcodec.codecs.subband_vq.codebooks import Book
from streamcodec.codecs.subband_vq.options import HIGH_BANDS, MAX_STAGES, SubbandVq
from streamcodec.kernels.nearest import Matches
from streamcodec.lazy import cached_property

# An index takes about a third off its block's error. That pays for its 9 bits from this second moment
# on, in units of the step squared.
_FIRST_BORDER = 1 / 80
# The filter bank's ripple hides any step under this many grey levels.
_FINEST_STEP = 0.25
_GAIN_SAMPLE = 256  # a gain is fitted to at most so many blocks, which bounds its time
# A later stage has three gains in place of one if its blocks' second moments differ by this factor.
_WIDE_SPREAD = 8


@dataclass(frozen=True)
class Classifier:
    books: tuple[int, ...]
    # A row for each high band.
    borders: np.ndarray


@dataclass(frozen=True)
class Blocks:
    vectors: np.ndarray
    # The high band of each, in rising order.
    bands: np.ndarray

    @cached_property
    def moments(self) -> np.ndarray:
        return second_moments(self.vectors)

    def part(self, which: np.ndarray | slice) -> Blocks:
        return Blocks(self.vectors[which], self.bands[which])


@dataclass(frozen=True)
class Fit:
    gain: int
    error: float


@dataclass(frozen=True)
class Draft:
    symbols: Symbols
    library: Sequence[Book]
    pack: bool

    def substreams(self) -> Substreams:
        return bitstream.write(self.symbols, self.library, self.pack)

    def reconstruction(self) -> np.ndarray:
        return self.symbols.geometry.synthesize(self.symbols.bands(self.library))


class BandAnalysis(Analysis):
    """A block's 16 bands, which it quantizes as the options say, or else at a step."""

    def __init__(self, block: Block, options: SubbandVq, context: Context):
        self._options = options
        self._library = codebooks.library(context)
        self._books = _choose_books(options.sizes, context.shared)
        self._geometry = Geometry(block.layout)
        self._bands = self._geometry.analyse(block.samples)
        self._grey = codebooks.grey_level(block)
        self._trained_gain = _gain(self._grey / codebooks.WORD_UNITS * 2**GAIN_BITS)

    def draft(self, quality: Quality) -> Draft:
        if quality.step is None:
            low = self._paper_low()
            stages, indices = self._quantize(self._paper_classes(), self._options.stages or 1, steered=False)
        else:
            step = min(max(quality.step * 2**self._geometry.shift, _FINEST_STEP * self._grey), 64.0 * LIMIT)
            low, most = self._low_at(step / 4), self._options.stages or MAX_STAGES
            stages, indices = self._quantize(self._classes_at(step), most, steered=True)
            if not len(indices):  # with the class of zeros alone, the modes take no bits
                stages = [Stage([Class()], stages[0].places, stages[0].modes)]
        symbols = Symbols(self._geometry, low, low.quantize(self._bands.low), stages, indices)
        return Draft(symbols, self._library, self._options.pack)

    def _paper_low(self) -> LowQuantizer:
        """8 bits a sample; more only where the block spans more than the data, as chroma may."""
        step = min(LIMIT, math.ceil(self._grey))
        values = self._bands.low.clip(0, self._geometry.layout.top << self._geometry.shift)
        first, last = ((int(value) + step // 2) // step for value in (values.min(), values.max()))
        base = first * step if last > 255 else 0
        return LowQuantizer(max(8, (last - base // step).bit_length()), 0, step, base)

    def _low_at(self, step: float) -> LowQuantizer:
        least = int(self._bands.low.min())
        extent = int(self._bands.low.max()) - least + 1
        if extent <= step:
            return LowQuantizer(0, 0, 1, round(self._bands.low.mean()))
        if self._options.pack:
            whole = min(LIMIT, max(1, round(step)))
            return LowQuantizer((extent // whole).bit_length(), 0, whole, least + whole // 2)
        wanted = math.log2(extent / max(1, step))
        width = math.ceil(wanted)
        whole = -(-extent >> width)
        return LowQuantizer(width, int((width - wanted) * PERIOD), whole, least + whole // 2)

    def _paper_classes(self) -> Classifier:
        """A class that no block can fall in needs no mode, so `m1=0` sends no mode bits."""
        borders = self._options.borders * self._grey**2
        empty = int((borders == 0).all(axis=0).sum())
        return Classifier(self._books[empty:], borders[:, empty:])

    def _classes_at(self, step: float) -> Classifier:
        """The options' borders in proportion, with a class of zeros below them if they have none."""
        paper = self._paper_classes()
        first = _FIRST_BORDER * step**2
        if paper.books[0] == 0:
            return Classifier(paper.books, paper.borders * (first / paper.borders[:, 0].mean()))
        return Classifier((0, *paper.books), first + np.pad(paper.borders, [(0, 0), (1, 0)]))

    def _quantize(self, first: Classifier, most: int, steered: bool) -> tuple[list[Stage], np.ndarray]:
        """Up to `most` stages, and their indices. `steered` means that a target set the classes."""
        wanted = self._bands.high.reshape(-1, VECTOR)
        decoded, places = np.zeros_like(wanted), np.arange(len(wanted))
        stages: list[Stage] = []
        indices = []
        while len(places) and len(stages) < most:
            blocks = Blocks(wanted[places] - decoded[places], places // self._geometry.blocks)
            classifier = _later_classes(first, blocks) if stages else first
            modes = classify(blocks.moments[:, None], classifier.borders[blocks.bands])[:, 0]
            # The paper's coder has one codebook, whose words serve at the size that they were trained for.
            as_trained = not stages and np.count_nonzero(first.books) == 1 and (most == 1 or not steered)
            classes = [Class(book, self._trained_gain) if book else Class() for book in classifier.books]
            if not as_trained:
                classes = [
                    self._fit(blocks.part(modes == mode), kind, later=bool(stages)) if kind.book else kind
                    for mode, kind in enumerate(classes)
                ]
            matches = self._add_nearest_words(decoded, blocks, Stage(classes, places, modes))
            if steered and len(stages) + 1 == most:
                # No later stage will mend a block whose nearest word is worse than none.
                modes[matches.errors >= VECTOR * blocks.moments] = 0
            stage = Stage(classes, places, modes)
            if stages and not stage.books.any():
                break
            stages.append(stage)
            indices.append(matches.words[stage.books > 0])
            places = places[stage.books > 0]
        return stages, np.concatenate(indices)

    def _add_nearest_words(self, decoded: np.ndarray, blocks: Blocks, stage: Stage) -> Matches:
        """Finds the word of each block whose class has a book, and adds it to what is decoded so far."""
        words, errors = np.zeros(len(stage.places), np.int64), np.zeros(len(stage.places))
        for mode in np.flatnonzero([kind.book for kind in stage.classes]).tolist():
            mine, kind = np.flatnonzero(stage.modes == mode), stage.classes[mode]
            book = self._library[kind.book - 1]
            matches = _search(blocks.part(mine), book, kind.gain)
            words[mine], errors[mine] = matches.words, matches.errors
            bitstream.add_words(decoded, stage.places[mine], words[mine], book, kind.gain)
        return Matches(words, errors)

    def _fit(self, blocks: Blocks, kind: Class, later: bool) -> Class:
        """The gain, and in a later stage the book, that suit a sample of a class's blocks."""
        sample = blocks.part(slice(None, None, len(blocks.bands) // _GAIN_SAMPLE + 1))

        if not later or not len(sample.bands):
            return Class(kind.book, _best_gain(sample, self._library[kind.book - 1], kind.gain).gain)
        start = math.sqrt(sample.moments.mean()) / codebooks.NOISE_SIZE * 2**GAIN_BITS
        fits = {
            book: _best_gain(sample, self._library[book - 1], start)
            for book in (codebooks.NOISE_BOOK, kind.book)
        }
        book = min(fits, key=lambda book: fits[book].error)
        return Class(book, fits[book].gain)


def _best_gain(blocks: Blocks, book: Book, start: float) -> Fit:
    """Walk downhill half an octave at a time, and end at the vertex of a parabola."""

    @cache
    def error(rung: int) -> float:
        return _search(blocks, book, _gain(start * 2 ** (rung / 2))).errors.sum()

    rung = 0
    for direction in (-1, 1):
        while error(rung + direction) < error(rung):
            rung += direction
    below, least, above = error(rung - 1), error(rung), error(rung + 1)
    bend = below + above - 2 * least
    offset = (below - above) / (2 * bend) if bend > 0 else 0
    return Fit(_gain(start * 2 ** ((rung + offset) / 2)), least - bend * offset**2 / 2)


def _later_classes(first: Classifier, blocks: Blocks) -> Classifier:
    """Blocks stop where they would in the first stage. The others get gains that suit their energy."""
    floors = first.borders[:, :1] if first.books[0] == 0 else np.ones((HIGH_BANDS, 1))
    least, most = np.percentile(np.maximum(blocks.moments, floors.min()), [0, 99])
    inner = np.geomspace(least, most, 4)[1:3] if most > _WIDE_SPREAD * least > 0 else np.empty(0)
    return Classifier((0, *first.books[-1:] * (1 + len(inner))), np.maximum(floors, np.append(0, inner)))


def _choose_books(sizes: tuple[int, ...], shared: Sequence[Book] | None) -> tuple[int, ...]:
    """For each class a book of its size: the first, the second and so on, where several have it."""
    have = [book.size for book in shared] if shared else codebooks.BUILT_IN_SIZES
    first = codebooks.NOISE_BOOK + 1 if shared else 1
    books = []
    for mode, size in enumerate(sizes):
        fitting = [book for book, words in enumerate(have, first) if words == size]
        if size and not fitting:
            raise ValueError(
                f"sizes asks for {size} words, but the codebook's sizes are {'/'.join(map(str, have))}"
            )
        books.append(fitting[min(sizes[:mode].count(size), len(fitting) - 1)] if size else 0)
    return tuple(books)


def _search(blocks: Blocks, book: Book, gain: int) -> Matches:
    """The nearest word of each block in its band's codebook."""
    scale = gain / 2**GAIN_BITS
    parts = np.split(blocks.vectors / scale, np.searchsorted(blocks.bands, range(1, HIGH_BANDS)))
    # The first band is searched even if it has no block, so that there is something to concatenate.
    matches = [book.searchers[band].nearest(part) for band, part in enumerate(parts) if len(part) or not band]
    errors = np.concatenate([match.errors for match in matches]) * scale**2
    return Matches(np.concatenate([match.words for match in matches]), errors)


def _gain(wish: float) -> int:
    return min(MAX_GAIN, max(1, round(wish)))
