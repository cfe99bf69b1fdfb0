"""What a few thousand of a tile's samples say about all of them, for next to no time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamcodec.dsp.sampling import spread
from streamcodec.kernels.probe import count_values, is_narrow, pick_by_hash
from streamcodec.tile.stages.exact import FENCE, bit_patterns, count_unmarked, either

# So many samples show a tile's common values, and sort in far less time than it takes to code.
_PROBED = 4096
# If only one probed sample in so many is left after skipping, the probe is drawn again from the others.
_THINNEST = 8
# Fewer distinct values than this have no range to speak of, so none of them is far from it.
_FEWEST_VALUES = 8
# In dense data, the neighbour of a value seen this often is seen too.
_COMMON = 8
# Chance still explains so many absent neighbours of common values, and this share of them.
_CHANCE_GAPS, _CHANCE_GAP_SHARE = 2, 0.08
# The counts of a small probe are noisy, so the test on rare values must win by this many.
_CHANCE_MARGIN = 4
# A value pays for a mask if it is one sample in so many, and so many times as common as the median value.
_RAREST_FREQUENT, _TIMES_THE_MEDIAN = 256, 8
# A background and the limits of a range are few. More frequent values than this are the data themselves.
_MOST_FREQUENT = 4
# Padding pays for a mask if it is seen this often, and lies so many ranges and so many units from the rest.
_PADDING_COUNT, _PADDING_RANGES, _PADDING_GAP = 32, 4, 4096
# It is worth a trial from so many times the usual gap between values.
_NEAR_PADDING_GAP = 16
# Picking by hash pays from so many samples on; fewer are all sorted.
_WORTH_HASHING = 4 * _PROBED
# 2**64 over the golden ratio: its products scatter any bit patterns evenly.
_HASH = 0x9E3779B97F4A7C15


@lru_cache(maxsize=32)
def distinct_places(size: int, count: int) -> np.ndarray:
    """Up to `count` distinct places below `size`, in order, that fall in with no period of the data."""
    if size <= count:
        return np.arange(size)
    return np.unique(spread(size, count))


@lru_cache(maxsize=32)
def _probed_offsets(shape: tuple[int, ...], strides: tuple[int, ...]) -> np.ndarray:
    """The bytes from an array's first sample to each of those that are probed."""
    places = np.unravel_index(distinct_places(math.prod(shape), _PROBED), shape)
    return np.array(strides, np.int64) @ np.array(places, np.int64)


@dataclass(frozen=True)
class Probe:
    """The distinct values among some scattered samples, in order, and how often each was seen."""

    values: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, skipped: np.ndarray | None) -> Probe:
        """Takes values of which some are not skipped."""
        if skipped is None and is_narrow(values.dtype):
            return cls(*count_values(values, _probed_offsets(values.shape, values.strides)))
        places = distinct_places(values.size, _PROBED)
        if skipped is not None:
            places = places[~skipped.reshape(-1)[places]]
            if len(places) < min(values.size, _PROBED) / _THINNEST:
                places = np.flatnonzero(~skipped)
                places = places[distinct_places(len(places), _PROBED)]
        picked = values.reshape(-1).take(places)
        if picked.itemsize < 4:  # NumPy sorts narrower types with no vector code
            picked = picked.astype(np.float32 if picked.dtype.kind == "f" else np.int32)
        picked.sort()
        starts = np.flatnonzero(np.concatenate([[True], picked[1:] != picked[:-1], [True]]))
        return cls(picked[starts[:-1]], starts[1:] - starts[:-1])

    def stride(self) -> int:
        """The step of the coarsest lattice that holds these integers."""
        if len(self.values) < 2:
            return 1
        gaps = bit_patterns(self.values[1:] - self.values[:-1])
        middle = gaps[len(gaps) // 2]
        return 1 if middle == 1 else int(np.gcd.reduce(gaps))

    def is_sparse(self) -> bool:
        """Whether integers are absent beside ones that occur too often for that to be chance."""
        has_next, counts = self.values[1:] - self.values[:-1] == 1, self.counts[:-1]
        common = has_next[counts >= _COMMON]
        if np.count_nonzero(~common) > _CHANCE_GAPS + _CHANCE_GAP_SHARE * len(common):
            return True
        # In dense data, a value seen twice is as likely to have a neighbour as to be seen a third time.
        return bool(
            2 * np.count_nonzero(has_next[counts >= 2]) + _CHANCE_MARGIN < np.count_nonzero(counts >= 3)
        )

    def frequent(self) -> np.ndarray:
        """The few values, such as a background or a limit, that occur far more often than the others."""
        least = max(
            _COMMON, self.counts.sum() // _RAREST_FREQUENT, _TIMES_THE_MEDIAN * int(np.median(self.counts))
        )
        order = np.argsort(-self.counts, kind="stable")[:_MOST_FREQUENT]
        return self.values[order[self.counts[order] >= least]]

    def padding(self, *, surely: bool = True) -> int | None:
        """A frequent integer far from all others, such as -32768 or -9999 around a narrow range.

        If it need not `surely` pay for a mask, a smaller gap will do, as from -2000 to the air in a CT scan.
        """
        if len(self.values) < _FEWEST_VALUES:
            return None
        first, second, last_but_one, last = self.values[[0, 1, -2, -1]].tolist()
        if surely:
            far = max(_PADDING_RANGES * (last_but_one - second), _PADDING_GAP)
        else:
            far = _NEAR_PADDING_GAP * int(np.median(np.diff(self.values.astype(float))))
        if second - first > far and self.counts[0] >= _PADDING_COUNT:
            return first
        return last if last - last_but_one > far and self.counts[-1] >= _PADDING_COUNT else None

    def far_out(self, values: np.ndarray) -> np.ndarray | None:
        """Where `values` lie far from the rest, as a no-data value does that nobody declared."""
        if len(self.values) < _FEWEST_VALUES:
            return None
        # Python's numbers neither wrap nor warn, and an infinite fence holds everything.
        low, high = self.values[1].item(), self.values[-2].item()
        low, high = low - FENCE * (high - low), high + FENCE * (high - low)
        below = values < low if values.min().item() < low else None
        above = values > high if values.max().item() > high else None
        return either(below, above)


def distinct_share(patterns: np.ndarray, skipped: np.ndarray | None) -> float:
    """About how many distinct values there are to a sample. It picks by value, so repeats come together."""
    present, rate = count_unmarked(patterns, skipped), 1
    if patterns.itemsize > 2 and present > _WORTH_HASHING:
        rate, bits = present // _PROBED, 8 * patterns.itemsize
        marks = None if skipped is None else np.ascontiguousarray(skipped)
        factor, least = _HASH >> 64 - bits | 1, 2**bits - 2**bits // rate
        picked = pick_by_hash(np.require(patterns, requirements=["C", "A"]), marks, factor, least)
    else:
        picked = patterns.reshape(-1) if skipped is None else patterns[~skipped]
    chosen = np.sort(picked)
    return (1 + int(np.count_nonzero(chosen[1:] != chosen[:-1]))) * rate / present
