import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra import numpy as arrays
from scipy import ndimage

from streamcodec import metrics

RNG = np.random.default_rng(0)
IMAGE = ndimage.gaussian_filter(RNG.random((40, 48)) * 2000, 2).astype(np.int64).astype(np.uint8)
NOISY = np.clip(IMAGE + RNG.integers(-5, 6, IMAGE.shape), 0, 255).astype(np.uint8)
MEASURES = [metrics.psnr, metrics.max_error, metrics.gsnr, metrics.epr, metrics.error_change]
INTEGERS = arrays.arrays(arrays.integer_dtypes() | arrays.unsigned_integer_dtypes(), 5)


def sobel(image):
    return np.hypot(*(ndimage.sobel(image.astype(float), axis, mode="nearest") for axis in (0, 1)))


def test_psnr_follows_its_definition():
    mse = np.mean((IMAGE.astype(float) - NOISY) ** 2)
    assert metrics.psnr(IMAGE, NOISY, peak=1000) == pytest.approx(10 * math.log10(1000**2 / mse))
    assert metrics.psnr([10, 20], [11, 19]) == pytest.approx(20)
    assert metrics.psnr(IMAGE, IMAGE) == math.inf


@given(INTEGERS, INTEGERS)
def test_max_error_is_exact_between_any_integers(first, second):
    expected = max(abs(a - b) for a, b in zip(first.tolist(), second.tolist(), strict=True))
    assert metrics.max_error(first, second) == expected
    assert (metrics.psnr(first, second, peak=1) == math.inf) == (expected == 0)


@pytest.mark.parametrize("measure", MEASURES)
def test_an_offset_beyond_float_precision_changes_nothing(measure):
    far = [image.astype(np.uint64) + (2**64 - 256) for image in (IMAGE, NOISY)]
    assert np.allclose(measure(*far), measure(IMAGE, NOISY))


@pytest.mark.parametrize("measure", [metrics.psnr, metrics.gsnr, metrics.epr])
@pytest.mark.parametrize("factor", [2.0**-1000, 2.0**1000])
def test_the_scale_of_the_data_changes_nothing(measure, factor):
    assert measure(IMAGE * factor, NOISY * factor) == pytest.approx(measure(IMAGE, NOISY))


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("mark", [np.nan, np.inf, 1e20])
def test_slices_of_missing_samples_change_nothing(measure, mark):
    pair = [np.stack([image, np.full(image.shape, mark)]).astype(np.float32) for image in (IMAGE, NOISY)]
    assert np.allclose(measure(*pair, fill_value=1e20), measure(IMAGE, NOISY))


@pytest.mark.parametrize(("before", "after"), [(np.nan, 1), (1, np.nan), (np.inf, -np.inf)])
def test_a_special_value_that_changes_is_an_infinite_error(before, after):
    assert metrics.max_error([0.0, before], [0.0, after]) == math.inf
    assert metrics.psnr([0.0, 2, before], [0.0, 2, after]) == -math.inf


def test_gsnr_follows_equation_13():
    weighted = (IMAGE.astype(float) - NOISY) * 12 / (12 + sobel(IMAGE))
    expected = 10 * math.log10(255**2 / np.mean(weighted**2))
    assert metrics.gsnr(IMAGE, NOISY, peak=255, c=12) == pytest.approx(expected)


def test_epr_follows_equation_14():
    blurred, edges = ndimage.uniform_filter(IMAGE, 3), sobel(IMAGE) >= 80.5
    expected = 10 * math.log10(sobel(blurred)[edges].sum() / sobel(IMAGE)[edges].sum())
    assert metrics.epr(IMAGE, blurred, peak=255, threshold=80.5) == pytest.approx(expected)
    assert math.isnan(metrics.epr(np.ones((4, 4)), np.ones((4, 4))))


def test_the_squared_epr_sums_squared_gradients_on_the_same_edges():
    blurred, edges = ndimage.uniform_filter(IMAGE, 3), sobel(IMAGE) >= 80.5
    expected = 10 * math.log10((sobel(blurred)[edges] ** 2).sum() / (sobel(IMAGE)[edges] ** 2).sum())
    assert metrics.epr(IMAGE, blurred, peak=255, threshold=80.5, squared=True) == pytest.approx(expected)


def test_the_error_change_map_shows_the_borders_of_blocks():
    steps = np.tile(np.arange(64) // 16 * 2, (8, 1))
    changes = metrics.error_change(np.zeros((8, 64)), steps)
    assert changes.tolist() == pytest.approx([12 / 7, *[0] * 14, 12 / 7])


@pytest.mark.parametrize("measure", MEASURES)
def test_channels_are_slices_of_their_own(measure):
    expected = measure(IMAGE, NOISY)
    assert np.allclose(measure(np.dstack([IMAGE] * 3), np.dstack([NOISY] * 3)), expected)


def test_a_complex_error_is_the_modulus_of_the_difference():
    original, decoded = [0, 50j, complex(1, np.nan)], [3 + 4j, 4 + 47j, complex(1, np.nan)]
    assert metrics.max_error(original, decoded) == 5
    assert metrics.psnr(original, decoded) == pytest.approx(20)
    assert metrics.epr(IMAGE * (1 + 1j), NOISY * (1 + 1j)) == pytest.approx(metrics.epr(IMAGE, NOISY))


@pytest.mark.parametrize("shape", [(), (0,), (5, 0), (7,)])
def test_degenerate_shapes_have_no_error(shape):
    same = np.ones(shape, bool)
    assert (metrics.max_error(same, same), metrics.psnr(same, same)) == (0, math.inf)
    assert metrics.gsnr(same, same) == math.inf


def test_a_lazy_array_is_read_in_slabs():
    class Lazy:
        shape, largest = (40, 512, 512), 0

        def __getitem__(self, cut):
            part = np.broadcast_to(np.arange(40, dtype=np.uint8)[:, None, None], self.shape)[cut]
            self.largest = max(self.largest, len(part))
            return part

    lazy = Lazy()
    assert metrics.max_error(lazy, np.broadcast_to(np.uint8(0), lazy.shape)) == 39
    assert lazy.largest <= 8


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="shape"):
        metrics.psnr(IMAGE, IMAGE[1:])
    with pytest.raises(ValueError, match="peak"):
        metrics.psnr(IMAGE, NOISY, peak=0)
    with pytest.raises(TypeError, match="numbers"):
        metrics.max_error(["a"], ["b"])


@pytest.mark.parametrize(
    ("whole", "real", "error"),
    [
        (np.int64(2**62 + 1), 2.0**62, 1),
        (np.uint64(2**64 - 3), 2.0**64, 3),
        (np.int64(-1), -1 - 2**-40, 2**-40),
    ],
)
def test_a_float_beside_a_64_bit_integer_loses_no_bit(whole, real, error):
    assert metrics.max_error([whole], [real]) == metrics.max_error([real], [whole]) == error
