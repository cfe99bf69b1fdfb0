import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.kernels.library import available_paths, forced_path
from streamcodec.tile import window
from streamcodec.tile.decode import decode_tile
from streamcodec.tile.encode import lossy
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe, ValueRange
from streamcodec.tile.encode.samples import Samples
from tests.samples import field, psnr

DTYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]
LAYOUTS = {
    "plain": lambda array: array,
    "reversed": lambda array: array[::-1, :, ::-1],
    "transposed": lambda array: array.transpose(2, 1, 0),
    "long rows": lambda array: array.reshape(2, 3, -1),
}


def volume(dtype):
    """Integers lie at the bottom of their range if it has a sign, and else at its top."""
    dtype, values = np.dtype(dtype), field((6, 20, 37))
    values = (values - values.min()) / np.ptp(values)
    if dtype.kind == "f":
        return (3 * values - 1).astype(dtype)
    limits = np.iinfo(dtype)
    steps = (values * min(limits.max, 500_000)).astype(dtype)
    return limits.min + steps if dtype.kind == "i" else limits.max - steps


def distances(a, b):
    if a.dtype.kind == "f":
        return a.astype(float) - b
    return (np.maximum(a, b) - np.minimum(a, b)).astype(float)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("dtype", DTYPES)
def test_a_window_decodes_what_the_stages_do(dtype, layout, monkeypatch):
    data = sbc.encode(layout(volume(dtype)), psnr=35, codec="wavelet", tile=(4, 16, 600))
    results = []
    for path in available_paths():
        with forced_path(path):
            results.append(sbc.decode(data))
    monkeypatch.setattr(window, "window_on", lambda *_: None)
    staged = sbc.decode(data)
    assert all(np.array_equal(result, staged) for result in results)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_error_through_a_window_is_that_of_the_decoded_samples(dtype, layout, simd_path):
    tile = layout(volume(dtype))
    values = ValueRange(tile.min().item(), tile.max().item())
    plan = TilePlan(tile, Recipe("zyx", max_error=None, value_range=values))
    coding = plan.coding(values.span / 20)
    assert "values" not in vars(plan.samples)  # no copy was made
    decoded = np.empty(tile.shape, tile.dtype)
    decode_tile(coding.payload, decoded, "zyx", find_shared=None)
    assert coding.squared_error == pytest.approx(
        (distances(tile, decoded) ** 2).sum() / values.span**2, rel=1e-9
    )


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_file_is_the_same_for_any_strides_and_on_every_path(dtype):
    array = volume(dtype)
    expected = sbc.encode(array, psnr=35)
    for path in available_paths():
        with forced_path(path):
            assert sbc.encode(np.asfortranarray(array), psnr=35) == expected


def test_integers_give_the_same_file_without_a_window(monkeypatch):
    array = volume("i2")
    expected = sbc.encode(array, psnr=35)
    monkeypatch.setattr(lossy, "window_on", lambda *_: None)
    assert sbc.encode(array, psnr=35) == expected


def test_planes_with_no_one_stride_go_through_the_stages():
    array = field((4, 6, 4, 10, 20)).astype("f4")
    assert 35 <= psnr(array, sbc.decode(sbc.encode(array, psnr=35, tile=(2, 3, 4, 10, 20)))) <= 35.3


@pytest.mark.parametrize("dtype", [*DTYPES, "f2"])
def test_the_range_of_a_view_is_numpys(dtype):
    tile = volume(dtype)[1:, ::-2, 3:]
    assert Samples(tile, Recipe("zyx")).plain_range == ValueRange(tile.min().item(), tile.max().item())


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("special", [np.nan, -np.nan, np.inf, -np.inf])
def test_a_view_with_a_sample_that_is_not_finite_has_no_plain_range(dtype, special):
    tile = volume(dtype)
    tile[3, 4, 5] = special
    assert Samples(tile, Recipe("zyx")).plain_range is None
