import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from streamcodec.codecs.interface import Estimate
from streamcodec.writing import survey as passes
from streamcodec.writing.search import error_goal, informed, ladder, search, size_goal
from streamcodec.writing.steering import Steering
from tests.samples import psnr, scan

efforts = st.integers(1, 5)


@given(st.floats(0.2, 2), st.floats(0.1, 10), efforts)
def test_an_error_is_found_just_under_its_limit(power, factor, effort):
    goal = error_goal(1.0, 1e-8, 1.0, effort)
    found = search(lambda step: (step / goal.guess / factor) ** power, goal)
    assert 1 - goal.slack <= found.measure <= 1


@given(st.floats(0.3, 3), st.floats(0.01, 100), efforts)
def test_a_size_is_found_within_three_percent(power, factor, effort):
    goal = size_goal(1000.0, 1.0, 1.0, effort)
    assert 970 <= search(lambda step: 1000 * (goal.guess * factor / step) ** power, goal).measure <= 1000


@pytest.mark.parametrize("bias", [0.8, 1.25])
def test_estimates_that_are_off_by_a_constant_factor_cost_one_more_trial(bias):
    goal, steps = error_goal(1.0, 1e-8, 1.0, 3), []

    def error(step):
        return (step / goal.guess / 1.4) ** 1.1

    better = informed(goal, [Estimate(1e4 / step, bias * error(step)) for step in ladder(goal)])
    assert search(lambda step: steps.append(step) or error(step), better).measure <= 1
    assert len(steps) == 2


def test_on_a_staircase_the_search_takes_the_last_stair_under_the_limit():
    goal = error_goal(1.0, 1e-8, 1.0, 3)
    assert search(lambda step: 0.3 * math.floor(5 * step / goal.guess), goal).measure == pytest.approx(0.9)


@pytest.mark.parametrize("target", [{"psnr": 40}, {"bits": 0.3}, {"psnr": 40, "max_error": 80}])
def test_a_search_gives_the_same_file_whether_or_not_it_keeps_the_transforms(target, monkeypatch):
    array = scan((37, 50, 45))
    kept = sbc.encode(array, tile=(16, 64, 32), **target)
    monkeypatch.setattr("streamcodec.writing.kept._LEAST_ROOM", 200_000)  # for one tile
    assert sbc.encode(array, tile=(16, 64, 32), **target) == kept
    monkeypatch.setattr(passes, "RESIDENT_SAMPLES", 0)
    assert sbc.encode(array, tile=(16, 64, 32), **target) == kept


@pytest.mark.parametrize("miss", [0.97, 1.02])
def test_after_a_near_miss_only_a_few_tiles_are_tried_again(miss, monkeypatch):
    array, tile, passes_made = scan((32, 64, 64)), (16, 32, 16), []
    informed, squared_errors = Steering._informed, passes.Passes.squared_errors

    def misinformed(steering, slices, goal):
        goal = informed(steering, slices, goal)
        right = search(
            lambda step: sum(squared_errors(slices, steering.planner, step)), replace(goal, slack=0.01)
        )
        return replace(goal, guess=right.step * miss, slack=0.02)

    def counted(*arguments):
        passes_made.append(squared_errors(*arguments))
        return passes_made[-1]

    monkeypatch.setattr(Steering, "_informed", misinformed)
    monkeypatch.setattr(passes.Passes, "squared_errors", counted)
    assert 36 <= psnr(array, sbc.decode(sbc.encode(array, psnr=36, tile=tile))) <= 36.1
    assert len(passes_made[0]) == 16
    assert passes_made[1:]
    assert all(len(errors) < 12 for errors in passes_made[1:])


@pytest.mark.parametrize("effort", [1, 2, 4, 5])
def test_every_effort_lands_close_to_its_target(effort):
    array = scan((16, 48, 64))
    assert 36 <= psnr(array, sbc.decode(sbc.encode(array, psnr=36, effort=effort))) <= 36.3
    assert 0.97 <= 8 * len(sbc.encode(array, bits=1, effort=effort)) / array.size <= 1


def smooth_scan():
    z, y, x = np.indices((24, 64, 64))
    return np.rint(2000 + 900 * np.sin(x / 9 + z / 7) * np.cos(y / 11)).astype("uint16")


@pytest.mark.parametrize(
    ("array", "bound"), [(smooth_scan(), 20), (scan((24, 64, 64)), 2), (scan((24, 64, 64)), 150)]
)
def test_for_a_bound_the_default_does_as_well_as_the_better_codec(array, bound):
    sizes = [len(sbc.encode(array, max_error=bound, codec=codec)) for codec in ("wavelet", "predictive")]
    assert len(sbc.encode(array, max_error=bound)) <= min(sizes) + 16
