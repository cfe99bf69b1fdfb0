"""NetCDF in and out, with xarray's and netCDF4's view of the original as the expected value."""

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import streamcodec as sbc
from streamcodec.errors import ChoiceError, ConversionWarning
from streamcodec.formats.base import variables
from tests.formats.made import assert_same, load, noise

pytestmark = pytest.mark.filterwarnings("error::streamcodec.errors.ConversionWarning")


def ocean(path, format="NETCDF4"):
    """A packed field on a curvilinear grid, with every kind of variable that describes one."""
    y, x = np.mgrid[:6, :8].astype("f4")
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.title, file.version = "sea", np.int16(3)
        for name, size in {"time": None, "y": 6, "x": 8, "ends": 2, "letters": 3}.items():
            file.createDimension(name, size)

        def add(name, values, dimensions, fill_value=None, **attributes):
            variable = file.createVariable(name, values.dtype, dimensions, fill_value=fill_value)
            variable[...] = values
            variable.setncatts(attributes)

        days = np.array([15, 45, 75], "i4")
        add("time", days, ["time"], units="days since 2000-01-01", calendar="360_day", bounds="time_bnds")
        add("time_bnds", days[:, None] + [-15.0, 15], ["time", "ends"])
        add("x", np.arange(8, dtype="i2"), ["x"], scale_factor=np.float32(0.1), units="rad")
        add("lat", 50 + y + x / 9, ["y", "x"], units="degrees_north")
        add("depth", np.array(2.5), [], units="m")
        add("season", np.frombuffer(b"DJFDJFMAM", "S1").reshape(3, 3), ["time", "letters"])
        add("crs", np.array(0, "i4"), [], grid_mapping_name="latitude_longitude")
        stated = {"coordinates": "lat depth season", "grid_mapping": "crs", "scale_factor": np.float32(0.01)}
        samples = noise((3, 6, 8), "i2")
        samples[0, 0] = -1
        add("tos", samples, ["time", "y", "x"], -1, missing_value=np.int16(-1), units="K", **stated)
    return path


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_comes_back_identical_for_xarray(tmp_path, format):
    sbc.convert(ocean(tmp_path / "a.nc", format), tmp_path / "a.sbc")
    sbc.convert(tmp_path / "a.sbc", tmp_path / "back.nc")
    original, back = xr.load_dataset(tmp_path / "a.nc"), xr.load_dataset(tmp_path / "back.nc")
    xr.testing.assert_identical(back, original)
    assert (back.tos.dtype, back.version.dtype, back.encoding["unlimited_dims"]) == ("f4", "i2", {"time"})
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "a.sbc"), original.tos)


def test_xarray_gets_bounds_on_request_and_can_write_what_it_opened(tmp_path):
    sbc.convert(ocean(tmp_path / "a.nc"), tmp_path / "a.sbc")
    xr.load_dataset(tmp_path / "a.sbc", decode_coords="all").to_netcdf(tmp_path / "back.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "back.nc"), xr.load_dataset(tmp_path / "a.nc"))


def test_a_region_cuts_every_coordinate(tmp_path):
    sbc.convert(ocean(tmp_path / "a.nc"), tmp_path / "a.sbc")
    sbc.convert(tmp_path / "a.sbc", tmp_path / "part.nc", region=np.s_[1, ::-2, 2:5])
    expected = xr.load_dataset(tmp_path / "a.nc").isel(time=1, y=slice(None, None, -2), x=slice(2, 5))
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "part.nc"), expected)


@pytest.mark.parametrize(("name", "options"), [("a.tif", {}), ("b.sbc", {"level": 1})])
def test_a_coordinate_that_is_lost_is_named(tmp_path, name, options):
    sbc.convert(ocean(tmp_path / "a.nc"), tmp_path / "a.sbc")
    with pytest.warns(ConversionWarning) as caught:
        sbc.convert(tmp_path / "a.sbc", tmp_path / name, **options)
    assert any("lat" in str(warning.message) for warning in caught)


def test_coordinates_that_would_use_up_the_bits_give_way():
    array = xr.DataArray(noise((128, 128), "f4"), {"lat": (("y", "x"), noise((128, 128), "f8"))}, ("y", "x"))
    with pytest.warns(ConversionWarning, match="'lat' is left out"):
        assert len(sbc.encode(array, bits=2)) <= array.size / 4


