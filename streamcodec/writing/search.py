"""The one search: turns a target for the error or the size into a step, for any codec.

Both are close to a power of the step, so it works in logarithms: secants until the target is bracketed, and
then inside the bracket. A codec's quick estimates, where it has them, give the first guess.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamcodec.codecs.interface import Estimate

# By effort, the share of the file's size that is not worth another trial.
_WASTE = {1: 0.08, 2: 0.075, 3: 0.07, 4: 0.008, 5: 0.002}
_MOST_SLACK = 0.064  # of an error: just under 0.3 dB
_MOST_SIZE_SLACK = 0.0125
# How much error a share of the size buys is measured this far to either side of the guess, in the step's
# logarithm. That trade is held between these limits.
_NEAR, _LEAST_TRADE, _MOST_TRADE = 0.1, 0.1, 3
# The steps at which estimates are asked for, as powers of two of the guess. A size is far harder to guess.
_ERROR_LADDER = (-2, -1, -0.6, -0.3, 0, 0.3, 0.6, 1, 1.5, 2.5, 4, 6)
_SIZE_LADDER = (-10, -7, -5, -4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 10)
_MOST_TRIALS = 24
_NARROWEST = 1e-4  # a bracket this narrow, in the step's logarithm, holds a jump: no step lands closer
_STAIR = 20  # so large a rise in the measure's logarithm is a jump from zero, which a secant cannot follow
_FLAT_STRETCH = 6  # in the step's logarithm: where this much changes nothing, no coarser step will
_COARSEST_SPANS = 4096  # a step of this many times the samples' range quantizes everything to zero
_LARGEST = 1e308
# A few tiles' own step should differ by about this much in its logarithm, and never by more than this factor:
# unequal steps cost bytes, with the square of the difference.
_OWN_STEP_CHANGE, _OWN_STEP_REACH = 0.15, 1.3
_MOST_RETRIED = 0.7  # of the error; beyond this, all tiles may as well be tried again


class Point(NamedTuple):
    """A trial in logarithms, along which the measure grows: x is log(step), negated for a size."""

    x: float
    y: float


@dataclass(frozen=True)
class Goal:
    """Find the step whose measure is just under `limit`."""

    limit: float
    slack: float  # a measure within this share of the limit is close enough
    slope: float  # a typical d log(measure) / d log(step): positive for an error, negative for a size
    guess: float
    finest: float
    coarsest: float
    model: tuple[Sequence[float], Sequence[float]] | None = None  # the x and the y of estimated points


@dataclass(frozen=True)
class Trial:
    step: float
    measure: float


def error_goal(limit: float, mse: float, span: float, effort: int) -> Goal:
    """`limit` is on the squared error; `mse` is what that is a sample, and both are in spans squared."""
    guess = min(5 * math.sqrt(mse), 1.0) * span
    return Goal(limit, min(_WASTE[effort], _MOST_SLACK), 1.5, guess, guess / 512, _coarsest(span))


def size_goal(limit: float, bits: float, span: float, effort: int, previous: float | None = None) -> Goal:
    """`limit` is on the bytes; `bits` is what that is a sample."""
    guess = previous or span / 24 * 2 ** -min(bits, 40) / math.sqrt(min(bits, 1))
    return Goal(
        limit,
        min(_WASTE[effort] / 2, _MOST_SIZE_SLACK),
        -1 / max(bits, 1.0),
        guess,
        span * 2**-60,
        _coarsest(span),
    )


def ladder(goal: Goal) -> list[float]:
    """The steps at which to ask a codec for estimates."""
    powers = _ERROR_LADDER if goal.slope > 0 else _SIZE_LADDER
    return [min(goal.guess * 2.0**power, goal.coarsest) for power in powers]


def informed(goal: Goal, estimates: Sequence[Estimate]) -> Goal:
    """The goal with a better guess, given the estimates at the steps of its ladder."""
    sign, steps = math.copysign(1, goal.slope), ladder(goal)
    measures = [estimate.squared_error if sign > 0 else estimate.bits / 8 for estimate in estimates]
    points: list[Point] = []
    for x, y in sorted(
        (sign * _log(step), _log(measure)) for step, measure in zip(steps, measures, strict=False) if measure
    ):
        if not points or y > points[-1].y:
            points.append(Point(x, y))
    if len(points) < 2:
        return goal
    xs, ys = zip(*points, strict=True)
    x = float(np.interp(_log(goal.limit), ys, xs))
    slack = goal.slack
    if sign > 0:
        # Where noise is most of the error, a little of it is worth many bytes.
        error_rise = _rise_at(x, xs, ys)
        size_fall = -_rise_at(x, [_log(step) for step in steps], [_log(each.bits) for each in estimates])
        trade = min(max(error_rise / max(size_fall, 1e-9), _LEAST_TRADE), _MOST_TRADE)
        slack = min(slack * trade, _MOST_SLACK)
    x = float(np.interp(_log(goal.limit * (1 - slack / 2)), ys, xs))
    return replace(goal, guess=math.exp(sign * x), slack=slack, model=(xs, ys))


def _rise_at(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """How much the curve through these points rises across `x`."""
    before, after = np.interp([x - _NEAR, x + _NEAR], xs, ys)
    return float(after - before)


def first_step(goal: Goal) -> float:
    """The step of a search's first trial."""
    return math.exp(min(max(_log(goal.guess), _log(goal.finest)), _log(goal.coarsest)))


