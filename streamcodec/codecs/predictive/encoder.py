"""The predictive encoder's choices: the step, the effort spent on the fit, and the coder's settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcodec.codecs.interface import (
    DEFAULT_EFFORT,
    Block,
    Context,
    FromLeast,
    Quality,
    Substreams,
    total_bytes,
)
from streamcodec.codecs.predictive import colour
from streamcodec.codecs.predictive.arrangement import Arrangement, is_thin
from streamcodec.codecs.predictive.format import STATES, assemble, finish
from streamcodec.kernels import predictive as kernels
from streamcodec.kernels.predictive import LOSSLESS_STEP, MAX_STEP, Parameters, Plan
from streamcodec.lazy import cached_property
from streamcodec.threads import stop_if_abandoned

# By effort. A harder fit than the last gains a thousandth, for nine times the work.
_PLANS = {
    1: Plan(pairs=2, classes=1, scouts=512, spots=1024, rounds=0, min_gain=10000),
    2: Plan(pairs=6, classes=1, scouts=1024, spots=1024, rounds=0, min_gain=10000, time_price=80000),
    3: Plan(pairs=8, classes=8, scouts=1024, spots=8192, rounds=1, min_gain=1500),
    4: Plan(pairs=32, classes=8, scouts=4096, spots=32768, rounds=3, min_gain=100),
}
# For the default on volumes without loss. It fits more neighbours, and keeps those that pay for their time.
_VOLUME_PLAN = Plan(pairs=12, classes=8, scouts=1024, spots=8192, rounds=1, min_gain=500, time_price=50000)
# So many planes may be colour, with alpha. More are frames or bands.
_COLOUR_PLANES = (3, 4)
# Each state of the entropy coder costs 3 bytes, which so many samples make up for.
_SAMPLES_PER_STATE = 2048
# The weights of the scale that picks a sample's table.
_VOLUME_BLEND, _IMAGE_BLEND = (20, 9, 10, 5, 0), (22, 12, 6, 6, 14)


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

    def estimates(self, steps: object) -> None:
        return None


class _Trial(NamedTuple):
    substreams: Substreams
    decoded: np.ndarray | None  # in the coded shape, unless the step is lossless


class Draft:
    def __init__(self, block: Block, step: int, effort: int):
        self._block, self._step, self._effort = block, step, min(effort, max(_PLANS))
        self._arrangement = Arrangement.of(block.layout.shape)
        missing = block.layout.missing
        self._missing = None if missing is None else self._arrangement.apply(missing)

    def substreams(self) -> Substreams:
        return self._best.substreams

    def reconstruction(self) -> np.ndarray:
        decoded = self._best.decoded if self._step > LOSSLESS_STEP else None
        if decoded is None:
            decoded = self._arrangement.apply(self._block.samples)
        return finish(decoded, self._missing, self._arrangement)

    @cached_property
    def _best(self) -> _Trial:
        """A harder fit lowers the errors, but not always the bytes, so the default's coding rivals it."""
        effort, layout = self._effort, self._block.layout
        may_be_colour = (
            self._step == LOSSLESS_STEP
            and _may_be_colour(layout.shape, effort)
            and colour.allows_differences(layout)
        )
        usual = may_be_colour and colour.differences_pay(self._block.samples)
        if effort <= DEFAULT_EFFORT:
            return self._code(effort, usual)
        trials = [self._code(DEFAULT_EFFORT, usual), self._code(effort, usual)]
        if may_be_colour:
            trials.append(self._code(effort, not usual))
        return min(trials, key=lambda trial: total_bytes(trial.substreams))

    def _code(self, effort: int, differences: bool) -> _Trial:
        stop_if_abandoned()
        samples, top = self._block.samples, self._block.layout.top
        if differences:
            samples, top = colour.to_differences(samples, top), 2 * top
        samples, missing = self._arrangement.apply(samples), self._missing
        parameters = _parameters_for(samples.shape, top, self._step, effort)
        parameters = replace(parameters, background=kernels.find_background(parameters, samples, missing))
        models = kernels.fit(parameters, _plan_for(parameters, effort), samples, missing)
        decoded = np.empty_like(samples) if self._step > LOSSLESS_STEP else None
        coded = kernels.encode(parameters, models, samples, missing, decoded)
        return _Trial(assemble(parameters, models, coded, differences), decoded)


def encode(block: Block, options: Predictive, quality: Quality, context: Context) -> Substreams:
    return Draft(block, _step_for(quality), context.effort).substreams()


def encode_arrays(arrays: Sequence[np.ndarray], context: Context) -> list[FromLeast | None]:
    """What `encode` gives for each array's codes, where it has but one coding to make."""
    encodings = [_encoding_of(array, context.effort) for array in arrays]
    for encoding in filter(None, encodings):
        stop_if_abandoned()
        encoding.run()
    return [_assembled(encoding.result()) if encoding else None for encoding in encodings]


def _encoding_of(array: np.ndarray, effort: int) -> kernels.Encoding | None:
    if effort > DEFAULT_EFFORT or is_thin(array.shape) or _may_be_colour(array.shape, effort):
        return None
    if not kernels.can_encode(array):
        return None
    parameters = _parameters_for(array.shape, 256**array.itemsize - 1, LOSSLESS_STEP, effort)
    return kernels.Encoding(parameters, _plan_for(parameters, effort), array)


def _assembled(found: kernels.Found | None) -> FromLeast | None:
    if not found:
        return None
    return FromLeast(found.least, found.parameters.top, assemble(found.parameters, found.models, found.coded))


def _plan_for(parameters: Parameters, effort: int) -> Plan:
    is_exact_volume = parameters.shape[1] > 1 and parameters.step == LOSSLESS_STEP
    return _VOLUME_PLAN if is_exact_volume and effort == DEFAULT_EFFORT else _PLANS[effort]


def _may_be_colour(shape: tuple[int, ...], effort: int) -> bool:
    return effort >= DEFAULT_EFFORT and shape[0] in _COLOUR_PLANES


@lru_cache(maxsize=64)
def _parameters_for(shape: tuple[int, ...], top: int, step: int, effort: int) -> Parameters:
    """All but the background."""
    # Smaller tables decode faster; only likely tokens need the precision of larger ones.
    precision = 12 if effort > DEFAULT_EFFORT or step > LOSSLESS_STEP else 10
    blend = _VOLUME_BLEND if shape[1] > 1 else _IMAGE_BLEND
    return Parameters(shape, top, -1, step, _states_for(shape), precision, blend)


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
