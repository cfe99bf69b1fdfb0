"""Binds closed-loop DPCM, in which each run of samples takes the best of several scalar codebooks."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.library import call

MAX_BOOKS = 64
_LANES = 8  # codebooks that the kernel tries at once


@dataclass(frozen=True)
class Loop:
    """Predicts `centre + rho / 256 * (mean of the left and upper samples - centre)` in raster order.

    A slice's first sample has no neighbour, so its own value is sent as the slice's start.
    """

    # Slices, height and width.
    shape: tuple[int, ...]
    run: int
    top: int
    centre: int
    rho: int
    # One rising row of integer levels for each codebook.
    words: np.ndarray

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def runs(self) -> int:
        slices, height, width = self.shape
        return slices * -(-height * width // self.run)

    def _fields(self) -> np.ndarray:
        return np.array([*self.shape, self.run, self.top, self.centre, self.rho, *self.words.shape], np.int64)


@dataclass(frozen=True)
class Coding:
    """Each run's codebook, each sample's level in it, and the error that they leave."""

    choices: np.ndarray
    indices: np.ndarray
    squared_error: int


def encode(loop: Loop, samples: np.ndarray) -> Coding:
    if samples.shape != loop.shape or len(loop.words) > MAX_BOOKS:
        raise ValueError("the samples or the codebooks do not fit the loop")
    # A row for each level and a lane for each codebook. A level's border is halfway to the level before.
    words = np.ascontiguousarray(np.pad(loop.words, [(0, -len(loop.words) % _LANES), (0, 0)]).T, np.int32)
    borders = (words + np.roll(words, 1, axis=0)) >> 1
    scratch = np.empty(2 * loop.run * MAX_BOOKS, np.int32)
    choices, indices = np.empty(loop.runs, np.uint8), np.empty(samples.size, np.uint16)
    source, decoded = np.ascontiguousarray(samples, np.int32), np.empty(samples.size, np.int32)
    error = call(
        "sbc_dpcm_encode", loop._fields(), source, words, borders, scratch, choices, indices, decoded
    )
    return Coding(choices, indices, error)


def decode(loop: Loop, starts: np.ndarray, choices: np.ndarray, indices: np.ndarray) -> np.ndarray:
    if (starts.size, choices.size, indices.size) != (loop.shape[0], loop.runs, loop.size):
        raise ValueError("the starts, the choices or the indices do not fit the loop")
    if choices.max() >= loop.words.shape[0] or indices.max() >= loop.words.shape[1]:
        raise CorruptError("a dsapq choice or index is outside its codebook")
    words, decoded = np.ascontiguousarray(loop.words, np.int32), np.empty(loop.shape, np.int32)
    symbols = starts.astype(np.int32), choices.astype(np.uint8), indices.astype(np.uint16)
    call("sbc_dpcm_decode", loop._fields(), words, *symbols, decoded)
    return decoded
