"""The one search: turns a target for the error or the size into a step, for any codec."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamcodec.codecs.interface import Estimate

_WASTE = {1: 0.06, 2: 0.055, 3: 0.05, 4: 0.008, 5: 0.002}
"""By effort, the share of the file's size that is not worth another trial."""
_MOST_SLACK = 0.064
"""Just under 0.3 dB."""
_WIDE_LADDER = (-10, -7, -5, -4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 10)
_MOST_TRIALS = 24
_NARROWEST = 1e-4
"""A bracket this narrow, in the step's logarithm, holds a jump: no step lands closer."""


@dataclass(frozen=True)
class Goal:
    """Find the step whose measure is just under `limit`."""

    limit: float
    slack: float
    """A measure within this share of the limit is close enough."""
    slope: float
    """A typical d log(measure) / d log(step): positive for an error, negative for a size."""
    guess: float
    finest: float
    coarsest: float
    model: tuple[Sequence[float], Sequence[float]] | None = None
    """From estimates: log(step), negated for a size, and log(measure), both rising."""


@dataclass(frozen=True)
class Trial:
    step: float
    measure: float


def error_goal(limit: float, mse: float, span: float, effort: int) -> Goal:
    """`limit` is on the squared error; `mse` is what that is a sample, and both are in spans squared."""
    guess = min(5 * math.sqrt(mse), 1.0) * span
    return Goal(limit, min(_WASTE[effort], _MOST_SLACK), 1.5, guess, guess / 512, min(span * 4096, 1e308))


def size_goal(limit: float, bits: float, span: float, effort: int, previous: float | None = None) -> Goal:
    """`limit` is on the bytes; `bits` is what that is a sample."""
    guess = previous or span / 24 * 2 ** -min(bits, 40) / math.sqrt(min(bits, 1))
    return Goal(
        limit,
        min(_WASTE[effort], 0.025) / 2,
        -1 / max(bits, 1.0),
        guess,
        span * 2**-60,
        min(span * 4096, 1e308),
    )


def ladder(goal: Goal) -> list[float]:
    """The steps at which to ask a codec for estimates."""
    powers = (-2, -1, -0.6, -0.3, 0, 0.3, 0.6, 1, 1.5, 2.5, 4, 6) if goal.slope > 0 else _WIDE_LADDER
    return [min(goal.guess * 2.0**power, goal.coarsest) for power in powers]


def informed(goal: Goal, estimates: Sequence[Estimate]) -> Goal:
    """The goal with a better guess, given the estimates at the steps of its ladder."""
    sign, steps = math.copysign(1, goal.slope), ladder(goal)
    measures = [estimate.squared_error if sign > 0 else estimate.bits / 8 for estimate in estimates]
    points: list[tuple[float, float]] = []
    for x, y in sorted(
        (sign * _log(step), _log(measure)) for step, measure in zip(steps, measures, strict=False) if measure
    ):
        if not points or y > points[-1][1]:
            points.append((x, y))
    if len(points) < 2:
        return goal
    xs, ys = zip(*points, strict=True)
    x = float(np.interp(_log(goal.limit), ys, xs))
    slack = goal.slack
    if sign > 0:
        # Where noise is most of the error, a little of it is worth many bytes.
        near = [x - 0.1, x + 0.1]
        error_rise = np.diff(np.interp(near, xs, ys))[0]
        size_fall = -np.diff(
            np.interp(near, [_log(step) for step in steps], [_log(e.bits) for e in estimates])
        )[0]
        slack = min(slack * min(max(error_rise / max(size_fall, 1e-9), 0.1), 3), _MOST_SLACK)
    x = float(np.interp(_log(goal.limit * (1 - slack / 2)), ys, xs))
    return replace(goal, guess=math.exp(sign * x), slack=slack, model=(xs, ys))


def search(measure: Callable[[float], float], goal: Goal) -> Trial:
    """The trial that comes closest under the limit or, if none is under it, closest above."""
    sign = math.copysign(1, goal.slope)
    aim = _log(goal.limit * (1 - goal.slack / 3))  # with a trial to go by, the next lands close
    # Along x = sign * log(step), the measure grows.
    first, last = sorted(sign * _log(step) for step in (goal.finest, goal.coarsest))
    x = sign * _log(goal.guess)
    points: list[tuple[float, float]] = []
    under: tuple[float, float] | None = None
    over: tuple[float, float] | None = None
    trials: list[Trial] = []
    for _ in range(_MOST_TRIALS):
        x = min(max(x, first), last)
        trials.append(Trial(step := math.exp(sign * x), value := measure(step)))
        points.append((x, _log(value)))
        if value <= goal.limit:
            under = points[-1]
            if value >= goal.limit * (1 - goal.slack) or x == last or (value > 0 and _is_flat(points)):
                break
        else:
            over = points[-1]
            if x == first:
                break
        if under and over:
            if over[0] - under[0] < _NARROWEST:
                break
            x = _between(under, over, points, aim)
        elif len(points) == 1:
            x = _next(goal, x, points[0][1], aim)
        else:
            x = _beyond(points, aim)
    kept = [trial for trial in trials if trial.measure <= goal.limit]
    if not kept:
        return min(trials, key=lambda trial: trial.measure)
    return max(kept, key=lambda trial: sign * trial.step)


def _next(goal: Goal, x: float, y: float, aim: float) -> float:
    """Where the estimates, shifted to pass through the measured (x, y), reach the aim."""
    if goal.model and goal.model[0][0] < x < goal.model[0][-1]:
        xs, ys = goal.model
        return float(np.interp(aim - y + np.interp(x, xs, ys), ys, xs))
    return x + min(max((aim - y) / abs(goal.slope), -2), 2)


def _beyond(points: list[tuple[float, float]], aim: float) -> float:
    """With every trial on one side: the secant, in strides that may double each time."""
    (x0, y0), (x1, y1) = points[-2:]
    longest = 2.0 ** (len(points) - 2)
    if x1 == x0 or (y1 - y0) / (x1 - x0) <= 0:
        return x1 + math.copysign(min(longest, max(4 * abs(x1 - x0), 0.25)), aim - y1)
    return x1 + min(max((aim - y1) * (x1 - x0) / (y1 - y0), -longest), longest)


def _between(
    under: tuple[float, float], over: tuple[float, float], points: list[tuple[float, float]], aim: float
) -> float:
    """The secant, or the middle where the measure is a staircase or the secant keeps to one side."""
    share = (aim - under[1]) / (over[1] - under[1]) if over[1] > under[1] else 0.5
    sides = {y > aim for _, y in points[-3:]}
    if len(sides) == 1 or over[1] - under[1] > 20:
        share = 0.5
    return under[0] + min(max(share, 0.02), 0.98) * (over[0] - under[0])


def _is_flat(points: list[tuple[float, float]]) -> bool:
    """Whether a wide stretch of steps, with no trial over the limit, changed nothing."""
    same = [x for x, y in points if y == points[-1][1]]
    return max(same) - min(same) > 6 and points[-1][1] == max(y for _, y in points)


def _log(value: float) -> float:
    return math.log(min(max(value, 5e-324), 1e308))
