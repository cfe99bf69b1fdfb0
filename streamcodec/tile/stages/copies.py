"""Samples that repeat others, exactly or nearly, as symmetry makes them do in a crystal or a simulation."""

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


def first_sources(sources: np.ndarray) -> np.ndarray:
    """Follows each place's earlier source to one that is its own, since a source must not be a copy."""
    while not np.array_equal(further := sources.take(sources), sources):
        sources = further
    return sources


@dataclass(frozen=True)
class Copies:
    """The samples that are not coded but copied, and where from."""

    mask: np.ndarray
    # For each marked sample in C order, the place of the unmarked one that it repeats.
    sources: np.ndarray
    # For each marked float, what is added to its source's bit pattern, and whether its sign is then flipped.
    changes: np.ndarray | None = None
    flips: np.ndarray | None = None

    @classmethod
    def near(cls, values: np.ndarray, mask: np.ndarray, sources: np.ndarray) -> Copies:
        """The marked floats as copies of their sources, whatever the two differ by."""
        patterns = values.reshape(-1).view(f"i{values.itemsize}")
        own, theirs, no_sign = patterns[mask.reshape(-1)], patterns[sources], np.iinfo(patterns.dtype).max
        changes, flips = (own & no_sign) - (theirs & no_sign), (own ^ theirs) < 0
        return cls(mask, sources, changes if changes.any() else None, flips if flips.any() else None)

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
        streams = {
            "copy mask": encode_mask(self.mask, context),
            "copy sources": encode_numbers(to_unsigned(steps), context),
        }
        if self.changes is not None:
            streams["copy changes"] = encode_numbers(to_unsigned(self.changes), context)
        if self.flips is not None:
            streams["copy signs"] = encode_numbers(self.flips.view(np.uint8), context)
        return streams

    @classmethod
    def from_substreams(cls, extras: Substreams, shape: Shape, dtype: np.dtype) -> Copies | None:
        if not any(name in extras for name in ("copy mask", "copy sources", "copy changes", "copy signs")):
            return None
        mask = np.ascontiguousarray(decode_inner(extras.get("copy mask", b""), shape) != 0)
        if not (count := int(np.count_nonzero(mask))):
            raise CorruptError("the copy mask marks no sample")
        steps = to_signed(decode_inner(extras.get("copy sources", b""), (1, 1, 1, count)))
        sources = np.cumsum(steps).view(np.uint64)  # a negative place is then too large
        if sources.max() >= mask.size or mask.reshape(-1)[sources].any():
            raise CorruptError("a copy's source lies outside the tile, or is a copy itself")
        changes, signs = (
            decode_inner(extras[name], (1, 1, 1, count)).reshape(-1) if name in extras else None
            for name in ("copy changes", "copy signs")
        )
        if dtype.kind != "f" and not (changes is None and signs is None):
            raise CorruptError(f"copies of {dtype} samples cannot have changes or signs")
        return cls(
            mask,
            sources.astype(np.intp),
            None if changes is None else to_signed(changes),
            None if signs is None else signs != 0,
        )

    def put(self, values: np.ndarray) -> None:
        patterns = bit_patterns(values)
        copied = patterns.reshape(-1)[self.sources]
        if self.changes is not None:
            copied += self.changes.astype(copied.dtype)
        if self.flips is not None:
            copied ^= self.flips.astype(copied.dtype) << 8 * values.itemsize - 1
        patterns[self.mask.reshape(values.shape)] = copied
