import io
import os
import sys

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
import zarr

import streamcodec as sbc
from streamcodec.conversion.convert import convert
from streamcodec.conversion.inputs import open_source
from streamcodec.conversion.outputs import write_output
from streamcodec.errors import ConversionWarning
from tests.formats.made import Pipe, assert_same, load, noise

USUAL_READERS = {
    "nii": lambda path: np.asarray(nibabel.load(path).dataobj).T,
    "nii.gz": lambda path: np.asarray(nibabel.load(path).dataobj).T,
    "tif": tifffile.imread,
    "ome.tif": tifffile.imread,
    "nrrd": lambda path: nrrd.read(str(path), index_order="C")[0],
    "mrc": mrcfile.read,
    "h5": lambda path: h5py.File(path)["data"][...],
    "zarr": lambda path: zarr.open_array(path)[...],
    "npy": np.load,
    "sbc": sbc.read,
}
REFUSED = {
    "nii": {"bool", "float16"},
    "ome.tif": {"bool", "float16", "uint64"},
    "nrrd": {"bool", "float16", "complex64"},
    "mrc": {"bool", "uint8", "uint64", "float64"},
}
REFUSED["nii.gz"] = REFUSED["nii"]
VOLUME = noise((5, 6, 7), "int16")


@pytest.fixture
def small_slabs(monkeypatch):
    monkeypatch.setattr("streamcodec.arrays.source.SLAB_BYTES", 200)


@pytest.fixture
def volume_file(tmp_path):
    np.save(tmp_path / "in.npy", VOLUME)
    return tmp_path / "in.npy"


@pytest.mark.usefixtures("small_slabs")
@pytest.mark.parametrize("suffix", USUAL_READERS)
def test_each_dtype_reaches_the_usual_reader_unchanged_or_is_refused(tmp_path, suffix):
    for dtype in ("bool", "uint8", "int16", "uint64", "float16", "float32", "float64", "complex64"):
        array, out = noise((5, 6, 7), dtype), tmp_path / f"{dtype}.{suffix}"
        np.save(tmp_path / "in.npy", array)
        if dtype in REFUSED.get(suffix, ()):
            with pytest.raises(ValueError, match=r"cannot hold.*write .*\.(h5|tif)"):
                convert(tmp_path / "in.npy", out)
            assert not out.exists()
        else:
            convert(tmp_path / "in.npy", out)
            assert_same(USUAL_READERS[suffix](out), array)
            assert_same(load(out)[0], array)


@pytest.mark.parametrize("suffix", ["h5", "zarr", "npy", "sbc"])
@pytest.mark.parametrize("shape", [(), (0,), (3,), (0, 5, 5), (5, 0), (2, 1, 2, 1, 2, 2)])
def test_odd_shapes_survive_in_the_general_formats(tmp_path, suffix, shape):
    sbc.write(tmp_path / "in.sbc", array := noise(shape, "int16"))
    convert(tmp_path / "in.sbc", tmp_path / f"out.{suffix}")
    assert_same(load(tmp_path / f"out.{suffix}")[0], np.asarray(array))


@pytest.mark.parametrize("suffix", [s for s in USUAL_READERS if s != "zarr"])
def test_content_tells_the_format_whatever_the_name(tmp_path, volume_file, suffix):
    convert(volume_file, tmp_path / f"out.{suffix}")
    assert_same(load((tmp_path / f"out.{suffix}").rename(tmp_path / "misnamed.png"))[0], VOLUME)


