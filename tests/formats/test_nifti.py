import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

import streamcodec as sbc
from streamcodec.conversion.convert import convert
from tests.formats.made import assert_same, corners_in_itk, load, noise, oblique_affine

VOLUME = noise((5, 6, 7), "int16")
STANDARD_SPACE = np.array([[-0.5, 0, 0, 90], [0, 0.75, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])


def scan(kind=nibabel.Nifti1Image, order="<", codes=(1, 4), array=VOLUME, unit="mm"):
    image = kind(array.T, None, kind.header_class(endianness=order), dtype=array.dtype)
    image.set_qform(oblique_affine(), codes[0])
    image.set_sform(STANDARD_SPACE, codes[1])
    image.header.set_slope_inter(0.25, -1024)
    image.header.set_xyzt_units(unit, "msec")
    image.header["descrip"] = b"a phantom"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    return image


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("shape", [(6, 7), (5, 6, 7), (3, 5, 6, 7), (3, 1, 5, 6, 7)])
def test_a_file_comes_back_byte_for_byte(tmp_path, kind, order, shape):
    scan(kind, order, array=noise(shape, "int16")).to_filename(tmp_path / "a.nii")
    convert(tmp_path / "a.nii", tmp_path / "a.sbc")
    convert(tmp_path / "a.sbc", tmp_path / "b.nii")
    assert_same(sbc.read(tmp_path / "a.sbc"), noise(shape, "int16"))
    assert (tmp_path / "b.nii").read_bytes() == (tmp_path / "a.nii").read_bytes()


@pytest.mark.parametrize("name", ["a.hdr", "a.img", "a.hdr.gz", "a.img.gz"])
def test_a_pair_opens_by_either_name_and_keeps_its_header(tmp_path, name):
    scan(nibabel.Nifti1Pair).to_filename(tmp_path / name)
    convert(tmp_path / name, tmp_path / "b.nii")
    back = nibabel.load(tmp_path / "b.nii")
    np.testing.assert_array_equal(back.get_fdata().T, VOLUME * 0.25 - 1024)
    assert back.header.extensions[0].get_content() == b"kept"


def test_analyze_gives_its_samples_and_spacing(tmp_path):
    nibabel.AnalyzeImage(VOLUME.T, np.diag([1, 2, 3, 1])).to_filename(tmp_path / "a.hdr")
    array, metadata = load(tmp_path / "a.hdr")
    assert_same(array, VOLUME)
    assert metadata.to_attrs() == {"spacing": [3, 2, 1]}


def test_both_affines_follow_a_region(tmp_path):
    scan().to_filename(tmp_path / "a.nii")
    convert(tmp_path / "a.nii", tmp_path / "b.nii", region=np.s_[1:4, ::2, 5:0:-1])
    header = nibabel.load(tmp_path / "b.nii").header
    to_old_indices = [[-1, 0, 0, 5], [0, 2, 0, 0], [0, 0, 1, 1], [0, 0, 0, 1]]
    np.testing.assert_allclose(header.get_qform(), oblique_affine() @ to_old_indices, atol=1e-4)
    np.testing.assert_allclose(header.get_sform(), STANDARD_SPACE @ to_old_indices, atol=1e-4)
    assert (header["qform_code"], header["sform_code"]) == (1, 4)


@pytest.mark.filterwarnings("ignore::streamcodec.errors.ConversionWarning")
@pytest.mark.parametrize("codes", [(1, 4), (1, 1), (0, 2), (2, 0), (0, 0)])
@pytest.mark.parametrize(
    ("shape", "unit"), [((5, 6, 7), "mm"), ((3, 5, 6, 7), "mm"), ((5, 6, 7), "meter"), ((5, 6, 7), "micron")]
)
def test_nrrd_gets_each_voxel_where_simpleitk_has_it(tmp_path, codes, shape, unit):
    scan(codes=codes, array=(array := noise(shape, "int16")), unit=unit).to_filename(tmp_path / "a.nii")
    convert(tmp_path / "a.nii", tmp_path / "a.sbc")
    convert(tmp_path / "a.sbc", tmp_path / "a.nrrd")
    original, converted = (sitk.ReadImage(tmp_path / name) for name in ("a.nii", "a.nrrd"))
    np.testing.assert_allclose(corners_in_itk(converted), corners_in_itk(original), rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(converted.GetSpacing()[:3], original.GetSpacing()[:3], rtol=1e-5)
    assert_same(sitk.GetArrayFromImage(converted), array)


@pytest.mark.parametrize(("dtype", "channels"), [("uint8", 3), ("uint8", 4), ("float32", 3), ("int16", 2)])
def test_a_last_axis_of_channels_becomes_colour_or_vectors(tmp_path, monkeypatch, dtype, channels):
    monkeypatch.setattr("streamcodec.arrays.source.SLAB_BYTES", 200)
    sbc.write(
        tmp_path / "a.sbc", array := noise((5, 6, 7, channels), dtype), axes="zyxc", tile=(2, 6, 7, channels)
    )
    convert(tmp_path / "a.sbc", tmp_path / "a.nii.gz")
    assert_same(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "a.nii.gz")), array)


