import json
import re
import sys
from pathlib import Path

import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import streamcodec as sbc
from streamcodec.arrays.attrs import STANDARD_KEYS, metadata_from_attrs
from streamcodec.arrays.source import from_slices
from streamcodec.conversion.convert import convert
from streamcodec.conversion.regions import take_region
from streamcodec.errors import ConversionWarning
from tests.formats.made import TURN, Pipe, assert_same, load, noise, oblique_affine

CHAPTER = (Path(__file__).parents[2] / "spec" / "metadata.md").read_text("utf-8")
VOLUME = noise((5, 6, 7))
PLACED = {
    "spacing": [2, 0.75, 0.5],
    "units": "mm",
    "position": [11, -22, 33],
    "orientation": dict(zip("xyz", TURN.T.tolist(), strict=True)),
}


def test_the_chapter_lists_every_key_and_its_example_holds():
    keys = CHAPTER.partition("## The world")[0]
    assert set(re.findall(r"^\| `([a-z_]+)` \|", keys, re.MULTILINE)) == set(STANDARD_KEYS)
    attrs = json.loads(re.search(r"```json\n(.*?)```", CHAPTER, re.DOTALL)[1])
    index, place = (
        json.loads(text) for text in re.search(r"sample `(.*?)` lies at `(.*?)`", CHAPTER).groups()
    )
    affine = metadata_from_attrs(attrs, "zyx", (9, 9, 9)).affine()
    np.testing.assert_allclose(affine @ [*index[::-1], 1], [*place, 1])


@pytest.mark.parametrize(
    ("spacing", "expected"),
    [
        (2, [None, 2, 2, None]),
        ([2, 3], [None, 2, 3, None]),
        ([1, 2, 3], [1, 2, 3, None]),
        ([None, 2, 3, 4],) * 2,
    ],
)
def test_a_short_list_leaves_out_channels_and_then_time(spacing, expected):
    assert metadata_from_attrs({"spacing": spacing}, "tyxc", (2, 2, 2, 3)).to_attrs() == {"spacing": expected}


@pytest.mark.parametrize("key", STANDARD_KEYS)
@pytest.mark.parametrize("value", [{"a": 1}, [[1], "b", 3, 4, 5]])
def test_a_standard_key_of_the_wrong_form_is_kept_but_not_believed(key, value):
    with pytest.warns(ConversionWarning, match=key):
        metadata = metadata_from_attrs({key: value}, "yx", (2, 2))
    assert metadata.to_attrs() == {key: value}
    np.testing.assert_array_equal(metadata.affine(), np.eye(4))


def test_a_users_plain_spacing_reaches_each_viewer(tmp_path):
    sbc.write(tmp_path / "a.sbc", VOLUME, attrs={"spacing": [2, 0.75, 0.5], "units": "µm"})
    for suffix in ("nii", "nrrd", "tif", "ome.tif", "mrc"):
        convert(tmp_path / "a.sbc", tmp_path / f"a.{suffix}")
    header = nibabel.load(tmp_path / "a.nii").header
    assert (header.get_zooms(), header.get_xyzt_units()[0]) == ((0.5, 0.75, 2), "micron")
    assert sitk.ReadImage(tmp_path / "a.nrrd").GetSpacing() == pytest.approx((0.0005, 0.00075, 0.002))  # mm
    assert nrrd.read_header(str(tmp_path / "a.nrrd"))["units"] == ["mm"] * 3
    with mrcfile.open(tmp_path / "a.mrc") as file:
        assert file.voxel_size.tolist() == (5000, 7500, 20000)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (2, "um")
        assert file.pages[0].resolution == pytest.approx((2, 4 / 3))
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [pixels[f"PhysicalSize{end}"] for end in ("X", "Y", "Z", "ZUnit")] == [0.5, 0.75, 2, "µm"]


