"""HDF5, NetCDF and Zarr."""

import json

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

import streamcodec as sbc
from streamcodec.conversion.convert import convert
from streamcodec.errors import ConversionWarning
from tests.formats.made import assert_same, load, noise

VOLUME = noise((3, 4, 5), "int16")
WRITERS = {
    "classic.nc": lambda dataset, path: dataset.to_netcdf(path, format="NETCDF3_CLASSIC"),
    "new.nc": lambda dataset, path: dataset.to_netcdf(path),
    "netcdf.h5": lambda dataset, path: dataset.to_netcdf(path),
    "two.zarr": lambda dataset, path: dataset.to_zarr(path, zarr_format=2),
    "three.zarr": lambda dataset, path: dataset.to_zarr(path, zarr_format=3, consolidated=False),
}


def climate(array=VOLUME):
    attrs = {"units": "K", "scale_factor": 0.5, "add_offset": 273.0, "_FillValue": array.dtype.type(-999)}
    coords = {
        "time": ("time", [0.0, 31, 59], {"units": "days since 2001-01-01"}),
        "lat": ("lat", [30.0, 20, 10, 0], {"units": "degrees_north", "bounds": "edges"}),
        "area": (("lat", "lon"), np.ones((4, 5))),
    }
    variables = {"sst": (("time", "lat", "lon"), array, attrs), "edges": (("lat", "two"), np.ones((4, 2)))}
    return xr.Dataset(variables, coords, {"title": "a model"})


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_the_only_data_variable_is_taken_as_stored_with_its_description(tmp_path, name, dtype):
    WRITERS[name](climate(VOLUME.astype(dtype)), tmp_path / name)
    convert(tmp_path / name, tmp_path / "a.sbc")
    with sbc.open(tmp_path / "a.sbc") as file:
        assert_same(file[...], VOLUME.astype(dtype))
        assert (file.axes, file.fill_value) == ("tyx", -999)
        assert file.attrs == {
            "dimension_names": ["time", "lat", "lon"],
            "spacing": [None, 10, None],
            "units": ["days since 2001-01-01", "degrees_north", None],
            "coordinates": [[0, 31, 59], [30, 20, 10, 0], None],
            "slope": 0.5,
            "intercept": 273,
            "value_units": "K",
        }


def test_a_cut_classic_file_is_not_filled_with_zeros(tmp_path):
    WRITERS["classic.nc"](climate(), path := tmp_path / "a.nc")
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(sbc.TruncatedError):
        load(path)


def test_unsigned_bytes_of_a_classic_file_are_unsigned(tmp_path):
    dataset = xr.Dataset({"a": ("x", np.int8([-1, 5]), {"_Unsigned": "true"})})
    WRITERS["classic.nc"](dataset, tmp_path / "a.nc")
    assert_same(load(tmp_path / "a.nc")[0], np.uint8([255, 5]))