def test_an_axis_too_long_for_version_1_makes_version_2(tmp_path):
    np.save(tmp_path / "a.npy", array := noise((40000, 2), "uint8"))
    convert(tmp_path / "a.npy", tmp_path / "a.nii")
    assert_same(np.asarray(nibabel.Nifti2Image.from_filename(tmp_path / "a.nii").dataobj).T, array)


def test_a_wrong_gzip_checksum_is_noticed(tmp_path):
    scan(array=noise((9, 64, 64), "int16")).to_filename(path := tmp_path / "a.nii.gz")
    path.write_bytes(path.read_bytes()[:-8] + bytes(4) + path.read_bytes()[-4:])
    with pytest.raises(sbc.CorruptError, match="CRC"):
        load(path)


def test_a_displacement_field_stays_a_volume_of_vectors_in_nrrd(tmp_path):
    sitk.WriteImage(sitk.GetImageFromArray(field := noise((5, 6, 7, 3), "float32")), tmp_path / "a.nii")
    convert(tmp_path / "a.nii", tmp_path / "a.sbc")
    convert(tmp_path / "a.sbc", tmp_path / "a.nrrd")
    assert_same(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "a.nrrd")), field)


@pytest.mark.parametrize("codes", [(1, 4), (1, 1), (2, 2), (1, 0), (0, 2)])
@pytest.mark.parametrize("key", [np.s_[2], np.s_[:, 3], np.s_[:, :, 4], np.s_[3, 1]])
def test_a_dropped_axis_leaves_each_voxel_in_place_in_both_forms(tmp_path, codes, key):
    numbered = np.arange(VOLUME.size, dtype="int16").reshape(VOLUME.shape)
    scan(codes=codes, array=numbered).to_filename(tmp_path / "a.nii")
    convert(tmp_path / "a.nii", tmp_path / "b.nii", region=key)
    old, new = (nibabel.load(tmp_path / name).header for name in ("a.nii", "b.nii"))
    last = np.unravel_index(numbered[key].flat[-1], VOLUME.shape)[::-1]
    corner = [*np.subtract(new.get_data_shape(), 1), 0, 0][:3]
    for form in ["get_qform"] * bool(codes[0]) + ["get_sform"] * bool(codes[1]):
        np.testing.assert_allclose(
            getattr(new, form)() @ [*corner, 1], getattr(old, form)() @ [*last, 1], atol=1e-3
        )


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_the_time_of_the_first_volume_follows_a_region(tmp_path, kind, order):
    image = scan(kind, order, array=noise((9, 2, 3, 4), "int16"))
    image.header["toffset"], image.header["pixdim"][4] = 5, 2
    image.to_filename(tmp_path / "a.nii")
    convert(tmp_path / "a.nii", tmp_path / "a.sbc", region=np.s_[1::2])
    convert(tmp_path / "a.sbc", tmp_path / "b.nii", region=np.s_[2:])
    assert nibabel.load(tmp_path / "b.nii").header["toffset"] == 15