@pytest.mark.filterwarnings("ignore::streamcodec.errors.ConversionWarning")
@pytest.mark.parametrize("suffix", ["nrrd", "tif", "ome.tif", "h5", "zarr"])
@pytest.mark.parametrize("dtype", ["uint16", "int64"])
def test_all_metadata_comes_back_from_the_formats_with_room_for_it(tmp_path, suffix, dtype):
    # In Zarr an axis's name is a folder's, and Windows allows no double quote there.
    quoted = "b 'c'" if (suffix, sys.platform) == ("zarr", "win32") else 'b "c"'
    own = {"slope": 2.0, "intercept": -3.0, "value_units": "HU", "dimension_names": ["a", quoted, "é"]}
    own |= {"note": {"by": "\\n 測定\n", "runs": [1, None]}}
    array = VOLUME.astype(dtype if suffix != "ome.tif" else "int32")
    sbc.write(tmp_path / "a.sbc", array, attrs=PLACED | own | {"units": "um"}, fill_value=9)
    convert(tmp_path / "a.sbc", tmp_path / f"a.{suffix}")
    metadata = load(tmp_path / f"a.{suffix}")[1]
    np.testing.assert_allclose(metadata.in_length_unit("um").affine(), oblique_affine(), rtol=1e-6)
    assert {key: metadata.to_attrs()[key] for key in own} == own
    assert metadata.fill_value == 9
    if suffix == "nrrd":
        assert_same(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "a.nrrd")), array)


@given(basic_indices(VOLUME.shape, allow_newaxis=False), st.booleans())
def test_a_region_has_numpys_samples_and_each_stays_in_its_place(key, is_uneven):
    heights = np.array([0, 1, 3, 7, 8]) if is_uneven else 2 * np.arange(5)
    attrs = PLACED | {
        "slope": [1, 2, 3, 4, 5],
        "coordinates": [heights.tolist(), None, None] if is_uneven else None,
    }
    metadata = metadata_from_attrs(attrs, "zyx", VOLUME.shape)
    region = take_region(from_slices(VOLUME.shape, VOLUME.dtype, metadata, lambda a, b: VOLUME[a:b]), key)
    assert_same(region[...], np.asarray(VOLUME[key]))
    if not region.size:
        return
    z, y, x = (indices[key] for indices in np.indices(VOLUME.shape))
    expected = np.stack([0.5 * x, 0.75 * y, heights[z]], -1) @ TURN.T + PLACED["position"]
    found = np.array(region.metadata.position)
    for axis, indices in zip(region.metadata.axes, np.indices(region.shape), strict=True):
        distances = indices * axis.spacing if axis.offsets is None else axis.offsets[indices]
        found = found + distances[..., None] * axis.heading
    np.testing.assert_allclose(found, expected, atol=1e-9)
    np.testing.assert_array_equal(np.broadcast_to(region.metadata.slope, region.shape[::-1]).T, z + 1)


@pytest.mark.parametrize("through_pipe", [False, True])
@pytest.mark.parametrize(("codec", "first_centre"), [("stored", 1.5), ("labels", 0)])
def test_a_level_lies_where_its_samples_came_from(tmp_path, codec, first_centre, through_pipe):
    sbc.write(
        path := tmp_path / "a.sbc",
        noise((8, 8, 8)) % (3 if codec == "labels" else 999),
        attrs=PLACED,
        codec=codec,
    )
    convert(Pipe(path.read_bytes()) if through_pipe else path, tmp_path / "a.nii", level=2, region=np.s_[1:])
    image = sitk.ReadImage(tmp_path / "a.nii")
    with sbc.open(path) as file:
        assert_same(sitk.GetArrayFromImage(image), file.level(2)[1:])
    expected = oblique_affine() @ [4 + first_centre, first_centre, 4 + first_centre, 1]
    np.testing.assert_allclose(image.TransformIndexToPhysicalPoint((1, 0, 0)), expected[:3], atol=1e-4)


def test_a_level_does_not_average_slices_of_different_slopes(tmp_path):
    sbc.write(tmp_path / "a.sbc", VOLUME, attrs={"slope": [1, 2, 3, 4, 5]})
    with pytest.raises(ValueError, match="differ in slope"):
        convert(tmp_path / "a.sbc", tmp_path / "a.h5", level=1)