def test_several_datasets_are_listed_and_the_chosen_one_returns_under_its_name(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["raw/em"], file["labels"], file["note"] = VOLUME.astype(">i2"), VOLUME[0], "text"
        file["raw/em"].attrs.update({"resolution": [40, 4, 4], "by": "é", "axes": "not letters"})
        file.attrs["version"] = 2
    with pytest.raises(ValueError, match=r"(?s)2 arrays.*--dataset raw/em +\(3x4x5.*--dataset labels"):
        load(tmp_path / "a.h5")
    with pytest.raises(ValueError, match=r"(?s)no array of numbers named 'em'.*raw/em"):
        load(tmp_path / "a.h5", dataset="em")
    convert(tmp_path / "a.h5", tmp_path / "a.sbc", dataset="/raw/em")
    convert(tmp_path / "a.sbc", tmp_path / "b.h5")
    with h5py.File(tmp_path / "b.h5") as file:
        assert_same(file["raw/em"][...], VOLUME)
        np.testing.assert_equal(
            dict(file["raw/em"].attrs), {"resolution": [40, 4, 4], "by": "é", "axes": "not letters"}
        )
        assert file.attrs["version"] == 2


def test_a_virtual_dataset_with_a_missing_part_is_an_error(tmp_path):
    layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
    layout[...] = h5py.VirtualSource("part.h5", "data", VOLUME.shape)
    with h5py.File(tmp_path / "part.h5", "w") as part, h5py.File(tmp_path / "a.h5", "w") as file:
        part["data"] = VOLUME
        file.create_virtual_dataset("data", layout)
    assert_same(load(tmp_path / "a.h5")[0], VOLUME)
    (tmp_path / "part.h5").unlink()
    with pytest.raises(sbc.SbcError, match=r"part\.h5"):
        load(tmp_path / "a.h5")


def test_ome_zarr_gives_its_finest_level_with_its_scale(tmp_path):
    steps = [{"type": "scale", "scale": [1, 2, 3]}, {"type": "translation", "translation": [0, 10, 20]}]
    axes = [{"name": "c", "type": "channel"}] + [
        {"name": n, "type": "space", "unit": "micrometer"} for n in "yx"
    ]
    pyramid = {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": steps}, {"path": "1"}]}
    group = zarr.create_group(tmp_path / "a.zarr", attributes={"ome": {"multiscales": [pyramid]}})
    group["0"], group["1"] = VOLUME, VOLUME[:, ::2, ::2]
    array, metadata = load(tmp_path / "a.zarr")
    assert_same(array, VOLUME)
    assert (metadata.letters, metadata.position, metadata.length_unit) == ("cyx", (20, 10, 0), "um")
    assert metadata.to_attrs()["spacing"] == [None, 2, 3]


def test_a_pickled_zarr_array_is_refused(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=VOLUME, zarr_format=2)
    layout = tmp_path / "a.zarr" / ".zarray"
    layout.write_text(json.dumps(json.loads(layout.read_text()) | {"compressor": {"id": "pickle"}}))
    with pytest.raises(sbc.SbcError, match="pickle"):
        load(tmp_path / "a.zarr")


@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF4_CLASSIC"])
def test_unsigned_samples_and_their_fill_value_are_those_of_netcdf4(tmp_path, model):
    attrs = {"_Unsigned": "true", "_FillValue": np.int16(-1), "scale_factor": 0.5}
    xr.Dataset({"a": (("z", "y", "x"), VOLUME, attrs)}).to_netcdf(tmp_path / "a.nc", format=model)
    array, metadata = load(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        np.testing.assert_array_equal(array * metadata.slope, file["a"][...])
    assert (array.dtype, metadata.fill_value) == (np.uint16, 65535)


def test_coordinates_bounds_and_grid_mappings_are_no_choice_even_if_nothing_refers_to_them(tmp_path):
    variables = {
        "rain": (("time", "y", "x"), VOLUME, {"grid_mapping": "wgs: lat lon"}),
        "time_bnds": (("time", "two"), np.ones((3, 2))),
        "nav_lat": (("y", "x"), np.ones((4, 5)), {"units": "degrees_north"}),
        "crs": (("one", "one_more"), [[0]], {"grid_mapping_name": "mercator"}),
        "wgs": (("one", "one_more"), [[0]]),
    }
    xr.Dataset(variables).to_netcdf(tmp_path / "a.nc")
    assert_same(load(tmp_path / "a.nc")[0], VOLUME)


def test_a_volume_among_short_lists_is_taken_and_they_are_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = VOLUME, [0, 60, 120]
    with pytest.warns(ConversionWarning, match="left out.*exchange/theta"):
        assert_same(load(tmp_path / "a.h5")[0], VOLUME)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["signal"] = np.arange(50)
    with pytest.raises(ValueError, match="--dataset signal"):
        load(tmp_path / "a.h5")


def test_a_link_to_another_file_is_followed_and_that_file_is_not_overwritten(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as part, h5py.File(tmp_path / "a.h5", "w") as file:
        part["data"], file["entry/data"] = VOLUME, h5py.ExternalLink("part.h5", "data")
    assert_same(load(tmp_path / "a.h5")[0], VOLUME)
    with pytest.raises(ValueError, match="overwrite the input"):
        convert(tmp_path / "a.h5", tmp_path / "part.h5", force=True)


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset("a", (4,), "u1", chunks=(4,), compression=511, allow_unknown_filter=True)
        data.id.write_direct_chunk((0,), b"data")
    with pytest.raises(sbc.UnsupportedError, match=r"filter 511.*hdf5plugin"):
        load(tmp_path / "a.h5")


def test_an_ome_zarr_image_goes_before_its_labels(tmp_path):
    pyramid = {"ome": {"multiscales": [{"axes": list("zyx"), "datasets": [{"path": "0"}]}]}}
    group = zarr.create_group(tmp_path / "a.zarr", attributes=pyramid)
    group["0"] = VOLUME
    group.create_group("labels/cells", attributes=pyramid)["0"] = VOLUME > 0
    with pytest.warns(ConversionWarning, match="--dataset labels/cells/0"):
        assert_same(load(tmp_path / "a.zarr")[0], VOLUME)
    assert_same(load(tmp_path / "a.zarr", dataset="labels/cells/0")[0], VOLUME > 0)


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize(("length", "names"), [(3, "ba"), (None, "a"), (None, "ba")])
def test_a_classic_file_is_refused_once_one_byte_of_a_sample_is_gone(tmp_path, format, length, names):
    samples = np.full((3, 5), 0x5A5A, "int16")
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=format) as file:
        file.createDimension("time", length), file.createDimension("länge", 5)
        file.title, file.numbers = "größe", np.int16([1, 2, 3])
        for name in names:
            variable = file.createVariable(name, "i2", ("time", "länge"))
            variable.note, variable[:] = 1.5, samples
    data = path.read_bytes()
    end = data.rindex(b"ZZ") + 2
    path.write_bytes(data[:end])
    assert_same(load(path, dataset="a")[0], samples)
    path.write_bytes(data[: end - 1])
    with pytest.raises(sbc.TruncatedError):
        load(path, dataset="a")


def test_latin_1_text_is_kept_and_a_nameless_attribute_is_reported(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=VOLUME).attrs["by"] = np.bytes_("Müller".encode("latin-1"))
    convert(tmp_path / "a.h5", tmp_path / "a.sbc", attrs={"": 1})
    with pytest.warns(ConversionWarning, match="'' is left out"):
        convert(tmp_path / "a.sbc", tmp_path / "b.h5")
    assert load(tmp_path / "b.h5")[1].extra == {"by": "Müller"}


@pytest.mark.parametrize("keys", ["zyxc", "ctyx"])
def test_ilastiks_axistags_give_the_axes(tmp_path, keys):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = noise((3, 4, 5, 2), "f4")
        tags = [{"key": key, "resolution": 0.5 if key == "x" else 0} for key in keys]
        file["data"].attrs["axistags"] = json.dumps({"axes": tags})
    metadata = load(tmp_path / "a.h5")[1]
    assert (metadata.letters, metadata.axis("x").spacing, metadata.axis("y").spacing) == (keys, 0.5, None)
