"""The predictive encoder's choices: the step, the effort spent on the fit, and the coder's settings."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from streamcodec.codecs.interface import (
    DEFAULT_EFFORT,
    MAX_EFFORT,
    Block,
    Context,
    Quality,
    Substreams,
    total_bytes,
)
from streamcodec.codecs.predictive import colour
from streamcodec.codecs.predictive.arrangement import Arrangement
from streamcodec.codecs.predictive.format import STATES, assemble, finish
from streamcodec.kernels import predictive as kernels
from streamcodec.kernels.predictive import LOSSLESS_STEP, MAX_STEP, Parameters, Plan
from streamcodec.lazy import cached_property

_PLANS = {
    1: Plan(pairs=2, classes=1, scouts=512, spots=1024, rounds=0, min_gain=10000),
    2: Plan(pairs=3, classes=1, scouts=512, spots=1024, rounds=0, min_gain=10000),
    3: Plan(pairs=8, classes=8, scouts=1024, spots=8192, rounds=1, min_gain=1500),
    4: Plan(pairs=16, classes=8, scouts=4096, spots=32768, rounds=3, min_gain=200),
    5: Plan(pairs=32, classes=8, scouts=16384, spots=131072, rounds=6, min_gain=0),
}
# Up to so many planes may be colour, with alpha. More are frames or bands.
_COLOUR_PLANES = 4
# Each state of the entropy coder costs 3 bytes, which so many samples make up for.
_SAMPLES_PER_STATE = 2048
# The weights of the scale that picks a sample's table. The top effort tries the others too.
_VOLUME_BLEND, _IMAGE_BLEND = (20, 9, 10, 5, 0), (22, 12, 6, 6, 14)
# For noise of a steady size, for sharp changes, for slices that are alike, and for slices that are not.
_OTHER_BLENDS = (
    (24, 16, 10, 10, 8),
    (17, 6, 9, 3, 0),
    (14, 6, 24, 2, 6),
    (24, 13, 2, 0, 2),
    (19, 9, 9, 6, 12),
)


@dataclass(frozen=True)
class Predictive:
    """Options of the `predictive` codec: it has none."""


@dataclass(frozen=True)
class Analysis:
    """Makes drafts that need no decoding. It keeps nothing between them, as the fit depends on the step."""

    block: Block
    options: Predictive
    context: Context

    def draft(self, quality: Quality) -> Draft:
        return Draft(self.block, _step_for(quality), self.context.effort)

    def estimate(self, step: float) -> None:
        return None


class Draft:
    def __init__(self, block: Block, step: int, effort: int):
        self._block, self._step, self._effort = block, step, effort
        self._arrangement = Arrangement.of(block.layout.shape)
        missing = block.layout.missing
        self._missing = None if missing is None else self._arrangement.apply(missing)
        self._decoded = (
            np.empty(self._arrangement.shape, block.layout.dtype) if step > LOSSLESS_STEP else None
        )

    def substreams(self) -> Substreams:
        return self._substreams

    def reconstruction(self) -> np.ndarray:
        if self._decoded is None:
            return finish(self._arrangement.apply(self._block.samples), self._missing, self._arrangement)
        self.substreams()
        return finish(self._decoded, self._missing, self._arrangement)

    @cached_property
    def _substreams(self) -> Substreams:
        block = self._block
        if (
            self._step > LOSSLESS_STEP
            or self._effort < DEFAULT_EFFORT
            or not colour.allows_differences(block.layout)
        ):
            return self._code(differences=False)
        if self._effort == MAX_EFFORT and block.layout.shape[0] <= _COLOUR_PLANES:
            return min(self._code(differences=False), self._code(differences=True), key=total_bytes)
        return self._code(
            differences=block.layout.shape[0] <= _COLOUR_PLANES and colour.differences_pay(block.samples)
        )

    def _code(self, differences: bool) -> Substreams:
        samples, top = self._block.samples, self._block.layout.top
        if differences:
            samples, top = colour.to_differences(samples, top), 2 * top
        samples, missing = self._arrangement.apply(samples), self._missing
        parameters = self._parameters_for(samples, top)
        models = kernels.fit(parameters, _PLANS[self._effort], samples, missing)
        if self._effort == MAX_EFFORT:
            rivals = [parameters, *(replace(parameters, blend=blend) for blend in _OTHER_BLENDS)]
            parameters = min(rivals, key=lambda rival: kernels.encode(rival, models, samples, missing).size)
        return assemble(
            parameters,
            models,
            kernels.encode(parameters, models, samples, missing, self._decoded),
            differences,
        )

    def _parameters_for(self, samples: np.ndarray, top: int) -> Parameters:
        shape = samples.shape
        background = kernels.find_background(Parameters(shape, top), samples, self._missing)
        # Smaller tables decode faster; only likely tokens need the precision of larger ones.
        precision = 12 if self._effort > DEFAULT_EFFORT or self._step > LOSSLESS_STEP else 10
        blend = _VOLUME_BLEND if shape[1] > 1 else _IMAGE_BLEND
        return Parameters(shape, top, background, self._step, _states_for(shape), precision, blend)


def encode(block: Block, options: Predictive, quality: Quality, context: Context) -> Substreams:
    return Draft(block, _step_for(quality), context.effort).substreams()


def _step_for(quality: Quality) -> int:
    """The coarsest step that meets both parts of the quality."""
    steps = []
    if quality.tolerance is not None:
        steps.append(LOSSLESS_STEP * (2 * quality.tolerance + 1))
    if quality.step is not None:
        steps.append(round(LOSSLESS_STEP * min(max(quality.step, 1), MAX_STEP)))
    return min(*steps, MAX_STEP) if steps else LOSSLESS_STEP


def _states_for(shape: tuple[int, ...]) -> int:
    """The entropy coder's states. More are faster, but those beyond the rows would idle."""
    most = min(math.prod(shape) // _SAMPLES_PER_STATE, 2 * shape[2] - 1)
    return max(states for states in STATES if states <= max(most, 1))
