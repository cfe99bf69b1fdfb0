"""Finds floats that repeat others by symmetry, up to their sign and the rounding of their last bits.

A simulation of a symmetric body, a crystal's density, a covariance matrix and the spectrum of real data all
hold each value several times, but seldom bit for bit. Among a few thousand scattered samples, some pairs
are then nearly equal in magnitude. Each pair votes for the motions that take the one place to the other:
any swap and reversal of the axes, and then a shift. Only the winners are tried on the whole tile, so a tile
without symmetry costs a small sort.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamcodec.tile.stages.copies import Copies, first_sources
from streamcodec.tile.stages.exact import bit_patterns
from streamcodec.tile.stages.planes import Shape

# A smaller tile has too little to gain for the time that a search takes.
_FEWEST_SAMPLES = 1024
# So many times the root of the tile's size are drawn. A mirror then relates about 128 pairs of them.
_DRAWN = 16
# The closest pairs vote. A motion needs so many votes, and only so many motions are tried.
_MOST_PAIRS, _LEAST_VOTES, _MOST_MOTIONS = 256, 6, 12
# Close pairs must outnumber those of chance by so many standard deviations.
_CHANCE_DEVIATIONS = 2
# By the size of a float, in units of its last place: how close a pair must be to vote, and a copy to be one.
_PAIR_DISTANCE = {4: 2**2, 8: 2**26}
_COPY_DISTANCE = {4: 2**12, 8: 2**36}
# A copy must be this many times closer than neighbours are, or prediction would do as well.
_CLOSER_THAN_NEIGHBOURS = 2**8
# Motions are tried on so many samples, and each must explain this share that no earlier one does.
_TRIED, _LEAST_SHARE = 1024, 0.03
# Copies must leave at most this share of what is left without them, to pay for a second coding.
_MOST_LEFT = 0.9
# A drawn sample's number fits in so many bits.
_NUMBER_BITS = 20

# Each way to swap and reverse z, y and x, as a matrix on `(plane, z, y, x)`.
_TURNS = np.array(
    [
        np.eye(4, dtype=np.int64)[[0, *order]] * np.array([1, *signs])[:, None]
        for order in itertools.permutations((1, 2, 3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)


@dataclass(frozen=True)
class _Motion:
    """Takes the place `p` to `turn @ p + shift`."""

    turn: np.ndarray
    shift: np.ndarray

    def earlier_places(self, coordinates: tuple[np.ndarray, ...], shape: Shape) -> np.ndarray:
        """Where it takes each sample, in C order; the sample's own place unless that is an earlier one."""
        own, moved, is_inside = np.int32(0), np.int32(0), np.True_
        for axis, length in enumerate(shape):
            other = int(np.abs(self.turn[axis]).argmax())
            target = int(self.turn[axis, other]) * coordinates[other] + int(self.shift[axis])
            is_inside = is_inside & (target >= 0) & (target < length)
            own, moved = own * length + coordinates[axis], moved * length + target.clip(0, length - 1)
        return np.where(is_inside & (moved < own), moved, own).reshape(-1)


class _Magnitudes:
    """A tile's bit patterns without their signs, whose differences count units of the last place."""

    def __init__(self, values: np.ndarray, skipped: np.ndarray | None):
        self._patterns = bit_patterns(values).reshape(-1).view(f"i{values.itemsize}")
        self._skipped = None if skipped is None else skipped.reshape(-1)

    def at(self, places: np.ndarray) -> np.ndarray:
        return self._patterns.take(places) & np.iinfo(self._patterns.dtype).max

    def present(self, places: np.ndarray) -> np.ndarray:
        return places if self._skipped is None else places[~self._skipped[places]]

    def repeat(self, places: np.ndarray, sources: np.ndarray, distance: int) -> np.ndarray:
        """Which samples are within `distance` of their sources, which are other samples."""
        repeats = (np.abs(self.at(places) - self.at(sources)) <= distance) & (places != sources)
        if self._skipped is not None:
            repeats &= ~(self._skipped[places] | self._skipped[sources])
        return repeats


