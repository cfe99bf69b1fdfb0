"""Binds the learned codec's kernels: the wavefront, and the training of its network.

The kernels trust a `Model`, so one from a file must come through `codecs.learned.format`. Long work goes
in short calls, between which Ctrl-C is heard.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamcodec.errors import CorruptError, LimitError
from streamcodec.kernels.library import call
from streamcodec.threads import stop_if_abandoned

LANES, OUTPUTS, MAX_FILTERS, MAX_TAPS = 16, 6, 12, 128
_GROUPS_PER_CALL = 1 << 13  # a few hundredths of a second
_SYMBOL_BYTES, _STATE_BYTES, _ALIGNMENT = 8, 8 * LANES, 64


class Kind(IntEnum):
    """What a tap gives; spec/learned.md defines each."""

    VALUE = 0
    RUNNING_MEAN = 1
    RESIDUAL = 2
    ERROR = 3
    ERROR_SIZE = 4
    SIZE = 5
    BROAD_SIZE = 6
    IS_BACKGROUND = 7
    FACT = 8


class Tap(NamedTuple):
    """A neighbour so many slices back, or the fact with the number `dx`."""

    kind: int
    back: int
    dy: int
    dx: int


class Filter(NamedTuple):
    taps: Sequence[Tap]
    weights: Sequence[int]


@dataclass(frozen=True)
class Model:
    """All that a block's coding depends on but the network's numbers. Taps go in the order of kinds."""

    shape: tuple[int, ...]
    top: int
    background: int  # the value of flat areas, or -1
    memory: int  # of the running mean, in slices
    ridge: int
    decay: int  # of the local fit's products, in 256ths
    shift: int  # the filters' weights have so many bits after the point
    hidden: int
    local: Sequence[Tap]
    inputs: Sequence[Tap]
    filters: Sequence[Filter]

    @property
    def network_size(self) -> int:
        return self.hidden * (len(self.inputs) + OUTPUTS + 1) + OUTPUTS


@dataclass(frozen=True)
class Examples:
    """Groups of samples with their inputs, as `example` in learned.h."""

    data: np.ndarray
    count: int
    offered: int  # the groups that they were drawn from


def mark_missing(samples: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
    """The samples as the kernels take them: int32, with -1 for the missing ones."""
    marked = samples.astype(np.int32, order="C")
    if missing is not None:
        marked[missing] = -1
    return marked


def collect(model: Model, marked: np.ndarray, most: int) -> Examples:
    """Up to so many of the groups that the network will code, drawn evenly."""
    memory = _start(model, None, marked, has_missing=marked.min() < 0)
    room = min(most, _count_groups(model.shape))
    data = np.empty(_ALIGNMENT + room * call("sbc_learned_example_bytes", len(model.inputs)), np.uint8)
    _finish("sbc_learned_collect", memory, marked, data, room)
    offered = call("sbc_learned_count", memory)
    return Examples(data, min(room, offered), offered)


def train(
    model: Model, examples: Examples, network: np.ndarray, groups: int, rate: float, shrinkage: float
) -> np.ndarray:
    """The network after Adam's steps on so many groups, drawn at random."""
    if len(model.inputs) % 8 or network.shape != (model.network_size,) or not examples.count:
        raise ValueError("training needs examples, inputs in eights, and a network of the model's size")
    memory, numbers = np.zeros(call("sbc_learned_trainer_bytes"), np.uint8), network.astype(np.int32)
    sizes = (len(model.inputs), model.hidden, model.background >= 0, examples.count)
    call("sbc_learned_train_start", memory, *sizes, groups, rate, shrinkage, numbers)
    _finish("sbc_learned_train", memory, examples.data, numbers)
    return numbers


