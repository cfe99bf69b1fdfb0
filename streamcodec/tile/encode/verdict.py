"""Tells a segmentation or a mask from a scan. The verdict picks a codec, and how previews are halved."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from streamcodec.codecs.interface import DEFAULT_EFFORT, Context
from streamcodec.dsp.sampling import spread
from streamcodec.kernels.changes import Changes, count_changes, count_lines, count_row_changes
from streamcodec.tile.encode.candidates import Use, codec_for
from streamcodec.tile.stages.substreams import encode_exactly

# The verdict rests on so many pieces of rows, of this length: few enough to cost nothing beside coding.
_STRIPS, _STRIP_LENGTH = 32, 256
# If those are flat, about so many samples are searched for changes.
_SEARCHED_SAMPLES = 2**22
# Shares of fewer changes than this are mostly chance.
_ENOUGH_CHANGES = 48
# An axis of this length is long enough to have runs.
_LONG_AXIS = 8
# The share of changes that another follows at once: in scans over 0.7, in segmentations mostly under 0.3.
# Between these two limits, a piece of so many samples is coded both ways.
_SURELY_LABELS, _SURELY_A_SCAN = 0.35, 0.6
_TRIAL_SHAPE = (1, 8, 64, 64)
# In that trial, labels must take at most this share: data of few values cost about the same either way.
_CLEAR_WIN = 0.8
# A region nearly always goes on from the row beside it, so few of its changes bring an unseen value.
_MOST_UNSEEN = 0.3
# Terraces have at least so many levels, and a smaller share of their borders skips one.
_FEWEST_TERRACES, _MOST_SKIPS = 10, 0.1
# Labels have boundary lines if those make up more than this share of the changes.
_LINED = 0.35

Places = np.ndarray  # of some samples: a row of indices for each of the four axes


def looks_like_labels(samples: np.ndarray) -> bool | None:
    """Whether integers on four axes are a segmentation or mask; None if they change too seldom to tell.

    Flat parts say nothing, since scans have them too. The evidence is at the changes along a row.
    """
    if samples.size < 2:
        return None
    samples = _long_axes_last(samples)
    places = _spread_places(samples.shape)
    changes = count_changes(samples, places, _STRIP_LENGTH)
    if changes.total < 2 * _ENOUGH_CHANGES:
        samples = samples[:, :: -(-samples.size // _SEARCHED_SAMPLES)]
        places = _busy_places(samples)
        changes = count_changes(samples, places, _STRIP_LENGTH)
    if changes.total < _ENOUGH_CHANGES:
        return None
    if changes.distinct <= 2:  # a mask
        return True
    if changes.lone > (1 + _SURELY_A_SCAN) / 2 * changes.total:  # too many for boundary lines to explain
        return False
    return _judge(samples, places, changes)


def is_intricate(samples: np.ndarray) -> bool:
    """Whether labels are far smaller with a codec that sees all of a sample's neighbours.

    That holds for labels on four axes, for masks, and for cells with boundary lines, which
    may run along any one axis.
    """
    if min(samples.shape) > 1 or samples.dtype.kind == "b":
        return True
    samples = _long_axes_last(samples)
    for axis in (3, 2, 1):
        turned = samples.swapaxes(axis, 3)
        places = _spread_places(turned.shape)
        changes = count_changes(turned, places, _STRIP_LENGTH)
        if changes.total < _ENOUGH_CHANGES:
            continue
        if changes.distinct <= 2 or 2 * count_lines(turned, places, _STRIP_LENGTH) > _LINED * changes.total:
            return True
    return False


def _long_axes_last(samples: np.ndarray) -> np.ndarray:
    return samples.transpose(_axis_order(samples.shape))


@lru_cache(maxsize=64)
def _axis_order(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted(range(4), key=lambda axis: min(shape[axis], _LONG_AXIS)))


@lru_cache(maxsize=64)
def _spread_places(shape: tuple[int, ...]) -> Places:
    """Each axis has its own irrational step, so that the places do not lie on one line."""
    steps = np.sqrt([7, 2, 3, 5])
    return np.array(
        [spread(n, _STRIPS, step, first=1) for n, step in zip(shape, steps, strict=True)], np.int64
    )


def _busy_places(samples: np.ndarray) -> Places:
    """The places of some changes, evenly spread over all of them in C order."""
    counts = count_row_changes(samples).reshape(-1)
    ends = counts.cumsum()
    picked = np.arange(0, ends[-1], max(1, ends[-1] // (2 * _STRIPS)))
    busy, which = np.unique(ends.searchsorted(picked, "right"), return_inverse=True)
    indices = np.unravel_index(busy, samples.shape[:3])
    rows = samples[indices]
    columns = np.nonzero(rows[:, 1:] != rows[:, :-1])[1]
    skipped = ends[busy] - counts[busy].cumsum()  # the changes before each busy row that lie in other rows
    return np.array([*(index[which] for index in indices), columns[picked - skipped[which]]], np.int64)


def _strips(samples: np.ndarray, places: Places) -> np.ndarray:
    """Pieces of the rows through these places, then the same pieces of the rows beside them."""
    plane, z, y, x = places
    height, width = samples.shape[2:]
    rows = np.array([y, np.abs(y - 1) % height])
    if width <= _STRIP_LENGTH:
        return samples[plane, z, rows]
    windows = np.lib.stride_tricks.sliding_window_view(samples, _STRIP_LENGTH, axis=3)
    return windows[plane, z, rows, np.clip(x - _STRIP_LENGTH // 2, 0, width - _STRIP_LENGTH)]


def _judge(samples: np.ndarray, places: Places, counted: Changes) -> bool:
    lines = count_lines(samples, places, _STRIP_LENGTH)
    share = (counted.lone - lines) / (counted.total - lines)
    if share > _SURELY_A_SCAN:
        return False
    rows, beside = _strips(samples, places)
    changes = rows[:, 1:] != rows[:, :-1]
    if not counted.lone and _is_enlarged(rows, beside, changes):
        return False
    if _is_terraced(rows, beside):
        return False
    if share < _SURELY_LABELS:
        return True
    busiest = np.count_nonzero(changes, axis=1).argmax()
    return _codes_better_as_labels(samples, [int(indices[busiest]) for indices in places])


def _codes_better_as_labels(samples: np.ndarray, centre: list[int]) -> bool:
    """Code the piece around `centre` both ways. Ranks stand for its values, which may be wide."""
    last_corner = np.subtract(samples.shape, _TRIAL_SHAPE).clip(0)
    corner = (centre - np.array(_TRIAL_SHAPE) // 2).clip(0, last_corner)
    piece = samples[tuple(map(slice, corner, corner + _TRIAL_SHAPE))]
    values, ranks = np.unique(piece, return_inverse=True)
    codes = ranks.reshape(piece.shape).astype(np.min_scalar_type(len(values)))
    as_labels, as_a_scan = (
        len(encode_exactly(codes, codec_for(use, DEFAULT_EFFORT), Context()).to_bytes())
        for use in (Use.LABELS, Use.EXACT)
    )
    return as_labels < _CLEAR_WIN * as_a_scan


def _is_enlarged(rows: np.ndarray, beside: np.ndarray, changes: np.ndarray) -> bool:
    """Whether values often appear from nowhere, as a scan's repeated samples do and regions seldom do."""
    unseen = changes[:, :-1].copy()
    for shift in range(3):
        unseen &= rows[:, 1:-1] != beside[:, shift : shift + unseen.shape[1]]
    return bool(np.count_nonzero(unseen) > _MOST_UNSEEN * np.count_nonzero(changes))


def _run_starts(rows: np.ndarray) -> np.ndarray:
    """Every value of the rows, with few repeats to sort."""
    return np.concatenate([rows[:, 0], rows[:, 1:][rows[:, 1:] != rows[:, :-1]]])


def _is_terraced(rows: np.ndarray, beside: np.ndarray) -> bool:
    """Whether there are many values and each borders only the next, as in a smooth field that was rounded."""
    values = np.union1d(_run_starts(rows), _run_starts(beside))
    if len(values) < _FEWEST_TERRACES:
        return False
    ranks = np.searchsorted(values, rows)
    along, across = np.abs(np.diff(ranks)), np.abs(ranks - np.searchsorted(values, beside))
    return all(
        np.count_nonzero(steps > 1) < _MOST_SKIPS * np.count_nonzero(steps) for steps in (along, across)
    )
