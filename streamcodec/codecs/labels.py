"""`labels`: segmentations and masks, without loss.

A label is a name and not a quantity, so nothing is subtracted. The coder asks whether a sample has
the label of one neighbour after another, in the context of where else that label lies around it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.dsp.sampling import spread
from streamcodec.kernels import labels as kernel

# The verdict rests on so many pieces of rows, of this length: few enough to cost nothing beside coding.
_STRIPS, _STRIP_LENGTH = 32, 256
# If those are flat, about so many samples are searched for changes.
_SEARCHED_SAMPLES = 2**22
# Shares of fewer changes than this are mostly chance.
_ENOUGH_CHANGES = 48
# An axis of this length is long enough to have runs.
_LONG_AXIS = 8
# In scans, over 0.6 of the changes are followed at once by another; in segmentations, under 0.3.
_MOST_LONE = 0.45
# A region nearly always goes on from the row beside it, so few of its changes bring an unseen value.
_MOST_UNSEEN = 0.3
# Terraces have at least so many levels, and a smaller share of their borders skips one.
_FEWEST_TERRACES, _MOST_SKIPS = 10, 0.1


@dataclass(frozen=True)
class Labels:
    """Options of the `labels` codec: it has none."""


def encode(block: Block, options: Labels, quality: Quality, context: Context) -> Substreams:
    return {"decisions": kernel.encode(block.samples, block.layout.top)}


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    return kernel.decode(streams["decisions"], layout.shape, layout.top)


CODEC = Codec(
    substreams=("decisions",), encode=encode, decode=decode, max_bits=32, lossless=True, has_step=False
)


def looks_like_labels(samples: np.ndarray) -> bool | None:
    """Whether integers on four axes are a segmentation or mask; None if they change too seldom to tell.

    Flat parts say nothing, since scans have them too. The evidence is at the changes along a row.
    """
    if samples.size < 2:
        return None
    samples = samples.transpose(sorted(range(4), key=lambda axis: min(samples.shape[axis], _LONG_AXIS)))
    rows, beside = _strips(samples, _spread_places(samples.shape))
    changes = rows[:, 1:] != rows[:, :-1]
    if np.count_nonzero(changes) < 2 * _ENOUGH_CHANGES:
        samples = samples[:, :: -(-samples.size // _SEARCHED_SAMPLES)]
        rows, beside = _strips(samples, _busy_places(samples))
        changes = rows[:, 1:] != rows[:, :-1]
    return _judge(rows, beside, changes)


@lru_cache(maxsize=64)
def _spread_places(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Each axis has its own irrational step, so that the places do not lie on one line."""
    steps = np.sqrt([7, 2, 3, 5])
    return tuple(spread(length, _STRIPS, step, first=1) for length, step in zip(shape, steps, strict=True))


def _busy_places(samples: np.ndarray) -> tuple[np.ndarray, ...]:
    changes = samples[..., 1:] != samples[..., :-1]
    found = np.flatnonzero(changes)
    return np.unravel_index(found[:: max(1, len(found) // (2 * _STRIPS))], changes.shape)


def _strips(samples: np.ndarray, places: tuple[np.ndarray, ...]) -> np.ndarray:
    """Pieces of the rows through these places, then the same pieces of the rows beside them."""
    plane, z, y, x = places
    height, width = samples.shape[2:]
    rows = np.array([y, np.abs(y - 1) % height])
    if width <= _STRIP_LENGTH:
        return samples[plane, z, rows]
    windows = np.lib.stride_tricks.sliding_window_view(samples, _STRIP_LENGTH, axis=3)
    return windows[plane, z, rows, np.clip(x - _STRIP_LENGTH // 2, 0, width - _STRIP_LENGTH)]


def _judge(rows: np.ndarray, beside: np.ndarray, changes: np.ndarray) -> bool | None:
    count = np.count_nonzero(changes)
    if count < _ENOUGH_CHANGES:
        return None
    if np.count_nonzero(rows == rows.min()) + np.count_nonzero(rows == rows.max()) == rows.size:
        return True
    lone = np.count_nonzero(changes[:, :-1] & changes[:, 1:]) / count
    if lone > _MOST_LONE:
        return False
    return not (lone == 0 and _is_enlarged(rows, beside, changes)) and not _is_terraced(rows, beside)


def _is_enlarged(rows: np.ndarray, beside: np.ndarray, changes: np.ndarray) -> bool:
    """Whether values often appear from nowhere, as a scan's repeated samples do and regions seldom do."""
    unseen = changes[:, :-1].copy()
    for shift in range(3):
        unseen &= rows[:, 1:-1] != beside[:, shift : shift + unseen.shape[1]]
    return bool(np.count_nonzero(unseen) > _MOST_UNSEEN * np.count_nonzero(changes))


def _is_terraced(rows: np.ndarray, beside: np.ndarray) -> bool:
    """Whether there are many values and each borders only the next, as in a smooth field that was rounded."""
    values = np.union1d(rows, beside)
    if len(values) < _FEWEST_TERRACES:
        return False
    ranks = np.searchsorted(values, rows)
    along, across = np.abs(np.diff(ranks)), np.abs(ranks - np.searchsorted(values, beside))
    return all(
        np.count_nonzero(steps > 1) < _MOST_SKIPS * np.count_nonzero(steps) for steps in (along, across)
    )
