"""`info`, `compare`, and the pictures that they draw."""

import os

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import streamcodec as sbc
from streamcodec.arrays import source
from streamcodec.cli import contents


@pytest.fixture
def drawn(monkeypatch):
    """The panels of the last picture that was saved."""
    panels, save = [], Figure.savefig

    def spy(figure, *arguments, **options):
        panels[:] = figure.axes
        save(figure, *arguments, **options | {"dpi": 30})

    monkeypatch.setattr(Figure, "savefig", spy)
    return panels


def test_info_accounts_for_every_byte(run, scan):
    noise = np.random.default_rng(1).integers(0, 256, (4, 32, 32), np.uint8)
    sbc.write("noise.sbc", noise, codec="stored", tile=(2, 32, 32), levels=1, blobs={"b": bytes(50)})
    facts = run("info noise.sbc --json").json
    assert facts["substreams"]["stored"] == {"method": 2, "samples": noise.size}
    assert (facts["codecs"], facts["blobs"], facts["other_bytes"]["metadata"]) == (
        {"stored": 2},
        {"b": 50},
        52,
    )
    parts = [*facts["substreams"].values(), facts["other_bytes"]]
    assert sum(sum(part.values()) for part in parts) == facts["bytes"] == os.path.getsize("noise.sbc")
    assert "stored: samples" in run("info -", stdin=sbc.encode(noise, codec="stored")).out


def test_info_on_a_large_file_reads_some_tiles_and_says_so(run, scan, monkeypatch):
    exact = run("info scan.sbc --json").json
    monkeypatch.setattr(contents, "MOST_TILES", 5)
    sampled = run("info scan.sbc --json").json
    assert (exact["sampled_tiles"], sampled["sampled_tiles"], sampled["tiles"]) == (12, 5, 12)
    totals = [sum(sum(part.values()) for part in facts["substreams"].values()) for facts in (exact, sampled)]
    assert totals[1] == pytest.approx(totals[0], rel=0.02)
    assert "estimated from 5 tiles" in run("info scan.sbc").out


def test_json_spells_what_is_not_finite(run):
    sbc.write("nan.sbc", np.ones(3), fill_value=np.nan, attrs={"range": [-np.inf, np.inf]})
    facts = run("info nan.sbc --json").json
    assert (facts["fill_value"], facts["attrs"]) == ("NaN", {"range": ["-Infinity", "Infinity"]})


def test_info_draws_the_three_middle_slices(run, scan, drawn):
    run("info scan.sbc --plot slices.png")
    for panel, expected in zip(drawn, (scan[10], scan[:, 24], scan[:, :, 20]), strict=True):
        assert np.array_equal(panel.images[0].get_array(), expected)


@pytest.mark.parametrize("slab_bytes", [3 * 48 * 40 * 2, 2**25])
def test_compare_gives_the_metrics_of_inputs_in_two_formats(run, scan, monkeypatch, slab_bytes):
    monkeypatch.setattr(source, "SLAB_BYTES", slab_bytes)
    monkeypatch.setattr(sbc.metrics, "_SLAB_SAMPLES", 5 * 48 * 40)
    data = sbc.encode(scan, max_error=3, tile=(8, 48, 40))
    decoded = sbc.decode(data)
    scan.tofile("scan.raw")
    facts = run("compare scan.raw - --shape 20,48,40 --dtype uint16 --peak 4095 --json", stdin=data).json
    assert facts["max_error"] == 3
    assert facts["psnr"] == pytest.approx(10 * np.log10(4095**2 / np.mean((decoded - 1.0 * scan) ** 2)))
    assert facts["gsnr"] == pytest.approx(sbc.metrics.gsnr(scan, decoded, peak=4095))
    assert facts["epr"] == pytest.approx(sbc.metrics.epr(scan, decoded, peak=4095))
    assert facts["epr_squared"] == pytest.approx(sbc.metrics.epr(scan, decoded, peak=4095, squared=True))
    assert facts["error_change"] == pytest.approx(sbc.metrics.error_change(scan, decoded))


def test_compare_leaves_out_the_files_fill_value(run, scan):
    field = np.where(scan > 500, 1e20, scan).astype(np.float32)
    np.save("field.npy", field)
    sbc.write("field.sbc", field, fill_value=1e20, psnr=30)
    assert 30 <= run("compare field.npy field.sbc --json").json["psnr"] < 40


def test_compare_refuses_other_shapes(run, scan):
    np.save("other.npy", scan[1:])
    assert "19 x 48 x 40" in run("compare scan.sbc other.npy", 2).err


def test_compare_draws_the_errors_and_the_layers_of_fsvq(run, scan, drawn):
    volume = np.zeros((16, 32, 64), np.uint16)
    volume[0, 0, 32], volume[:, :, :32] = 1, scan[2:18, 8:40, 4:36]
    np.save("volume.npy", volume)
    sbc.write("fsvq.sbc", volume, codec="fsvq", tile=(16, 32, 32))
    shares = run("info fsvq.sbc --json").json["census"]["fsvq"]
    assert (sum(shares.values()), shares["L1"] >= 0.5) == (pytest.approx(1), True)
    run("compare volume.npy fsvq.sbc --plot errors.pdf --slice 7")
    assert np.array_equal(drawn[2].images[0].get_array(), sbc.read("fsvq.sbc")[7] - 1.0 * volume[7])
    assert drawn[3].patches[0].get_data().values.sum() == 32 * 64
    layers = drawn[5].images[1].get_array()
    assert (layers[:, 32:].max(), layers[:, :32].max()) == (1, 4)


@pytest.mark.parametrize(
    "samples",
    [
        np.full(50, np.nan),
        np.array([[1.7e308, 0, np.inf, 1e-320]] * 2),
        np.ones((6, 5, 3), np.uint8),
        np.ones((2, 1, 3, 5, 6), np.complex64),
    ],
    ids=lambda samples: f"{samples.dtype}{samples.shape}",
)
def test_any_array_can_be_drawn(run, drawn, samples):
    sbc.write("a.sbc", samples)
    sbc.write("b.sbc", samples[::-1])
    assert run("compare a.sbc b.sbc --plot errors.png").err == ""
    assert len(drawn) == 5


def test_compare_picks_a_variable_of_a_folder_of_netcdf_files(run):
    os.mkdir("days")
    rain = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
    whole = xarray.Dataset(
        {"rain": (("time", "y", "x"), rain), "snow": (("time", "y", "x"), -rain)}, {"time": [0, 1]}
    )
    for day in range(2):
        whole.isel(time=[day]).to_netcdf(f"days/{day}.nc")
    sbc.write("rain.sbc", rain)
    errors = [
        run(f"compare days rain.sbc --dataset {name} --json").json["max_error"] for name in ("rain", "snow")
    ]
    assert errors == [0, 46]


def test_compare_prints_no_negative_zero(run, scan):
    np.save("fainter.npy", scan * 0.9999)
    assert run("compare scan.npy fainter.npy --json").json["epr"] < 0
    assert "-0.00" not in run("compare scan.npy fainter.npy").out
