"""Fits the learned codec's long filters: weighted least squares on short runs of the block's samples."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcodec.codecs.learned.format import MAX_FILTER_WEIGHT, filter_grid
from streamcodec.codecs.learned.taps import REACH, in_order, is_decoded
from streamcodec.kernels.learned import Filter, Kind, Tap, select, weighted_products
from streamcodec.threads import stop_if_abandoned

# The weights' bits after the point, and the slices that the running mean remembers.
SHIFT, MEMORY = 9, 8
# A run's samples share a weight, which is the inverse of their error's variance.
_RUN = 4
# A filter is fitted to one in so many of its samples, within these limits.
_THINNING, _FEWEST_RUNS, _MOST_RUNS = 28, 512, 8192
# With a background, so many runs are drawn for each that is wanted, since most may lie in it.
_DRAWS_A_RUN = 8
# The first round only finds the weights for the second, so it takes this share of the runs.
_SCOUTING = 4
# A tap must save the bits that it takes to send, and so many on each sample for the time that it takes.
_TAP_BITS, _LEAST_GAIN = 24, 4e-4
# No error counts as smaller than this, which is about that of rounding.
_LEAST_ERROR = 0.3
# This share of its square is left even after an exact fit, so that taps which gain nothing are dropped.
_EXACT_FIT = 0.25
_VECTOR = 8  # `weighted_products` takes rows whose length is a multiple of this
_WEST = Tap(Kind.VALUE, 0, 0, -1)
# The squared radii of the candidates in the sample's own slice, in the one before, and in farther ones.
_OWN, _NEAR, _FAR = 20, 8, 2


class Fit(NamedTuple):
    filter: Filter
    samples: float  # about how many it serves that are neither missing nor background
    # What a sample would take with no more than this filter, and how much that varies from run to run.
    bits: float
    unevenness: float


def fit_filters(marked: np.ndarray, background: int) -> list[Fit]:
    """The filters of a block whose missing samples are negative."""
    planes, slices = filter_grid(marked.shape)
    sources = _sources(marked)
    numbers = np.arange(marked.shape[0] * marked.shape[1]).reshape(marked.shape[:2])
    fits = []
    for plane, z in np.ndindex(planes, slices):
        served = numbers[_own_and_later(plane, planes), _own_and_later(z, slices)]
        taps = in_order(set(_candidates(marked.shape, plane, z)) - {_WEST}, marked.shape)
        fits.append(_fit(sources, served.ravel(), taps, background))
        stop_if_abandoned()
    return fits


def _own_and_later(number: int, count: int) -> slice:
    """The last of so many filters also serves all that come after."""
    return slice(number, None if number == count - 1 else number + 1)


def _sources(marked: np.ndarray) -> np.ndarray:
    """What the two kinds of tap read, near enough, by kind, slice, row and column."""
    sources = np.empty((2 if marked.shape[1] > 2 else 1, *marked.shape), np.float32)
    sources[Kind.VALUE] = marked
    if len(sources) > 1:
        values, means = sources
        means[:, 0] = values[:, 0]
        for z in range(1, marked.shape[1]):
            np.subtract(values[:, z], means[:, z - 1], out=means[:, z])
            means[:, z] *= 1 / min(z + 1, MEMORY)
            means[:, z] += means[:, z - 1]
    return sources.reshape(len(sources), -1, *marked.shape[2:])


def _candidates(shape: tuple[int, ...], plane: int, z: int) -> Iterator[Tap]:
    depth = shape[1]
    yield from _disc(Kind.VALUE, 0, _OWN)
    if z >= 1:
        yield from _disc(Kind.VALUE, 1, _NEAR)
    if z >= 2:
        yield from _disc(Kind.VALUE, 2, _FAR)
        yield from _disc(Kind.RUNNING_MEAN, 1, _FAR)
    if plane >= 1:
        yield from _disc(Kind.VALUE, depth, _FAR if z else _NEAR)
    if plane >= 1 and z >= 1:
        yield from _disc(Kind.VALUE, depth + 1, 1)
    if plane >= 2:
        yield from _disc(Kind.VALUE, 2 * depth, 1 if z else _NEAR)


def _disc(kind: Kind, back: int, squared_radius: int) -> Iterator[Tap]:
    for dy in range(-REACH, 3):
        for dx in range(-REACH, REACH + 1):
            if dy * dy + dx * dx <= squared_radius and is_decoded(back, dy, dx):
                yield Tap(kind, back, dy, dx)


def _fit(sources: np.ndarray, slices: np.ndarray, taps: list[Tap], background: int) -> Fit:
    rows, counts, served = _draw_runs(sources, slices, taps, background)
    if not counts.any():
        return Fit(Filter([], []), 0, 0, 0)
    target, scouts = len(taps), len(rows) // (_RUN * _SCOUTING) * _RUN + _RUN
    chosen, swept = _regress(rows[:scouts], target, rows[:scouts, target], counts[:scouts], served)
    weights = np.zeros(rows.shape[1], np.float32)
    weights[chosen], weights[target] = -swept[chosen, target], 1
    errors = np.einsum("ij,j->i", rows, weights)
    chosen, swept = _regress(rows, target, errors, counts, served)
    rounded = _round(swept, chosen)
    found = Filter([taps[i] for i in chosen[rounded != 0]], rounded[rounded != 0].tolist())
    laplacian_bits = np.log2(2 * math.e * np.maximum(_run_errors(errors, counts)[counts], _LEAST_ERROR))
    return Fit(found, served, float(laplacian_bits.mean()), float(laplacian_bits.std()))


def _regress(
    rows: np.ndarray, target: int, errors: np.ndarray, counts: np.ndarray, served: float
) -> tuple[np.ndarray, np.ndarray]:
    """What `select` makes of the rows that count, weighted by the errors of an earlier prediction."""
    sizes = _run_errors(errors, counts)
    # A run is too short to tell its error well, so the usual one is added.
    trust = counts / (sizes + np.median(sizes) + _LEAST_ERROR) ** 2
    products = weighted_products(rows, trust)[: target + 1, : target + 1]
    products[target, target] += _LEAST_ERROR**2 * trust.sum() * _EXACT_FIT
    # A tap that is of no use seems to save about a bit in all on the samples that it is fitted to.
    least_bits = max(_TAP_BITS / served, _LEAST_GAIN) + 1 / max(int(counts.sum()), 1)
    return select(products, 2 * math.log(2) * least_bits)


def _draw_runs(
    sources: np.ndarray, slices: np.ndarray, taps: list[Tap], background: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Rows of each tap and then the sample, less the west; which count; and about how many such there are."""
    _, depth, height, width = sources.shape
    samples, flat = len(slices) * height * width, sources.reshape(-1)
    wanted = min(max(samples // (_THINNING * _RUN), _FEWEST_RUNS), _MOST_RUNS, samples // _RUN + 1)
    # Runs keep away from the edges, where there is room.
    random, drawn = np.random.default_rng(0), wanted * (1 if background < 0 else _DRAWS_A_RUN)
    margin_y, margin_x = min(REACH, height // 4), min(REACH, width // 4)
    y = random.integers(margin_y, height - margin_y // 2, drawn)
    x = random.integers(margin_x, max(width - margin_x - _RUN, margin_x) + 1, drawn)
    places = ((random.choice(slices, drawn) * height + y) * width + x)[:, None] + np.arange(_RUN)
    values = flat.take(places, mode="clip")
    counts = (values >= 0) & (values != background)
    served, useful = samples * counts.mean(), np.flatnonzero(counts.any(axis=1))[:wanted]
    places, counts = places[useful].ravel(), counts[useful].ravel()

    offsets = [((tap.kind * depth - tap.back) * height + tap.dy) * width + tap.dx for tap in taps]
    # The sample follows the taps. The west fills each row up to whole vectors, and comes at least once.
    offsets += [0] + [-1] * (_VECTOR - (len(taps) + 1) % _VECTOR)
    rows = flat.take(places[:, None] + np.array(offsets), mode="clip")
    west = rows[:, -1:].copy()
    is_missing = rows < 0
    rows -= west
    if is_missing.any():  # the decoder guesses at missing neighbours, and the west stands in for its guess
        rows[is_missing] = 0
        counts &= west[:, 0] >= 0
    return rows, counts, served


def _run_errors(errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each row, the mean size of the errors that count in its run."""
    totals = (np.abs(errors) * counts).reshape(-1, _RUN).sum(axis=1)
    return np.repeat(totals / counts.reshape(-1, _RUN).sum(axis=1).clip(1), _RUN)


def _round(swept: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Round the weights one by one, while those that are left make up for it."""
    inverse, weights = -swept[np.ix_(chosen, chosen)], swept[chosen, -1] * 2**SHIFT
    rounded = np.empty(len(chosen), int)
    for i in reversed(range(len(chosen))):
        rounded[i] = round(min(max(weights[i], -MAX_FILTER_WEIGHT), MAX_FILTER_WEIGHT))
        if inverse[i, i] > 0:
            column = inverse[:i, i] / inverse[i, i]
            weights[:i] -= column * (weights[i] - rounded[i])
            inverse[:i, :i] -= np.outer(column, inverse[i, :i])
    return rounded
