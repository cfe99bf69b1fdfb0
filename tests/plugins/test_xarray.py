import io
import pickle

import numpy as np
import pytest
import xarray as xr

import streamcodec as sbc
from streamcodec.errors import ConversionWarning
from tests.plugins.scans import scan
from tests.servers import FileServer, serving

VOLUME = scan((12, 40, 50))
TILE = (8, 32, 32)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.sbc"


def climate(calendar="standard"):
    return xr.DataArray(
        scan((6, 2, 9, 11), "float32"),
        dims=("time", "band", "lat", "lon"),
        coords={
            "time": xr.date_range("2001-01-01", periods=6, freq="MS", calendar=calendar),
            "band": ["red", "青"],
            "lat": ("lat", np.linspace(60, -60, 9, dtype="f4"), {"units": "degrees_north", "long_name": "φ"}),
            "lon": np.arange(11, dtype="i2") ** 2,
            "area": (("lat", "lon"), scan((9, 11), "f8"), {"units": "m2"}),
            "height": 2.0,
            "model": "A",
            "lead": ("time", np.arange(6).astype("m8[h]").astype("m8[ns]")),
        },
        attrs={"units": "K", "history": "made up", "valid_range": [0, 400]},
        name="tas",
    )


def test_a_plain_file_opens_with_dimensions_coordinates_and_attributes(path):
    sbc.write(path, VOLUME, attrs={"spacing": [2, 0.5, 0.5], "units": "mm", "note": "ü"})
    with xr.open_dataset(path) as dataset:
        data = dataset["data"]
        assert (data.dims, data.dtype, data.attrs["note"], data.z.units) == (
            tuple("zyx"),
            "uint16",
            "ü",
            "mm",
        )
        np.testing.assert_array_equal(data.sel(z=4.0, y=slice(1, 2)), VOLUME[2, 2:5])
        np.testing.assert_array_equal(data[::-2, [7, 3, 30], 5], VOLUME[::-2, [7, 3, 30], 5])


def test_opening_reads_no_tile(path):
    data = bytearray(sbc.encode(VOLUME, tile=TILE))
    data[1000] ^= 1
    with xr.open_dataarray(io.BytesIO(data), engine="sbc") as array:
        np.testing.assert_array_equal(array.copy()[8:], VOLUME[8:])
        with pytest.raises(sbc.CorruptError):
            array.load()


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("chunks", [None, 4])
def test_a_data_array_comes_back_identical(path, calendar, chunks):
    array = climate(calendar)
    sbc.write(path, array.chunk(chunks) if chunks else array)
    with xr.open_dataarray(path) as found:
        xr.testing.assert_identical(found, array)
        assert (found.lat.dtype, found.lon.dtype) == ("f4", "i2")
    with sbc.open(path) as f:
        assert (f.axes, f.attrs["value_units"]) == ("tcyx", "K")


@pytest.mark.parametrize(
    "array",
    [
        xr.DataArray(np.zeros(2), {"x": np.array(["a", "bc"], object)}, "x", "objects"),
        xr.DataArray(3.5, name="one"),
        xr.DataArray(np.zeros((0, 2)), {"x": np.zeros(0)}, ("x", "y"), "none"),
        xr.DataArray(np.zeros(2), {"x": [False, True]}, "x", "flags"),
        xr.DataArray(np.zeros(3), {"x": [1.0, np.nan, 2.0]}, "x", "gap"),
        xr.DataArray(np.zeros(2), {"x": [2**60 + 1, 2**60 + 2]}, "x", "wide"),
        xr.DataArray(np.zeros(100_001), {"x": np.arange(100_001) / 3}, "x", "long"),
    ],
    ids=lambda array: array.name,
)
def test_unusual_arrays_come_back_identical(array):
    xr.testing.assert_identical(xr.open_dataarray(sbc.encode(array)), array)


def test_a_dataset_of_one_variable_keeps_its_own_attributes(path):
    dataset = climate().to_dataset().assign_attrs(title="run 1")
    sbc.write(path, dataset)
    xr.testing.assert_identical(xr.load_dataset(path), dataset)
    with pytest.raises(ValueError, match=r"pick one.*tas.*other"):
        sbc.write(path, dataset.assign(other=dataset.tas))


