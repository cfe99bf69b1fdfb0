"""HDF5, NetCDF and Zarr."""

import json

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import streamcodec as sbc
from streamcodec.formats import convert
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