def find_symmetry(values: np.ndarray, skipped: np.ndarray | None, left: float) -> Copies | None:
    """The copies among contiguous floats; None unless they leave clearly less than the share `left`."""
    if values.size < _FEWEST_SAMPLES or values.itemsize not in _PAIR_DISTANCE:
        return None
    magnitudes = _Magnitudes(values, skipped)
    drawn = magnitudes.present(_drawn_places(values.size))
    pairs = _close_pairs(magnitudes.at(drawn), drawn)
    if pairs is None or not (elected := _elect(pairs, values.shape)):
        return None
    tried = drawn[:: len(drawn) // _TRIED + 1]
    distance = min(_COPY_DISTANCE[values.itemsize], _usual_step(magnitudes, tried) // _CLOSER_THAN_NEIGHBOURS)
    motions, explained = _useful(elected, magnitudes, tried, values.shape, distance)
    if 1 - explained + _LEAST_SHARE > _MOST_LEFT * left:
        return None
    places, sources = np.arange(values.size, dtype=np.int32), np.arange(values.size, dtype=np.int32)
    coordinates = np.indices(values.shape, np.int32, sparse=True)
    for motion in reversed(motions):  # the best has the last word, so that sources come in long runs
        earlier = motion.earlier_places(coordinates, values.shape)
        np.copyto(sources, earlier, where=magnitudes.repeat(places, earlier, distance))
    sources = first_sources(sources)
    mask = magnitudes.repeat(places, sources, distance)
    return Copies.near(values, mask.reshape(values.shape), sources[mask]) if mask.any() else None


@lru_cache(maxsize=32)
def _drawn_places(size: int) -> np.ndarray:
    """Random places in order. An even spread would meet a mirror image either always or never."""
    numbers = np.random.PCG64(0).random_raw(_DRAWN * math.isqrt(size))
    return np.unique(numbers % np.uint64(size)).astype(np.int32)


def _close_pairs(found: np.ndarray, drawn: np.ndarray) -> np.ndarray | None:
    """The earlier and the later places of the closest pairs of magnitudes; None if chance explains them."""
    distance = _PAIR_DISTANCE[found.itemsize]
    gaps = np.diff(np.sort(found))
    count = np.count_nonzero(gaps <= distance)
    by_chance = np.count_nonzero(gaps <= 2 * distance + 1) - count  # as many pairs are a little less close
    if count - by_chance < _LEAST_VOTES + _CHANCE_DEVIATIONS * math.sqrt(2 * by_chance):
        return None
    if found.itemsize == 8:  # room for the numbers
        found, distance = found >> _NUMBER_BITS, distance >> _NUMBER_BITS
    ordered, order = _sorted_with_numbers(found)
    gaps = np.diff(ordered)
    close = np.flatnonzero(gaps <= distance)
    close = close[_sorted_with_numbers(gaps[close])[1][:_MOST_PAIRS]]
    return np.sort([drawn[order[close]], drawn[order[close + 1]]], axis=0)


def _sorted_with_numbers(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The keys in order, and where each stood. It is much quicker than a stable `argsort`."""
    packed = np.sort(keys.astype(np.int64) << _NUMBER_BITS | np.arange(len(keys)))
    return packed >> _NUMBER_BITS, packed & 2**_NUMBER_BITS - 1


def _elect(pairs: np.ndarray, shape: Shape) -> list[_Motion]:
    """The motions that most of the pairs agree on."""
    earlier, later = (np.array(np.unravel_index(places, shape)) for places in pairs)
    turns = _turns_for(tuple(length > 1 for length in shape))
    # A vote is a number for the turn and the shift. It may wrap round: the winners are checked anyway.
    weights = (3 * max(shape)) ** np.arange(4, dtype=np.int64) * len(turns)
    votes = weights @ earlier - (weights @ turns) @ later + np.arange(len(turns))[:, None]
    ordered = np.sort(votes, axis=None)
    backed = ordered[_LEAST_VOTES - 1 :][ordered[_LEAST_VOTES - 1 :] == ordered[: 1 - _LEAST_VOTES]]
    winners, counts = np.unique(backed, return_counts=True)
    motions = []
    for winner in winners[np.argsort(-counts, kind="stable")[:_MOST_MOTIONS]]:
        turn, pair = np.argwhere(votes == winner)[0]
        motions.append(_Motion(turns[turn], earlier[:, pair] - turns[turn] @ later[:, pair]))
    return motions


@lru_cache(maxsize=16)
def _turns_for(is_long: tuple[bool, ...]) -> np.ndarray:
    """The turns that leave every axis of one sample alone."""
    flat = [axis for axis in range(4) if not is_long[axis]]
    return _TURNS[(_TURNS[:, flat, flat] == 1).all(axis=1)]


def _usual_step(magnitudes: _Magnitudes, tried: np.ndarray) -> int:
    """The median distance from a sample to the one before it, where they differ."""
    steps = np.abs(magnitudes.at(tried) - magnitudes.at(tried - 1))
    return int(np.median(steps[steps > 0])) if steps.any() else 0


def _useful(
    motions: list[_Motion], magnitudes: _Magnitudes, tried: np.ndarray, shape: Shape, distance: int
) -> tuple[list[_Motion], float]:
    """The motions that each explain more samples, the best first, and the share that all explain."""
    coordinates = np.unravel_index(tried, shape)
    hits = np.array(
        [magnitudes.repeat(tried, motion.earlier_places(coordinates, shape), distance) for motion in motions]
    )
    useful, explained = [], np.zeros(len(tried), bool)
    while (gains := (hits & ~explained).mean(axis=1)).max() >= _LEAST_SHARE:
        useful.append(motions[gains.argmax()])
        explained |= hits[gains.argmax()]
    return useful, float(explained.mean())
