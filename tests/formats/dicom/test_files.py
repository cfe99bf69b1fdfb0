import gzip
import json
import shutil

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

import streamcodec as sbc
from streamcodec.conversion.convert import convert
from streamcodec.errors import ConversionWarning
from tests.formats.made import TURN, assert_same, corners_in_itk, dicom_series, dicom_slice, load, noise

VOLUME = noise((12, 6, 7), "int16") // 16
NORMAL = TURN[:, 2]


def test_shuffled_names_and_stray_files_do_not_change_the_order(tmp_path):
    (tmp_path / "disc").mkdir()
    folder = dicom_series(tmp_path / "disc" / "scan", VOLUME)
    for name in (".DS_Store", "Thumbs.db", "._S1I0", "README.txt", "empty"):
        (folder / name).write_bytes(b"" if name == "empty" else b"stray")
    (folder / "preview.png").write_bytes(imagecodecs.png_encode(noise((4, 4), "uint8")))
    shutil.copy(folder / "S1I3", folder / "S1I3 (copy)")
    assert_same(load(folder)[0], VOLUME)
    (folder / "notes.dcm").write_text("stray")
    with pytest.warns(ConversionWarning, match=r"notes\.dcm is left out"):
        assert_same(load(tmp_path / "disc")[0], VOLUME)


def test_objects_without_pictures_are_named_as_left_out(tmp_path):
    dicom_series(tmp_path, VOLUME)
    report = dicom_slice(VOLUME[0], (0, 0, 0), SOPClassUID=uid.BasicTextSRStorage)
    del report.PixelData
    report.save_as(tmp_path / "report", enforce_file_format=True)
    with pytest.warns(ConversionWarning, match=r"left out: report \(Basic Text SR\)"):
        assert_same(load(tmp_path)[0], VOLUME)


@pytest.mark.parametrize("step", [2 * NORMAL, 2 * NORMAL + 0.6 * TURN[:, 1]], ids=["straight", "tilted"])
def test_nifti_gets_each_voxel_where_simpleitk_has_it(tmp_path, step):
    scaling = {"RescaleSlope": 2, "RescaleIntercept": -1024}
    folder = dicom_series(tmp_path / "scan", VOLUME, step, each=lambda _: scaling)
    convert(folder, tmp_path / "a.sbc")
    convert(tmp_path / "a.sbc", tmp_path / "a.nii.gz")
    expected = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))
    found = sitk.ReadImage(tmp_path / "a.nii.gz")
    np.testing.assert_allclose(corners_in_itk(found), corners_in_itk(expected), atol=1e-3)
    np.testing.assert_array_equal(sitk.GetArrayFromImage(found), sitk.GetArrayFromImage(expected))
    last_slice = nibabel.load(tmp_path / "a.nii.gz").affine @ [0, 0, 11, 1]
    np.testing.assert_allclose(last_slice[:3] * [-1, -1, 1], [11, -22, 33] + 11 * step, atol=1e-3)


@pytest.mark.parametrize("suffix", ["nii", "nrrd"])
def test_one_slice_keeps_its_place(tmp_path, suffix):
    folder = dicom_series(tmp_path / "scan", VOLUME)
    convert(folder, tmp_path / f"a.{suffix}", region=3)
    expected = [11, -22, 33] + TURN @ [6 * 0.5, 5 * 0.75, 3 * 2]
    if suffix == "nii":
        found = (nibabel.load(tmp_path / "a.nii").affine @ [6, 5, 0, 1])[:3] * [-1, -1, 1]
    else:
        found = sitk.ReadImage(tmp_path / "a.nrrd").TransformIndexToPhysicalPoint((6, 5, 0))
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_several_series_and_orientations_are_listed_and_each_can_be_chosen(tmp_path):
    dicom_series(tmp_path, VOLUME, series=2)
    dicom_series(tmp_path, VOLUME[:3], series=5)
    scout = dicom_slice(VOLUME[9], (0, 0, 0), 5, ImageOrientationPatient=[1, 0, 0, 0, 0, 1], InstanceNumber=9)
    scout.save_as(tmp_path / "scout", enforce_file_format=True)
    with pytest.raises(
        ValueError, match=r"(?s)2 series.*--series 2 .*12 of 6x7.*--series 5\.1.*--series 5\.2"
    ):
        load(tmp_path)
    for series, expected in [(2, VOLUME), ("1.2.3.2", VOLUME), ("5.1", VOLUME[:3]), ("5.2", VOLUME[9])]:
        assert_same(load(tmp_path, series=series)[0], expected)


