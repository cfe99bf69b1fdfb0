"""PNG, PNM and JPEG."""

import imagecodecs
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

import streamcodec as sbc
from streamcodec.conversion.convert import convert
from tests.formats.made import assert_same, load, noise


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
def test_png_keeps_every_bit_both_ways(tmp_path, monkeypatch, dtype, channels):
    monkeypatch.setattr("streamcodec.arrays.source.SLAB_BYTES", 40)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(array := noise((9, 7, *channels), dtype)))
    convert(tmp_path / "a.png", tmp_path / "b.png")
    assert_same(imagecodecs.png_decode((tmp_path / "b.png").read_bytes()), array)


def test_png_text_and_resolution_survive(tmp_path):
    (info := PngImagePlugin.PngInfo()).add_text("Title", "a phantom")
    Image.fromarray(noise((6, 7), "uint8")).save(tmp_path / "a.png", pnginfo=info, dpi=(254, 254))
    convert(tmp_path / "a.png", tmp_path / "a.sbc")
    convert(tmp_path / "a.sbc", tmp_path / "b.png")
    with Image.open(tmp_path / "b.png") as back:
        assert back.info == {"Title": "a phantom", "dpi": (254, 254)}


def test_an_animated_png_gives_all_its_frames(tmp_path):
    (tmp_path / "a.png").write_bytes(imagecodecs.apng_encode(array := noise((5, 6, 7, 3), "uint8")))
    assert_same(load(tmp_path / "a.png")[0], array)


@pytest.mark.parametrize(
    ("suffix", "shape", "dtype"),
    [
        ("png", (9, 11), "bool"),
        ("pbm", (9, 11), "bool"),
        ("pgm", (9, 11), "uint16"),
        ("ppm", (9, 11, 3), "uint8"),
    ],
)
def test_one_slice_reaches_pillow(tmp_path, suffix, shape, dtype):
    np.save(tmp_path / "a.npy", array := noise((3, *shape), dtype))
    convert(tmp_path / "a.npy", tmp_path / f"a.{suffix}", region=np.s_[1:2])
    with Image.open(tmp_path / f"a.{suffix}") as image:
        np.testing.assert_array_equal(np.asarray(image), array[1])


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"P5 2 1 15 \x0a\x0d", np.uint8([[10, 13]])),
        (b"P5\r\n# 3 3\r\n2 1\r\n15\r\n\x0a\x0d", np.uint8([[10, 13]])),
        (b"P5\r2 1\r15\r\x0a\x0d", np.uint8([[10, 13]])),
        (b"P5\n2#a\n1\n1023\n\x03\xff\x00\x01\n", np.uint16([[1023, 1]])),
        (b"P3\n1 1\n1000\n1 # a\n2\t1000", np.uint16([[[1, 2, 1000]]])),
        (b"P1\n3 1\n10 1", np.array([[False, True, False]])),
        (b"P4\n3 1\n\xbf", np.array([[False, True, False]])),
    ],
)
def test_pnm_gives_the_stored_numbers(tmp_path, data, expected):
    (tmp_path / "a").write_bytes(data)
    assert_same(load(tmp_path / "a")[0], expected)


def test_a_pgm_file_comes_back_with_its_maximum_and_comment(tmp_path):
    (tmp_path / "a.pgm").write_bytes(data := b"P5\n# a note\n2 1\n1023\n\x03\xff\x00\x01")
    convert(tmp_path / "a.pgm", tmp_path / "a.sbc")
    convert(tmp_path / "a.sbc", tmp_path / "b.pgm")
    assert (tmp_path / "b.pgm").read_bytes() == data


def test_a_kept_pnm_maximum_rises_to_the_highest_sample(tmp_path):
    kept = {"pnm.header": b"P5\n# a note\n2 1\n1023\n"}
    sbc.write(tmp_path / "c.sbc", np.uint16([[10000, 1]]), blobs=kept)
    convert(tmp_path / "c.sbc", tmp_path / "c.pgm")
    assert (tmp_path / "c.pgm").read_bytes() == b"P5\n# a note\n2 1\n10000\n\x27\x10\x00\x01"


def test_a_second_pnm_picture_is_not_dropped_silently(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 1 1 255 a" * 2)
    with pytest.raises(sbc.CorruptError, match="12 bytes after"):
        load(tmp_path / "a.pgm")


def test_jpeg_reads_as_in_pillow(tmp_path):
    Image.fromarray(noise((40, 48, 3), "uint8")).save(path := tmp_path / "a.jpg")
    with Image.open(path) as image:
        assert_same(load(path)[0], np.asarray(image))


def test_a_cut_jpeg_is_an_error(tmp_path):
    Image.fromarray(noise((40, 48, 3), "uint8")).save(path := tmp_path / "a.jpg")
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(sbc.SbcError, match="truncated"):
        load(path)
