"""What a TIFF file's axes are, how far apart their samples lie, and which files belong to it."""

import json

import numpy as np
import pytest
import tifffile

import streamcodec as sbc
from streamcodec.errors import ConversionWarning, SbcError
from tests.formats.made import assert_same, load, noise

HEAD = (
    '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:%s">'
)
PER_CM = {"resolution": (20000, 20000), "resolutionunit": "CENTIMETER"}
FEI = [(34682, "s", 0, "[User]\r\nUser=a\r\n[Scan]\r\nPixelWidth=3e-9\r\nPixelHeight=4e-9\r\n", True)]
GATAN = [(65003, "s", 0, "nm", True), (65009, "d", 1, 0.25, True)]
MICRO_MANAGER = [(51123, "s", 0, json.dumps({"PixelSizeUm": 0.65}), True)]
IMAGEJ = {"imagej": True, "metadata": {"unit": "um"}}


def pixel_size(path, **options):
    tifffile.imwrite(path, noise((4, 5)), **options)
    axis = load(path)[1].axes[-1]
    return axis.spacing, axis.unit


@pytest.mark.filterwarnings("ignore::streamcodec.errors.ConversionWarning")
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"ome": True, "metadata": {"PhysicalSizeX": 2}, "extratags": FEI, **PER_CM}, (2, "um")),
        ({"ome": True, "extratags": FEI, **PER_CM}, (3, "nm")),
        ({"ome": True, **PER_CM}, (0.0005, "mm")),
        ({"extratags": GATAN, "resolution": (2, 2), **IMAGEJ}, (0.25, "nm")),
        ({"extratags": MICRO_MANAGER, **PER_CM}, (0.65, "um")),
        (
            {"extratags": [(34682, "s", 0, "[User]\r\nUser=a\r\n", True)], "resolution": (64, 64)},
            (None, None),
        ),
        ({"description": "Aperio Image Library|MPP = 0.499|", "metadata": None}, (0.499, "um")),
        ({"resolution": (2, 2), **IMAGEJ}, (0.5, "um")),
        ({"imagej": True, **PER_CM}, (0.0005, "mm")),
    ],
)
def test_the_most_trusted_statement_gives_the_pixel_size(tmp_path, options, expected):
    assert pixel_size(tmp_path / "a.tif", **options) == expected


def test_imagejs_unit_is_not_put_on_a_resolution_that_has_its_own(tmp_path):
    with pytest.warns(ConversionWarning, match="per cm"):
        assert pixel_size(tmp_path / "a.tif", **IMAGEJ, **PER_CM) == (0.5, "um")


@pytest.mark.parametrize("key", [np.s_[...], np.s_[..., 1:, 2:], np.s_[1:]])
@pytest.mark.parametrize(("axes", "letters"), [("HYX", "tyx"), ("TRYX", "ttyx"), ("ZEYX", "zcyx")])
def test_other_axes_are_not_z_and_come_back_as_they_were(tmp_path, axes, letters, key):
    array = noise((3, 5, 6, 7)[-len(axes) :])
    tifffile.imwrite(tmp_path / "a.ome.tif", array, metadata={"axes": axes}, photometric="minisblack")
    sbc.convert(tmp_path / "a.ome.tif", tmp_path / "a.sbc")
    sbc.convert(tmp_path / "a.sbc", tmp_path / "back.ome.tif", region=key)
    assert load(tmp_path / "a.sbc")[1].letters == letters
    with tifffile.TiffFile(tmp_path / "back.ome.tif") as back:
        assert back.series[0].axes == axes
        assert_same(back.asarray(), array[key])


def ome_set(folder, holder):
    """Three planes in three files, all but one of which only point to `holder`."""
    array, names = noise((3, 4, 5)), ["c.ome.tif", "a.ome.tif", "b.ome.tif"]
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0"><UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
        for z, name in enumerate(names)
    )
    whole = HEAD % holder + (
        '<Image ID="Image:0"><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="5" SizeY="4" SizeZ="3" '
        f'SizeC="1" SizeT="1" PhysicalSizeZ="2">{planes}</Pixels></Image></OME>'
    )
    (folder / holder).write_text(whole)
    for name, plane in zip(names, array, strict=True):
        text = whole if name == holder else HEAD % name + f'<BinaryOnly MetadataFile="{holder}"/></OME>'
        tifffile.imwrite(folder / name, plane, ome=False, metadata=None, description=text)
    return array


@pytest.mark.parametrize("holder", ["set.companion.ome", "b.ome.tif"])
def test_any_file_of_a_set_and_its_folder_give_the_whole_set(tmp_path, holder):
    array = ome_set(tmp_path, holder)
    for name in ("a.ome.tif", holder, ""):
        samples, metadata = load(tmp_path / name)
        assert_same(samples, array)
        assert metadata.axes[0].spacing == 2


def test_a_file_without_its_companion_says_that_it_is_a_part(tmp_path):
    array = ome_set(tmp_path, "set.companion.ome")
    (tmp_path / "set.companion.ome").unlink()
    with pytest.warns(ConversionWarning, match="only a part"):
        assert_same(load(tmp_path / "a.ome.tif")[0], array[1])


def test_a_set_that_lacks_a_file_is_refused(tmp_path):
    ome_set(tmp_path, "set.companion.ome")
    (tmp_path / "b.ome.tif").unlink()
    with pytest.raises(SbcError, match=r"b\.ome\.tif"):
        load(tmp_path / "a.ome.tif")


@pytest.mark.parametrize(
    ("compression", "arguments", "history"),
    [
        ("jpeg", {}, ("TIFF, JPEG",)),
        ("jpeg", {"lossless": True, "bitspersample": 8, "colorspace": "rgb", "outcolorspace": "rgb"}, ()),
        ("jpeg2000", {"reversible": False, "level": 30}, ("TIFF, JPEG 2000",)),
        ("jpeg2000", {"reversible": True}, ()),
        ("webp", {"lossless": False, "level": 50}, ("TIFF, WebP",)),
        ("webp", {"lossless": True}, ()),
    ],
)
def test_lossy_compression_enters_the_history(tmp_path, compression, arguments, history):
    array = noise((32, 32, 3), "u1")
    tifffile.imwrite(tmp_path / "a.tif", array, compression=compression, compressionargs=arguments)
    samples, metadata = load(tmp_path / "a.tif")
    assert (metadata.lossy_history, np.array_equal(samples, array)) == (history, not history)


def test_a_dicom_picture_that_is_white_at_its_lowest_stays_so(tmp_path):
    attrs = {"dicom": {"PhotometricInterpretation": "MONOCHROME1"}}
    sbc.write(tmp_path / "a.sbc", noise((4, 5)), attrs=attrs)
    sbc.convert(tmp_path / "a.sbc", tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE


def test_pages_that_lie_seconds_apart_are_not_z(tmp_path):
    stated = [(65005, "s", 0, "s", True), (65011, "d", 1, 2.5, True)]
    tifffile.imwrite(tmp_path / "a.tif", noise((2, 5, 6)), metadata=None, extratags=GATAN + stated)
    with pytest.warns(ConversionWarning, match="Gatan"):
        axis = load(tmp_path / "a.tif")[1].axes[0]
    assert (axis.letter, axis.spacing, axis.unit) == ("t", 2.5, "s")
