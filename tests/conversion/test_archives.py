"""`.sbz`: which arrays go in, and the ways to read them."""

import io
import json
import os
import pickle
import zipfile

import numpy as np
import pytest
import tifffile
import xarray as xr

import streamcodec as sbc
from streamcodec.plugins.napari import get_reader
from tests.formats.made import assert_same, dicom_series, load, noise
from tests.samples import scan
from tests.servers import FileServer, serving

VOLUME = noise((6, 20, 24))


def listed(path):
    with zipfile.ZipFile(path) as archive:
        return {array["name"]: array for array in json.loads(archive.read("manifest.json"))["arrays"]}


def climate():
    times = np.arange("2001-01", "2001-04", dtype="M8[M]").astype("M8[ns]")
    variables = {
        "tas": (("time", "y", "x"), noise((3, 8, 9), "float32"), {"units": "K"}),
        "pr": (("time", "x"), noise((3, 9), "float64")),
        "x_bnds": (("x", "side"), noise((9, 2), "float64")),
        "source": ("time", ["a", "bc", "déf"]),
        "count": ((), 7),
    }
    coordinates = {
        "time": times,
        "x": ("x", np.linspace(0.1, 0.9, 9, dtype="f4"), {"bounds": "x_bnds"}),
        "lat": (("y", "x"), noise((8, 9), "float64", 1)),
        "depth": [1.5, 2.5],
        "height": 2.0,
    }
    return xr.Dataset(variables, coordinates, {"title": "a run"})


def test_each_array_is_a_stored_sbc_file_that_unzip_gives(tmp_path):
    sbc.write(tmp_path / "a.sbz", {"one": VOLUME, "../Ö:ne": VOLUME[0], "ONE": 3})
    with zipfile.ZipFile(tmp_path / "a.sbz") as archive:
        assert {info.compress_type for info in archive.infolist()} == {zipfile.ZIP_STORED}
        assert archive.testzip() is None
        assert archive.namelist()[1:-1] == ["one.sbc", "__/__ne.sbc", "ONE-2.sbc"]
        assert_same(sbc.decode(archive.read("one.sbc")), VOLUME)


def test_a_tree_gives_each_series_variable_and_stack(tmp_path):
    (folder := tmp_path / "in" / "slices").mkdir(parents=True)
    for index, picture in enumerate(VOLUME):
        tifffile.imwrite(folder / f"s{index}.tif", picture)
    dicom_series(folder.parent / "ct", VOLUME, series=3)
    dicom_series(folder.parent / "ct", VOLUME[:2], series=5)
    with tifffile.TiffWriter(folder.parent / "two.tif") as file:
        file.write(VOLUME)
        file.write(VOLUME[0, :5])
    np.savez(folder.parent / "n.npz", a=VOLUME[1], b=VOLUME[2])
    sbc.convert(folder.parent, tmp_path / "a.sbz")
    expected = {"3": VOLUME, "5": VOLUME[:2], "slices/s#.tif": VOLUME, "two.tif/0": VOLUME}
    expected |= {"two.tif/1": VOLUME[0, :5], "n.npz/a": VOLUME[1], "n.npz/b": VOLUME[2]}
    assert listed(tmp_path / "a.sbz").keys() == expected.keys()
    for name, array in expected.items():
        assert_same(sbc.read(tmp_path / "a.sbz", dataset=name), array)


def test_pictures_that_make_no_stack_are_stored_one_by_one(tmp_path):
    (folder := tmp_path / "in").mkdir()
    np.save(folder / "p1.npy", VOLUME[0])
    np.save(folder / "p2.npy", VOLUME[1, :7])
    sbc.convert(folder, tmp_path / "a.sbz")
    assert list(listed(tmp_path / "a.sbz")) == ["p1.npy", "p2.npy"]


