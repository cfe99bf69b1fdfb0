"""What a few short runs of a tile's samples say about their mapping, on the short way through a tile."""

from __future__ import annotations

import numpy as np

from streamcodec.kernels.fast import Rows
from streamcodec.kernels.mapping import Cells
from streamcodec.tile.encode.floats import find_divisor, finest_cells
from streamcodec.tile.encode.probe import Probe
from streamcodec.tile.stages.exact import bit_patterns

_RUNS, _LENGTH = 48, 16
# A value is set aside if it is one sample in so many, and so many times as common as the average one.
_RAREST_MARK, _TIMES_THE_MEAN = 64, 8
# With a smaller share of distinct samples, the whole tile may have few enough values for a table.
_MOST_DISTINCT = 0.97
# So few distinct floats fit some divisor by chance.
_TOO_FEW_FOR_A_RATIO = 8
# The codec's differences wrap round unless codes leave it some of its 16 bits.
_CELL_BITS = 14
# Knees are tried so far below the largest exponent. None, for the least exponent, comes first.
_KNEE_DEPTHS = (1, 3, 6)
# Cells that grow with the exponent throughout are quicker, so others must save so many bits a sample.
_LEAST_GAIN = 0.6


class Glance:
    def __init__(self, rows: Rows):
        self._runs = rows.runs(_RUNS, _LENGTH)
        self._is_usual = np.isfinite(self._runs)
        patterns, counts = np.unique(bit_patterns(self._runs)[self._is_usual], return_counts=True)
        # A background or a no-data value, if there is one.
        self.marks: list[np.generic] = []
        if len(counts) > 1:
            most = counts.argmax()
            others = np.arange(len(counts)) != most
            if counts[most] > max(self._runs.size / _RAREST_MARK, _TIMES_THE_MEAN * counts[others].mean()):
                self.marks.append(patterns.view(self._runs.dtype)[most])
                self._is_usual &= bit_patterns(self._runs) != patterns[most]
                patterns, counts = patterns[others], counts[others]
        self._values, self._counts = patterns.view(self._runs.dtype), counts

    @property
    def has_repeats(self) -> bool:
        return bool(len(self._counts) < _MOST_DISTINCT * self._counts.sum())

    @property
    def least_gap(self) -> float:
        """Between two distinct values, of which there must be some."""
        return float(np.diff(np.sort(self._values).astype(float) / 2).min()) * 2

    @property
    def divisor(self) -> float | None:
        """What makes the floats whole numbers, if anything usual does."""
        if len(self._values) <= _TOO_FEW_FOR_A_RATIO:
            return None
        return find_divisor(Probe(self._values, self._counts), self._runs.dtype)

    def cells(self, ends: np.ndarray, used: int) -> Cells:
        """The cells for floats between `ends`, which together use the bits `used`."""
        dtype = ends.dtype
        mantissa = np.finfo(dtype).nmant
        used |= 1 << mantissa
        zeros = (used & -used).bit_length() - 1
        exponents = (bit_patterns(np.abs(ends)) >> mantissa).tolist()
        is_crossing = np.signbit(ends[0]) != np.signbit(ends[1]) or not min(exponents)
        knees = [
            knee for depth in _KNEE_DEPTHS if (knee := max(exponents) - depth) > min(exponents) or is_crossing
        ]
        if not is_crossing:
            knees.insert(0, min(exponents))
        rivals = [
            finest_cells(Cells(dtype, zeros, max(knee, 1), mantissa - zeros), ends, _CELL_BITS)
            for knee in knees
        ]
        runs = self._runs[self._is_usual.all(axis=(1, 2))]
        if len(rivals) == 1 or runs.shape[2] < 2 or not len(runs):
            return rivals[0]
        bits = [_rough_bits(cells, runs) for cells in rivals]
        bits[0] -= _LEAST_GAIN
        return rivals[bits.index(min(bits))]


def _rough_bits(cells: Cells, runs: np.ndarray) -> float:
    """About what a sample costs. A run's residuals share one Rice parameter, which their mean sets."""
    signed, fractions = cells.split(runs)
    steps = signed[:, 0] - signed[:, 1]
    if not steps.any():  # a single row has none beside it
        steps = signed[:, 0]
    errors = np.abs(steps[:, 1:] - steps[:, :-1]).sum(axis=1) // runs.shape[2]
    return float(np.frexp(errors + 1.0)[1].mean()) + 8 * len(fractions) / runs.size
