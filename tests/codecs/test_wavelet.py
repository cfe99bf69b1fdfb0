import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spec.cases import wavelet as made
from streamcodec.codecs.interface import Block, Context, Layout, Quality
from streamcodec.codecs.wavelet import CODEC, Wavelet, tables
from streamcodec.codecs.wavelet.header import HEADER
from streamcodec.errors import CorruptError
from streamcodec.fields import parse
from streamcodec.kernels import wavelet as kernels
from streamcodec.kernels.library import available_paths, forced_path
from tests.chapters import plain, text_of
from tests.samples import field, seeds

CASES = list(made.cases())
JPEG_2000_SYNTHESIS = (
    [1.115087, 0.591272, -0.057544, -0.091272],
    [0.602949, -0.266864, -0.078223, 0.016864, 0.026749],
)
shapes = st.tuples(*(st.integers(1, most) for most in (3, 6, 10, 20)))


def block_of(samples, top):
    samples = np.ascontiguousarray(np.clip(np.rint(samples), 0, top), np.min_scalar_type(top))
    return Block(samples, Layout(samples.shape, top), top)


def draft(block, step, effort=3):
    return CODEC.analyse(block, Wavelet(), Context(effort)).draft(Quality(step))


def size(draft):
    return sum(map(len, draft.substreams().values()))


def squared_errors(block, draft):
    return (draft.reconstruction().astype(float) - block.samples) ** 2


def cost(block, step, effort=3):
    """Bits, plus the error at the price that the quantizer gives it."""
    coding = draft(block, step, effort)
    return 8 * size(coding) + 9 * squared_errors(block, coding).sum() / step**2


def by_library(streams, shape, top):
    return CODEC.decode(streams, Layout(shape, top), Context())


def by_chapter(streams, shape, top):
    header = parse(HEADER, streams["header"], "header")
    return chapter().decode_block(header, streams["bands"], streams["coefficients"], shape, top)


def chapter():
    code = plain("wavelet")
    names = code.decode_block.__globals__
    if names["size_table"] is code.size_table:
        names["size_table"] = cache(code.size_table)
    return code


