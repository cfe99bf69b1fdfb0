"""What scanners state in their own attributes."""

import struct

import numpy as np
import pytest
from pydicom import uid

from streamcodec.errors import ConversionWarning
from tests.formats.dicom.made import at, item, numbers_in, save
from tests.formats.made import assert_same, load

SLICES = np.arange(1, 25, dtype=np.uint16).reshape(3, 2, 4)
MOSAIC = np.block([[SLICES[0], SLICES[1]], [SLICES[2], 0 * SLICES[0]]])


def csa(**entries):
    data = b"SV10\4\3\2\1" + struct.pack("<ii", len(entries), 77)
    for name, values in entries.items():
        data += struct.pack("<64si4siii", name.encode(), len(values), b"FD", 4, len(values), 77)
        for text in (f"{value}\0".encode() for value in values):
            data += struct.pack("<4i", len(text), len(text), 77, len(text)) + text + bytes(-len(text) % 4)
    return 0x29, "SIEMENS CSA HEADER", {0x10: ("OB", data)}


def save_mosaic(path, pixels, private, **attributes):
    stated = {
        "ImageType": ["ORIGINAL", "PRIMARY", "MOSAIC"],
        "SpacingBetweenSlices": 3,
        "RepetitionTime": 2000,
    }
    return save(path, pixels, private, **at(0), **stated, **attributes)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_siemens_mosaic_is_cut_into_slices_that_lie_where_it_says(tmp_path, direction):
    header = csa(NumberOfImagesInMosaic=[3], SliceNormalVector=[0, 0, direction])
    for t in range(2):
        save_mosaic(tmp_path / f"{t}", MOSAIC * (t + 1), [header], AcquisitionNumber=t)
    array, metadata = load(tmp_path)
    assert_same(array, np.stack([SLICES, 2 * SLICES])[:, ::direction])
    assert metadata.position == (5 + 2, 6 + 1, 0 if direction > 0 else -6)
    assert [(axis.letter, axis.spacing) for axis in metadata.axes[:2]] == [("t", 2), ("z", 3)]


def test_a_mosaic_that_is_not_blank_beside_its_slices_gives_a_warning(tmp_path):
    save_mosaic(tmp_path / "a", MOSAIC, [csa(NumberOfImagesInMosaic=[2], SliceNormalVector=[0, 0, 1])])
    with pytest.warns(ConversionWarning, match="not blank"):
        load(tmp_path)


def test_mosaics_that_do_not_say_how_they_are_cut_are_pictures_in_time(tmp_path):
    for t in range(2):
        save_mosaic(tmp_path / f"{t}", MOSAIC, [], InstanceNumber=t)
    with pytest.warns(ConversionWarning, match="stays one picture"):
        array, metadata = load(tmp_path)
    assert (array.shape, metadata.letters, metadata.position) == ((2, 4, 8), "tyx", None)


def test_a_uih_mosaic_has_each_slices_position(tmp_path):
    slices = [item(ImagePositionPatient=[1, 2, 4 * z]) for z in range(3)]
    array, metadata = load(
        save(tmp_path / "a", MOSAIC, [(0x65, "Image Private Header", {0x51: ("SQ", slices)})], **at(0))
    )
    assert_same(array, SLICES)
    assert (metadata.position, metadata.axis("z").spacing) == ((1, 2, 0), 4)


def ge(x, y, z):
    gradient = {0xBB: ("DS", x), 0xBC: ("DS", y), 0xBD: ("DS", z)}
    return [(0x19, "GEMS_ACQU_01", gradient), (0x43, "GEMS_PARM_01", {0x39: ("IS", [10**9 + 700, 8, 0, 0])})]


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
@pytest.mark.parametrize(
    "stated",
    [
        {
            "private": [
                (0x19, "other", {0x0C: ("IS", 5)}),
                (0x19, "SIEMENS MR HEADER", {0x0C: ("IS", 700), 0x0E: ("FD", [0.6, 0.0, 0.8])}),
            ]
        },
        {"private": [csa(B_value=[700], DiffusionGradientDirection=[0.6, 0, 0.8])]},
        {"private": ge(-0.6, 0, 0.8), "InPlanePhaseEncodingDirection": "COL"},
        {"ImageComments": "b=700(0.000,-0.600,0.800)"},
        {"private": ge(0, -0.6, 0.8), "InPlanePhaseEncodingDirection": "ROW"},
        {"private": [(0x65, "Image Private Header", {0x09: ("FD", 700.0), 0x37: ("FD", [0.6, 0.0, 0.8])})]},
        {
            "MRDiffusionSequence": [
                item(
                    DiffusionBValue=700,
                    DiffusionBMatrixSequence=[
                        item(DiffusionBValueXX=252, DiffusionBValueXZ=336, DiffusionBValueZZ=448)
                    ],
                )
            ]
        },
    ],
    ids=["siemens", "csa", "ge", "canon", "ge turned", "uih", "matrix"],
)
def test_each_vendors_gradient_is_in_the_patients_coordinates(tmp_path, stated, syntax):
    technical = load(save(tmp_path / "a", 0, syntax=syntax, **at(0), **stated))[1].extra["dicom"]
    assert technical["DiffusionBValue"] == 700
    assert technical["DiffusionGradientOrientation"] == pytest.approx([0.6, 0, 0.8])


def test_philips_volumes_that_repeat_a_gradient_follow_its_own_numbers(tmp_path):
    for z, numbers in enumerate([(1, 2, 3), (6, 4, 5)]):
        for volume, (b_value, number) in enumerate(zip((0, 1000, 0), numbers, strict=True)):
            private = [(0x2005, "Philips MR Imaging DD 006", {0x96: ("IS", volume + 1)})]
            save(
                tmp_path / f"{number}",
                volume,
                private,
                InstanceNumber=number,
                DiffusionBValue=b_value,
                **at(z),
            )
    numbers, metadata = numbers_in(tmp_path)
    assert (numbers, metadata.axes[0].coordinates) == ([[0, 0], [1, 1], [2, 2]], (0, 1000, 0))


def test_ge_diffusion_volumes_are_in_the_order_in_which_they_were_taken(tmp_path):
    for number in range(4):
        gradient = ge(1, 0, 0) if number < 2 else ge(-1, 0, 0)
        save(
            tmp_path / f"{number}",
            number,
            gradient,
            Manufacturer="GE MEDICAL SYSTEMS",
            InstanceNumber=number,
            **at(number % 2),
        )
    assert numbers_in(tmp_path)[0] == [[0, 1], [2, 3]]


def test_a_short_ge_gradient_stands_for_a_lower_b_value(tmp_path):
    technical = load(save(tmp_path / "a", 0, ge(0, 0, 0.5), **at(0)))[1].extra["dicom"]
    assert (technical["DiffusionBValue"], technical["DiffusionGradientOrientation"]) == (175, [0, 0, 1])


def test_ges_pause_after_each_volume_is_part_of_the_time_step(tmp_path):
    pause = [(0x43, "GEMS_PARM_01", {0x7C: ("FL", 0.033)})]
    for t in range(2):
        save(
            tmp_path / f"{t}", t, pause, InstanceNumber=t, RepetitionTime=2000, ScanningSequence="EP", **at(0)
        )
    assert load(tmp_path)[1].axes[0].spacing == 2.033
