"""Arrays in which one index of axis 0 is far larger than a slab."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
import tifffile

import streamcodec as sbc
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.source import from_array
from streamcodec.conversion.outputs import write_output
from tests.formats.made import assert_same, load, noise

ARRAY = noise((1, 2, 21, 10, 11), "int16") // 64
VOLUME_BYTES = ARRAY[0, 0].nbytes


@pytest.fixture(autouse=True)
def small_slabs(monkeypatch):
    monkeypatch.setattr("streamcodec.arrays.source.SLAB_BYTES", 500)
    monkeypatch.setattr("streamcodec.arrays.slabs.LARGEST_ALIGNED_SLAB_BYTES", 1500)


def watched(array, letters):
    """A source, and the size of each read from it."""
    source, sizes = from_array(array, Metadata.plain(letters)), []

    def read_box(box):
        sizes.append(array[box].nbytes)
        return array[box]

    return replace(source, read_box=read_box), sizes


@pytest.mark.parametrize("suffix", ["npy", "h5", "zarr", "tif", "nrrd", "mrc", "nii.gz"])
def test_no_volume_is_held_whole_for_an_output(tmp_path, suffix):
    source, sizes = watched(ARRAY[0], "tzyx")
    write_output(source, tmp_path / f"a.{suffix}")
    assert max(sizes) <= 500
    assert sum(sizes) == ARRAY.nbytes
    assert_same(load(tmp_path / f"a.{suffix}")[0], ARRAY[0])


def test_channels_move_behind_time_piece_by_piece(tmp_path):
    source, sizes = watched(array := noise((2, 3, 21, 10, 11), "int16"), "tczyx")
    write_output(source, tmp_path / "a.nii")
    assert max(sizes) <= 500
    assert_same(np.asarray(nibabel.load(tmp_path / "a.nii").dataobj), array.transpose(4, 3, 2, 0, 1))


@pytest.mark.parametrize("options", [{}, {"max_error": 2}, {"psnr": 40, "codec": "predictive"}])
@pytest.mark.parametrize("tile", [(1, 1, 4, 8, 8), (1, 2, 8, 4, 8)])
def test_encoding_by_bands_gives_the_same_file_as_by_slabs(tmp_path, tile, options):
    source, sizes = watched(ARRAY, "tczyx")
    write_output(source, tmp_path / "a.sbc", tile=tile, **options)
    assert max(sizes) < VOLUME_BYTES / 2
    assert (tmp_path / "a.sbc").read_bytes() == sbc.encode(ARRAY, axes="tczyx", tile=tile, **options)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_box_inside_one_volume_is_read_right(tmp_path, compression):
    tifffile.imwrite(tmp_path / "a.tif", ARRAY, compression=compression)
    key = np.s_[:, ::-1, 3:20:4, 2:, 5]
    sbc.convert(tmp_path / "a.tif", tmp_path / "a.npy", region=key)
    assert_same(np.load(tmp_path / "a.npy"), ARRAY[key])