@pytest.mark.parametrize(("key", "code"), [(np.s_[2:], 1), (np.s_[:, ::-1], 0), (np.s_[:, :1], 0)])
def test_slice_timing_stays_only_with_the_same_slices(tmp_path, key, code):
    image = scan(array=noise((9, 2, 3, 4), "int16"))
    image.header["slice_code"] = 1
    image.to_filename(tmp_path / "a.nii")
    convert(tmp_path / "a.nii", tmp_path / "b.nii", region=key)
    assert nibabel.load(tmp_path / "b.nii").header["slice_code"] == code


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fill_value": -1}, "no fill value"),
        ({"attrs": {"coordinates": [[5, 10, 80], None, None]}}, "uneven"),
    ],
)
def test_a_lost_fill_value_or_uneven_times_give_a_warning(tmp_path, options, words):
    sbc.write(tmp_path / "a.sbc", VOLUME[:3], axes="tyx", **options)
    with pytest.warns(UserWarning, match=words):
        convert(tmp_path / "a.sbc", tmp_path / "a.nii")


def test_the_text_between_the_header_and_the_samples_is_kept(tmp_path):
    atlas = nibabel.Nifti1Image(volume := noise((3, 4, 5), "uint8"), np.eye(4))
    atlas.header.set_data_offset(384)
    data = bytearray(atlas.to_bytes())
    data[352:366] = b"1\tfirst area\r\n"
    (tmp_path / "a.nii").write_bytes(data)
    convert(tmp_path / "a.nii", tmp_path / "a.sbc")
    convert(tmp_path / "a.sbc", tmp_path / "whole.nii")
    convert(tmp_path / "a.sbc", tmp_path / "part.nii", region=np.s_[1:])
    assert (tmp_path / "whole.nii").read_bytes() == data
    assert b"first area" in (tmp_path / "part.nii").read_bytes()
    assert_same(np.asarray(nibabel.load(tmp_path / "part.nii").dataobj), volume[..., 1:])


@pytest.fixture
def diffusion(tmp_path):
    nibabel.Nifti1Image(noise((2, 2, 2, 4)), oblique_affine()).to_filename(tmp_path / "a.nii.gz")
    (tmp_path / "a.bval").write_text("0 1000.0 1000 2000\r\n")
    (tmp_path / "a.bvec").write_text("0 0 0\n1 0 0\n0 0.6 0.8\n0 -1 0\n")
    return tmp_path / "a.nii.gz"


@pytest.mark.parametrize("suffix", ["sbc", "h5", "nrrd", "tif"])
def test_bval_and_bvec_come_back_from_other_formats(tmp_path, diffusion, suffix):
    convert(diffusion, tmp_path / f"b.{suffix}")
    convert(tmp_path / f"b.{suffix}", tmp_path / "c.nii", region=np.s_[1:])
    assert (tmp_path / "c.bval").read_text() == "1000 1000 2000\n"
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "c.bvec").T, np.loadtxt(tmp_path / "a.bvec")[1:], atol=1e-6
    )


def test_another_bval_is_replaced_only_by_force_and_never_if_it_is_an_input(tmp_path, diffusion):
    convert(diffusion, tmp_path / "a.nii")  # its tables are there already
    with pytest.raises(ValueError, match=r"a\.bval would overwrite the input"):
        convert(diffusion, tmp_path / "a.nii", region=np.s_[1:], force=True)
    (tmp_path / "b.bval").write_text("5")
    with pytest.raises(FileExistsError):
        convert(diffusion, tmp_path / "b.nii")
    assert [path.name for path in tmp_path.glob("b.*")] == ["b.bval"]
    convert(diffusion, tmp_path / "b.nii", force=True)
    assert (tmp_path / "b.bval").read_text() == "0 1000 1000 2000\n"


def test_a_bval_of_another_length_is_named_as_left_out(tmp_path, diffusion):
    (tmp_path / "a.bval").write_text("0 1000")
    with pytest.warns(UserWarning, match=r"a\.bval is left out"):
        load(diffusion)