def test_a_gap_and_each_slices_slope_are_recorded(tmp_path):
    folder = dicom_series(
        tmp_path / "scan", VOLUME[:4], each=lambda i: {"RescaleSlope": i + 1, "RescaleIntercept": 0}
    )
    next(path for path in folder.iterdir() if pydicom.dcmread(path).RescaleSlope == 3).unlink()
    with pytest.warns(ConversionWarning, match="2 to 4 mm apart"):
        attrs = load(folder)[1].to_attrs()
    assert attrs["slope"] == [1, 2, 4]
    assert attrs["coordinates"][0] == pytest.approx([0, 2, 6], abs=1e-4)


def test_repeated_positions_make_a_time_axis_and_must_be_complete(tmp_path):
    for index, pixels in enumerate(VOLUME):
        dataset = dicom_slice(pixels, index % 4 * NORMAL, InstanceNumber=index)
        dataset.save_as(tmp_path / f"{index * 5 % 12}.dcm", enforce_file_format=True)
    array, metadata = load(tmp_path)
    assert_same(array, VOLUME.reshape(3, 4, 6, 7))
    assert metadata.letters == "tzyx"
    (tmp_path / "7.dcm").unlink()
    with pytest.raises(sbc.SbcError, match="files are missing"):
        load(tmp_path)


@pytest.mark.parametrize("length", [140, 180, 400, -1])
def test_a_cut_file_in_a_series_is_named_and_not_skipped(tmp_path, length):
    folder = dicom_series(tmp_path / "scan", noise((3, 64, 64), "int16"))
    (folder / "S1I1").write_bytes((folder / "S1I1").read_bytes()[:length])
    with pytest.raises(sbc.SbcError, match="S1I1"):
        load(folder)


def test_patient_details_stay_out_unless_asked_for(tmp_path):
    folder = dicom_series(
        tmp_path / "scan", VOLUME[:2], each=lambda _: {"SeriesDescription": "Secret's knee"}
    )
    convert(folder, tmp_path / "plain.sbc")
    convert(folder, tmp_path / "whole.sbc", patient_details=True)
    with sbc.open(tmp_path / "plain.sbc") as file:
        assert not file.blobs
        assert not any(text in json.dumps(file.attrs).lower() for text in ("secret", "1999", "1.2.3"))
    with sbc.open(tmp_path / "whole.sbc") as file:
        headers = json.loads(gzip.decompress(file.blobs["dicom.headers.json.gz"]))
    assert [pydicom.Dataset.from_json(header).PatientID for header in headers] == ["SECRET42"] * 2


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (
            uid.JPEGLosslessSV1,
            lambda pixels: imagecodecs.jpeg8_encode(pixels, lossless=True, bitspersample=12),
        ),
    ],
)
def test_compressed_signed_samples_of_12_bits_keep_their_sign(tmp_path, syntax, encode):
    dataset = dicom_slice(VOLUME[:2], (0, 0, 0), BitsStored=12, HighBit=11)
    dataset.PixelData = pydicom.encaps.encapsulate([encode(frame.view("u2") & 0xFFF) for frame in VOLUME[:2]])
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    assert_same(load(tmp_path / "a.dcm")[0], VOLUME[:2])


@pytest.mark.parametrize("syntax", [uid.RLELossless, uid.DeflatedExplicitVRLittleEndian, None])
def test_frames_read_alike_in_each_transfer_syntax_and_with_no_preamble(tmp_path, syntax):
    dataset = dicom_slice(array := noise((3, 40, 40), "uint16"), (0, 0, 0))
    if syntax == uid.RLELossless:
        dataset.compress(syntax)
    elif syntax:
        dataset.file_meta.TransferSyntaxUID = syntax
    else:
        del dataset.file_meta
    dataset.save_as(tmp_path / "a", implicit_vr=syntax is None, enforce_file_format=syntax is not None)
    assert_same(load(tmp_path / "a")[0], array)


@pytest.mark.parametrize("scans", [".", "ct"])
@pytest.mark.parametrize("other", ["cells.npy", "head.nii", "derived/head.nii", "head.zarr"])
def test_other_images_beside_a_series_are_not_left_out_in_silence(tmp_path, scans, other):
    dicom_series(tmp_path / scans, VOLUME)
    np.save(tmp_path / "made.npy", VOLUME)
    (tmp_path / "derived").mkdir()
    convert(tmp_path / "made.npy", tmp_path / other)
    (tmp_path / "made.npy").unlink()
    with pytest.warns(ConversionWarning, match=rf"only the DICOM series .*{other[-8:]} left out; an \.sbz"):
        assert_same(load(tmp_path)[0], VOLUME)


@pytest.mark.filterwarnings("error::streamcodec.errors.ConversionWarning")
def test_a_disc_is_its_scan_and_not_the_logo_on_top(tmp_path):
    dicom_series(tmp_path / "IMAGES", VOLUME)
    (tmp_path / "logo.png").write_bytes(imagecodecs.png_encode(noise((4, 4), "uint8")))
    (tmp_path / "DICOMDIR").write_bytes(bytes(128) + b"DICM")
    assert_same(load(tmp_path)[0], VOLUME)
    assert_same(load(tmp_path / "DICOMDIR")[0], VOLUME)


