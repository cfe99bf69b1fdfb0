"""A folder of NetCDF files is the array that they were cut from."""

import numpy as np
import pytest
import xarray as xr

import streamcodec as sbc
from streamcodec.errors import ChoiceError
from tests.formats.made import assert_same, load, noise

pytestmark = pytest.mark.filterwarnings("error::streamcodec.errors.ConversionWarning")


def climate():
    time = np.datetime64("2001-01-01", "ns") + np.arange(6) * np.timedelta64(36, "h")
    coordinates = {"time": time, "lat": [30.0, 20, 10, 0], "lon": [1.0, 2, 3], "height": 2.0}
    return xr.Dataset({"tas": (("time", "lat", "lon"), noise((6, 4, 3), "f4"))}, coordinates)


def save(folder, parts, **options):
    """The names are in the opposite order, and xarray counts each file's dates from its own first."""
    (folder := folder / "parts").mkdir()
    for number, part in enumerate(reversed(parts)):
        part.to_netcdf(folder / f"{number}.nc", **options)
    return folder


@pytest.mark.parametrize(
    "keys",
    [
        [{"time": slice(0, 1)}, {"time": slice(1, 4)}, {"time": slice(4, 6)}],
        [{"time": index} for index in range(6)],
        [{"lat": slice(0, 2)}, {"lat": slice(2, 4)}],
    ],
)
def test_files_are_placed_by_their_coordinates(tmp_path, keys):
    whole = climate()
    folder = save(tmp_path, [whole.isel(key) for key in keys])
    sbc.convert(folder, tmp_path / "a.sbc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.sbc"), whole)
    sbc.convert(folder, tmp_path / "part.npy", region=np.s_[1::2, ::3])
    assert_same(np.load(tmp_path / "part.npy"), whole.tas.values[1::2, ::3])


def test_each_file_keeps_its_own_packing(tmp_path):
    parts = [climate().isel(time=slice(start, start + 3)) for start in (0, 3)]
    for part, step in zip(parts, (0.01, 0.002), strict=True):
        part.tas.encoding = {"dtype": "i2", "scale_factor": step, "add_offset": 1.0, "_FillValue": -32768}
    folder = save(tmp_path, parts, format="NETCDF3_CLASSIC")
    sbc.convert(folder, tmp_path / "a.sbc")
    expected = xr.concat([xr.load_dataset(folder / name) for name in ("1.nc", "0.nc")], "time")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.sbc"), expected)


def test_files_that_nothing_tells_apart_get_an_axis_that_is_not_z(tmp_path):
    parts = [climate().isel(time=0) * factor for factor in (1, 2)]
    samples, metadata = load(save(tmp_path, parts))
    assert_same(samples, np.stack([parts[1].tas, parts[0].tas]))
    assert metadata.letters == "tyx"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda whole: whole.isel(time=slice(2, 6)), "overlap"),
        (lambda whole: whole.isel(time=slice(3, 6)).assign_coords(lon=[4.0, 5, 6]), "differ along"),
        (lambda whole: whole.isel(time=slice(3, 6)).rename(tas="pr"), "variable"),
    ],
)
def test_files_that_make_no_one_array_are_refused(tmp_path, change, cause):
    with pytest.raises(ChoiceError, match=cause):
        load(save(tmp_path, [climate().isel(time=slice(3)), change(climate())]))