def test_what_json_cannot_hold_is_left_out_with_a_warning():
    with pytest.warns(ConversionWarning, match="'thing' is left out"):
        sbc.encode(xr.DataArray(VOLUME[0], attrs={"thing": object()}))


@pytest.mark.parametrize("slope", [2.0, list(range(1, 13))])
def test_scaling_and_the_fill_value_are_applied_unless_turned_off(path, slope):
    sbc.write(path, VOLUME, fill_value=120, attrs={"slope": slope, "intercept": -1024})
    expected = np.where(VOLUME == 120, np.nan, VOLUME * np.reshape(slope, (-1, 1, 1)) - 1024.0)
    with xr.open_dataarray(path) as scaled, xr.open_dataarray(path, mask_and_scale=False) as stored:
        np.testing.assert_array_equal(scaled[3:, 5], expected[3:, 5])
        data = sbc.encode(stored)
    np.testing.assert_array_equal(sbc.decode(data), VOLUME, strict=True)
    np.testing.assert_array_equal(xr.open_dataarray(data), expected)


def test_chunks_are_tiles_and_a_closed_dataset_can_be_pickled(path):
    sbc.write(path, VOLUME, tile=TILE)
    with xr.open_dataset(path, chunks={}) as chunked, xr.open_dataset(path) as plain:
        assert chunked["data"].chunks == ((8, 4), (32, 8), (32, 18))
    for dataset in (chunked, plain):
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(dataset))["data"], VOLUME)


def test_a_preview_of_a_url_has_the_coordinates_that_coarsen_gives(path):
    sbc.write(path, VOLUME.astype(float), levels=1, attrs={"spacing": [2, 1, 1]})
    with serving(FileServer(path.parent)) as server:
        url = server.url("scan.sbc?key=1")
        expected = xr.load_dataarray(url, engine="sbc").coarsen(z=2, y=2, x=2).mean()
        xr.testing.assert_allclose(xr.load_dataarray(url, engine="sbc", level=1), expected)


def test_axes_with_one_letter_get_names_of_their_own():
    assert xr.open_dataarray(sbc.encode(np.zeros((2, 2, 2, 2, 2)))).dims == ("t0", "t1", "z", "y", "x")


def append_to(path):
    with sbc.Writer(path, append=True) as writer:
        writer.write(VOLUME[:2])


def test_after_an_append_only_the_first_axis_loses_its_coordinate(path):
    coordinates = {"z": 100.0 + np.arange(12), "x": 7.0 + np.arange(50)}
    sbc.write(path, xr.DataArray(VOLUME, dims=("z", "y", "x"), coords=coordinates))
    append_to(path)
    with pytest.warns(ConversionWarning, match="only 12 coordinates"):
        array = xr.load_dataarray(path)
    assert list(array.coords) == ["x"]
    assert np.array_equal(array.x, coordinates["x"])


def test_malformed_coordinates_do_not_keep_a_file_from_opening(path):
    sbc.write(path, VOLUME, attrs={"coordinates": [1, 2, 3]})
    with pytest.warns(ConversionWarning, match="not interpreted"), xr.open_dataarray(path) as array:
        assert np.array_equal(array, VOLUME)


def test_half_of_a_scaling_is_never_applied(path):
    sbc.write(path, VOLUME, attrs={"slope": list(range(1, 13)), "intercept": -1024})
    append_to(path)
    with pytest.warns(ConversionWarning, match="slope"):
        array = xr.load_dataarray(path)
    assert np.array_equal(array[:12], VOLUME)
    assert array.attrs["intercept"] == -1024


def test_what_would_change_or_go_missing_is_named():
    array = xr.DataArray(VOLUME, dims=("z", "y", "x"))
    with pytest.warns(ConversionWarning, match="readers will apply"):
        sbc.encode(array.assign_attrs(slope=0.5))
    with pytest.warns(ConversionWarning, match="'other' is left out"):
        sbc.encode(xr.Dataset({"scan": array}, {"other": [1, 2]}))
    with pytest.raises(ValueError, match="MultiIndex"):
        sbc.encode(array.stack(pixel=("y", "x")))
