import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.conversion.convert import convert
from tests.formats.made import Pipe, assert_same, load, noise

STORED = np.int16([[-9, -8, 0], [1, 2, 3]])


def rescaled(tmp_path, stored=STORED, **options):
    sbc.write(tmp_path / "a.sbc", stored, **options)
    convert(tmp_path / "a.sbc", tmp_path / "a.h5", rescale=True, force=True)
    return load(tmp_path / "a.h5")


def test_the_fill_value_becomes_nan_without_a_slope_too(tmp_path):
    assert_same(rescaled(tmp_path, fill_value=-9)[0], np.float32([[np.nan, -8, 0], [1, 2, 3]]))
    assert_same(rescaled(tmp_path)[0], STORED)


def test_missing_values_and_limits_in_stored_numbers_follow(tmp_path):
    attrs = {"slope": 2, "intercept": 1, "missing_value": -8, "valid_range": [0, 3], "valid_max": 7.0}
    values, metadata = rescaled(tmp_path, fill_value=-9, attrs=attrs)
    assert_same(values, np.float32([[np.nan, np.nan, 1], [3, 5, 7]]))
    assert metadata.extra == {"valid_range": [1, 7], "valid_max": 7}


@pytest.mark.parametrize(
    ("slope", "intercept", "dtype"), [(1, -1024, "f4"), (1e-4, 101325, "f8"), (1e38, 0, "f8")]
)
def test_different_stored_numbers_stay_different(tmp_path, slope, intercept, dtype):
    values, _ = rescaled(tmp_path, attrs={"slope": slope, "intercept": intercept})
    assert_same(values, (STORED * float(slope) + intercept).astype(dtype))


def test_appended_slices_in_a_pipe_get_no_other_slices_slope(tmp_path):
    sbc.write(path := tmp_path / "a.sbc", STORED, attrs={"slope": [2, 3]})
    convert(Pipe(path.read_bytes()), tmp_path / "a.npy", rescale=True)
    assert_same(np.load(tmp_path / "a.npy"), np.float32(STORED * [[2], [3]]))
    with sbc.Writer(path, append=True) as writer:
        writer.write(STORED)
    with pytest.raises(ValueError, match="for each slice"):
        convert(Pipe(path.read_bytes()), tmp_path / "b.npy", rescale=True)


@pytest.mark.parametrize("options", [{"level": 1}, {"max_error": 2}])
def test_a_second_missing_value_is_not_blurred_in_silence(tmp_path, options):
    sbc.write(tmp_path / "a.sbc", noise((40, 50), "int16"), fill_value=-9, attrs={"missing_value": -8})
    with pytest.warns(UserWarning, match=r"only the fill value.*\[-8\]"):
        convert(tmp_path / "a.sbc", tmp_path / "b.sbc", **options)
