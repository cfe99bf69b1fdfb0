"""Binds the predictive codec's kernels: the fit, and the wavefront in both directions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.buffers import joined
from streamcodec.kernels.library import call
from streamcodec.kernels.scratch import scratch
from streamcodec.lazy import cached_property

MAX_NUMBERS = 16 * 600  # a block has at most 16 models, and none takes over 600 numbers
LOSSLESS_STEP, MAX_STEP = 16, 1 << 20
_MAX_TABLE_BYTES = 1 << 17  # over RANS_TABLE_BYTES for the most contexts and tokens
_FAULTS = {-1: "models", -2: "tables", -3: "residuals"}


@dataclass(frozen=True)
class Parameters:
    """A block's shape and range, and the choices that its coding depends on; `block` in predictive.h."""

    shape: tuple[int, ...]
    top: int
    background: int = -1  # the value of flat areas, or -1
    step: int = LOSSLESS_STEP  # the quantizer's, in sixteenths
    states: int = 1  # of the entropy coder
    precision: int = 12  # of its frequencies, in bits
    # The weights that make a residual's expected size of its neighbours' sizes.
    blend: tuple[int, ...] = (20, 9, 10, 5, 2)

    @cached_property
    def fields(self) -> np.ndarray:
        values = (*self.shape, self.top, self.background, self.step, self.states, self.precision, *self.blend)
        return np.array(values, np.int64)

    def check(self, samples: np.ndarray | None, missing: np.ndarray | None) -> None:
        """Refuse an array whose shape or dtype is not the block's, since a kernel would overrun it."""
        for array, dtype in ((samples, np.min_scalar_type(self.top)), (missing, np.dtype(bool))):
            if array is not None and (array.shape, array.dtype) != (self.shape, dtype):
                raise ValueError(
                    f"expected {dtype} of shape {self.shape}, not {array.dtype} of {array.shape}"
                )


@dataclass(frozen=True)
class Plan:
    """How hard the fit works; predictive_fit.c explains the fields."""

    pairs: int
    classes: int
    scouts: int
    spots: int
    rounds: int
    min_gain: int

    @cached_property
    def fields(self) -> np.ndarray:
        return np.array(
            [self.pairs, self.classes, self.scouts, self.spots, self.rounds, self.min_gain], np.int64
        )


@dataclass(frozen=True)
class Coded:
    """A block's two entropy-coded substreams."""

    tables: bytes
    residuals: bytes

    @property
    def size(self) -> int:
        return len(self.tables) + len(self.residuals)


def find_background(parameters: Parameters, samples: np.ndarray, missing: np.ndarray | None) -> int:
    """The value of the block's flat areas, or -1."""
    parameters.check(samples, missing)
    return call("sbc_predictive_background", parameters.fields, samples, missing)


def fit(parameters: Parameters, plan: Plan, samples: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
    """The numbers of the block's models."""
    parameters.check(samples, missing)
    numbers = np.empty(MAX_NUMBERS, np.uint32)
    memory = scratch(call("sbc_predictive_fit_scratch", plan.fields))
    return numbers[
        : call("sbc_predictive_fit", parameters.fields, plan.fields, samples, missing, memory, numbers)
    ]


def encode(
    parameters: Parameters,
    models: np.ndarray,
    samples: np.ndarray,
    missing: np.ndarray | None,
    reconstruction: np.ndarray | None = None,
) -> Coded:
    """Code a block's residuals. If the step is lossy, `reconstruction` gets what `decode` will give."""
    parameters.check(samples, missing)
    parameters.check(reconstruction, None)
    work = call("sbc_predictive_scratch", parameters.fields, True)  # for encoding
    # A token takes at most 12 bits, and its raw bits are fewer than a sample's.
    room = _MAX_TABLE_BYTES + math.prod(parameters.shape) * (samples.itemsize + 2) + 1024
    memory = scratch(work + room)
    out, lengths = memory[work : work + room], np.empty(2, np.int64)
    arguments = (parameters.fields, models, models.size, samples, missing, memory, reconstruction)
    if call("sbc_predictive_encode", *arguments, out, room, lengths) < 0:
        raise ValueError("the models do not suit the block")
    return Coded(out[: lengths[0]].tobytes(), joined([out[room - lengths[1] :]]))


def decode(
    parameters: Parameters, models: np.ndarray, coded: Coded, missing: np.ndarray | None
) -> np.ndarray:
    parameters.check(None, missing)
    samples = np.empty(parameters.shape, np.min_scalar_type(parameters.top))
    memory = scratch(call("sbc_predictive_scratch", parameters.fields, False))  # not for encoding
    streams = (coded.tables, len(coded.tables), coded.residuals, len(coded.residuals))
    if fault := call(
        "sbc_predictive_decode", parameters.fields, models, models.size, *streams, missing, memory, samples
    ):
        raise CorruptError(f"a predictive block has bad {_FAULTS[fault]}")
    return samples
