import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.errors import ConversionWarning

pytestmark = pytest.mark.filterwarnings("error::streamcodec.errors.ConversionWarning")


def field(dtype):
    return np.random.default_rng(0).normal(280, 10, (2, 48, 48)).astype(dtype)


@pytest.mark.parametrize(
    ("dtype", "where", "extreme"),
    [
        ("f4", np.s_[0, 0, 0], 9.97e36),
        ("i2", np.s_[:, :30], -9999),
        ("u2", np.s_[1, 5, :3], [5e4, 6e4, 65535]),
    ],
)
def test_extreme_samples_that_set_the_peak_are_reported(dtype, where, extreme):
    array = field(dtype)
    array[where] = extreme
    with pytest.warns(ConversionWarning, match="set the peak.*fill_value"):
        sbc.encode(array, psnr=45)


@pytest.mark.parametrize("options", [{"fill_value": -9999}, {"peak": 100}])
def test_either_remedy_ends_the_warning_and_keeps_the_detail(options):
    array = field("f4")
    array[:, :30] = -9999
    decoded = sbc.decode(sbc.encode(array, psnr=45, **options))
    assert np.std((decoded - array)[:, 30:]) < 1


def test_a_mask_has_no_extreme_samples():
    mask = (field("f4") > 300).astype("u1") * 255
    assert sbc.open(sbc.encode(mask, psnr=45)).guarantee.peak == 255
