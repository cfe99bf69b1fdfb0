"""Samples that repeat others exactly, as symmetry makes them do in a crystal's or a virus's density map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.interface import Context, Substreams
from streamcodec.dsp.lists import to_signed, to_unsigned
from streamcodec.errors import CorruptError
from streamcodec.kernels.mapping import Distinct
from streamcodec.tile.stages.exact import bit_patterns
from streamcodec.tile.stages.planes import Shape
from streamcodec.tile.stages.substreams import decode_inner, encode_mask, encode_numbers

# Fewer cheap copies than this share of the samples do not pay for their mask.
_LEAST_SHARE = 0.05
# If this share of the copies come in runs, symmetry explains the repeats, and a table need not be tried.
_RUN_SHARE = 0.8


@dataclass(frozen=True)
class Copies:
    """The samples that are not coded but copied, and where from."""

    mask: np.ndarray
    # For each marked sample in C order, the place of the unmarked one that it repeats.
    sources: np.ndarray

    @classmethod
    def find(cls, distinct: Distinct, skipped: np.ndarray | None) -> Copies | None:
        """The copies; None if few come in runs. One that stands alone is dearer to point to than to code."""
        sources = distinct.firsts.view(np.int32).take(distinct.numbers.reshape(-1))
        repeats = sources != np.arange(sources.size, dtype=np.int32)
        if skipped is not None:
            repeats &= ~(skipped.reshape(-1) | skipped.reshape(-1)[sources])
        places = np.flatnonzero(repeats)
        steps = np.diff(sources[places])
        is_cheap = np.abs(steps) <= 1
        is_cheap[1:] |= steps[1:] == steps[:-1]
        if np.count_nonzero(is_cheap) <= _LEAST_SHARE * sources.size:
            return None
        if np.count_nonzero(is_cheap) < places.size / 2:
            repeats[places[~(np.append(is_cheap, False) | np.append(False, is_cheap))]] = False
        return cls(repeats.reshape(distinct.numbers.shape), sources[repeats])

    @property
    def are_runs(self) -> bool:
        """Whether nearly all copies follow on from the one before, forwards or backwards."""
        return bool(np.count_nonzero(np.abs(np.diff(self.sources)) == 1) > _RUN_SHARE * len(self.sources))

    def substreams(self, context: Context) -> Substreams:
        steps = np.diff(self.sources, prepend=np.int32(0))
        return {
            "copy mask": encode_mask(self.mask, context),
            "copy sources": encode_numbers(to_unsigned(steps), context),
        }

    @classmethod
    def from_substreams(cls, extras: Substreams, shape: Shape) -> Copies | None:
        if "copy mask" not in extras and "copy sources" not in extras:
            return None
        mask = np.ascontiguousarray(decode_inner(extras.get("copy mask", b""), shape) != 0)
        if not (count := int(np.count_nonzero(mask))):
            raise CorruptError("the copy mask marks no sample")
        steps = to_signed(decode_inner(extras.get("copy sources", b""), (1, 1, 1, count)))
        sources = np.cumsum(steps).view(np.uint64)  # a negative place is then too large
        if sources.max() >= mask.size or mask.reshape(-1)[sources].any():
            raise CorruptError("a copy's source lies outside the tile, or is a copy itself")
        return cls(mask, sources.astype(np.intp))

    def put(self, values: np.ndarray) -> None:
        patterns = bit_patterns(values)
        patterns[self.mask.reshape(values.shape)] = patterns.reshape(-1)[self.sources]
