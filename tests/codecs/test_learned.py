import contextlib
import ctypes
import ctypes.util
import platform
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spec.cases.learned import cases
from spec.cases.learned_models import coded_with, random_model
from spec.cases.predictive import scene
from streamcodec.codecs import predictive
from streamcodec.codecs.interface import Block, Context, Layout, Quality, total_bytes
from streamcodec.codecs.learned import CODEC, HEADER, Learned
from streamcodec.errors import CorruptError
from streamcodec.fields import parse
from streamcodec.kernels import learned as kernels
from streamcodec.kernels.library import available_paths, forced_path
from tests.chapters import plain, text_of

CASES = list(cases())
tops = st.sampled_from([1, 2, 255, 256, 4095, 65536, 2**22 - 1])
seeds = st.integers(0, 2**32)


def encode(samples, top, missing=None):
    return CODEC.encode(
        Block(samples, Layout(samples.shape, top, missing), top), Learned(), Quality(), Context()
    )


def decode(streams, shape, top, missing=None):
    return CODEC.decode(streams, Layout(shape, top, missing), Context())


def plain_decode(streams, shape, top, missing=None):
    with np.errstate(all="raise"):  # no denormal, overflow or NaN
        return plain("learned").decode(
            parse(HEADER, streams["header"], "header"), streams, shape, top, missing
        )


