import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import fftconvolve

from streamcodec.dsp import qmf
from streamcodec.kernels.fir import correlate

JOHNSTON_32C = [
    *(
        0.0006910579,
        -0.001403793,
        -0.001268303,
        0.004234195,
        0.001414246,
        -0.009458318,
        -0.0001303859,
        0.01798145,
    ),
    *(-0.004187483, -0.03123862, 0.01456844, 0.05294745, -0.03934878, -0.09980243, 0.1285579, 0.4664053),
]


@given(shape=st.tuples(st.integers(16, 30), st.integers(16, 40)), axis=st.integers(0, 1))
def test_the_kernel_is_a_rounded_correlation(simd_path, shape, axis):
    signal, taps = np.random.default_rng(shape).integers(-(2**29), 2**29, shape), np.array(qmf.HALF)
    expected = (sliding_window_view(signal, 16, axis) @ taps + 2**15) >> 16
    assert np.array_equal(correlate(signal, taps, axis), expected)


def test_the_bands_are_those_of_johnstons_filter_and_its_mirror():
    low = np.array(JOHNSTON_32C + JOHNSTON_32C[::-1])
    filters, image = (low, low * (-1) ** np.arange(32)), np.random.default_rng(0).integers(0, 2**16, (40, 36))
    windows = sliding_window_view(np.pad(image, 15, "symmetric"), (32, 32))[::2, ::2]
    expected = [windows @ along_x[::-1] @ along_y[::-1] for along_x in filters for along_y in filters]
    assert qmf.split(image) == pytest.approx(np.array(expected), abs=2**16 * 3e-4)


@given(height=st.integers(1, 20), width=st.integers(1, 20))
def test_merging_undoes_splitting_to_within_the_ripple_at_any_size(height, width):
    image = np.random.default_rng(width).integers(0, 2**20, (2 * height, 2 * width))
    assert np.abs(qmf.merge(qmf.split(image)) - image).max() < 2**20 * 0.003


def test_a_constant_is_kept_exactly():
    bands = qmf.split(np.full((6, 8), 12345))
    assert [set(band.ravel()) for band in bands] == [{12345}, {0}, {0}, {0}]
    assert (qmf.merge(bands) == 12345).all()


def test_merging_crosswise_filters_as_equation_12_says():
    h0 = np.array(JOHNSTON_32C + JOHNSTON_32C[::-1])
    filters = (-2 * h0 * (-1) ** np.arange(32), 2 * h0)
    bands = np.random.default_rng(0).integers(-(2**16), 2**16, (4, 24, 24), np.int32)
    spread = np.zeros((4, 48, 48))
    spread[:, ::2, ::2] = bands
    kernels = [np.outer(along_y, along_x) for along_x in filters for along_y in filters]
    modulated = sum(map(fftconvolve, spread, kernels))[15:63, 15:63]
    expected = modulated * (-1) ** np.indices((48, 48)).sum(axis=0)
    inner = np.s_[16:-16, 16:-16]
    assert qmf.merge_crosswise(bands)[inner] == pytest.approx(expected[inner], abs=2**16 * 1e-3)


@given(height=st.integers(1, 20), width=st.integers(1, 20))
def test_equations_9_and_12_give_the_same_picture_to_within_rounding(height, width):
    bands = qmf.split(np.random.default_rng(width).integers(0, 2**20, (2 * height, 2 * width)))
    assert np.abs(qmf.merge_crosswise(bands.copy()) - qmf.merge(bands)).max() <= 3
