"""The shared record: the four master codebooks, and their state codebooks or the sizes of those."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import construct as cs
import numpy as np

from streamcodec.codecs.fsvq import coefficients
from streamcodec.codecs.fsvq.coefficients import CUBES, Cubes
from streamcodec.codecs.fsvq.hierarchy import LAYERS, SIDES
from streamcodec.codecs.fsvq.options import MAX_SIZES, MAX_STATE_BOOKS
from streamcodec.dsp import entropy, lists
from streamcodec.errors import CorruptError, LimitError
from streamcodec.fields import Number, parse
from streamcodec.kernels.nearest import Searcher
from streamcodec.kernels.side_match import Matcher
from streamcodec.lazy import cached_property

_STEP_UNITS = 256  # the record holds its step in 256ths
_FIXED = max(MAX_SIZES)  # added to a layer's `state` if its state codebooks are fixed
LAYER = cs.Struct(
    "count" / Number(1, max(MAX_SIZES)) * "the master codebook's number of words",
    "state"
    / Number(0, 2 * _FIXED)
    * f"the state codebooks' number of words, plus {_FIXED} if they are fixed; 0 for full search",
    "words" / CUBES * "`count` cubes",
    "books"
    / cs.If(cs.this.state > _FIXED, Number(1, MAX_STATE_BOOKS))
    * "how many fixed state codebooks there are",
    "steps" / cs.If(cs.this.state > _FIXED, lists.LIST) * "their words, each as a step from the one before",
)
RECORD = cs.Struct(
    "top" / Number(1, 65535) * "the largest value of a word's voxel",
    "design"
    / Number(1, 2**40)
    * "for encoders only: 256 times the quality step that the words were made for",
    "layers" / cs.Array(4, LAYER) * "L1 to L4",
)
# For each layer None, or a row of word numbers for each state codebook, whose representative comes first.
FixedStates = Sequence[np.ndarray | None]
NONE_FIXED: FixedStates = (None,) * len(LAYERS)


@dataclass(frozen=True)
class Codebooks:
    """Each layer's master codebook, as cubes of voxels, and the size of its state codebooks."""

    top: int
    # The quality step whose thresholds segmented the training data.
    step: float
    words: Sequence[np.ndarray]
    states: Sequence[int]
    fixed: FixedStates = NONE_FIXED

    @classmethod
    def of(
        cls, top: int, step: float, cubes: Sequence[Cubes], states: Sequence[int], fixed: FixedStates
    ) -> Codebooks:
        words = [layer.voxels().clip(0, top).astype(np.uint16) for layer in cubes]
        return cls(top, step, words, states, fixed)

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher(self.words, self.top, self.fixed)

    @cached_property
    def searchers(self) -> list[Searcher]:
        return [Searcher(coefficients.spectra(words)) for words in self.words]


def storable_step(step: float) -> float:
    return min(2**40, max(1, round(step * _STEP_UNITS))) / _STEP_UNITS


def dump(
    top: int, step: float, cubes: Sequence[Cubes], states: Sequence[int], fixed: FixedStates = NONE_FIXED
) -> bytes:
    """The record. Words that come in the order of their means have small DC differences."""
    layers = [
        {
            "count": len(layer.levels),
            "words": coefficients.write(layer, np.diff(layer.levels[:, 0, 0, 0], prepend=0)),
            **_state_fields(state, table, len(layer.levels)),
        }
        for layer, state, table in zip(cubes, states, fixed, strict=True)
    ]
    return RECORD.build({"top": top, "design": round(step * _STEP_UNITS), "layers": layers})


def load(record: bytes, limit: int) -> Codebooks:
    fields = parse(RECORD, record, "fsvq codebook")
    counts = [layer["count"] for layer in fields.layers]
    states = [layer.state - _FIXED if layer.books else layer.state for layer in fields.layers]
    if not all(states[layer] <= counts[layer] <= MAX_SIZES[layer] for layer in LAYERS):
        raise CorruptError("an fsvq master codebook is too large, or smaller than its state codebooks")
    # Two bytes for each voxel of a word, and of the three faces of it that side match reads.
    size = sum(2 * counts[layer] * SIDES[layer] ** 2 * (SIDES[layer] + 3) for layer in LAYERS)
    size += sum(
        4 * layer.books * state for layer, state in zip(fields.layers, states, strict=True) if layer.books
    )
    if size > limit:
        raise LimitError(f"an fsvq codebook takes {size} bytes; the limit is {limit}")
    cubes = [_read_words(fields.layers[layer].words, counts[layer], SIDES[layer]) for layer in LAYERS]
    fixed = [_read_fixed(layer) if layer.books else None for layer in fields.layers]
    return Codebooks.of(fields.top, fields.design / _STEP_UNITS, cubes, states, fixed)


def _state_fields(state: int, table: np.ndarray | None, count: int) -> dict[str, int | bytes | None]:
    if table is None:
        return {"state": state, "books": None, "steps": None}
    steps = np.diff(table, axis=1, prepend=0) % count
    return {"state": state + _FIXED, "books": len(table), "steps": entropy.pack(steps)}


def _read_fixed(layer: cs.Container) -> np.ndarray:
    count, entries = layer["count"], layer.books * (layer.state - _FIXED)
    steps = lists.unpack_up_to(count - 1, layer.steps, entries, "a step in a fixed fsvq state codebook")
    table = steps.reshape(layer.books, -1).cumsum(axis=1, dtype=np.int32)  # under 2**15 steps of under 2**15
    table %= count
    return table


def _read_words(fields: cs.Container, count: int, side: int) -> Cubes:
    cubes = coefficients.read(fields, count, side)
    dc = cubes.levels[:, 0, 0, 0].cumsum(dtype=np.int64)
    if np.abs(dc).max() >= 2**31:
        raise CorruptError("an fsvq coefficient is out of range")
    cubes.levels[:, 0, 0, 0] = dc
    return cubes
