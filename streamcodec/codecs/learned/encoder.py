"""The learned encoder: fits the filters, sizes the network to the block, trains it, and codes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcodec.codecs.interface import Block, Context, Quality, Substreams
from streamcodec.codecs.learned import filters
from streamcodec.codecs.learned.format import assemble
from streamcodec.codecs.learned.inputs import local_taps, network_taps
from streamcodec.codecs.predictive.arrangement import Arrangement
from streamcodec.kernels import learned as kernels
from streamcodec.kernels.learned import OUTPUTS, Model
from streamcodec.kernels.predictive import Parameters, find_background


class _Plan(NamedTuple):
    local: int
    inputs: int
    hidden: int
    # How often the training sees each sample.
    epochs: float


# A weight costs about half a byte, so a block of fewer samples than these gets a smaller network.
_SMALL_PLANS = {
    12_000: _Plan(local=12, inputs=16, hidden=8, epochs=8),
    50_000: _Plan(local=12, inputs=32, hidden=8, epochs=6),
    150_000: _Plan(local=12, inputs=48, hidden=16, epochs=5),
}
# A picture has fewer neighbours to predict from, and gains more from a larger model.
_PICTURE_PLAN = _Plan(local=16, inputs=64, hidden=32, epochs=5)
_FULL_PLAN = _Plan(local=12, inputs=56, hidden=24, epochs=3)
# From so many bits a sample, the last hundredths of a bit are too small a share to be worth the time.
_MANY_BITS, _LIGHTER_PLAN = 4, _Plan(local=8, inputs=48, hidden=24, epochs=2.5)
# If they also vary as little as this, they are nearly all noise. Gaussian noise alone varies by 0.6.
_EVEN, _NOISE_PLAN = 1.0, _Plan(local=8, inputs=40, hidden=16, epochs=1.2)

# The local fit: a ridge of about 9 squared scales, and a memory of about 8 steps.
_RIDGE, _DECAY = 300, 111
# The training keeps at most so many groups, of about 1.1 kB each, and draws at most so many.
_MOST_EXAMPLES, _MOST_DRAWS = 2**15, 2**18
# Adam's highest rate, and the share of it by which weights shrink, which also makes them cheaper to send.
_RATE, _SHRINKAGE = 0.007, 0.06
# The first weights of the two layers are random, up to these sizes.
_FIRST_WEIGHTS, _FIRST_OUTPUT_WEIGHTS = 5, 8
# At first the second component is half an octave sharper, and the odds against the background are 4.
_FIRST_OUTPUT_BIASES = (0, 0, 0, 32, 0, 128)


@dataclass(frozen=True)
class Learned:
    """Options of the `learned` codec: it has none."""


def encode(block: Block, options: Learned, quality: Quality, context: Context) -> Substreams:
    arrangement, top = Arrangement.of(block.layout.shape), block.layout.top
    samples, shape = arrangement.apply(block.samples), arrangement.shape
    missing = None if block.layout.missing is None else arrangement.apply(block.layout.missing)
    background = find_background(Parameters(shape, top), samples, missing)
    marked = kernels.mark_missing(samples, missing)
    fits = filters.fit_filters(marked, background)
    plan = _plan_for(shape, fits)
    model = Model(
        shape=shape,
        top=top,
        background=background,
        memory=filters.MEMORY,
        ridge=_RIDGE,
        decay=_DECAY,
        shift=filters.SHIFT,
        hidden=plan.hidden,
        local=local_taps(shape, plan.local),
        inputs=network_taps(shape, background >= 0, plan.inputs),
        filters=[fit.filter for fit in fits],
    )
    network = _train(model, marked, plan.epochs)
    return assemble(model, network, kernels.encode(model, network, marked))


def _plan_for(shape: tuple[int, ...], fits: list[filters.Fit]) -> _Plan:
    samples, main = sum(fit.samples for fit in fits), max(fits, key=lambda fit: fit.samples)
    for fewer_than, plan in _SMALL_PLANS.items():
        if samples < fewer_than:
            return plan
    if shape[1] == 1:
        return _PICTURE_PLAN
    if main.bits < _MANY_BITS:
        return _FULL_PLAN
    return _NOISE_PLAN if main.unevenness < _EVEN else _LIGHTER_PLAN


def _train(model: Model, marked: np.ndarray, epochs: float) -> np.ndarray:
    examples = kernels.collect(model, marked, _MOST_EXAMPLES)
    if not examples.count:
        return np.zeros(model.network_size, np.int32)
    random = np.random.default_rng(0)
    parts = (
        random.integers(-_FIRST_WEIGHTS, _FIRST_WEIGHTS + 1, model.hidden * len(model.inputs)),
        random.integers(-_FIRST_OUTPUT_WEIGHTS, _FIRST_OUTPUT_WEIGHTS + 1, model.hidden * OUTPUTS),
        np.zeros(model.hidden, int),
        _FIRST_OUTPUT_BIASES,
    )
    draws = min(round(epochs * examples.offered), _MOST_DRAWS)
    return kernels.train(model, examples, np.concatenate(parts), draws, _RATE, _SHRINKAGE)
