import re

import numpy as np
import pytest
import tifffile

import streamcodec as sbc
from streamcodec.conversion.convert import convert
from streamcodec.conversion.inputs import open_source
from tests.formats.made import assert_same, load, noise

STACK = noise((5, 37, 41))


def round_trip(tmp_path, **options):
    convert(tmp_path / "a.tif", tmp_path / "a.sbc")
    convert(tmp_path / "a.sbc", tmp_path / "b.tif", **options)
    return tifffile.TiffFile(tmp_path / "b.tif")


@pytest.mark.parametrize(
    "layout",
    [
        {"byteorder": ">"},
        {"bigtiff": True},
        {"compression": "zlib", "rowsperstrip": 8, "predictor": True},
        {"tile": (16, 32)},
    ],
)
@pytest.mark.parametrize(
    ("shape", "colour"),
    [
        ((37, 41), {}),
        ((2, 5, 37, 41), {}),
        ((37, 41, 3), {"photometric": "rgb"}),
        ((3, 37, 41), {"photometric": "rgb", "planarconfig": "separate"}),
        ((37, 41, 4), {"photometric": "separated"}),
    ],
)
def test_any_layout_reads_in_parts_and_keeps_its_colours(tmp_path, layout, shape, colour):
    tifffile.imwrite(tmp_path / "a.tif", array := noise(shape), **layout, **colour)
    with open_source(tmp_path / "a.tif") as source:
        assert_same(source[1:20, 3::2], array[1:20, 3::2])
    with round_trip(tmp_path) as back, tifffile.TiffFile(tmp_path / "a.tif") as original:
        assert_same(back.asarray(), array)
        assert back.pages[0].photometric == original.pages[0].photometric


def test_an_imagej_hyperstack_keeps_its_axes_scale_and_display(tmp_path):
    stated = {"unit": "um", "spacing": 2.5, "finterval": 0.1, "mode": "composite", "Info": "5 µm"}
    stated |= {"Ranges": (0.0, 9.0, 1.0, 8.0), "LUTs": list(noise((2, 3, 256), "uint8"))}
    array = noise((3, 5, 2, 6, 7))
    tifffile.imwrite(
        tmp_path / "a.tif", array, imagej=True, resolution=(4, 2), metadata={"axes": "TZCYX", **stated}
    )
    with round_trip(tmp_path) as back, sbc.open(tmp_path / "a.sbc") as file:
        assert (file.axes, file.attrs["spacing"]) == ("tzcyx", [0.1, 2.5, None, 0.5, 0.25])
        assert (back.series[0].axes, back.pages[0].resolution) == ("TZCYX", (4, 2))
        np.testing.assert_equal({key: back.imagej_metadata[key] for key in stated}, stated)
        assert_same(back.asarray(), array)


@pytest.mark.parametrize(("region", "width"), [(None, 0.5), (np.s_[..., ::2], 1.0)])
def test_an_ome_description_survives_and_follows_a_region(tmp_path, region, width):
    stated = {
        "axes": "CZYX",
        "PhysicalSizeX": 0.5,
        "PhysicalSizeXUnit": "nm",
        "Channel": {"Name": ["α", "b"]},
    }
    tifffile.imwrite(tmp_path / "a.tif", array := noise((2, 5, 6, 7)), ome=True, metadata=stated)
    with round_trip(tmp_path, region=region) as back:
        pixels = tifffile.xml2dict(back.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeXUnit"]) == (width, "nm")
        assert [channel["Name"] for channel in pixels["Channel"]] == ["α", "b"]
        assert_same(back.asarray(), array[region or ...])


def test_an_ome_set_of_files_reads_whole_and_a_missing_one_is_an_error(tmp_path):
    blocks = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(3)
    )
    for z in range(3):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="41" '
            f'SizeY="37" SizeZ="3" SizeC="1" SizeT="1">{blocks}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"{z}.ome.tif", STACK[z], description=xml, metadata=None)
    assert_same(load(tmp_path / "1.ome.tif")[0], STACK[:3])
    assert_same(load(tmp_path)[0], STACK[:3])
    (tmp_path / "2.ome.tif").unlink()
    with pytest.raises(sbc.CorruptError, match="missing"):
        load(tmp_path / "0.ome.tif")


