"""Previews of a pipe, which are due before its end record says whether the samples are labels."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from streamcodec.container.header import Header
from streamcodec.errors import UnsupportedError
from streamcodec.previews.halving import Halving
from streamcodec.previews.pyramid import Pyramid

# So many bytes of slabs may wait for a verdict. Past that, bounded memory matters more than a sure guess.
_MOST_WAITING_BYTES = 2**26


class _Watched:
    """Operations on slabs that note each guess whose opposite would have given another preview."""

    def __init__(self) -> None:
        self.relied_on: set[bool] = set()

    def halve(self, slab: np.ndarray, halving: Halving) -> np.ndarray:
        half = halving(slab)
        if halving.is_labels not in self.relied_on:
            opposite = dataclasses.replace(halving, is_labels=not halving.is_labels)
            if opposite(slab).tobytes() != half.tobytes():
                self.relied_on.add(halving.is_labels)
        return half

    def join(self, slabs: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(slabs)


class GuessingPyramid:
    """Halves slabs so many times by the verdict so far, and refuses to finish if that changed a sample."""

    def __init__(self, header: Header, times: int):
        self._header, self._times = header, times
        self._operations = _Watched()
        self._pyramid = Pyramid(header, times, self._operations)
        self._waiting: list[np.ndarray] = []

    def add(self, slab: np.ndarray, verdict: bool | None) -> Iterator[np.ndarray]:
        """Yield the previews that are due. With no verdict, slabs wait from the first that is not blank."""
        self._waiting.append(slab)
        has_room = len(self._waiting) * slab.nbytes <= _MOST_WAITING_BYTES
        if verdict is not None or not has_room or not self._waiting[0].any():
            yield from self._release(self._halving(bool(verdict)))

    def finish(self, is_labels: bool) -> Iterator[np.ndarray]:
        """Yield the rest, given what the end record says."""
        if self._operations.relied_on - {is_labels}:
            raise UnsupportedError(
                "this preview cannot be made from a pipe: only the file's end says whether its samples are "
                "labels, and its earlier slices suggested otherwise; save it to a file and read that"
            )
        halving = self._halving(is_labels)
        yield from self._release(halving)
        yield from (slab for level, slab in self._pyramid.flush(halving, rim=True) if level == self._times)

    def _halving(self, is_labels: bool) -> Halving:
        return Halving(self._header.slab_axes, is_labels, self._header.fill_value)

    def _release(self, halving: Halving) -> Iterator[np.ndarray]:
        while self._waiting:
            previews = self._pyramid.add(self._waiting.pop(0), halving)
            yield from (slab for level, slab in previews if level == self._times)