def encode(model: Model, network: np.ndarray, marked: np.ndarray) -> bytes:
    memory = _start(model, network, marked, has_missing=marked.min() < 0)
    symbols = np.empty(_SYMBOL_BYTES * (marked.size + _count_groups(model.shape)) + _STATE_BYTES, np.uint8)
    _finish("sbc_learned_encode", memory, marked, symbols)
    count = call("sbc_learned_count", memory)
    return symbols[call("sbc_learned_pack", symbols, count) : _SYMBOL_BYTES * count + _STATE_BYTES].tobytes()


def decode(model: Model, network: np.ndarray, stream: bytes, missing: np.ndarray | None) -> np.ndarray:
    """The samples as int32, with -1 for the missing ones."""
    marked = np.empty(model.shape, np.int32) if missing is None else -missing.astype(np.int32, order="C")
    memory = _start(model, network, marked, has_missing=missing is not None)
    if _finish("sbc_learned_decode", memory, marked, stream, len(stream)) < 0:
        raise CorruptError("a learned block has a bad stream of samples")
    return marked


def weighted_products(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`rows.T @ (weights[:, None] * rows)` for float32 rows of a multiple of 8, without BLAS's threads."""
    count, width = rows.shape
    if width % 8 or rows.dtype != np.float32 or weights.shape != (count,):
        raise ValueError("expected float32 rows of a multiple of 8, and a weight for each")
    sums = np.zeros((width, width))
    call("sbc_learned_products", rows, weights.astype(np.float32), count, width, sums)
    return np.tril(sums) + np.tril(sums, -1).T


def select(products: np.ndarray, least_share: float) -> tuple[np.ndarray, np.ndarray]:
    """The taps of which each removes this share of the error, from their products with the target last.

    Also gives the products swept on them: their weights in the last column, and minus their inverse.
    """
    if products.shape != (len(products),) * 2 or not 0 < len(products) <= MAX_TAPS + 1:
        raise ValueError(f"expected the products of a target and up to {MAX_TAPS} taps")
    swept, chosen = np.array(products, float, order="C"), np.zeros(len(products), bool)
    call("sbc_learned_select", swept, len(swept), least_share, chosen)
    return np.flatnonzero(chosen), swept


def _count_groups(shape: tuple[int, ...]) -> int:
    """At least as many as have a sample."""
    planes, depth, height, width = shape
    return math.ceil(height / LANES) * (planes * depth * (width + 8) + 2 * LANES)


def _start(model: Model, network: np.ndarray | None, marked: np.ndarray, has_missing: bool) -> np.ndarray:
    """The memory of a wavefront at its first step."""
    if (marked.shape, marked.dtype) != (model.shape, np.int32):
        raise ValueError(f"expected int32 of shape {model.shape}, not {marked.dtype} of {marked.shape}")
    if network is not None and (network.shape, network.dtype) != ((model.network_size,), np.int32):
        raise ValueError(f"expected a network of {model.network_size} int32")
    counts = [len(each.taps) for each in model.filters]
    fields = [*model.shape, model.top, model.background, has_missing, model.memory, model.ridge, model.decay]
    fields += [model.shift, model.hidden, len(model.local), len(model.inputs), len(counts), *counts]
    block = np.array(fields + [0] * (MAX_FILTERS - len(counts)), np.int64)
    rows = [(*tap, 0) for tap in (*model.local, *model.inputs)]
    rows += [(*tap, weight) for each in model.filters for tap, weight in zip(*each, strict=True)]
    taps = np.array(rows, np.int64)
    size = call("sbc_learned_scratch", block, taps)
    if size < 0:
        raise LimitError(f"a tile of shape {model.shape} is too large for the learned codec")
    memory = np.zeros(size, np.uint8)
    call("sbc_learned_start", block, taps, network, memory)
    return memory


def _finish(kernel: str, *arguments: np.ndarray | bytes | int) -> int:
    """Call a kernel until it has no work left, or fails."""
    while (left := call(kernel, *arguments, _GROUPS_PER_CALL)) > 0:
        stop_if_abandoned()
    return left