def test_a_palette_and_a_description_survive(tmp_path):
    colormap = noise((3, 256))
    tifffile.imwrite(
        tmp_path / "a.tif",
        noise((6, 7), "uint8"),
        colormap=colormap,
        description="µ=1".encode(),
        metadata={"gain": 2},
    )
    with round_trip(tmp_path) as back:
        assert_same(back.pages[0].colormap, colormap)
        assert back.pages[0].description == "µ=1"
        assert back.shaped_metadata[0]["gain"] == 2


def test_appended_pages_are_one_stack_unless_their_sizes_differ(tmp_path):
    for page in STACK:
        tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    assert_same(load(tmp_path / "a.tif")[0], STACK)
    tifffile.imwrite(tmp_path / "a.tif", STACK[0, :9], append=True)
    with pytest.raises(ValueError, match=r"--series 5 +\(9x41"):
        load(tmp_path / "a.tif")
    assert_same(load(tmp_path / "a.tif", series=5)[0], STACK[0, :9])


@pytest.mark.parametrize(
    "options", [{"compression": "zlib", "metadata": None}, {"imagej": True, "truncate": True}]
)
def test_a_cut_stack_does_not_pass_for_a_shorter_one(tmp_path, options):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK, **options)
    assert_same(load(path)[0], STACK)
    path.write_bytes(path.read_bytes()[:8000])
    with pytest.raises(sbc.TruncatedError):
        load(path)


@pytest.mark.parametrize("axes", ["xyz", "yxt", "ttyx", "czyx", "zcyx", "zyxc", "cyxc", "tc"])
@pytest.mark.parametrize("last", [1, 2, 3, 9])
def test_any_axes_come_back(tmp_path, axes, last):
    sbc.write(
        tmp_path / "a.sbc", array := noise((2, 3, 4, last)[-len(axes) :], "uint8"), axes=axes, codec="stored"
    )
    convert(tmp_path / "a.sbc", tmp_path / "a.tif")
    assert_same(tifffile.imread(tmp_path / "a.tif"), array)
    assert load(tmp_path / "a.tif")[1].letters == axes


