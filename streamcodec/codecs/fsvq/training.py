"""Designs the shared record: thresholds, sizes and the words' precision, all for one price of a bit."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from streamcodec.codecs.fsvq import bitstream, codebooks, coefficients, encoder, fixed_states, segmentation
from streamcodec.codecs.fsvq.bitstream import Plan
from streamcodec.codecs.fsvq.codebooks import NONE_FIXED, Codebooks
from streamcodec.codecs.fsvq.hierarchy import L4, LAYERS, SIDES
from streamcodec.codecs.fsvq.masters import Candidates, Cost, Master
from streamcodec.codecs.fsvq.options import MAX_SIZES, Fsvq, paper_states
from streamcodec.codecs.fsvq.segmentation import PAPER_STEP, Volume
from streamcodec.codecs.interface import Lesson, total_bytes
from streamcodec.dsp import entropy
from streamcodec.lazy import cached_property

# These bound the time of the trials that choose the first step, and the sizes of the state codebooks.
_PROBED_CUBES, _STATE_TRIAL_VOXELS = 1024, 1 << 21
_FINEST_STEP = 0.25  # of a sample's unit; finer words would round to the same voxels
_SIZE_TOLERANCE = 1.02  # new codebooks may take a slab this far over its size target
_FILE_BITS, _TILE_BITS = 8 * 250, 8 * 64  # about what the container adds
_LEAST_RECORD_BITS = 8 * 64
# Codebooks of a given size need not pay for themselves. At this share of the step, their words lose little.
_FINE_WORDS = 0.25
# The codebooks stop a little short of a size target: it is far cheaper to fill a gap than to make room.
_SHARE_OF_SIZE = 0.994


def prepare(lesson: Lesson, options: Fsvq) -> bytes | None:
    """In a stream, new codebooks are sent only if they gain more than their bits are worth."""
    trainer = Trainer(lesson, options)
    record = trainer.record()
    if lesson.previous is not None:
        new = trainer.measure(codebooks.load(record, 2**62)) + Cost(8 * len(record), 0)
        if trainer.prefers(trainer.measure(lesson.previous), new):
            record = b""
    lesson.progress(1)
    return record or None


def train(lesson: Lesson, options: Fsvq) -> bytes:
    """Shared codebooks cost a file nothing, and must serve data that they have not seen."""
    sizes = "paper" if options.sizes == "auto" else options.sizes
    record = Trainer(lesson, dataclasses.replace(options, sizes=sizes), free=True).record()
    lesson.progress(1)
    return record


class Trainer:
    """Makes the record for a lesson's blocks.

    It picks the step that sets the thresholds, grows each layer's master codebook, sizes the state codebooks,
    and last fits the words' precision to the target. A `free` record does not count towards that target.
    """

    def __init__(self, lesson: Lesson, options: Fsvq, free: bool = False):
        self._lesson, self._options = lesson, options
        self._volumes = [Volume(block, options) for block in lesson.blocks]
        self._top = max(block.layout.top for block in lesson.blocks)
        self._reach = max(1, lesson.samples / sum(block.layout.size for block in lesson.blocks))
        self._targeted = lesson.bits is not None or lesson.mse is not None
        self._packed = options.pack and self._targeted  # without a target, `pack` must not change the picture
        self._free, self._done = free, 0.0
        self._fixed = NONE_FIXED  # until `record` has designed them
        self._framing = _FILE_BITS + _LEAST_RECORD_BITS + _TILE_BITS * len(lesson.blocks) * self._reach
        self._step = codebooks.storable_step(self._first_step())

    def record(self) -> bytes:
        masters, step = self._masters()
        states = self._states(self._books(masters, step, [0] * len(masters)), step)
        if self._options.state_books:
            books = self._books(masters, step, states)
            searches = [self._search(volume, books) for volume in self._volumes]
            self._fixed = fixed_states.design(books, self._options.state_books, self._volumes, searches)
        self._report(0.8)
        if self._targeted and not self._free:
            step = self._fit_precision(masters, step, states)
        return self._dump(masters, step, states)

    def measure(self, books: Codebooks) -> Cost:
        """The flags' and indices' bits, and the error, when the data is coded with these codebooks."""
        bits = error = 0.0
        for volume in self._volumes:
            coding = encoder.side_match(volume, self._search(volume, books), books)
            streams = bitstream.write(coding.plan, coding.indices, books, self._packed)
            bits += 8 * total_bytes(streams) + _TILE_BITS
            error += np.square(
                volume.hierarchy.to_samples(coding.canvas - volume.canvas.astype(np.float64))
            ).sum()
        return Cost(bits * self._reach, error * self._reach)

    def prefers(self, old: Cost, new: Cost) -> bool:
        bits = self._lesson.bits
        if (
            bits is not None
            and new.bits > _SIZE_TOLERANCE * bits * self._lesson.samples
            and old.bits < new.bits
        ):
            return True
        return old.total(self._step) <= new.total(self._step)

    def _first_step(self) -> float:
        """The step at which plain DCT coding of a sample of octants would meet the target."""
        if not self._targeted:
            return PAPER_STEP * max(1, *(block.span for block in self._lesson.blocks)) / 255
        corners = [
            volume.hierarchy.corners[:, :, 0][volume.hierarchy.present[:, :, 0]] for volume in self._volumes
        ]
        count = sum(map(len, corners))
        random, share = np.random.default_rng(0), min(1, _PROBED_CUBES / count)
        cubes = [
            volume.cubes(random.permutation(own)[: math.ceil(share * len(own))], 8)
            for volume, own in zip(self._volumes, corners, strict=True)
        ]
        spectra = coefficients.spectra(np.concatenate(cubes))[:, 1:]

        def cost(step: float) -> Cost:
            levels = coefficients.levels_at(spectra, step)
            bits = coefficients.estimated_bits(levels).mean() * count * self._reach + self._framing
            return Cost(bits, np.square(spectra - levels * step).mean(dtype=float) * self._lesson.samples)

        # Padding repeats samples, which makes the coefficients of a thin block larger.
        real = sum(volume.hierarchy.layout.size for volume in self._volumes) / (count * 8**3)
        return self._solve(cost, _FINEST_STEP, 4.0 * self._top) * math.sqrt(real)

    def _masters(self) -> tuple[list[Master], float]:
        """The four layers' words, and the step for quantizing them."""
        layers = [self._candidates(layer) for layer in LAYERS]
        if sizes := self._options.fixed_sizes:
            rounds = 3 * self._lesson.effort
            return [layers[layer].fixed(sizes[layer], rounds) for layer in LAYERS], self._step * _FINE_WORDS

        def masters(step: float) -> list[Master]:
            return [candidates.best(step) for candidates in layers]

        def cost(step: float) -> Cost:
            return sum((master.cost(step) for master in masters(step)), Cost(self._framing, 0))

        step = self._solve(cost, self._step / 2, self._step * 8) if self._targeted else self._step
        return masters(step), step

    @cached_property
    def _plans(self) -> list[Plan]:
        limits = segmentation.thresholds(self._options, self._step)
        return [Plan(volume.hierarchy, volume.segment(limits)) for volume in self._volumes]

    def _candidates(self, layer: int) -> Candidates:
        """A layer that has no cube still needs a word, for other tiles and other thresholds."""
        vectors, real = [], 0
        for volume, plan in zip(self._volumes, self._plans, strict=True):
            corners = plan.corners[plan.layers == layer]
            vectors.append(volume.vectors(corners, layer))
            real += (
                np.minimum(np.array(volume.hierarchy.shape[1:]) - corners[:, 1:], SIDES[layer])
                .prod(axis=1)
                .sum()
            )
        spectra = np.concatenate(vectors)
        if not len(spectra):
            spectra = self._volumes[0].vectors(np.zeros((1, 4), int), layer)
        return Candidates(
            spectra,
            MAX_SIZES[layer],
            real / spectra.size or 1,
            self._reach,
            partial(self._report_growth, layer),
        )

    def _states(self, books: Codebooks, step: float) -> list[int]:
        """Halve each layer's state codebooks for as long as that pays, on some of the tiles."""
        counts = [len(words) for words in books.words[:L4]]
        if fixed := self._options.fixed_states:
            return [*map(min, fixed, counts), 0]
        if self._options.state_books:
            return [*paper_states(counts), 0]
        voxels = sum(volume.canvas.size for volume in self._volumes)
        trials = self._volumes[:: -(-voxels // _STATE_TRIAL_VOXELS)]
        searches = [self._search(volume, books) for volume in trials]
        best, least = [0] * L4, np.full(L4, np.inf)
        for halvings in range(max(counts).bit_length()):
            states = [min(count, max(1, 1 << (count - 1).bit_length() >> halvings)) for count in counts]
            trial = dataclasses.replace(books, states=[*states, 0])
            totals = sum(
                map(partial(_layer_totals, trial, step, self._packed), trials, searches), np.zeros(L4)
            )
            if not (totals < least).any():
                break
            best, least = np.where(totals < least, states, best).tolist(), np.minimum(totals, least)
        return [*best, 0]

    def _fit_precision(self, masters: list[Master], step: float, states: list[int]) -> float:
        """Spend on the words what the indices leave of the target."""
        if self._lesson.bits is None:
            return self._solve(
                lambda trial: self.measure(self._books(masters, trial, states)),
                step / 2,
                step * 4,
                within=0.03,
            )
        coded = self.measure(self._books(masters, step, states)) + Cost(_FILE_BITS, 0)
        return self._solve(
            lambda trial: coded + Cost(8 * len(self._dump(masters, trial, states)), 0),
            step / 2,
            64.0 * self._top,
        )

    def _solve(self, cost: Callable[[float], Cost], low: float, high: float, within: float = 0.002) -> float:
        """The finest step that keeps to the size, or else the coarsest that keeps to the error.

        The answer is good to `within` octaves.
        """
        from scipy.optimize import brentq

        bits, mse, samples = self._lesson.bits, self._lesson.mse or 0, self._lesson.samples

        @cache
        def excess(power: float) -> float:
            found = cost(2**power)
            if bits is not None:
                ratio = (found.bits + 1) / (_SHARE_OF_SIZE * bits * samples + 1)
            else:
                ratio = (mse * samples + 1) / (found.error + 1)
            return math.log(max(ratio, 1e-30))

        first, last = math.log2(low), math.log2(max(low, high))
        if excess(last) >= 0:
            return 2**last
        if excess(first) <= 0:
            return 2**first
        return 2 ** (brentq(excess, first, last, xtol=within, disp=False) + (within if bits else 0))

    def _search(self, volume: Volume, books: Codebooks) -> encoder.Search:
        vetoes = self._targeted or self._options.sizes == "auto"
        return encoder.search(volume, books, self._options, books.step, vetoes)

    def _books(self, masters: Sequence[Master], step: float, states: Sequence[int]) -> Codebooks:
        cubes = [master.quantize(step) for master in masters]
        return Codebooks.of(self._top, self._step, cubes, states, self._fixed)

    def _dump(self, masters: Sequence[Master], step: float, states: Sequence[int]) -> bytes:
        cubes = [master.quantize(step) for master in masters]
        return codebooks.dump(self._top, self._step, cubes, states, self._fixed)

    def _report_growth(self, layer: int, share: float) -> None:
        self._report(0.7 * (layer + min(share, 1)) / len(LAYERS))  # growing takes most of the time

    def _report(self, done: float) -> None:
        self._done = max(self._done, done)
        self._lesson.progress(self._done)


def _layer_totals(
    books: Codebooks, step: float, pack: bool, volume: Volume, found: encoder.Search
) -> np.ndarray:
    """The error plus the price of the indices, in each layer that has state codebooks."""
    coding, plan = encoder.side_match(volume, found, books), found.plan
    squares = np.square(coding.canvas - volume.canvas.astype(np.float32))
    errors = np.bincount(
        volume.hierarchy.paint(plan.cell_layers).ravel(), volume.hierarchy.to_samples(squares).ravel(), L4
    )
    widths = plan.widths(books)
    totals = []
    for layer in range(L4):
        mine = plan.layers == layer
        bits = 8 * len(entropy.pack(coding.indices[mine])) if pack else widths[mine].sum()
        totals.append(Cost(bits, errors[layer]).total(step))
    return np.array(totals)
