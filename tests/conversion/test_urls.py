import fsspec
import nibabel
import numpy as np
import pytest
import xarray as xr

import streamcodec as sbc
from tests.formats.made import assert_same, noise
from tests.servers import FileServer, serving

VOLUME = noise((5, 6, 7), "int16")


@pytest.fixture
def server(tmp_path):
    sbc.write(tmp_path / "a.sbc", VOLUME)
    nibabel.Nifti1Image(VOLUME.T, np.eye(4)).to_filename(tmp_path / "a.nii.gz")
    with serving(FileServer(tmp_path)) as running:
        yield running


@pytest.mark.parametrize("has_ranges", [True, False])
@pytest.mark.parametrize("name", ["a.sbc", "a.nii.gz", "a.nii.gz?signature=x.y"])
def test_any_single_file_is_read_from_a_url(server, tmp_path, name, has_ranges):
    server.has_ranges, server.token = has_ranges, "word"
    options = {"headers": {"Authorization": "word"}}
    sbc.convert(server.url(name), tmp_path / "b.npy", region=np.s_[1:3], storage_options=options)
    assert_same(np.load(tmp_path / "b.npy"), VOLUME[1:3])


def test_what_a_url_cannot_give_or_take_is_named(server, tmp_path):
    with pytest.raises(FileNotFoundError):
        sbc.convert(server.url("missing.tif"), tmp_path / "b.sbc")
    with pytest.raises(ValueError, match="only from a local folder"):
        sbc.convert(server.url("a.zarr/"), tmp_path / "b.sbc")
    with pytest.raises(ValueError, match="HTTP is for reading"):
        sbc.convert(tmp_path / "a.nii.gz", server.url("a.sbc"))
    with pytest.raises(ValueError, match="only to a local file"):
        sbc.convert(tmp_path / "a.sbc", server.url("b.nii"))


def test_an_output_at_a_url_replaces_a_file_only_by_force_and_never_its_input(tmp_path):
    url = f"memory://{tmp_path.name}.sbc"
    np.save(tmp_path / "a.npy", VOLUME)
    sbc.convert(tmp_path / "a.npy", url)
    with pytest.raises(FileExistsError):
        sbc.convert(tmp_path / "a.npy", url, region=0)
    with pytest.raises(ValueError, match="overwrite the input"):
        sbc.convert(url, url, region=0, force=True)
    assert_same(sbc.read(url), VOLUME)
    sbc.convert(tmp_path / "a.npy", url, region=0, force=True)
    assert_same(sbc.read(url), VOLUME[0])
    fsspec.filesystem("memory").rm(url)


def test_a_file_url_gets_all_arrays_of_an_archive(tmp_path):
    sbc.write(tmp_path / "a.sbz", {"first": VOLUME, "second": VOLUME + 1})
    sbc.convert((tmp_path / "a.sbz").as_uri(), (tmp_path / "a.nc").as_uri())
    assert set(xr.load_dataset(tmp_path / "a.nc").data_vars) == {"first", "second"}


def test_a_file_url_is_that_path(tmp_path):
    np.save(tmp_path / "a.npy", VOLUME)
    sbc.convert(f"file://{tmp_path}/a.npy", f"file://{tmp_path}/a.sbc")
    assert_same(sbc.read(tmp_path / "a.sbc"), VOLUME)
    with pytest.raises(ValueError, match="overwrite the input"):
        sbc.convert(tmp_path / "a.sbc", f"file://{tmp_path}/a.sbc", force=True)
