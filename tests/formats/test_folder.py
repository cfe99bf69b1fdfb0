import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image

import streamcodec as sbc
from streamcodec.conversion.convert import convert
from streamcodec.errors import ConversionWarning
from tests.formats.made import assert_same, load, noise

VOLUME = noise((12, 6, 7), "uint8")


def save(folder, names, slices=VOLUME):
    for name, pixels in zip(names, slices, strict=False):
        Image.fromarray(pixels).save(folder / name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pattern", ["{}.png", "scan 2_z{}.TIF", "é{:03}.pgm"])
def test_slices_go_by_their_numbers_and_clutter_is_ignored(tmp_path, pattern):
    save(tmp_path, [pattern.format(number) for number in range(1, 13)])
    for name in (".DS_Store", "Thumbs.db", "._1.png", "notes.txt", "result.sbc", "scan.dat"):
        (tmp_path / name).write_bytes(b"stray")
    assert_same(load(tmp_path)[0], VOLUME)


@pytest.mark.parametrize(
    "names",
    [
        ["z-2.png", "z-1.png", "z0.png", "z1.png"],
        ["z_0.25.png", "z_0.5.png", "z_0.75.png", "z_1.0.png"],
        ["z-0.png", "z-1.png", "z-2.png", "z-3.png"],
        ["1.8.png", "1.9.png", "1.10.png", "1.11.png"],
    ],
)
def test_numbers_may_have_signs_and_decimals(tmp_path, names):
    save(tmp_path, names)
    assert_same(load(tmp_path)[0], VOLUME[:4])


def test_two_kinds_of_name_need_a_choice(tmp_path):
    save(tmp_path, ["image1.png", "image2.png", "image1_mask.png", "image2_mask.png"])
    with pytest.raises(ValueError, match=r"--series 'image\*_mask.png'"):
        load(tmp_path)
    assert_same(load(tmp_path, series="image*.png")[0], VOLUME[:2])
    assert_same(load(tmp_path, series="*mask*")[0], VOLUME[2:4])


def test_a_picture_without_a_number_is_left_out_with_a_warning(tmp_path):
    save(tmp_path, ["1.png", "2.png", "3.png", "preview.png"])
    with pytest.warns(ConversionWarning, match="left out.*preview"):
        assert_same(load(tmp_path)[0], VOLUME[:3])


def test_slices_with_a_gap_in_their_numbers_are_read_with_a_warning(tmp_path):
    save(tmp_path, ["1.png", "2.png", "3.png", "9.png"])
    with pytest.warns(ConversionWarning, match=r"3\.png to 9\.png"):
        assert_same(load(tmp_path)[0], VOLUME[:4])


@pytest.mark.parametrize("odd", [VOLUME[0, :5], VOLUME[0].astype(np.uint16)])
def test_a_slice_of_another_shape_or_dtype_is_named(tmp_path, odd):
    save(tmp_path, ["1.png", "2.png"], [VOLUME[0], odd])
    with pytest.raises(sbc.SbcError, match=r"2\.png is .* but 1\.png is 6x7 uint8"):
        load(tmp_path)


def test_no_slice_is_overwritten(tmp_path):
    save(tmp_path, ["1.png", "2.png"])
    with pytest.raises(ValueError, match="overwrite the input"):
        convert(tmp_path, tmp_path / "2.png", region=0, force=True)
    assert_same(load(tmp_path)[0], VOLUME[:2])


def test_an_empty_folder_is_an_error(tmp_path):
    with pytest.raises(sbc.UnsupportedError, match="holds no file"):
        load(tmp_path)


def test_a_folder_with_one_volume_is_that_volume(tmp_path):
    tifffile.imwrite(tmp_path / "stack.tif", VOLUME)
    assert_same(load(tmp_path)[0], VOLUME)


def test_a_folder_of_ome_stacks_keeps_their_axes_and_spacing(tmp_path):
    stacks = noise((3, 2, 5, 6, 7))
    for number, stack in enumerate(stacks):
        tifffile.imwrite(tmp_path / f"{number}.ome.tif", stack, metadata={"axes": "CZYX", "PhysicalSizeZ": 2})
    samples, metadata = load(tmp_path)
    assert_same(samples, stacks)
    assert (metadata.letters, metadata.axis("z").spacing) == ("tczyx", 2)


@pytest.mark.parametrize(("word", "letters"), [("a_pos", "tyx"), ("t", "tyx"), ("ch", "cyx"), ("cut", "zyx")])
def test_the_word_before_the_number_names_the_axis(tmp_path, word, letters):
    for number in range(2):
        np.save(tmp_path / f"{word}{number}.npy", noise((4, 5)))
    assert load(tmp_path)[1].letters == letters


def test_micrographs_are_stacked_and_another_pixel_size_is_reported(tmp_path):
    pictures = noise((3, 4, 5), "f4")
    for number, size in enumerate([1.5, 1.5, 3]):
        mrcfile.write(tmp_path / f"m{number}.mrc", pictures[number], voxel_size=size)
    with pytest.warns(ConversionWarning, match="differ in spacing"):
        samples, metadata = load(tmp_path)
    assert_same(samples, pictures)
    assert (metadata.letters, metadata.axis("x").spacing) == ("tyx", 1.5)


def test_a_stack_beside_the_only_volume_is_not_left_out_in_silence(tmp_path):
    tifffile.imwrite(tmp_path / "cells.tif", VOLUME[::-1])
    mrcfile.write(tmp_path / "map.mrc", VOLUME.astype("int16"))
    with pytest.warns(ConversionWarning, match="only map.mrc .* cells.tif left out"):
        assert_same(load(tmp_path)[0], VOLUME.astype("int16"))
