"""Floats that repeat by symmetry or in runs cost little, whatever their signs and last bits."""

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.tile.encode.symmetry import find_symmetry

NOISE = np.random.default_rng(0).normal(size=(16, 24, 24))
IMAGES = {
    "mirror": lambda half: half[::-1],
    "negated mirror": lambda half: -half[::-1],
    "inversion": lambda half: -half[::-1, ::-1, ::-1],
    "screw": lambda half: np.rot90(half, axes=(1, 2)),
    "shift": lambda half: half,
}


def size(array):
    data = sbc.encode(array)
    assert sbc.decode(data).tobytes() == array.tobytes()
    return len(data)


def jittered(array, units):
    """Each float moved by up to so many units of its last place."""
    patterns = np.ascontiguousarray(array).view(f"i{array.itemsize}")
    moves = np.random.default_rng(1).integers(-units, units + 1, array.shape, patterns.dtype)
    return (patterns + moves).view(array.dtype)


@pytest.mark.parametrize(("dtype", "units"), [("f4", 0), ("f4", 3), ("f8", 3), ("f8", 10**6)])
@pytest.mark.parametrize("name", IMAGES)
def test_an_image_costs_little_more_than_its_rounding_noise(name, dtype, units):
    half = NOISE.astype(dtype)
    whole = np.concatenate([half, jittered(IMAGES[name](half), units)])
    noise_bytes = half.size * np.log2(2 * units + 1) / 8
    assert size(whole) < 1.08 * (size(half) + noise_bytes)


def test_a_mirror_need_not_be_in_the_middle():
    whole = np.concatenate([NOISE, jittered(-NOISE[:, :, :11:-1], 2)], 2)
    assert size(whole) < 1.08 * size(NOISE)


def test_several_symmetries_are_used_together():
    whole = NOISE[:12, :12, :12]
    for axis in range(3):
        whole = np.concatenate([whole, -np.flip(whole, axis)], axis)
    assert size(jittered(whole, 1)) < 0.2 * whole.nbytes


def test_a_correlation_matrix_and_a_real_signals_spectrum_are_halved():
    rows = NOISE.reshape(96, 96)
    for array in (np.corrcoef(rows), np.fft.fft2(rows)):
        assert size(array) < 0.56 * array.nbytes


ROUNDED = {
    "decimals": np.round(NOISE, 2),
    "whole": np.round(NOISE * 9).astype("f4"),
    "float16": NOISE.astype("f2"),
    "with gaps": np.where(np.arange(24) < 3, np.nan, np.round(NOISE, 2)),
}


@pytest.mark.parametrize("name", ROUNDED)
def test_a_tiled_pattern_of_rounded_numbers_is_paid_for_about_once(name):
    assert size(np.tile(ROUNDED[name], (2, 2, 2))) < 1.6 * size(ROUNDED[name])


def test_a_looped_signal_is_paid_for_about_once():
    period = NOISE.ravel()[:777]
    assert size(np.tile(period, 150)) < 1.3 * period.nbytes


def test_mirrored_decimals_are_halved():
    half = np.round(NOISE, 5)
    assert size(np.concatenate([half, -half[::-1]])) < 1.08 * size(half)


def test_missing_samples_zeros_and_extremes_come_back_among_copies():
    half = NOISE.astype("f4")
    half[0, 0, :4] = 0, 1e-45, np.finfo("f4").max, np.inf
    whole = np.concatenate([half, -half[::-1]])
    whole[3, 4:9], whole[-2, 7] = np.nan, np.nan
    assert size(whole) < 1.08 * size(half)


@pytest.mark.parametrize("values", [NOISE, NOISE.astype("f4"), (300 + NOISE / 100).astype("f4")])
def test_no_symmetry_is_found_where_there_is_none(values):
    assert find_symmetry(values[None], None, 1) is None