def goal_for_a_few(goal: Goal, step: float, errors: Sequence[float]) -> tuple[set[int], Goal] | None:
    """After a near miss at `step`: a few tiles that can make up for it at another step, and their goal.

    `errors` has each tile's. None if the trial was no miss, or too wide a one.
    """
    total = math.fsum(errors)
    if not goal.model or not total or goal.limit * (1 - goal.slack) <= total <= goal.limit:
        return None
    aim = _log(goal.limit * (1 - goal.slack / 4))
    change = _next(goal, _log(step), _log(total), aim) - _log(step)  # if all tiles were to change
    chosen, theirs = set(), 0.0
    for count, error in enumerate(errors):
        if error >= total / len(errors) / 2:  # a tile with little error has little to give
            chosen.add(count)
            theirs += error
            if theirs >= total * abs(change) / _OWN_STEP_CHANGE:
                break
    limit = goal.limit - (total - theirs)
    if theirs > _MOST_RETRIED * total or theirs < total * abs(change) / _OWN_STEP_CHANGE or limit <= 0:
        return None
    guess, slack = step * math.exp(change * total / theirs), min(goal.slack * goal.limit / limit, 1.0)
    return chosen, Goal(limit, slack, goal.slope, guess, step / _OWN_STEP_REACH, step * _OWN_STEP_REACH)


def search(measure: Callable[[float], float], goal: Goal) -> Trial:
    """The trial that comes closest under the limit or, if none is under it, closest above."""
    sign = math.copysign(1, goal.slope)
    aim = _log(goal.limit * (1 - goal.slack / 3))  # with a trial to go by, the next lands close
    first, last = sorted(sign * _log(step) for step in (goal.finest, goal.coarsest))
    x = sign * _log(goal.guess)
    points: list[Point] = []
    under: Point | None = None
    over: Point | None = None
    trials: list[Trial] = []
    for _ in range(_MOST_TRIALS):
        x = min(max(x, first), last)
        step = math.exp(sign * x)
        value = measure(step)
        trials.append(Trial(step, value))
        points.append(Point(x, _log(value)))
        if value <= goal.limit:
            under = points[-1]
            if value >= goal.limit * (1 - goal.slack) or x == last or (value > 0 and _is_flat(points)):
                break
        else:
            over = points[-1]
            if x == first:
                break
        if under and over:
            if over.x - under.x < _NARROWEST:
                break
            x = _between(under, over, points, aim)
        elif len(points) == 1:
            x = _next(goal, x, points[0].y, aim)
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


def _beyond(points: list[Point], aim: float) -> float:
    """With every trial on one side: the secant, in strides that may double each time."""
    (x0, y0), (x1, y1) = points[-2:]
    longest = 2.0 ** (len(points) - 2)
    if x1 == x0 or (y1 - y0) / (x1 - x0) <= 0:
        return x1 + math.copysign(min(longest, max(4 * abs(x1 - x0), 0.25)), aim - y1)
    return x1 + min(max((aim - y1) * (x1 - x0) / (y1 - y0), -longest), longest)


def _between(under: Point, over: Point, points: list[Point], aim: float) -> float:
    """The secant, or the middle where the measure is a staircase or the secant keeps to one side."""
    share = (aim - under.y) / (over.y - under.y) if over.y > under.y else 0.5
    sides = {y > aim for _, y in points[-3:]}
    if len(sides) == 1 or over.y - under.y > _STAIR:
        share = 0.5
    return under.x + min(max(share, 0.02), 0.98) * (over.x - under.x)


def _is_flat(points: list[Point]) -> bool:
    """Whether a wide stretch of steps, with no trial over the limit, changed nothing."""
    same = [x for x, y in points if y == points[-1].y]
    return max(same) - min(same) > _FLAT_STRETCH and points[-1].y == max(y for _, y in points)


def _coarsest(span: float) -> float:
    return min(span * _COARSEST_SPANS, _LARGEST)


def _log(value: float) -> float:
    return math.log(min(max(value, math.ulp(0.0)), _LARGEST))