@pytest.mark.parametrize("suffix", [s for s in USUAL_READERS if s != "zarr"])
def test_a_cut_input_is_an_error_and_leaves_no_output(tmp_path, volume_file, suffix):
    convert(volume_file, cut := tmp_path / f"cut.{suffix}")
    data = cut.read_bytes()
    for length in (0, 9, len(data) // 3, len(data) // 2, len(data) - 40):
        cut.write_bytes(data[:length])
        try:
            convert(cut, tmp_path / "out.npy")
        except sbc.SbcError:
            assert sorted(os.listdir(tmp_path)) == sorted([cut.name, "in.npy"])
        else:  # a TIFF file ends in spare bytes
            assert_same(np.load(tmp_path / "out.npy"), VOLUME)
            assert "tif" in suffix
            (tmp_path / "out.npy").unlink()


@pytest.mark.parametrize("suffix", ["sbc", "nii", "zarr"])
def test_an_output_is_replaced_only_with_force_and_an_input_never(tmp_path, volume_file, suffix):
    convert(volume_file, out := tmp_path / f"out.{suffix}")
    with pytest.raises(FileExistsError, match="--force"):
        convert(volume_file, out, region=np.s_[:2])
    (link := tmp_path / f"link.{suffix}").symlink_to(out)
    for same in (out, link) if link.exists() else (out,):  # Wine makes no symbolic links
        with pytest.raises(ValueError, match="overwrite the input"):
            convert(out, same, force=True)
    assert_same(load(out)[0], VOLUME)
    convert(volume_file, out, region=np.s_[:2], force=True)
    assert_same(load(out)[0], VOLUME[:2])


def test_force_does_not_replace_a_folder_of_other_files(tmp_path, volume_file):
    (tmp_path / "out.zarr").mkdir()
    (kept := tmp_path / "out.zarr" / "thesis.txt").write_text("all my work")
    with pytest.raises(IsADirectoryError):
        convert(volume_file, tmp_path / "out.zarr", force=True)
    assert kept.exists()


@pytest.mark.parametrize("suffix", ["sbc", "raw", "tif", "zarr"])
def test_a_failure_half_way_keeps_the_old_output(tmp_path, small_slabs, suffix):
    raw, out = {"shape": (-1, 6, 7), "dtype": "int16"}, tmp_path / f"out.{suffix}"
    convert(Pipe(VOLUME.tobytes()), out, **raw)
    with pytest.raises(sbc.TruncatedError, match=r"419 bytes.*multiple of 84"):
        convert(Pipe(bytes(VOLUME.nbytes - 1)), out, force=True, **raw)
    assert_same(load(out, **(raw if suffix == "raw" else {}))[0], VOLUME)
    assert os.listdir(tmp_path) == [out.name]


@pytest.mark.parametrize("length", [5, -1])
@pytest.mark.parametrize("options", [{}, {"psnr": 200, "peak": 1}])
def test_pipes_work_at_both_ends(small_slabs, length, options):
    packed, unpacked = io.BytesIO(), io.BytesIO()
    convert(
        Pipe(VOLUME.astype(">i2").tobytes()),
        packed,
        shape=(length, 6, 7),
        dtype=">i2",
        format="sbc",
        **options,
    )
    convert(Pipe(packed.getvalue()), unpacked, region=np.s_[1::2, 3])
    assert unpacked.getvalue() == VOLUME[1::2, 3].astype("<i2").tobytes()
    with pytest.raises(sbc.TruncatedError):
        convert(Pipe(packed.getvalue()[:-1]), io.BytesIO())


def test_a_raw_size_that_does_not_fit_gives_both_numbers(tmp_path):
    (path := tmp_path / "foot_7x6x5_int16.dat").write_bytes(VOLUME.tobytes())
    with pytest.raises(ValueError, match="--shape 5,6,7 --dtype int16"):
        load(path)
    with pytest.raises(ValueError, match=r"420 bytes.*336"):
        load(path, shape=(4, 6, 7), dtype="int16")
    with pytest.raises(sbc.CorruptError, match="more than the 336 bytes"):
        load(Pipe(VOLUME.tobytes()), shape=(4, 6, 7), dtype="int16")


def test_npy_reads_in_either_order_and_never_unpickles(tmp_path, small_slabs):
    np.save(tmp_path / "f.npy", np.asfortranarray(VOLUME.astype(">i2")))
    assert_same(load(tmp_path / "f.npy")[0], VOLUME)
    np.save(tmp_path / "o.npy", np.array([{}]))
    with pytest.raises(sbc.UnsupportedError, match="Python objects"):
        load(tmp_path / "o.npy")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out.xyz", {}, r"end it in .*\.nii"),
        ("out.png", {}, r"\.tif.*--region"),
        ("out.nii", {"max_error": 1}, "max_error is no option of NIfTI"),
        ("out.sbc", {"dataset": "a"}, "--dataset does not apply"),
        ("out.sbc", {"shape": (5,)}, "--dtype"),
        ("out.sbc", {"region": 5}, "outside axis 0"),
    ],
)
def test_a_wrong_choice_is_named_and_writes_nothing(tmp_path, volume_file, name, options, message):
    with pytest.raises(ValueError, match=message):
        convert(volume_file, tmp_path / name, **options)
    assert os.listdir(tmp_path) == ["in.npy"]


def test_a_missing_library_names_its_extra(tmp_path, volume_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(ImportError, match=r"streamcodec\[nifti\]"):
        convert(volume_file, tmp_path / "out.nii")


@pytest.mark.parametrize("suffix", ["sbc", "nii"])
def test_progress_rises_to_the_total(tmp_path, volume_file, small_slabs, suffix):
    calls = []
    with open_source(volume_file) as source:
        write_output(source, tmp_path / f"out.{suffix}", progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[-1] == (VOLUME.size, VOLUME.size)


def test_a_target_without_scaling_says_so_and_rescale_applies_it(tmp_path):
    stored = np.array([[0, 10], [-5, 7]], np.int16)
    sbc.write(tmp_path / "in.sbc", stored, attrs={"slope": [2, 0.5], "intercept": -1000}, fill_value=7)
    with pytest.warns(ConversionWarning, match="--rescale"):
        convert(tmp_path / "in.sbc", tmp_path / "stored.npy")
    with pytest.raises(ValueError, match=r"a slope for each slice.*--rescale"):
        convert(tmp_path / "in.sbc", tmp_path / "stored.nii")
    convert(tmp_path / "in.sbc", tmp_path / "scaled.npy", rescale=True)
    assert_same(np.load(tmp_path / "stored.npy"), stored)
    assert_same(np.load(tmp_path / "scaled.npy"), np.array([[-1000, -980], [-1002.5, np.nan]], np.float32))


def test_a_wrong_or_empty_region_is_named(tmp_path):
    np.save(tmp_path / "a.npy", noise((3, 4, 5)))
    with pytest.raises(TypeError, match=r"integers, slices.*not None"):
        convert(tmp_path / "a.npy", tmp_path / "a.nii", region=np.s_[None, 2])
    with pytest.raises(ValueError, match="no samples; check --region"):
        convert(tmp_path / "a.npy", tmp_path / "a.nii", region=np.s_[2:2])


@pytest.mark.parametrize("region", [True, [[0, 1]], (0, 1.5)])
def test_convert_refuses_the_regions_that_read_refuses(tmp_path, region):
    sbc.write(tmp_path / "a.sbc", np.zeros((4, 5), "u1"))
    with pytest.raises(IndexError):
        sbc.read(tmp_path / "a.sbc", region)
    with pytest.raises(TypeError):
        sbc.convert(tmp_path / "a.sbc", tmp_path / "a.npy", region=region)
