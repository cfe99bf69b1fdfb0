"""What a few thousand of a tile's samples say about all of them, for next to no time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamcodec.dsp.sampling import spread

_PROBED = 4096
_FENCE = 16
"""A value is far out if it lies this many times the others' range beyond them."""


@lru_cache(maxsize=32)
def distinct_places(size: int, count: int) -> np.ndarray:
    """Up to `count` distinct places below `size`, in order, that fall in with no period of the data."""
    if size <= count:
        return np.arange(size)
    return np.unique(spread(size, count))


@dataclass(frozen=True)
class Probe:
    values: np.ndarray
    """Distinct, in order."""
    counts: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, skipped: np.ndarray | None) -> Probe:
        """Takes contiguous values, of which some are not skipped."""
        places = distinct_places(values.size, _PROBED)
        if skipped is not None:
            places = places[~skipped.reshape(-1)[places]]
            if len(places) < min(values.size, _PROBED) / 8:
                places = np.flatnonzero(~skipped)
                places = places[distinct_places(len(places), _PROBED)]
        picked = values.reshape(-1).take(places)
        if picked.itemsize < 4:  # NumPy sorts narrower types with no vector code
            picked = picked.astype(np.float32 if picked.dtype.kind == "f" else np.int32)
        picked.sort()
        starts = np.flatnonzero(np.concatenate([[True], picked[1:] != picked[:-1], [True]]))
        return cls(picked[starts[:-1]], starts[1:] - starts[:-1])

    def is_sparse(self) -> bool:
        """Whether integers are absent beside ones that occur too often for that to be chance."""
        has_next, counts = self.values[1:] - self.values[:-1] == 1, self.counts[:-1]
        common = has_next[counts >= 8]
        if np.count_nonzero(~common) > 2 + 0.08 * len(common):
            return True
        # In dense data, a value seen twice is as likely to have a neighbour as to be seen a third time.
        return bool(2 * np.count_nonzero(has_next[counts >= 2]) + 4 < np.count_nonzero(counts >= 3))

    def frequent(self) -> np.ndarray:
        """The few values, such as a background or a limit, that occur far more often than the others."""
        least = max(8, self.counts.sum() // 256, 8 * int(np.median(self.counts)))
        order = np.argsort(-self.counts, kind="stable")[:4]
        return self.values[order[self.counts[order] >= least]]

    def padding(self) -> int | None:
        """A frequent integer far from all others, such as -32768 or -9999 around a narrow range."""
        if len(self.values) < 8:
            return None
        first, second, last_but_one, last = self.values[[0, 1, -2, -1]].tolist()
        far = max(4 * (last_but_one - second), 4096)
        if second - first > far and self.counts[0] >= 32:
            return first
        return last if last - last_but_one > far and self.counts[-1] >= 32 else None

    def far_out(self, values: np.ndarray) -> np.ndarray | None:
        """Where `values` lie far from the rest, as a no-data value does that nobody declared."""
        if len(self.values) < 8:
            return None
        # Python's numbers neither wrap nor warn, and an infinite fence holds everything.
        low, high = self.values[1].item(), self.values[-2].item()
        low, high = low - _FENCE * (high - low), high + _FENCE * (high - low)
        far = None
        if values.min().item() < low:
            far = values < low
        if values.max().item() > high:
            far = values > high if far is None else far | (values > high)
        return far


def distinct_share(patterns: np.ndarray, skipped: np.ndarray | None) -> float:
    """About how many distinct values there are to a sample. It picks by value, so repeats come together."""
    flat = patterns.reshape(-1)
    picked = np.ones(flat.shape, bool) if skipped is None else ~skipped.reshape(-1)
    present, rate = int(np.count_nonzero(picked)), 1
    if flat.itemsize > 2 and present > 4 * _PROBED:
        rate, bits = present // _PROBED, 8 * flat.itemsize
        picked &= flat * flat.dtype.type(0x9E3779B97F4A7C15 >> 64 - bits | 1) >= 2**bits - 2**bits // rate
    chosen = np.sort(flat[picked])
    return (1 + int(np.count_nonzero(chosen[1:] != chosen[:-1]))) * rate / present
