import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spec.cases.predictive import cases, random_models, scene
from streamcodec.codecs.interface import Block, Context, Layout, Quality
from streamcodec.codecs.predictive import CODEC, Predictive
from streamcodec.codecs.predictive.format import HEADER, STATES, assemble
from streamcodec.errors import CorruptError
from streamcodec.fields import parse
from streamcodec.kernels import predictive as kernels
from streamcodec.kernels.library import available_paths, forced_path
from streamcodec.kernels.scratch import scratch
from tests.chapters import plain, text_of

CASES = list(cases())
tops = st.sampled_from([1, 2, 200, 255, 256, 4095, 65535, 65536, 2**22 - 1])
seeds = st.integers(0, 2**32)
shapes = st.one_of(
    st.tuples(st.integers(1, 10), st.integers(1, 4), st.integers(1, 40), st.integers(1, 40)),
    st.permutations([1, 1, 3, 700]).map(tuple),
    st.tuples(st.just(1), st.integers(1, 3), st.integers(100, 200), st.integers(8, 200)),
)


def draft_of(samples, top, effort=3, missing=None, **quality):
    block = Block(samples, Layout(samples.shape, top, missing), top)
    return CODEC.analyse(block, Predictive(), Context(effort)).draft(Quality(**quality))


def bits_of(samples, top, **options):
    return 8 * sum(map(len, draft_of(samples, top, **options).substreams().values())) / samples.size


def decode(streams, shape, top, missing=None):
    return CODEC.decode(streams, Layout(shape, top, missing), Context())


def plain_decode(streams, shape, top, missing=None):
    return plain().decode(parse(HEADER, streams["header"], "header"), streams, shape, top, missing)


def litter(seed):
    """What the kernels left in their scratch memory must never matter."""
    scratch(1 << 22)[: 1 << 22] = np.resize(
        np.random.default_rng(seed).integers(0, 256, 4099, np.uint8), 1 << 22
    )


@given(
    shapes, tops, st.integers(1, 5), st.sampled_from([0, 0, 1, 7, 10**6]), st.sampled_from([0, 0.3, 1]), seeds
)
def test_every_sample_keeps_its_tolerance_and_the_draft_knows_the_result(
    shape, top, effort, tolerance, gaps, seed
):
    rng = np.random.default_rng(seed)
    samples = scene(shape, top, rng.choice([0, 0.01, 3]), rng.choice([0, 0.6]), seed)
    missing = rng.random(shape) < gaps if gaps else None
    draft = draft_of(samples, top, effort, missing, tolerance=tolerance)
    decoded = decode(draft.substreams(), shape, top, missing)
    assert decoded.dtype == samples.dtype
    assert np.array_equal(decoded, draft.reconstruction())
    assert (
        np.abs(decoded.astype(int) - samples).max(where=True if missing is None else ~missing, initial=0)
        <= tolerance
    )


@given(
    st.tuples(st.sampled_from([1, 1, 2, 3, 9]), st.integers(1, 4), st.integers(8, 20), st.integers(8, 12))
    | st.tuples(st.just(1), st.integers(1, 3), st.integers(8, 75), st.integers(8, 30)),
    tops,
    st.sampled_from([1, 2, 5, 32]),
    seeds,
)
def test_every_path_matches_the_chapter_under_any_models(shape, top, pairs, seed):
    rng = np.random.default_rng(seed)
    background, step = int(rng.choice([-1, 0, 0, top])), int(rng.choice([16, 16, 23, 48, 2**20]))
    blend = tuple(rng.integers(0, rng.choice([20, 64]), 5).tolist())
    parameters = kernels.Parameters(
        shape, top, background, step, int(rng.choice(STATES)), int(rng.integers(10, 13)), blend
    )
    samples, models = scene(shape, top, floor=0.75, seed=seed), random_models(shape, top, pairs, rng)
    missing = rng.random(shape) < 0.1 if seed % 3 == 0 else None
    streams = assemble(parameters, models, kernels.encode(parameters, models, samples, missing))
    expected = plain_decode(streams, shape, top, missing)
    for path in available_paths():
        with forced_path(path):
            litter(seed)
            assert (
                assemble(parameters, models, kernels.encode(parameters, models, samples, missing)) == streams
            )
            litter(seed + 1)
            assert np.array_equal(decode(streams, shape, top, missing), expected)


@pytest.mark.parametrize("effort", [1, 3, 5])
def test_the_fit_depends_on_neither_the_path_nor_earlier_calls(effort):
    samples, results = scene((2, 5, 90, 100), 4000, floor=0.2), []
    for seed, path in enumerate(available_paths() * 2):
        with forced_path(path):
            litter(seed)
            results.append(draft_of(samples, 4000, effort).substreams())
    assert all(result == results[0] for result in results)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_cases_are_what_the_chapter_says(case):
    arguments = (case.substreams, case.shape, case.top, case.missing)
    if case.kind == "invalid":
        for decoder in (decode, plain_decode):
            with pytest.raises(CorruptError):
                decoder(*arguments)
    else:
        assert np.array_equal(decode(*arguments), plain_decode(*arguments))
        header = HEADER.parse(case.substreams["header"])
        assert header.differences or "PRED-2" not in case.requirements
        assert header.background or "PRED-7" not in case.requirements


def test_the_cases_cover_every_requirement():
    stated = re.findall(r"\*\*\[(\w+-\d+)\]", text_of("predictive") + text_of("entropy"))
    assert {name for case in CASES for name in case.requirements} == set(stated)


