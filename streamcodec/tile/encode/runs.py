"""Finds runs of samples that occur again, as in tiled patterns, looped signals and repeated frames.

Among rounded numbers a single value repeats by chance, and says nothing of where it came from. A window
of many values does not.
"""

from __future__ import annotations

import numpy as np

from streamcodec.kernels.mapping import find_distinct
from streamcodec.tile.encode.probe import Probe
from streamcodec.tile.stages.copies import Copies, first_sources
from streamcodec.tile.stages.exact import bit_patterns

# Samples in a window: a power of two, and too many to repeat by chance.
_WINDOW = 16
# A smaller tile gets a trial as plain bytes anyway.
_FEWEST_SAMPLES = 4096
# The glance looks at so many windows.
_GLANCED = 256
# The share of the windows that must be repeats.
_LEAST_SHARE = 0.25
# Odd, with well mixed bits. Two windows that share a hash only cost a missed copy.
_HASH = np.uint64(0xD1342543DE82EF95)


def find_runs(values: np.ndarray, skipped: np.ndarray | None, probe: Probe) -> Copies | None:
    """The samples that lie in a window which has occurred before; None if a glance shows few."""
    if values.size < _FEWEST_SAMPLES or not _windows_repeat(values.reshape(-1), probe):
        return None
    patterns = bit_patterns(values).reshape(-1)
    windows = find_distinct(_window_hashes(patterns), values.size)
    assert windows
    places = np.arange(values.size, dtype=np.int32)
    distances = np.zeros_like(places)
    distances[: windows.numbers.size] = places[: windows.numbers.size] - windows.firsts[windows.numbers]
    # A sample follows the last repeated window that starts at it or before, for as long as that matches.
    sources = places - distances[np.maximum.accumulate(np.where(distances > 0, places, 0))]
    is_copy = patterns[sources] == patterns
    is_copy &= np.maximum.accumulate(np.where(distances > 0, places + _WINDOW, 0)) > places
    if skipped is not None:
        is_copy &= ~(skipped.reshape(-1) | skipped.reshape(-1)[sources])
    if not is_copy.any():
        return None
    return Copies(is_copy.reshape(values.shape), first_sources(np.where(is_copy, sources, places))[is_copy])


def _windows_repeat(values: np.ndarray, probe: Probe) -> bool:
    """Windows that start with one value are gathered, so that repeats come together. Flat ones are cheap."""
    repeated = probe.values[probe.counts > 1]
    if not repeated.size:
        return False
    patterns, middle = bit_patterns(values), repeated[len(repeated) // 2 :][:1].astype(values.dtype)
    starts = np.flatnonzero(patterns[:-_WINDOW] == bit_patterns(middle)[0])
    if len(starts) > _GLANCED:  # thinned by what follows, which keeps or drops all repeats of a window
        hashes = (patterns[starts + 1].astype(np.uint64) * _HASH + patterns[starts + 2]) * _HASH
        starts = starts[hashes <= np.partition(hashes, _GLANCED)[_GLANCED]][: 2 * _GLANCED]
    windows = patterns[starts[:, None] + np.arange(_WINDOW)]
    varied = windows[np.count_nonzero(np.diff(windows), axis=1) > _WINDOW // 2]
    distinct = len(np.unique(_window_hashes(varied.T)))
    return len(varied) - distinct > _LEAST_SHARE * len(windows)


def _window_hashes(patterns: np.ndarray) -> np.ndarray:
    """A hash of each window along the first axis, made of the hashes of its halves."""
    hashes, width = patterns.astype(np.uint64), 1
    while width < _WINDOW:
        mixed = (hashes ^ hashes >> np.uint64(32)) * _HASH
        hashes, width = mixed[:-width] + hashes[width:], 2 * width
    return hashes