def oddly_coded(shape, top, size, force, seed):
    """Samples, their mask, and their coding with a random model."""
    rng = np.random.default_rng(seed)
    background = int(rng.choice([-1, 0, top // 2]))
    samples = np.maximum(scene(shape, top, rng.choice([0, 0.01, 1]), 0.5, seed), max(background, 0))
    missing = rng.random(shape) < 0.2 if seed % 3 == 0 else None
    streams = coded_with(*random_model(shape, top, background, size, force, rng), samples, missing)
    return samples if missing is None else samples * ~missing, missing, streams


@settings(max_examples=max(4, settings().max_examples // 25))
@given(
    st.sampled_from([(1, 1, 35, 8), (1, 4, 8, 8), (2, 3, 3, 4), (1, 2, 16, 8), (5, 1, 8, 8), (1, 1, 1, 1)]),
    tops,
    st.sampled_from([0.1, 0.5]),
    st.sampled_from([0.02, 0.1, 1]),
    seeds,
)
def test_the_chapter_reads_what_the_kernels_write_under_any_model(shape, top, size, force, seed):
    samples, missing, streams = oddly_coded(shape, top, size, force, seed)
    assert np.array_equal(plain_decode(streams, shape, top, missing), samples)


@given(
    st.tuples(st.integers(1, 5), st.integers(1, 4), st.integers(8, 50), st.integers(8, 20)),
    tops,
    st.sampled_from([0, 0.5, 0.7, 1]),
    st.sampled_from([0.02, 0.1, 1]),
    seeds,
)
@settings(max_examples=max(10, settings().max_examples // 8))
def test_every_path_writes_and_reads_the_same_under_any_model(shape, top, size, force, seed):
    results = []
    for path in available_paths():
        with forced_path(path):
            samples, missing, streams = oddly_coded(shape, top, size, force, seed)
            assert np.array_equal(decode(streams, shape, top, missing), samples)
            results.append(streams)
    assert all(streams == results[0] for streams in results)


@pytest.mark.parametrize(
    "shape", [(1, 1, 1, 1), (1, 1, 1, 3), (3, 700, 1, 1), (2, 2, 8, 8), (6, 4, 17, 9), (1, 2, 33, 300)]
)
@pytest.mark.parametrize("gaps", [0, 0.3, 1])
def test_the_encoder_takes_any_shape_and_any_share_of_missing_samples(shape, gaps):
    samples = scene(shape, 1000, floor=0.3)
    missing = np.random.default_rng(0).random(shape) < gaps
    assert np.array_equal(decode(encode(samples, 1000, missing), shape, 1000, missing), samples * ~missing)


def test_the_training_does_not_depend_on_the_path():
    samples, results = scene((1, 4, 40, 50), 4000, floor=0.2), []
    for path in available_paths():
        with forced_path(path):
            results.append(encode(samples, 4000))
    assert all(streams == results[0] for streams in results)


def test_gaussian_noise_costs_little_more_than_its_entropy():
    noise = np.rint(np.random.default_rng(0).normal(2000, 30, (1, 16, 64, 64))).astype(np.uint16)
    entropy = np.log2(30 * np.sqrt(2 * np.pi * np.e))
    assert entropy < 8 * total_bytes(encode(noise, 4000)) / noise.size < entropy + 0.15


def test_the_network_learns_what_no_filter_can():
    """Each column's noise is loud or quiet by the level above it, which only the network can see."""
    rng, shape = np.random.default_rng(0), (1, 8, 96, 96)
    level = scene(shape, 3000, 0).astype(float)
    samples = np.rint(500 + level + rng.normal(size=shape) * np.where(level // 400 % 2, 40, 2)).astype(
        np.uint16
    )
    block = Block(samples, Layout(shape, 4000), 4000)
    rival = predictive.encode(block, predictive.Predictive(), Quality(), Context(4))
    assert total_bytes(encode(samples, 4000)) < 0.98 * total_bytes(rival)


def test_a_blank_region_costs_next_to_nothing():
    small = np.zeros((1, 4, 64, 64), np.uint8)
    small[..., 16:48, 16:48] = scene((1, 4, 32, 32), 255, 0.05)
    large = np.pad(small, [(0, 0), (0, 0), (0, 192), (0, 192)])
    assert total_bytes(encode(large, 255)) < total_bytes(encode(small, 255)) + 100


def test_the_weighted_products_are_numpys():
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(150, 24)).astype(np.float32), rng.random(150)
    assert np.allclose(
        kernels.weighted_products(rows, weights), rows.T @ (weights[:, None] * rows), atol=1e-3
    )


def test_the_selection_finds_taps_that_only_help_together_and_gives_their_least_squares():
    rng = np.random.default_rng(0)
    taps = rng.normal(size=(2000, 8))
    taps[:, 2:4] += 100 * rng.normal(size=(2000, 1))
    taps[:, 7] = taps[:, 0]
    rows = np.c_[taps, taps[:, 0] + taps[:, 2] - taps[:, 3] + rng.normal(size=2000)]
    chosen, swept = kernels.select(rows.T @ rows, 0.01)
    assert chosen.tolist() == [0, 2, 3]
    assert np.allclose(swept[chosen, -1], np.linalg.lstsq(taps[:, chosen], rows[:, -1])[0])


@contextlib.contextmanager
def float_mode(rounding, flush):
    """Set this thread's mode, by glibc's layout of it on x86-64."""
    libm = ctypes.CDLL(ctypes.util.find_library("m"))
    before, changed = (ctypes.c_uint32 * 8)(), (ctypes.c_uint32 * 8)()
    libm.fegetenv(before)
    changed[:] = before
    changed[7] = before[7] & ~0xE040 | rounding << 13 | (0x8040 if flush else 0)
    libm.fesetenv(changed)
    try:
        yield
    finally:
        libm.fegetenv(after := (ctypes.c_uint32 * 8)())
        libm.fesetenv(before)
    assert after[7] & 0xE040 == changed[7] & 0xE040


@pytest.mark.skipif(
    (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"), reason="sets the mode through glibc"
)
@pytest.mark.parametrize(("rounding", "flush"), [(0, True), (1, False), (2, True), (3, False)])
def test_the_callers_rounding_and_flushing_change_nothing_and_are_kept(rounding, flush, simd_path):
    samples, one, tiny = scene((1, 3, 24, 24), 60000, floor=0.2), np.float32(1), np.float32(1e-30)
    streams = encode(samples, 60000)
    with float_mode(rounding, flush):
        is_odd = one + tiny != one or one - tiny != one or tiny * np.float32(1e-10) == 0
        decoded, written = decode(streams, samples.shape, 60000), encode(samples, 60000)
    assert is_odd
    assert np.array_equal(decoded, samples)
    assert np.array_equal(decode(written, samples.shape, 60000), samples)


def test_a_stream_cut_anywhere_is_refused():
    samples = scene((1, 2, 10, 10), 255)
    streams = encode(samples, 255)
    for name, data in streams.items():
        for length in range(1, len(data), 3):
            with pytest.raises(CorruptError):
                decode(streams | {name: data[:length]}, samples.shape, 255)


@pytest.mark.parametrize(
    "case", [case for case in CASES if case.kind == "invalid"], ids=lambda case: case.name
)
def test_the_chapter_refuses_the_invalid_cases(case):
    for decoder in (decode, plain_decode):
        with pytest.raises(CorruptError):
            decoder(case.substreams, case.shape, case.top)


def test_the_cases_cover_every_requirement():
    stated = re.findall(r"\*\*\[(\w+-\d+)\]", text_of("learned"))
    assert {name for case in CASES for name in case.requirements} == set(stated)