def test_one_dicom_file_among_many_pictures_is_the_stray(tmp_path):
    dicom_series(tmp_path, VOLUME[:1])
    for index, pixels in enumerate(pictures := noise((5, 6, 7), "uint8")):
        (tmp_path / f"{index}.png").write_bytes(imagecodecs.png_encode(pixels))
    with pytest.warns(ConversionWarning, match="DICOM files left out"):
        assert_same(load(tmp_path)[0], pictures)


def item(**attributes):
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return [dataset]


@pytest.mark.parametrize("bits", [1, 8])
def test_a_segmentation_without_its_empty_frames_keeps_the_order_of_its_file(tmp_path, bits):
    masks = noise((3, 5, 7), "bool").astype(np.uint8)
    dataset = dicom_slice(masks, (0, 0, 0))
    dataset.PerFrameFunctionalGroupsSequence = [
        item(PlanePositionSequence=item(ImagePositionPatient=[0, 0, z]))[0] for z in (0, 1, 0)
    ]
    if bits == 1:  # a frame then starts within a byte
        dataset.update({"BitsAllocated": 1, "BitsStored": 1, "HighBit": 0})
        dataset.PixelData = pydicom.pixels.pack_bits(masks)
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    with pytest.warns(ConversionWarning, match="fill no grid"):
        assert_same(load(tmp_path / "a.dcm")[0], masks)


@pytest.mark.parametrize("step", [2.5, -2.5])
def test_spect_has_its_geometry_with_the_detector(tmp_path, step):
    dataset = dicom_slice(VOLUME, (0, 0, 0), Modality="NM", SpacingBetweenSlices=step)
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "RECON TOMO", "EMISSION"]
    dataset.DetectorInformationSequence = item(
        ImagePositionPatient=[1, 2, 3], ImageOrientationPatient=[1, 0, 0, 0, 1, 0]
    )
    del dataset.ImagePositionPatient, dataset.ImageOrientationPatient
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    array, metadata = load(tmp_path / "a.dcm")
    assert_same(array, VOLUME)
    np.testing.assert_allclose(metadata.affine() @ [0, 0, 2, 1], [1, 2, 3 + 2 * step, 1])


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.JPEGLosslessSV1, lambda pixels: imagecodecs.jpeg8_encode(pixels, lossless=True)),
    ],
)
def test_luminance_and_chrominance_become_rgb_however_they_are_compressed(tmp_path, syntax, encode):
    dataset = dicom_slice(VOLUME[0], (0, 0, 0))
    dataset.set_pixel_data(pixels := noise((16, 17, 3), "uint8") // 4 + 96, "YBR_FULL", 8)
    expected = dataset.pixel_array
    dataset.PixelData = pydicom.encaps.encapsulate([encode(pixels)])
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    array, metadata = load(tmp_path / "a.dcm")
    assert_same(array, expected)
    assert metadata.extra["dicom"]["PhotometricInterpretation"] == "RGB"


def time_series(folder, each):
    """Three time points at four positions, under shuffled names."""
    for index, pixels in enumerate(VOLUME):
        time, place = divmod(index, 4)
        dataset = dicom_slice(pixels, place * NORMAL, InstanceNumber=place, **each(time, place))
        dataset.save_as(folder / f"{index * 5 % 12:02}.dcm", enforce_file_format=True)
    return folder


@pytest.mark.parametrize("keyword", ["TriggerTime", "AcquisitionTime", "EchoTime", "DiffusionBValue"])
def test_time_points_are_in_order_where_instance_numbers_start_again(tmp_path, keyword):
    values = ["095959", "100000.5", "100001"] if keyword == "AcquisitionTime" else [5, 40, 100]
    array, metadata = load(time_series(tmp_path, lambda time, _: {keyword: values[time]}))
    assert_same(array, VOLUME.reshape(3, 4, 6, 7))
    if keyword == "EchoTime":
        assert (metadata.axes[0].name, metadata.axes[0].coordinates) == ("EchoTime", (5, 40, 100))
        assert "EchoTime" not in metadata.extra["dicom"]


def test_time_points_that_nothing_orders_give_a_warning(tmp_path):
    with pytest.warns(ConversionWarning, match="their names give the order in time"):
        load(time_series(tmp_path, lambda *_: {}))


def test_positions_that_each_lack_another_time_point_are_refused(tmp_path):
    time_series(tmp_path, lambda time, place: {"TemporalPositionIdentifier": time + (time >= place)})
    with pytest.raises(sbc.SbcError, match="other time points"):
        load(tmp_path)
