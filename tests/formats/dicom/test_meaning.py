"""What the samples of a frame stand for, and the warnings about what is not recorded."""

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid

import streamcodec as sbc
from streamcodec.errors import ConversionWarning
from tests.formats.dicom.made import item, save
from tests.formats.made import load, noise


def region(x, y, units=3):
    return item(
        RegionSpatialFormat=1 if units == 3 else 3,
        PhysicalUnitsXDirection=units,
        PhysicalUnitsYDirection=3,
        PhysicalDeltaX=x,
        PhysicalDeltaY=y,
    )


def mapping(slope, **more):
    return item(RealWorldValueSlope=slope, RealWorldValueIntercept=-500.0, **more)


def compressed(path, pixels, stream, syntax, **attributes):
    return save(path, pixels, syntax=syntax, PixelData=pydicom.encaps.encapsulate([stream]), **attributes)


def test_ultrasound_regions_of_one_scale_give_the_spacing(tmp_path):
    metadata = load(save(tmp_path / "a", 0, SequenceOfUltrasoundRegions=[region(0.02, 0.03)] * 2))[1]
    assert [(axis.spacing, axis.unit) for axis in metadata.axes] == [(0.3, "mm"), (0.2, "mm")]


def test_a_real_world_mapping_is_the_scaling_where_there_is_no_other(tmp_path):
    stated = mapping(0.25, MeasurementUnitsCodeSequence=[item(CodeValue="ms")])
    metadata = load(save(tmp_path / "a", 0, RealWorldValueMappingSequence=[stated]))[1]
    assert (metadata.slope, metadata.intercept, metadata.value_units) == (0.25, -500, "ms")


@pytest.mark.parametrize(
    ("stated", "warning"),
    [
        ({"RealWorldValueMappingSequence": [mapping(0.25)], "RescaleSlope": 2}, "slope 0.25, intercept -500"),
        ({"RealWorldValueMappingSequence": [item(RealWorldValueLUTData=[1.0, 2.0])]}, "a table"),
        ({"SequenceOfUltrasoundRegions": [region(0.02, 0.02), region(0.01, 0.01)]}, "differ in scale"),
        ({"SequenceOfUltrasoundRegions": [region(0.02, 0.02), region(0.01, 0.01, units=4)]}, "plots time"),
        ({"TotalPixelMatrixColumns": 8}, "tiles of one large picture"),
    ],
)
def test_what_is_not_recorded_is_named(tmp_path, stated, warning):
    with pytest.warns(ConversionWarning, match=warning):
        load(save(tmp_path / "a", 0, **stated))


@pytest.mark.parametrize(
    ("syntax", "order"), [(uid.ExplicitVRLittleEndian, "<"), (uid.ExplicitVRBigEndian, ">")]
)
def test_a_palette_is_read_in_the_files_byte_order(tmp_path, syntax, order):
    tables = {}
    for colour in ("Red", "Green", "Blue"):
        tables[f"{colour}PaletteColorLookupTableDescriptor"] = [256, 0, 16]
        tables[f"{colour}PaletteColorLookupTableData"] = (np.arange(256) << 8).astype(f"{order}u2").tobytes()
    save(
        tmp_path / "a",
        noise((2, 2), "uint8"),
        syntax=syntax,
        PhotometricInterpretation="PALETTE COLOR",
        **tables,
    )
    assert load(tmp_path / "a")[1].palette[200].tolist() == [200 << 8] * 3


def test_ybr_gives_a_warning_if_rgb_cannot_give_it_back(tmp_path):
    pixels = np.full((2, 2, 3), 128, np.uint8)
    assert (load(save(tmp_path / "a", pixels, PhotometricInterpretation="YBR_FULL"))[0] == 128).all()
    pixels[0, 0] = 0, 0, 0
    with pytest.warns(ConversionWarning, match="rounds and clips"):
        load(save(tmp_path / "a", pixels, PhotometricInterpretation="YBR_FULL"))


def test_lossless_jpeg_that_is_labelled_as_subsampled_becomes_rgb(tmp_path):
    ybr = np.full((8, 8, 3), (76, 85, 255), np.uint8)
    stream = imagecodecs.jpeg8_encode(ybr, lossless=True)
    compressed(tmp_path / "a", ybr, stream, uid.JPEGLosslessSV1, PhotometricInterpretation="YBR_FULL")
    dataset = pydicom.dcmread(tmp_path / "a")
    dataset.PhotometricInterpretation = "YBR_FULL_422"
    dataset.save_as(tmp_path / "a")
    assert load(tmp_path / "a")[0][0, 0].tolist() == [254, 0, 0]


def test_monochrome1_in_nifti_gives_a_warning(tmp_path):
    with pytest.warns(ConversionWarning, match="white at their lowest"):
        sbc.convert(save(tmp_path / "a", 0, PhotometricInterpretation="MONOCHROME1"), tmp_path / "a.nii")


def test_a_stated_lossy_past_is_recorded(tmp_path):
    stated = {
        "LossyImageCompressionMethod": ["ISO_10918_1", "ISO_15444_1"],
        "LossyImageCompressionRatio": [10, 2.5],
    }
    metadata = load(save(tmp_path / "a", 0, LossyImageCompression="01", **stated))[1]
    assert metadata.lossy_history == ("DICOM, JPEG, ratio 10", "DICOM, JPEG 2000, ratio 2.5")


@pytest.mark.parametrize(
    ("syntax", "encode", "is_lossy"),
    [
        (uid.JPEGBaseline8Bit, imagecodecs.jpeg8_encode, True),
        (uid.JPEGLSNearLossless, lambda pixels: imagecodecs.jpegls_encode(pixels, level=2), True),
        (uid.JPEGLSNearLossless, imagecodecs.jpegls_encode, False),
        (
            uid.JPEG2000,
            lambda pixels: imagecodecs.jpeg2k_encode(pixels, 40, codecformat="j2k", reversible=False),
            True,
        ),
        (
            uid.JPEG2000,
            lambda pixels: imagecodecs.jpeg2k_encode(pixels, codecformat="j2k", reversible=True),
            False,
        ),
    ],
)
def test_a_lossy_coding_is_recorded_though_the_header_does_not_say_so(tmp_path, syntax, encode, is_lossy):
    pixels = noise((16, 16), "uint8")
    metadata = load(compressed(tmp_path / "a", pixels, encode(pixels), syntax))[1]
    assert metadata.lossy_history == ((f"DICOM, {syntax.name}",) if is_lossy else ())


def test_pictures_with_different_palettes_are_not_stacked(tmp_path):
    for number in range(2):
        table = bytes([number]) * 512
        save(
            tmp_path / f"{number}",
            noise((2, 2), "uint8"),
            PhotometricInterpretation="PALETTE COLOR",
            RedPaletteColorLookupTableData=table,
        )
    with pytest.raises(ValueError, match="colour scales"):
        load(tmp_path)