def texture(shape, seed=0):
    """Noise whose power falls with frequency, as a scan's does, and that has no edge of its own."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    frequencies = sum(axis**2 for axis in np.ix_(*map(np.fft.fftfreq, shape)))
    values = np.fft.ifftn(np.fft.fftn(noise) / (frequencies + 0.002) ** 0.9).real
    return 30000 + 3000 * values / values.std()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_every_path_agrees_with_the_chapter_on_the_cases(case):
    arguments = case.substreams, case.shape, case.top
    if case.kind == "invalid":
        for decode in (by_chapter, by_library):
            with pytest.raises(CorruptError):
                decode(*arguments)
        return
    expected = by_chapter(*arguments)
    for path in available_paths():
        with forced_path(path):
            assert np.array_equal(by_library(*arguments), expected)


def test_the_cases_cover_every_requirement():
    required = set(re.findall(r"\*\*\[(WAV-\d+)\]", text_of("wavelet")))
    assert {name for case in CASES for name in case.requirements} == required


@given(
    shapes,
    seeds,
    st.sampled_from([0.1, 2, 500]),
    st.integers(0, 3),
    st.sampled_from([1, 8, 16, 32]),
    st.data(),
)
def test_the_library_agrees_with_the_chapter_on_any_valid_block(shape, seed, spread, trellis, states, data):
    peels = data.draw(st.integers(0, shape[0] - 1))
    case = made.random_block("", shape, seed, spread, peels=peels, trellis=trellis, states=states)
    arguments = case.substreams, shape, case.top
    assert np.array_equal(by_library(*arguments), by_chapter(*arguments))


@given(
    shapes.flatmap(st.permutations),
    seeds,
    st.sampled_from([1, 255, 4095, 2**20 - 1]),
    st.floats(-25, 5),
    st.integers(1, 5),
)
def test_a_draft_foretells_its_decoding_and_is_the_same_on_every_path(shape, seed, top, octave, effort):
    block = block_of(top * field(tuple(shape), seed, noise=0.1), top)
    results = []
    for path in available_paths():
        with forced_path(path):
            coding = draft(block, top * 2**octave, effort)
            results.append(coding.substreams())
            assert np.array_equal(by_library(results[-1], block.layout.shape, top), coding.reconstruction())
    assert all(result == results[0] for result in results)


@pytest.mark.parametrize(
    "shape",
    [(1, 1, 1, 2), (1, 1, 1, 70001), (1, 9001, 1, 1), (300, 2, 2, 3), (1, 3, 3000, 17), (1, 700, 7, 40)],
)
@pytest.mark.parametrize("top", [255, 65535])
def test_the_finest_step_gives_noise_of_any_shape_back(shape, top, simd_path):
    block = block_of(np.random.default_rng(0).integers(0, 2, shape) * top, top)
    assert np.array_equal(by_library(draft(block, 1e-9).substreams(), shape, top), block.samples)


@pytest.mark.parametrize(
    "shape", [(1, 1, 26, 26), (1, 5, 50, 13), (3, 4, 9, 21), (1, 16, 50, 32), (1, 1, 1, 999)]
)
def test_nothing_depends_on_what_the_scratch_space_held(shape, monkeypatch):
    block, results = block_of(3000 * field(shape), 4095), []
    for byte in (0, 0x4B, 0xFF):
        monkeypatch.setattr(kernels, "scratch", lambda size, byte=byte: np.full(size, byte, np.uint8))
        coding = draft(block, 60)
        results.append(coding.substreams())
        assert np.array_equal(by_library(results[-1], shape, 4095), coding.reconstruction())
    assert results[0] == results[1] == results[2]


def test_the_tables_are_the_chapters():
    rows = [chapter().size_table(*key) for key in np.ndindex(tables.SHAPES, 2, tables.LEVELS)]
    assert tables.frequencies()[: len(rows)].tolist() == rows
    first, last = re.search(r"begins ([\d, ]+), and its last frequency is (\d+)", text_of("wavelet")).groups()
    row = chapter().size_table(1, 0, 19)
    assert (", ".join(map(str, row[:6])), str(row[-1])) == (first, last)


@pytest.mark.parametrize("high", [0, 1])
def test_the_filters_are_those_of_cdf_9_7(high):
    halves = np.zeros((2, 16), np.int64)
    halves[high, 8] = 2**20
    response = np.trim_zeros(chapter().merge(*halves)) / 2**20 * (57007, 75340)[high] / 65536
    taps = np.array(JPEG_2000_SYNTHESIS[high]) * 2 ** (high - 0.5)
    assert np.allclose(response, [*taps[:0:-1], *taps], atol=2e-4)


def test_the_chapters_example_decodes_as_it_says():
    example = text_of("wavelet").partition("## Example")[2]
    streams = {
        name: bytes.fromhex(data) for name, data in re.findall(r"\| `(\w+)` \| `([\dA-F ]+)` \|", example)
    }
    merged, samples = (np.array(text.split(","), int) for text in re.findall(r"`\[([-\d, ]+)\]`", example))
    low, high = (np.array(text.split(","), int) for text in re.findall(r"\| ([-\d, ]+\d) \|\n", example))
    assert np.array_equal(chapter().merge(low, high), merged)
    for decode in (by_chapter, by_library):
        assert np.array_equal(decode(streams, (1, 1, 1, 8), 255).ravel(), samples)


@given(st.sampled_from([case for case in CASES if case.kind != "invalid"]), seeds)
def test_damaged_bytes_are_refused_or_give_samples_in_range(case, seed):
    rng = np.random.default_rng(seed)
    for name in CODEC.substreams * 10:
        data = bytearray(case.substreams[name])
        data[rng.integers(len(data))] ^= 1 << rng.integers(8)
        streams = case.substreams | {name: bytes(data[: rng.integers(4 * len(data))])}
        try:
            samples = by_library(streams, case.shape, case.top)
        except CorruptError:
            continue
        assert samples.shape == case.shape
        assert samples.max() <= case.top


@pytest.mark.parametrize(("effort", "excess"), [(1, 0.4), (2, 0.25), (3, 0.25), (5, 0.25)])
def test_gaussian_noise_costs_little_over_shannons_bound(effort, excess):
    """The best scalar quantizer costs 0.254 bit more than the bound, so a trellis has to beat that."""
    block = block_of(np.random.default_rng(0).normal(30000, 1000, (1, 32, 64, 64)), 65535)
    coding = draft(block, 300, effort)
    bound = np.log2(block.samples.var() / squared_errors(block, coding).mean()) / 2
    assert 8 * size(coding) / block.samples.size < bound + excess


def test_each_effort_does_better_than_the_one_below():
    block = block_of(texture((1, 32, 64, 64)) * (field((1, 32, 64, 64), noise=0) > 0.45), 65535)
    costs = [cost(block, 1500, effort) for effort in range(1, 6)]
    assert costs == sorted(costs, reverse=True)


def test_the_tree_finds_the_axis_that_is_smooth():
    rows = np.random.default_rng(0).normal(30000, 3000, (1, 1, 64, 64))
    once = size(draft(block_of(rows, 65535), 300))
    assert size(draft(block_of(rows.repeat(32, axis=1), 65535), 300 * 32**0.5)) < 1.15 * once


def test_planes_that_share_a_picture_cost_little_more_than_one():
    picture, gains = texture((1, 4, 64, 64)) - 30000, np.array([0.1, -0.7, 0.5, 0.0, 0.5]).reshape(5, 1, 1, 1)
    once = size(draft(block_of(30000 + picture, 65535), 300))
    assert size(draft(block_of(30000 + gains * picture, 65535), 300)) < 1.1 * once


@pytest.mark.parametrize("step", [1500, 4000])
@pytest.mark.parametrize("length", [48, 49])
def test_the_error_at_a_border_is_within_a_decibel_of_that_inside(step, length):
    blocks = [
        block_of(texture((1, 64, 64, 64), seed)[:, :length, :length, :length], 65535) for seed in range(3)
    ]
    errors = sum(squared_errors(block, draft(block, step)) for block in blocks)[0]
    profile = sum(errors.mean(axis=others) for others in ((0, 1), (0, 2), (1, 2)))
    for side in (profile, profile[::-1]):
        assert 10 * np.log10(side[:2].max() / side[3:8].mean()) < 1


def test_estimates_are_near_what_a_draft_gives():
    block = block_of(texture((1, 32, 64, 64)), 65535)
    for step in (100, 700, 2500):
        analysis = CODEC.analyse(block, Wavelet(), Context())
        estimate, coding = analysis.estimates([step])[0], analysis.draft(Quality(step))
        assert estimate.squared_error == pytest.approx(squared_errors(block, coding).sum(), rel=0.2)
        assert estimate.bits == pytest.approx(8 * size(coding), rel=0.3)


def test_an_analysis_may_pass_from_thread_to_thread():
    block = block_of(texture((1, 16, 32, 32)), 65535)
    analysis = CODEC.analyse(block, Wavelet(), Context())
    with ThreadPoolExecutor(1) as pool:
        coding = pool.submit(analysis.draft, Quality(500)).result()
    analysis.draft(Quality(900)).substreams()
    assert coding.substreams() == draft(block, 500).substreams()
