"""Zarr as xarray and OME-Zarr's readers want it, and Zarr in a ZIP file."""

import shutil

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

import streamcodec as sbc
from tests.formats.made import assert_same, load, noise

IMAGE = noise((2, 4, 10, 12))


def ome_of(path):
    return zarr.open_group(path, mode="r").attrs["ome"]


def test_ome_zarr_has_the_files_pyramid_axes_and_channels(tmp_path):
    attrs = {"spacing": [2, 0.5, 0.5], "units": "um", "position": [1, 2, 3]}
    attrs["coordinates"] = [["DAPI", "GFP"], None, None, None]
    sbc.write(tmp_path / "a.sbc", IMAGE, axes="czyx", levels=2, attrs=attrs)
    sbc.convert(tmp_path / "a.sbc", path := tmp_path / "a.ome.zarr")
    ome = ome_of(path)
    [pyramid] = ome["multiscales"]
    assert ome["version"] == "0.5"
    space = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    assert pyramid["axes"] == [{"name": "c", "type": "channel"}, *space]
    assert pyramid["datasets"][1]["coordinateTransformations"] == [
        {"type": "scale", "scale": [1, 4, 1, 1]},
        {"type": "translation", "translation": [0, 4, 2.25, 1.25]},
    ]
    shown = [(channel["label"], channel["window"]["end"]) for channel in ome["omero"]["channels"]]
    assert shown == [("DAPI", IMAGE[0].max()), ("GFP", IMAGE[1].max())]
    with sbc.open(tmp_path / "a.sbc") as file:
        for level in range(3):
            array = zarr.open_array(path / pyramid["datasets"][level]["path"])
            assert array.metadata.dimension_names == tuple("czyx")
            assert_same(array[...], file.level(level)[...])


def test_ome_zarr_puts_colour_first_and_makes_a_pyramid_of_a_large_picture(tmp_path):
    picture = noise((600, 31, 3), "uint8")
    sbc.write(tmp_path / "a.sbc", picture, axes="yxc")
    sbc.convert(tmp_path / "a.sbc", path := tmp_path / "a.ome.zarr")
    assert len(ome_of(path)["multiscales"][0]["datasets"]) == 3
    with sbc.open(tmp_path / "a.sbc") as file:
        for level in range(3):
            assert_same(zarr.open_array(path / str(level))[...], file.level(level)[...].transpose(2, 0, 1))


def test_ome_tiffs_channel_names_reach_ome_zarr_and_come_back(tmp_path):
    stated = {"axes": "ZCYX", "Channel": {"Name": ["a", "b", "c", "d"]}, "PhysicalSizeX": 0.25}
    tifffile.imwrite(tmp_path / "a.ome.tif", IMAGE, metadata=stated, photometric="minisblack")
    sbc.convert(tmp_path / "a.ome.tif", tmp_path / "a.ome.zarr")
    array, metadata = load(tmp_path / "a.ome.zarr")
    assert_same(array, IMAGE.swapaxes(0, 1))
    assert (metadata.axis("c").coordinates, metadata.axis("x").spacing) == (tuple("abcd"), 0.25)


def test_ome_zarrs_labels_pass_through_a_lossy_archive_exactly(tmp_path):
    ids = noise(IMAGE.shape[1:], "uint8")
    sbc.write(tmp_path / "a.sbz", {"image": IMAGE[0], "labels/cells": ids})
    sbc.convert(tmp_path / "a.sbz", tmp_path / "a.ome.zarr")
    sbc.convert(tmp_path / "a.ome.zarr", tmp_path / "b.sbz", max_error=9)
    sbc.convert(tmp_path / "b.sbz", path := tmp_path / "b.ome.zarr")
    assert ome_of(path / "labels")["labels"] == ["cells"]
    assert "image-label" in ome_of(path / "labels" / "cells")
    assert_same(zarr.open_array(path / "labels" / "cells" / "0")[...], ids)


def test_ome_zarr_refuses_axes_that_it_cannot_name(tmp_path):
    sbc.write(tmp_path / "a.sbc", IMAGE, axes="ttyx")
    with pytest.raises(ValueError, match="OME-Zarr cannot hold the axes 'ttyx'"):
        sbc.convert(tmp_path / "a.sbc", tmp_path / "a.ome.zarr")


@pytest.fixture
def _xarray_that_knows_this_zarr(tmp_path):
    """xarray 2025.1 cannot open even its own store through Zarr 3.1, if a variable has a fill value."""
    xr.Dataset({"t": ("x", [0.5])}).to_zarr(tmp_path / "own.zarr", consolidated=False)
    try:
        xr.open_zarr(tmp_path / "own.zarr", consolidated=False)
    except AttributeError:
        pytest.skip("this xarray cannot open a store through this Zarr")


@pytest.mark.usefixtures("_xarray_that_knows_this_zarr")
@pytest.mark.parametrize(
    "encoding", [{"_FillValue": -9.0}, {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -9}]
)
@pytest.mark.filterwarnings("error", "ignore:The codec `vlen-utf8`")  # that one is from Zarr 3.1.0
def test_xarray_finds_a_variable_in_zarr_as_it_was_in_netcdf(encoding, tmp_path):
    coordinates = {"time": np.array(["2001-02-03", "2001-02-05"], "M8[ns]"), "site": ["a", "bc", "d"]}
    dataset = xr.Dataset(
        {"t": (("time", "site"), [[1, np.nan, 0], [2.5, 3, 4]], {"units": "K"})}, coordinates
    )
    dataset.to_netcdf(tmp_path / "a.nc", encoding={"t": encoding})
    sbc.convert(tmp_path / "a.nc", tmp_path / "a.sbc")
    sbc.convert(tmp_path / "a.sbc", tmp_path / "a.zarr")
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "a.zarr"), dataset)


@pytest.mark.parametrize("top", [".", "a.zarr"])
def test_zipped_zarr_is_an_input_with_or_without_its_folders_name(top, tmp_path):
    zarr.create_group(tmp_path / "in" / "a.zarr").create_array("x/y", data=IMAGE)
    root = tmp_path / "in" / ("a.zarr" if top == "." else "")
    assert_same(load(shutil.make_archive(tmp_path / "a.zarr", "zip", root, top))[0], IMAGE)


def test_an_image_from_ome_zarr_is_written_to_zarr_as_a_bare_array(tmp_path):
    sbc.write(tmp_path / "a.sbc", IMAGE, axes="czyx")
    sbc.convert(tmp_path / "a.sbc", tmp_path / "a.ome.zarr")
    sbc.convert(tmp_path / "a.ome.zarr", tmp_path / "b.sbc")
    sbc.convert(tmp_path / "b.sbc", tmp_path / "b.zarr")
    assert_same(zarr.open_array(tmp_path / "b.zarr")[...], IMAGE)