def test_the_chapters_example_is_right():
    example = text_of("predictive").partition("## Example")[2]
    streams = {
        name: bytes.fromhex(data) for name, data in re.findall(r"\| `(\w+)` \| `([\w ]+)` \|\n", example)
    }
    rows = np.array(re.findall(r"\| (\d) \| (\d) \| [\d, ]+" + r"\| (\d+) " * 5, example), int)
    samples = decode(streams, (1, 1, 2, 3), 9)
    wavefront = plain().Wavefront(HEADER.parse(streams["header"]), streams, samples.shape, 9, samples > 9)
    wavefront.decode()
    assert len(rows) == samples.size
    for t, y, prediction, scale, context, _, value in rows.tolist():
        assert plain().predict(wavefront, t, y, 0, 0) == (prediction, scale, context)
        assert samples[0, 0, y, t - 2 * y - 4] == value


@given(st.sampled_from([case for case in CASES if case.kind != "invalid"]), seeds)
def test_damage_is_refused_or_gives_samples_in_range(case, seed):
    rng = np.random.default_rng(seed)
    for name in CODEC.substreams * 5:
        data = bytearray(case.substreams[name])
        data[rng.integers(len(data))] ^= 1 << rng.integers(8)
        try:
            samples = decode(case.substreams | {name: bytes(data)}, case.shape, case.top, case.missing)
        except CorruptError:
            continue
        assert samples.shape == case.shape
        assert samples.max() <= case.top


@pytest.mark.parametrize("top", [2**12, 2**21])
@pytest.mark.parametrize("axes", [(3,), (1,), (0,), (1, 2)])
def test_a_random_walk_along_any_axes_costs_little_more_than_its_steps(axes, top):
    shape = [1, 16, 64, 64] if 0 not in axes else [40, 1, 40, 40]
    walk = np.rint(np.random.default_rng(0).normal(0, 8, shape))
    for axis in axes:
        walk = walk.cumsum(axis)
    ideal = np.log2(8 * np.sqrt(2 * np.pi * np.e))
    assert bits_of((walk + top // 2).astype(np.min_scalar_type(top)), top) < ideal + 0.2


def test_a_gap_costs_only_its_rim_whatever_it_holds():
    samples = scene((1, 12, 64, 64), 4000)
    missing = np.broadcast_to(np.hypot(*np.indices((64, 64)) - 32) < 24, samples.shape).copy()
    junk = np.where(missing, scene(samples.shape, 4000, 3), samples)
    assert (
        draft_of(junk, 4000, missing=missing).substreams()
        == draft_of(samples * ~missing, 4000, missing=missing).substreams()
    )
    assert bits_of(junk, 4000, missing=missing) < 1.1 * (1 - missing.mean()) * bits_of(samples, 4000)


def test_a_background_costs_next_to_nothing():
    alone = scene((1, 8, 64, 64), 4000)
    framed = np.pad(alone, [(0, 0), (4, 4), (40, 40), (50, 50)], constant_values=77)
    assert bits_of(framed, 4000) * framed.size < 1.1 * bits_of(alone, 4000) * alone.size


def test_the_step_trades_bits_for_error_smoothly_from_lossless():
    samples, steps = scene((1, 8, 64, 64), 4000), [0.01, 1.5, 2, 3, 3.3, 10, 30]
    errors = [
        np.mean((draft_of(samples, 4000, step=s).reconstruction() - samples.astype(float)) ** 2)
        for s in steps
    ]
    assert errors[0] == 0
    assert np.all(np.diff(errors) > 0)
    assert np.all(np.diff([bits_of(samples, 4000, step=step) for step in steps]) < 0)
    assert errors[-1] == pytest.approx(30**2 / 12, rel=0.1)


def test_each_effort_up_to_4_makes_a_real_scan_smaller():
    import nibabel
    from nibabel.testing import data_path

    scan = np.asarray(nibabel.load(data_path / "example4d.nii.gz").dataobj).T[:1].astype(np.uint16, order="C")
    sizes = [bits_of(scan, int(scan.max()), effort=effort) for effort in range(1, 5)]
    assert np.all(np.diff(sizes) < 0)


@pytest.mark.parametrize("blend", [(20, 9, 10, 5, 0), (22, 12, 6, 6, 14), (31, 2, 0, 0, 0), (0, 0, 0, 0, 63)])
@pytest.mark.parametrize("top", [2047, 3300, 4095, 4096])
def test_the_largest_errors_match_the_chapter_on_both_sides_of_16_bit_lanes(top, blend):
    shape = (1, 2, 9, 24)
    samples = (np.indices(shape).sum(0) % 2 * top).astype(np.uint16)
    parameters = kernels.Parameters(shape, top, 0, states=8, blend=blend)
    west_only = np.array([1, 0, 0, 0] * 2, np.uint32)
    streams = assemble(parameters, west_only, kernels.encode(parameters, west_only, samples, None))
    assert np.array_equal(plain_decode(streams, shape, top), samples)
    assert np.array_equal(decode(streams, shape, top), samples)


def test_the_default_keeps_no_neighbours_that_a_walk_along_rows_does_not_need():
    walk = np.rint(np.random.default_rng(0).normal(0, 8, (1, 16, 64, 64))).cumsum(3) + 2048
    streams = draft_of(walk.astype(np.uint16), 4095).substreams()
    assert HEADER.parse(streams["header"]).numbers <= 2 * 7  # two models of two pairs, with no classes