def test_numbered_volumes_stay_apart(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for number in (1, 2):
        np.save(folder / f"subject{number}.npy", VOLUME)
    sbc.convert(folder, tmp_path / "a.sbz")
    assert list(listed(tmp_path / "a.sbz")) == ["subject1.npy", "subject2.npy"]


def test_files_that_are_in_no_array_are_named(tmp_path):
    (folder := tmp_path / "in").mkdir()
    np.save(folder / "a.npy", VOLUME)
    (folder / "report.txt").touch()
    with pytest.warns(UserWarning, match=r"report\.txt; --keep-original"):
        sbc.convert(folder, tmp_path / "a.sbz")


def test_a_lossy_option_spares_coordinates_and_labels(tmp_path):
    ids = np.kron(noise((2, 4, 4), "uint8"), np.ones((4, 12, 12), "uint8"))
    dataset = climate().assign(cells=(("a", "b", "c"), ids))
    dataset.to_netcdf(tmp_path / "a.nc")
    sbc.convert(tmp_path / "a.nc", tmp_path / "a.sbz", max_error=2)
    for name in ("lat", "x", "x_bnds", "cells"):
        with sbc.open(tmp_path / "a.sbz", dataset=name) as file:
            assert file.guarantee.lossless
            assert_same(file[...], dataset[name].values)
    assert 0 < np.abs(sbc.read(tmp_path / "a.sbz", dataset="tas") - dataset.tas.values).max() <= 2


def test_a_missing_or_wrong_name_lists_the_arrays(tmp_path):
    sbc.write(tmp_path / "a.sbz", {"left": VOLUME, "right": VOLUME})
    for name in (None, "middle"):
        with pytest.raises(ValueError, match="left, right"):
            sbc.open(tmp_path / "a.sbz", dataset=name)


def test_two_arrays_of_one_archive_stay_apart_in_dask_and_pickles(tmp_path):
    sbc.write(tmp_path / "a.sbz", {"a": VOLUME, "b": ~VOLUME})
    with sbc.open(tmp_path / "a.sbz", dataset="a") as a, sbc.open(tmp_path / "a.sbz", dataset="b") as b:
        both, copy = a.to_dask() ^ b.to_dask(), pickle.loads(pickle.dumps(b))
    assert (both.compute() == 0xFFFF).all()
    assert_same(copy[1], ~VOLUME[1])


def test_zip64_is_read_with_and_without_its_directory(tmp_path, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 1000)
    np.save(tmp_path / "a.npy", VOLUME)
    sbc.convert(tmp_path / "a.npy", tmp_path / "a.sbz", keep_original=True)
    data = (tmp_path / "a.sbz").read_bytes()
    assert b"PK\6\6" in data
    assert_same(sbc.read(data), VOLUME)
    with pytest.warns(UserWarning, match="directory is damaged"):
        sbc.restore(data[:-50], tmp_path / "back")
    assert_same(np.load(tmp_path / "back" / "a.npy"), VOLUME)


@pytest.mark.parametrize("others", [0, 100])
def test_a_box_over_http_costs_at_most_two_more_requests(others, tmp_path):
    volume, options = noise((16, 128, 128)), {"tile": (8, 32, 32), "codec": "stored", "threads": 1}
    sbc.write(tmp_path / "a.sbc", volume, **options)
    small = [(f"{n}/" + "a long name/" * 60, n) for n in range(others)]
    sbc.write(tmp_path / "a.sbz", dict([*small[:50], ("v", volume), *small[50:], ("w", volume)]), **options)
    counts = []
    with serving(FileServer(tmp_path)) as server:
        for name, dataset in (("a.sbc", None), ("a.sbz", "v")):
            with sbc.open(server.url(name), dataset=dataset) as file:
                assert_same(file[6:10, 60:70, 60:70], volume[6:10, 60:70, 60:70])
            counts.append(len(server.sent) - sum(counts))
    assert counts[1] <= counts[0] + 2


def test_xarray_gets_back_the_dataset_that_write_took(tmp_path):
    dataset = climate().assign(seen=("time", climate().time.values[::-1]), wet=climate().pr > 0)
    sbc.write(tmp_path / "a.sbz", dataset)
    with xr.open_dataset(tmp_path / "a.sbz") as back:
        xr.testing.assert_identical(back, dataset)


def opened_by_xarray(path):
    """On Windows, xarray cannot guess the engine for a folder."""
    return xr.open_dataset(path, engine="zarr" if path.is_dir() else None)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
@pytest.mark.filterwarnings("ignore:.*(Consolidated|Zarr V3)")
def test_a_file_of_variables_is_the_same_dataset_in_an_archive_and_out_again(name, tmp_path):
    dataset = climate()
    getattr(dataset, "to_netcdf" if name == "a.nc" else "to_zarr")(tmp_path / name)
    sbc.convert(tmp_path / name, tmp_path / "a.sbz")
    sbc.convert(tmp_path / "a.sbz", tmp_path / f"back-{name}")
    for path in ("a.sbz", f"back-{name}"):
        with opened_by_xarray(tmp_path / path) as back:
            xr.testing.assert_identical(back, dataset)


def test_dates_keep_their_calendar_as_arrays_of_an_archive(tmp_path):
    dates = xr.date_range("2001-02-29", periods=3, calendar="360_day", use_cftime=True)
    dataset = xr.Dataset({"seen": ("time", dates[::-1]), "flag": ((), b"x")}, {"time": dates})
    sbc.write(tmp_path / "a.sbz", dataset)
    sbc.convert(tmp_path / "a.sbz", tmp_path / "a.nc")
    for name in ("a.sbz", "a.nc"):
        with xr.open_dataset(tmp_path / name) as back:
            xr.testing.assert_equal(back, dataset)


def test_arrays_of_other_sizes_get_dimensions_of_their_own_in_xarray(tmp_path):
    sbc.write(tmp_path / "a.sbz", {"a": VOLUME, "b": VOLUME[:2]})
    with xr.open_dataset(io.BytesIO((tmp_path / "a.sbz").read_bytes()), engine="sbc") as back:
        assert (back.a.dims, back.b.dims) == (("z", "y", "x"), ("z_b", "y", "x"))
        assert_same(back.b.values, VOLUME[:2])


def test_napari_shows_a_layer_for_each_picture(tmp_path):
    image = scan((4, 32, 32))
    sbc.write(tmp_path / "a.sbz", {"cells": image, "mask": image > image.mean(), "angles": np.arange(4.0)})
    layers = get_reader(str(tmp_path / "a.sbz"))(str(tmp_path / "a.sbz"))
    assert [(keywords["name"], kind) for _, keywords, kind in layers] == [
        ("cells", "image"),
        ("mask", "labels"),
    ]
    assert_same(np.asarray(layers[0][0]), image)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_is_an_input(save, tmp_path):
    save(tmp_path / "a.npz", a=np.asfortranarray(VOLUME), b=VOLUME[0], names=np.array([{}]))
    assert_same(load(tmp_path / "a.npz", dataset="a")[0], VOLUME)
    with pytest.raises(ValueError, match="--dataset b"):
        load(tmp_path / "a.npz")


def test_a_lossy_option_spares_flags_dates_and_ids_that_are_floats(tmp_path):
    ids, plane = noise((20, 24), "uint8"), ("y", "x")
    spared = {
        "land": (plane, ids, {"flag_masks": [1, 2]}),
        "onset": (plane, ids.astype("M8[D]").astype("M8[ns]")),
        "segmentation": (plane, np.where(ids > 9, ids, np.nan)),
    }
    dataset = xr.Dataset(spared | {"masked_sst": (plane, ids / 7)})
    sbc.write(tmp_path / "a.sbz", dataset, max_error=5)
    with xr.open_dataset(tmp_path / "a.sbz") as back:
        xr.testing.assert_equal(back[list(spared)], dataset[list(spared)])
        assert not back.masked_sst.equals(dataset.masked_sst)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_arrays_that_disagree_on_a_dimension_are_decoded_with_their_own(name, tmp_path):
    def along(*x):
        return xr.DataArray(VOLUME[0, :, : len(x)], {"x": list(x)}, ("y", "x"))

    arrays = {"a": along(1, 2), "moved": along(5, 6), "same": along(1, 2), "plain": VOLUME[0, :3, :2]}
    sbc.write(tmp_path / "a.sbz", arrays)
    sbc.convert(tmp_path / "a.sbz", tmp_path / name)
    with opened_by_xarray(tmp_path / name) as back:
        assert back.a.dims == back.same.dims == ("y", "x")
        assert list(back.moved.x_moved) == [5, 6]
        assert back.plain.dims == ("y_plain", "x_plain")
        assert_same(back.plain.values, arrays["plain"])


@pytest.mark.skipif(os.name == "nt", reason="Windows does not list a process's open files")
def test_a_netcdf_file_with_text_is_archived_while_xarray_has_it_open(tmp_path):
    dataset = xr.Dataset({"t": ("x", [1.0, 2]), "u": ("x", [3.0, 4]), "site": ("x", ["a", "b"])})
    dataset.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as shown:
        shown.load()
        for name in ("a.sbz", "b.sbz"):
            sbc.convert(tmp_path / "a.nc", tmp_path / name)
            xr.testing.assert_identical(xr.load_dataset(tmp_path / name), dataset)


def test_unpacking_all_arrays_reports_its_progress(tmp_path):
    sbc.write(tmp_path / "a.sbz", {"a": np.ones((4, 5), "u2"), "b": np.ones((3, 6), "u2")})
    calls = []
    sbc.convert(tmp_path / "a.sbz", tmp_path / "a.nc", progress=lambda *call: calls.append(call))
    assert calls[-1] == (38, 38)