def test_pages_that_differ_only_in_their_compression_make_one_stack_in_order(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for index, pixels in enumerate(pages := noise((5, 6, 7))):
            file.write(pixels, metadata=None, compression="zlib" if index % 2 else None)
    assert_same(load(tmp_path / "a.tif")[0], pages)


@pytest.mark.parametrize(
    ("dtype", "text", "expected"),
    [
        ("int16", "-9999", -9999),
        ("uint8", "-9999", None),
        ("float32", "-9999", -9999),
        ("float32", "nan", None),
    ],
)
def test_gdals_no_data_value_is_the_fill_value(tmp_path, dtype, text, expected):
    tifffile.imwrite(tmp_path / "a.tif", noise((6, 7), dtype), extratags=[(42113, "s", 0, text, True)])
    assert load(tmp_path / "a.tif")[1].fill_value == expected


@pytest.mark.parametrize(
    ("key", "names"), [(np.s_[::-1], "cba"), (np.s_[1:], "bc"), (np.s_[2], "c"), (np.s_[:, 1], "abc")]
)
def test_ome_channel_names_follow_their_channels(tmp_path, key, names):
    array, stated = noise((3, 2, 6, 7)), {"axes": "CZYX", "Channel": {"Name": list("abc")}}
    tifffile.imwrite(tmp_path / "a.tif", array, ome=True, photometric="minisblack", metadata=stated)
    with round_trip(tmp_path, region=key) as file:
        assert_same(file.asarray(), array[key])
        assert re.findall(r'<Channel [^>]*Name="(.)"', file.ome_metadata) == list(names)


@pytest.mark.parametrize(("compression", "expected"), [(None, "YCBCR"), ("jpeg", "RGB")])
def test_ycbcr_is_called_rgb_only_where_it_was_turned_into_that(tmp_path, compression, expected):
    tifffile.imwrite(
        tmp_path / "a.tif", noise((16, 16, 3), "uint8"), photometric="ycbcr", compression=compression
    )
    with round_trip(tmp_path) as file:
        assert file.pages[0].photometric.name == expected
        assert_same(file.asarray(), tifffile.imread(tmp_path / "a.tif"))


@pytest.mark.parametrize(("shape", "photometric"), [((6, 7), "miniswhite"), ((6, 7, 4), "separated")])
def test_png_says_that_it_shows_other_colours(tmp_path, shape, photometric):
    tifffile.imwrite(tmp_path / "a.tif", noise(shape, "uint8"), photometric=photometric)
    with pytest.warns(UserWarning, match="in other colours"):
        convert(tmp_path / "a.tif", tmp_path / "a.png")


def test_a_level_does_not_average_indices_into_a_palette(tmp_path):
    indices = noise((37, 41), "uint8")
    tifffile.imwrite(tmp_path / "a.tif", indices, photometric="palette", colormap=noise((3, 256)))
    with round_trip(tmp_path, level=1) as file:
        assert_same(file.asarray(), indices[::2, ::2])


PLACED = {"spacing": [2.5, 0.8, 0.5], "units": "mm", "position": [1, 2, 3], "slope": 2, "by": "us"}


@pytest.mark.filterwarnings("ignore:.*no slope")
@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif"])
@pytest.mark.parametrize(
    ("key", "sizes"), [(np.s_[:, :, 3], [2.5, 0.8]), (np.s_[:, 3], [2.5, 0.5]), (np.s_[2:3], [0.8, 0.5])]
)
def test_one_slice_has_its_own_pixel_size_and_keeps_its_metadata(tmp_path, name, key, sizes):
    sbc.write(tmp_path / "a.sbc", STACK, attrs=PLACED)
    for output in (name, "b.h5"):
        convert(tmp_path / "a.sbc", tmp_path / output, region=key)
    found, expected = (load(tmp_path / output)[1] for output in (name, "b.h5"))
    assert (found.slope, found.position, found.extra) == (2, expected.position, {"by": "us"})
    assert [(a.letter, a.spacing) for a in found.axes[-2:]] == [
        (axis.letter, pytest.approx(size)) for axis, size in zip(expected.axes[-2:], sizes, strict=True)
    ]
    with tifffile.TiffFile(tmp_path / name) as file:
        if file.is_ome:
            stated = [float(re.findall(f'PhysicalSize{c}="(.*?)"', file.ome_metadata)[0]) for c in "YX"]
        else:
            stated = np.divide(1 if file.is_imagej else 10, file.pages[0].resolution[::-1])
    np.testing.assert_allclose(stated, sizes)


@pytest.mark.parametrize(
    ("key", "kept"), [(np.s_[..., 1:], {"LUTs", "Labels"}), (np.s_[1:], {"LUTs"}), (np.s_[:, ::-1], set())]
)
def test_imagejs_colours_and_labels_stay_while_their_axes_do(tmp_path, key, kept):
    stated = {"axes": "ZCYX", "LUTs": list(noise((2, 3, 256), "uint8")), "Labels": list("abcdef")}
    tifffile.imwrite(tmp_path / "a.tif", noise((3, 2, 6, 7)), imagej=True, metadata=stated)
    with round_trip(tmp_path, region=key) as file:
        assert file.imagej_metadata.keys() & {"LUTs", "Labels"} == kept
