"""`predictive`: DPCM with a fitted 3-D predictor, lossless or within a bound (spec/predictive.md)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Block, Codec, Context, Layout, Quality, Substreams
from streamcodec.codecs.predictive.arrangement import Arrangement
from streamcodec.dsp import entropy
from streamcodec.dsp.fields import Number, Ranged, parse
from streamcodec.errors import CorruptError
from streamcodec.kernels import predictive as kernels
from streamcodec.kernels.predictive import LOSSLESS_STEP, MAX_NUMBERS, MAX_STEP, Coded, Grid, Plan

HEADER = cs.Struct(
    "step" / Number(LOSSLESS_STEP, MAX_STEP) * "the quantizer's step in sixteenths; 16 is lossless",
    "background" / Number(0, 2**24) * "0 if there is none, else the background value plus 1",
    "states" / Ranged(cs.Int8ul, 1, 64) * "of the entropy coder: 1, 8, 16, 32 or 64",
    "precision" / Ranged(cs.Int8ul, 10, 12) * "of the entropy coder's tables",
    "numbers" / Number(1, MAX_NUMBERS) * "how many numbers `models` holds",
)
_STATES = (1, 8, 16, 32, 64)
_PLANS = {
    1: Plan(pairs=3, classes=1, scouts=512, spots=1024, rounds=0, min_gain=5000),
    2: Plan(pairs=6, classes=8, scouts=1024, spots=4096, rounds=1, min_gain=3000),
    3: Plan(pairs=12, classes=8, scouts=2048, spots=8192, rounds=1, min_gain=1000),
    4: Plan(pairs=20, classes=8, scouts=8192, spots=32768, rounds=2, min_gain=200),
    5: Plan(pairs=32, classes=8, scouts=32768, spots=131072, rounds=4, min_gain=0),
}


@dataclass(frozen=True)
class Predictive:
    """Options of the `predictive` codec: it has none."""


class _Analysis:
    """The block, arranged for the kernels."""

    def __init__(self, block: Block, options: Predictive, context: Context):
        layout = block.layout
        self.plan = _PLANS[context.effort]
        self.arrangement = Arrangement.of(layout.shape)
        self.samples = self.arrangement.apply(block.samples)
        self.missing = None if layout.missing is None else self.arrangement.apply(layout.missing)
        grid = Grid(self.arrangement.shape, layout.top, states=_states_for(self.arrangement.shape))
        self.grid = replace(grid, background=kernels.find_background(grid, self.samples, self.missing))

    def draft(self, quality: Quality) -> _Draft:
        return _Draft(self, replace(self.grid, step=_step_for(quality)))

    def estimate(self, step: float) -> None:
        return None


class _Draft:
    def __init__(self, analysis: _Analysis, grid: Grid):
        self._analysis, self._grid = analysis, grid
        self._lossy = grid.step > LOSSLESS_STEP
        self._decoded = np.empty_like(analysis.samples) if self._lossy else analysis.samples

    @cached_property
    def _substreams(self) -> Substreams:
        grid, samples, missing = self._grid, self._analysis.samples, self._analysis.missing
        models = kernels.fit(grid, self._analysis.plan, samples, missing)
        coded = kernels.encode(grid, models, samples, missing, self._decoded if self._lossy else None)
        return assemble(grid, models, coded)

    def substreams(self) -> Substreams:
        return self._substreams

    def reconstruction(self) -> np.ndarray:
        if self._lossy:
            self.substreams()
        missing = self._analysis.missing
        decoded = self._decoded if missing is None else self._decoded * ~missing
        return self._analysis.arrangement.undo(decoded)


def _step_for(quality: Quality) -> int:
    """The coarsest step that meets both parts of the quality."""
    steps = [MAX_STEP]
    if quality.tolerance is not None:
        steps.append(16 * (2 * quality.tolerance + 1))
    if quality.step is not None:
        steps.append(round(16 * min(max(quality.step, 1), MAX_STEP)))
    return min(steps) if len(steps) > 1 else LOSSLESS_STEP


def _states_for(shape: tuple[int, ...]) -> int:
    """More states are faster, but each costs 3 bytes, and those beyond the rows would idle."""
    planes, depth, height, width = shape
    most = min(planes * depth * height * width // 4096, 2 * height - 1)
    return max(states for states in _STATES if states <= max(most, 1))


def assemble(grid: Grid, models: np.ndarray, coded: Coded) -> Substreams:
    header = {
        "step": grid.step,
        "background": grid.background + 1,
        "states": grid.states,
        "precision": grid.precision,
        "numbers": models.size,
    }
    return {
        "header": HEADER.build(header),
        "models": entropy.pack(models, quick=True),
        "tables": coded.tables,
        "residuals": coded.residuals,
    }


def encode(block: Block, options: Predictive, quality: Quality, context: Context) -> Substreams:
    return _Analysis(block, options, context).draft(quality).substreams()


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    header = parse(HEADER, streams["header"], "predictive header")
    if header.states not in _STATES or header.background > layout.top + 1:
        raise CorruptError("a predictive header has a bad number of states, or a background above the top")
    arrangement = Arrangement.of(layout.shape)
    grid = Grid(
        arrangement.shape, layout.top, header.background - 1, header.step, header.states, header.precision
    )
    models = entropy.unpack(streams["models"], header.numbers)
    missing = None if layout.missing is None else arrangement.apply(layout.missing)
    samples = kernels.decode(
        grid, models, Coded(bytes(streams["tables"]), bytes(streams["residuals"])), missing
    )
    if missing is not None:
        samples *= ~missing
    return arrangement.undo(samples)


CODEC = Codec(
    substreams=("header", "models", "tables", "residuals"),
    schemas={"header": HEADER},
    encode=encode,
    decode=decode,
    analyse=_Analysis,
    max_bits=24,
    lossless=True,
    skips_missing=True,
)