def test_a_long_axis_keeps_its_coordinates(tmp_path, monkeypatch):
    monkeypatch.setattr(variables, "MOST_COORDINATES", 2)
    sbc.convert(ocean(tmp_path / "a.nc"), tmp_path / "a.sbc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "a.sbc"), xr.load_dataset(tmp_path / "a.nc").tos)


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "u4"])
@pytest.mark.parametrize("has_gaps", [True, False])
def test_cells_that_netcdf4_masks_by_default_are_missing_and_xarray_sees_no_change(tmp_path, dtype, has_gaps):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("y", 4), file.createDimension("x", 5)
        file.createVariable("v", dtype, ("y", "x"))[int(has_gaps) :] = 7
    assert load(tmp_path / "a.nc")[1].fill_value == (netCDF4.default_fillvals[dtype] if has_gaps else None)
    sbc.convert(tmp_path / "a.nc", tmp_path / "a.sbc")
    sbc.convert(tmp_path / "a.sbc", tmp_path / "back.nc")
    for name in ("a.sbc", "back.nc"):
        xr.testing.assert_identical(xr.load_dataset(tmp_path / name), xr.load_dataset(tmp_path / "a.nc"))


def test_missing_value_counts_where_the_fill_value_is_nan(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 5)
        file.createVariable("v", "f4", ("x",), fill_value=np.nan).missing_value = np.float32(-999)
    assert load(tmp_path / "a.nc")[1].fill_value == -999


def test_shapes_and_names_are_those_of_netcdf4_and_not_of_the_hdf5_beneath(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", None), file.createDimension("z", 2)
        file.createVariable("long", "i4", ("time",))[:5] = 1
        file.createVariable("z", "f4", ("time", "z"), fill_value=-1)[:3] = 2
    assert_same(
        load(tmp_path / "a.nc", dataset="z")[0], np.repeat([2, -1], [6, 4]).astype("f4").reshape(5, 2)
    )


def test_text_coordinates_and_a_group_come_back(tmp_path):
    coordinates = {"member": ["a", "bé"], "model": ("member", ["x", "yy"]), "run": "first"}
    original = xr.Dataset({"v": (("member", "lat", "lon"), noise((2, 3, 4), "f4"))}, coordinates, {"a": 1})
    original.to_netcdf(tmp_path / "a.nc", group="inner")
    sbc.convert(tmp_path / "a.nc", tmp_path / "a.sbc")
    sbc.convert(tmp_path / "a.sbc", tmp_path / "back.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "back.nc", group="inner"), original)
    assert load(tmp_path / "a.sbc")[1].letters == "tyx"


@pytest.mark.parametrize("dtype", ["u1", "i8", "f8"])
def test_an_array_from_elsewhere_keeps_its_metadata_in_netcdf(tmp_path, dtype):
    attrs = {"spacing": [0.3, 0.1], "units": "mm", "position": [1, 2, 3], "notes": {"a": [None]}}
    sbc.write(tmp_path / "a.sbc", array := noise((4, 5, 3), dtype), axes="zxc", attrs=attrs)
    sbc.convert(tmp_path / "a.sbc", tmp_path / "a.nc")
    samples, metadata = load(tmp_path / "a.nc")
    assert_same(samples, array)
    assert (metadata.letters, metadata.position, metadata.extra) == (
        "zxc",
        (1, 2, 3),
        {"notes": {"a": [None]}},
    )
    assert [(axis.spacing, axis.unit) for axis in metadata.axes[:2]] == [(0.3, "mm"), (0.1, "mm")]


@pytest.mark.parametrize(("dtype", "attrs"), [("c8", {}), ("f2", {}), ("u1", {"slope": [1, 2]})])
def test_what_netcdf_cannot_hold_is_refused(tmp_path, dtype, attrs):
    sbc.write(tmp_path / "a.sbc", np.ones((2, 3), dtype), attrs=attrs)
    with pytest.raises(ChoiceError, match="NetCDF cannot hold"):
        sbc.convert(tmp_path / "a.sbc", tmp_path / "a.nc")
    assert not (tmp_path / "a.nc").exists()


def test_a_plain_hdf5_file_named_nc_is_still_read(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["v"] = array = noise((3, 4))
    assert_same(load(tmp_path / "a.nc")[0], array)


def test_an_attribute_that_happens_to_be_called_slope_is_not_applied(tmp_path):
    original = xr.DataArray(noise((3, 4), "f4"), dims=("y", "x"), name="v", attrs={"slope": 2.0})
    original.to_netcdf(tmp_path / "a.nc")
    with pytest.warns(ConversionWarning, match="stated_slope"):
        sbc.convert(tmp_path / "a.nc", tmp_path / "a.sbc")
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "a.sbc"), original)
