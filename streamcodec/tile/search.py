"""The one search: turns a target for the error or the size into a step, for any codec."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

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


@dataclass(frozen=True)
class Trial:
    step: float
    measure: float


def error_goal(limit: float, mse: float, span: float) -> Goal:
    """`limit` is on the squared error; `mse` is what that is a sample, and both are in spans squared."""
    guess = min(math.sqrt(12 * mse), 1.0) * span
    return Goal(limit, 0.01, 1.5, guess, guess / 256, min(span * 4096, 1e308))


def size_goal(limit: float, bits: float, span: float, previous: float | None = None) -> Goal:
    """`limit` is on the bytes; `bits` is what that is a sample."""
    guess = previous or span / 8 * 2 ** -min(bits + 1, 40)
    return Goal(limit, 0.008, -1 / max(bits, 1.0), guess, span * 2**-60, min(span * 4096, 1e308))


def ladder(goal: Goal) -> list[float]:
    """The steps at which to ask a codec for estimates."""
    powers = np.arange(-1, 6.1, 0.5) if goal.slope > 0 else np.arange(-10, 10.1, 1.0)
    return [min(goal.guess * 2.0 ** float(power), goal.coarsest) for power in powers]


def search(measure: Callable[[float], float], goal: Goal, estimates: Sequence[Trial] = ()) -> Trial:
    """The trial that comes closest under the limit or, if none is under it, closest above."""
    sign = math.copysign(1, goal.slope)
    aim = _log(goal.limit * (1 - goal.slack / 2))
    # Along x = sign * log(step), the measure grows.
    first, last = sorted(sign * _log(step) for step in (goal.finest, goal.coarsest))
    model = _model(estimates, sign)
    x = _next(model, sign * _log(goal.guess), None, aim, abs(goal.slope))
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
            x = _next(model, x, points[0][1], aim, abs(goal.slope))
        else:
            x = _beyond(points, aim)
    kept = [trial for trial in trials if trial.measure <= goal.limit]
    if not kept:
        return min(trials, key=lambda trial: trial.measure)
    return max(kept, key=lambda trial: sign * trial.step)


def _model(estimates: Sequence[Trial], sign: float) -> np.ndarray | None:
    """Rows of x and log(measure), both rising."""
    points = sorted(
        (sign * _log(trial.step), _log(trial.measure)) for trial in estimates if trial.measure > 0
    )
    rising = [
        point
        for before, point in zip([None, *points], points, strict=False)
        if not before or point[1] > before[1]
    ]
    return np.array(rising).T if len(rising) > 1 else None


def _next(model: np.ndarray | None, x: float, y: float | None, aim: float, slope: float) -> float:
    """Where the estimates, shifted to pass through the measured (x, y), reach the aim."""
    if model is not None and (y is None or model[0, 0] < x < model[0, -1]):
        shift = 0.0 if y is None else y - np.interp(x, model[0], model[1])
        return float(np.interp(aim - shift, model[1], model[0]))
    return x if y is None else x + min(max((aim - y) / slope, -2), 2)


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
