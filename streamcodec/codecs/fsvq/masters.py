"""One layer's master codebook: grown by LBG until a further word costs more than it gains."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.fsvq import coefficients
from streamcodec.codecs.fsvq.coefficients import MAX_SHIFT, Cubes
from streamcodec.codecs.fsvq.refinement import BIT_PRICE
from streamcodec.dsp import lbg
from streamcodec.kernels.nearest import Searcher

_WORD_BITS = 8  # a word's DC, peak, shift and box
_PRICED_COEFFICIENTS = 1 << 17  # of a codebook, to estimate what all of it costs
_HELD_OUT = 16  # one vector in so many is not trained on
_MARGIN = 1.1  # sizes and costs are estimates, so a difference of less than a tenth decides nothing


@dataclass(frozen=True)
class Cost:
    """Bits and squared error. `total` makes them one figure, at the price of a bit that a step implies."""

    bits: float
    error: float

    def __add__(self, other: Cost) -> Cost:
        return Cost(self.bits + other.bits, self.error + other.error)

    def total(self, step: float) -> float:
        return self.error + BIT_PRICE * step**2 * self.bits


@dataclass(frozen=True)
class Master:
    """Words before they are quantized. All figures are for the whole of the data that they will serve."""

    # As spectra, in the order of their means.
    words: np.ndarray
    # For how many cubes each stands.
    uses: np.ndarray
    # The share of those cubes' voxels that are not padding, whose errors do not count.
    real: float
    # The indices' bits with full search, and the error with exact words.
    indices: Cost

    def quantize(self, step: float) -> Cubes:
        return coefficients.quantize(self.words, self._finest(step), self._shifts)

    def cost(self, step: float) -> Cost:
        """That of the indices, plus the quantized words' bits and error as estimated from a sample."""
        sample = slice(None, None, self.words.size // _PRICED_COEFFICIENTS + 1)
        words, steps = self.words[sample, 1:], (self._finest(step) * 2 ** self._shifts[sample])[:, None]
        levels = coefficients.levels_at(words, steps.astype(np.float32))
        errors = np.square(words - levels * steps).sum(axis=1) + self._finest(step) ** 2 / 12
        bits = (coefficients.estimated_bits(levels).mean() + _WORD_BITS) * len(self.words)
        error = np.average(errors, weights=self.uses[sample]) * self.uses.sum() * self.real
        return self.indices + Cost(bits, error)

    def _finest(self, step: float) -> float:
        return step / 2**MAX_SHIFT / math.sqrt(self.real)

    @property
    def _shifts(self) -> np.ndarray:
        """A word's error counts once for each use, so the best step falls with the root of its uses."""
        return (MAX_SHIFT - np.rint(np.log2(self.uses) / 2)).clip(0, MAX_SHIFT).astype(np.int64)


class Candidates:
    """A layer's master codebooks of growing size, trained when they are first asked for."""

    def __init__(
        self, vectors: np.ndarray, largest: int, real: float, reach: float, on_growth: Callable[[float], None]
    ):
        """The vectors are a sample of data that is `reach` times as large."""
        self._real, self._reach, self._on_growth = real, reach, on_growth
        # Words fit their own training vectors too well: held-out ones show the error on the rest.
        held = (np.arange(len(vectors)) % _HELD_OUT == _HELD_OUT - 1) & (reach > _MARGIN)
        self._vectors: np.ndarray = vectors[~held] if held.any() else vectors
        self._held: np.ndarray = vectors[held]
        self._grown: Iterator[Master] = map(self._master, lbg.ladder(self._vectors, largest))

    def fixed(self, size: int, rounds: int) -> Master:
        self._vectors, self._held = np.concatenate([self._vectors, self._held]), self._held[:0]
        return self._master(lbg.train(self._vectors, size, rounds, progress=self._on_growth))

    def best(self, step: float) -> Master:
        """The size with the least error plus price of bits."""
        self._grown, masters = itertools.tee(self._grown)  # the copy keeps those grown so far
        best = next(masters)
        least = best.cost(step).total(step)
        for master in masters:
            total = master.cost(step).total(step)
            if total < least:
                best, least = master, total
            elif total > _MARGIN * least:
                break
        return best

    def _master(self, clustering: lbg.Clustering) -> Master:
        seen, count = len(self._vectors), (len(self._vectors) + len(self._held)) * self._reach
        self._on_growth(len(clustering.words) / seen)
        error = clustering.errors.mean() * count
        if len(self._held):
            unseen = Searcher(clustering.words).nearest(self._held).errors.mean()
            error = clustering.errors.sum() + unseen * (count - seen)
        order = np.argsort(clustering.words[:, 0], kind="stable")
        uses = clustering.members[order] * (count / seen)
        indices = Cost(count * math.ceil(math.log2(len(order))), error * self._real)
        return Master(clustering.words[order], uses, self._real, indices)
