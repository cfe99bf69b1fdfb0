"""The result line and `info` speak in the user's terms."""

import os

import numpy as np
import pytest
from PIL import Image

import streamcodec


@pytest.fixture
def pressure():
    """The physical values of packed.sbc."""
    stored = np.random.default_rng(0).integers(-3000, 3000, (40, 50), "i2")
    streamcodec.write("packed.sbc", stored, attrs={"slope": 0.3, "intercept": 9e4, "value_units": "Pa"})
    return stored * 0.3 + 9e4


def test_a_bound_on_scaled_data_is_given_in_steps_and_in_units(run, pressure):
    for said in (run("encode packed.sbc a.sbc --max-error 10").out, run("info a.sbc").out):
        assert "max error 10 in stored steps (max error 3 Pa in physical values)" in said
    assert run("info a.sbc --json").json["physical"] == {"max_error": 3, "peak": None, "units": "Pa"}


def test_with_rescale_the_bound_holds_for_the_physical_values(run, pressure):
    assert "stored steps" not in run("encode packed.sbc a.sbc --max-error 1 --rescale --verify").out
    assert 0.5 < np.abs(streamcodec.read("a.sbc") - pressure).max() <= 1


def test_each_loss_joins_the_history_and_info_shows_it(run):
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (32, 32), "u1")).save("a.jpg")
    assert "lossy already: JPEG" in run("encode a.jpg a.sbc --max-error 3").out
    run("decode a.sbc a.tif")
    run("encode a.tif b.sbc")
    assert run("info b.sbc --json").json["lossy_history"] == ["JPEG", ".sbc, max error 3"]
    assert "JPEG; then .sbc, max error 3" in run("info b.sbc").out


def test_the_ratio_is_also_given_against_the_disk_and_growth_is_reported(run, scan):
    result = run("encode scan.npy a.sbc --json")
    assert (result.json["input_ratio"], result.err) == (
        os.path.getsize("scan.npy") / result.json["bytes"],
        "",
    )
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (64, 64), "u1")).save("a.jpg", quality=20)
    assert "larger than the input" in run("encode a.jpg b.sbc").err


def test_a_relative_bound_is_verified_shown_measured_and_remembered(run):
    np.save("a.npy", np.exp(np.random.default_rng(0).normal(0, 5, (40, 50))))
    for said in (run("encode a.npy a.sbc --max-relative-error 0.01 --verify").out, run("info a.sbc").out):
        assert "max relative error 0.01" in said
    for command in ("info", "verify"):
        assert run(f"{command} a.sbc --json").json["guarantee"]["max_relative_error"] == 0.01
    assert 0.005 < run("compare a.npy a.sbc --json").json["max_relative_error"] <= 0.01
    run("encode a.sbc b.sbc")
    assert run("info b.sbc --json").json["lossy_history"] == [".sbc, max relative error 0.01"]


def test_a_relative_bound_on_data_with_an_intercept_says_what_it_holds_for(run, pressure):
    assert "of the stored numbers" in run("encode packed.sbc a.sbc --max-relative-error 0.01").out
    assert "stored numbers" not in run("encode packed.sbc b.sbc --max-relative-error 1e-3 --rescale").out
    assert np.abs(streamcodec.read("b.sbc") / pressure - 1).max() <= 1e-3
