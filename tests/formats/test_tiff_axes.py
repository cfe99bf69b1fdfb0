"""What a TIFF file's axes are, how far apart their samples lie, and which files belong to it."""

import json
import struct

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


def scales_in(path):
    with pytest.warns(ConversionWarning, match="own tags"):
        return [(axis.letter, axis.spacing, axis.unit) for axis in load(path)[1].axes]


def record_tag(code, record):
    return code, "B", record.nbytes, record.tobytes(), False


def test_lsm_states_its_voxels_in_metres(tmp_path):
    record = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    stated = {
        "MagicNumber": 0x0400494C,
        "StructureSize": record.nbytes,
        "DimensionChannels": 1,
        "DimensionTime": 1,
    }
    for code, size, step in zip("ZYX", (3, 4, 5), (1.5e-6, 3e-7, 2e-7), strict=True):
        stated |= {f"Dimension{code}": size, f"VoxelSize{code}": step}
    for name, value in stated.items():
        record[name] = value
    with tifffile.TiffWriter(tmp_path / "a.lsm") as file:
        for plane in noise((3, 4, 5)):
            file.write(plane, metadata=None, extratags=[record_tag(34412, record)], **PER_CM)
            file.write(noise((2, 2), "uint8"), metadata=None, subfiletype=1)  # each plane has a thumbnail
    assert scales_in(tmp_path / "a.lsm") == [("z", 1.5, "um"), ("y", 0.3, "um"), ("x", 0.2, "um")]


def test_fluoview_states_a_step_and_a_unit_for_each_axis(tmp_path):
    record = np.zeros(1, tifffile.TIFF.MM_HEADER)
    record["Dimensions"][0][:3] = [
        (b"X", 5, 0, 0.2, b"\xb5m"),
        (b"Y", 4, 0, 0.3, b"um"),
        (b"T", 2, 0, 40, b"ms"),
    ]
    tags = [record_tag(34361, record), (34362, "d", 8, [0.0] * 8, False)]
    tifffile.imwrite(tmp_path / "a.tif", noise((2, 4, 5)), metadata=None, extratags=tags, **PER_CM)
    assert scales_in(tmp_path / "a.tif") == [("t", 40, "ms"), ("y", 0.3, "um"), ("x", 0.2, "um")]


@pytest.mark.parametrize(("state", "expected"), [("on", ("x", 0.32, "um")), ("off", ("x", None, None))])
def test_metaseries_has_a_spacing_only_if_calibrated(tmp_path, state, expected):
    stated = [("state", "bool", state), ("x", "float", 0.32), ("y", "float", 0.4), ("units", "string", "um")]
    entries = "".join(
        '<prop id="spatial-calibration-{}" type="{}" value="{}"/>'.format(*row) for row in stated
    )
    text = f"<MetaData><PlaneInfo>{entries}</PlaneInfo></MetaData>"
    tifffile.imwrite(
        tmp_path / "a.tif", noise((4, 5)), metadata=None, software="MetaSeries", description=text
    )
    assert scales_in(tmp_path / "a.tif")[-1] == expected


def scanimage(path, planes):
    """A file that states volumes of three slices, 5 um apart."""
    text = "SI.hChannels.channelSave = 1\n"
    for name, value in {"framesPerSlice": 1, "numSlices": 3, "stackZStepSize": 5}.items():
        text += f"SI.hStackManager.{name} = {value}\n"
    with tifffile.TiffWriter(path, bigtiff=True) as file:
        file.filehandle.write(struct.pack("<4I200s", 0x07030301, 3, len(text) + 1, 0, text.encode()))
        for plane in noise((planes, 4, 5)):
            file.write(plane, metadata=None, software=text)
    return path


def test_scanimage_states_the_step_of_a_volume(tmp_path):
    assert scales_in(scanimage(tmp_path / "a.tif", 3))[0] == ("z", 5, "um")


def test_scanimages_repeated_volumes_do_not_pass_for_one_deep_volume(tmp_path):
    with pytest.warns(ConversionWarning) as caught:
        assert load(scanimage(tmp_path / "a.tif", 6))[1].axes[0].spacing is None
    assert any("no single volume" in str(warning.message) for warning in caught)


def test_files_of_several_times_and_channels_are_not_slices(tmp_path):
    for name in ("t1_ch1", "t1_ch2", "t2_ch1", "t2_ch2"):
        tifffile.imwrite(tmp_path / f"{name}.tif", noise((4, 5)))
    with pytest.warns(ConversionWarning, match="several numbers vary"):
        assert load(tmp_path)[1].letters == "tyx"


def test_nifti_names_the_time_step_that_positions_displace(tmp_path):
    stated = {"axes": "TRYX", "TimeIncrement": 2.5}
    tifffile.imwrite(tmp_path / "a.ome.tif", noise((2, 2, 6, 5)), metadata=stated)
    with pytest.warns(ConversionWarning, match=r"along time \(2\.5 s\) is lost"):
        sbc.convert(tmp_path / "a.ome.tif", tmp_path / "a.nii")
