"""Frames are placed by what they say of themselves."""

import tempfile
from pathlib import Path

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from streamcodec.errors import ConversionWarning
from tests.formats.dicom.made import AXIAL, at, item, numbers_in, save, save_enhanced

KINDS = [["ORIGINAL", "PRIMARY", kind] for kind in "MPR"]
DIFFUSION = [(0, [0.0, 0.0, 0.0]), (1000, [1.0, 0.0, 0.0]), (1000, [0.0, 1.0, 0.0])]


def diffusion(index, is_enhanced=False):
    b_value, gradient = DIFFUSION[index]
    stated = {"DiffusionGradientOrientation": gradient}
    if is_enhanced:
        stated = {"DiffusionGradientDirectionSequence": [item(**stated)]}
    return {"DiffusionBValue": b_value, **stated}


# What index i along a dimension states, in a file of one frame and in an enhanced file. Slowest first.
OUTER = [
    (lambda i: {"ImageType": KINDS[i]}, lambda i: {"FrameType": KINDS[i]}),
    (lambda i: {"EchoTime": 5 + 45 * i, "EchoNumbers": i + 1}, lambda i: {"EffectiveEchoTime": 5 + 45 * i}),
    (lambda i: {"FlipAngle": 5 + 10 * i},) * 2,
    (lambda i: {"TemporalPositionIdentifier": 9 + i}, lambda i: {"TemporalPositionIndex": 9 + i}),
]
INNER = [
    (diffusion, lambda i: diffusion(i, is_enhanced=True)),
    (lambda i: {"TriggerTime": 60 * i}, lambda i: {"NominalCardiacTriggerDelayTime": 60 * i}),
    (lambda i: {"AcquisitionNumber": 9 + i}, lambda i: {"FrameAcquisitionNumber": 9 + i}),
    (lambda i: {"AcquisitionTime": f"1{i}0000"}, lambda i: {"FrameAcquisitionDateTime": f"2020010{i + 1}12"}),
]


@st.composite
def series(draw):
    outer = sorted(draw(st.sets(st.integers(0, len(OUTER) - 1), max_size=2)))
    dimensions = [*(OUTER[index] for index in outer), draw(st.sampled_from(INNER))]
    shape = [*(draw(st.integers(2, 3)) for _ in dimensions), draw(st.integers(1, 2))]
    order = st.permutations(range(np.prod(shape)))
    return dimensions, shape, draw(order), draw(order), draw(st.sampled_from([0, 1, 2]))


@given(series())
def test_names_frame_order_and_instance_numbers_do_not_change_the_array(drawn):
    dimensions, shape, order, instance_numbers, enhanced_files = drawn
    frames = []
    for number in order:
        *indices, z = map(int, np.unravel_index(number, shape))
        stated = at(3 * z)
        for forms, index in zip(dimensions, indices, strict=True):
            stated |= forms[enhanced_files > 0](index)
        frames.append((number, stated))
    with tempfile.TemporaryDirectory() as name:
        for part in range(enhanced_files):
            save_enhanced(
                Path(name, f"{part}"), frames[part::enhanced_files], InstanceNumber=instance_numbers[part]
            )
        for index, (number, stated) in enumerate([] if enhanced_files else frames):
            save(Path(name, f"{index}"), number, InstanceNumber=instance_numbers[index], **stated)
        assert numbers_in(name)[0] == np.arange(len(order)).reshape(shape).squeeze().tolist()


def volumes(folder, stated, slices=2, **common):
    """Volume v has the number 10 v + z in slice z. Instance numbers run against that."""
    for v, own in enumerate(stated):
        for z in range(slices):
            save(folder / f"{v}{z}", 10 * v + z, **{"InstanceNumber": 99 - v, **at(z), **common, **own})
    return folder


def test_each_dimension_keeps_its_values(tmp_path):
    stated = [{"ImageType": kind, "EchoTime": echo} for kind in KINDS[:2] for echo in (4.5, 9)]
    numbers, metadata = numbers_in(volumes(tmp_path, stated))
    assert numbers == [[[0, 1], [10, 11]], [[20, 21], [30, 31]]]
    assert metadata.letters == "ctzyx"
    assert [(a.name, a.coordinates) for a in metadata.axes[:2]] == [
        ("ImageType", ("M", "P")),
        ("EchoTime", (4.5, 9)),
    ]


def test_kinds_that_make_no_axis_are_offered_one_by_one(tmp_path):
    volumes(tmp_path, [{"ImageType": KINDS[v // 2], "AcquisitionNumber": v} for v in range(3)])
    for series in (None, "1"):
        with pytest.raises(ValueError, match=r"(?s)kinds of picture.*1\.1 .*PRIMARY.M.*1\.2 .*PRIMARY.P"):
            numbers_in(tmp_path, series=series)
    assert numbers_in(tmp_path, series="1.1")[0] == [[0, 1], [10, 11]]
    assert numbers_in(tmp_path, series="1.2")[0] == [20, 21]


@pytest.mark.parametrize(
    "stated", [lambda z: {"ImageType": KINDS[z]}, diffusion, lambda z: {"EchoTime": z + 1}]
)
def test_slices_of_different_contrast_never_make_one_volume(tmp_path, stated):
    for z in range(2):
        save(tmp_path / f"{z}", z, **at(z), **stated(z))
    with pytest.raises(ValueError, match=r"--series 1\.2"):
        numbers_in(tmp_path)


def test_overlapping_acquisitions_are_offered_one_by_one(tmp_path):
    for number, (acquisition, z) in enumerate([(1, 0), (1, 2), (1, 4), (2, 4), (2, 6)]):
        save(tmp_path / f"{number}", number, AcquisitionNumber=acquisition, InstanceNumber=number, **at(z))
    with pytest.raises(sbc.SbcError, match=r"--series 1\.2 .*AcquisitionNumber 2"):
        numbers_in(tmp_path)
    found = [numbers_in(tmp_path, series=name)[0] for name in ("1.1", "1.2", "1.all")]
    assert found == [[0, 1, 2], [3, 4], [0, 1, 2, 3, 4]]


def test_a_dimension_that_only_the_file_declares_orders_its_frames(tmp_path):
    pointers = [item(DimensionIndexPointer=tag) for tag in (0x00209057, 0x00291001)]
    frames = [
        (10 * v + z, {"DimensionIndexValues": [z + 1, v + 1], **at(z)})
        for v, z in [(1, 0), (0, 0), (0, 1), (1, 1)]
    ]
    numbers, metadata = numbers_in(save_enhanced(tmp_path / "a", frames, DimensionIndexSequence=pointers))
    assert (numbers, metadata.axes[0].coordinates) == ([[0, 1], [10, 11]], (1, 2))


def test_a_file_of_one_volume_keeps_its_direction_and_its_geometry(tmp_path):
    numbers, metadata = numbers_in(save_enhanced(tmp_path / "a", [(z, at(z)) for z in (2, 1, 0)]))
    assert numbers == [2, 1, 0]
    assert list(metadata.affine() @ [0, 0, 2, 1]) == [5, 6, 0, 1]


@pytest.mark.parametrize(
    ("times", "sequence", "spacing", "coordinates"),
    [
        (["235957.51", "235959.99", "000002.5"], "EP", 2.5, None),
        (["120000"] * 3, "EP", 2.5, None),
        (["120000"] * 3, "GR", None, None),
        (["120000", "120010", "120130"], "GR", None, (0, 10, 90)),
    ],
)
def test_the_time_axis_has_the_stated_times(tmp_path, times, sequence, spacing, coordinates):
    stated = [
        {
            "TemporalPositionIdentifier": t + 1,
            "AcquisitionTime": time,
            "AcquisitionDate": f"2020010{1 + (time < '1')}",
        }
        for t, time in enumerate(times)
    ]
    axis = numbers_in(volumes(tmp_path, stated, RepetitionTime=2500, ScanningSequence=sequence))[1].axes[0]
    assert (axis.spacing, axis.coordinates) == (spacing, coordinates)
    assert axis.unit == ("s" if spacing or coordinates else None)


def test_gated_spect_has_a_volume_for_each_time_slot(tmp_path):
    slices, slots = np.divmod([3, 0, 5, 2, 1, 4], 2)
    save(
        tmp_path / "a",
        (10 * slots + slices).tolist(),
        ImageType=["ORIGINAL", "PRIMARY", "RECON GATED TOMO"],
        FrameIncrementPointer=[0x00540070, 0x00540080],
        TimeSlotVector=(slots + 1).tolist(),
        SliceVector=(slices + 1).tolist(),
        SpacingBetweenSlices=4,
        DetectorInformationSequence=[item(ImagePositionPatient=[0, 0, 0], ImageOrientationPatient=AXIAL)],
    )
    numbers, metadata = numbers_in(tmp_path / "a")
    assert (numbers, metadata.letters, metadata.axis("z").spacing) == ([[0, 1, 2], [10, 11, 12]], "tzyx", 4)


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({}, ("z", 0.3, None)),
        ({"FrameTime": 40}, ("t", 40, None)),
        ({"FrameTimeVector": [0, 40, 70], "FrameIncrementPointer": 0x00181065}, ("t", None, (0, 40, 110))),
    ],
)
def test_frames_with_one_position_are_slices_unless_they_have_times(tmp_path, stated, expected):
    axis = numbers_in(save(tmp_path / "a", [0, 1, 2], SliceThickness=0.3, **at(0), **stated))[1].axes[0]
    assert (axis.letter, axis.spacing, axis.coordinates) == expected


@pytest.mark.parametrize(("modality", "pixels"), [("US", [[1, 2], [3, 4]]), ("MG", [1, 2])])
def test_separate_clips_and_views_are_offered_one_by_one(tmp_path, modality, pixels):
    for number, own in enumerate(pixels):
        save(tmp_path / f"{number}", own, Modality=modality, InstanceNumber=number, FrameTime=20 + number)
    with pytest.raises(ValueError, match=r"(?s)separate pictures.*1\.1.*1\.2.*1\.all"):
        numbers_in(tmp_path)
    assert numbers_in(tmp_path, series="1.2")[0] == pixels[1]


def test_a_segmentation_gets_its_empty_frames_back(tmp_path):
    places = [(3, 12), (1, 16), (1, 10), (1, 12)]
    frames = [(z, {"ReferencedSegmentNumber": segment, **at(z)}) for segment, z in places]
    numbers, metadata = numbers_in(save_enhanced(tmp_path / "a", frames, Modality="SEG"))
    assert numbers == [[10, 12, 0, 16], [0, 12, 0, 0]]
    assert (metadata.letters, metadata.axes[0].coordinates) == ("czyx", (1, 3))
    assert (metadata.position, metadata.axis("z").spacing) == ((5, 6, 10), 2)


def test_volumes_that_are_shifted_sideways_give_a_warning(tmp_path):
    for t in range(2):
        save(tmp_path / f"{t}", t, AcquisitionNumber=t, **at(0) | {"ImagePositionPatient": [7 * t, 0, 0]})
    with pytest.warns(ConversionWarning, match="shifted against each other by up to 7 mm"):
        numbers_in(tmp_path)


def test_gradients_follow_a_region_into_fsls_files(tmp_path):
    (tmp_path / "in").mkdir()
    sbc.convert(volumes(tmp_path / "in", map(diffusion, range(3))), tmp_path / "a.sbc")
    sbc.convert(tmp_path / "a.sbc", tmp_path / "a.nii.gz", region=np.s_[::-1])
    assert nibabel.load(tmp_path / "a.nii.gz").get_fdata()[0, 0, 0].tolist() == [20, 10, 0]
    assert (tmp_path / "a.bval").read_text() == "1000 1000 0\n"
    assert (tmp_path / "a.bvec").read_text() == "0 -1 0\n1 0 0\n0 0 0\n"  # FSL reverses x in this grid


def test_a_trace_image_in_a_diffusion_nifti_gives_a_warning(tmp_path):
    (tmp_path / "in").mkdir()
    trace = diffusion(2) | {"DiffusionDirectionality": "ISOTROPIC"}
    with pytest.warns(ConversionWarning, match="index 2.*no direction"):
        sbc.convert(volumes(tmp_path / "in", [diffusion(0), diffusion(1), trace]), tmp_path / "a.nii")


def test_a_missing_time_point_gives_a_warning_and_no_even_step(tmp_path):
    stated = [{"TemporalPositionIdentifier": number} for number in (1, 2, 4)]
    with pytest.warns(ConversionWarning, match="files may be missing"):
        axis = numbers_in(volumes(tmp_path, stated, RepetitionTime=2500, ScanningSequence="EP"))[1].axes[0]
    assert (axis.spacing, axis.auxiliary) == (None, {"TemporalPositionIdentifier": (1, 2, 4)})


def test_single_pictures_with_a_frame_time_make_a_loop(tmp_path):
    for number in range(2):
        save(tmp_path / f"{number}", number, InstanceNumber=number, FrameTime=40)
    axis = numbers_in(tmp_path)[1].axes[0]
    assert (axis.letter, axis.spacing, axis.unit) == ("t", 40, "ms")


def test_slices_that_differ_in_a_remark_stay_one_volume(tmp_path):
    for z, remarks in enumerate([[], ["ADD"]]):
        save(tmp_path / f"{z}", z, ImageType=["ORIGINAL", "PRIMARY", "AXIAL", *remarks], **at(z))
    numbers, metadata = numbers_in(tmp_path)
    assert numbers == [0, 1]
    assert metadata.axes[0].auxiliary["ImageType"][1].endswith("ADD")


@pytest.mark.parametrize(
    ("name", "values"), [("RepetitionTime", (100, 900)), ("ConvolutionKernel", ("B30", "B70"))]
)
def test_a_trait_keeps_volumes_apart_though_the_instance_numbers_are_jumbled(tmp_path, name, values):
    for number, (v, z) in enumerate([(0, 0), (1, 0), (1, 1), (0, 1)]):
        save(tmp_path / f"{number}", 10 * v + z, InstanceNumber=number, **{name: values[v]}, **at(z))
    numbers, metadata = numbers_in(tmp_path)
    assert (numbers, metadata.axes[0].auxiliary) == ([[0, 1], [10, 11]], {name: values})


def test_a_repetition_time_that_follows_the_pulse_does_not_reorder_time(tmp_path):
    stated = [{"AcquisitionNumber": v, "RepetitionTime": time} for v, time in enumerate((900, 800))]
    assert numbers_in(volumes(tmp_path, stated))[0] == [[0, 1], [10, 11]]


def test_pets_image_index_goes_before_the_instance_number(tmp_path):
    for number, index in enumerate([0, 2, 3, 1]):
        save(tmp_path / f"{number}", index, InstanceNumber=number, ImageIndex=index + 1, **at(index % 2))
    assert numbers_in(tmp_path)[0] == [[0, 1], [2, 3]]


def test_times_without_a_date_run_past_midnight(tmp_path):
    stated = [{"AcquisitionTime": time} for time in ("235958", "000000", "000005")]
    numbers, metadata = numbers_in(volumes(tmp_path, stated))
    assert (numbers, metadata.axes[0].coordinates) == ([[0, 1], [10, 11], [20, 21]], (0, 2, 7))


def two_scans(folder, first, second):
    for acquisition, heights in enumerate([first, second]):
        for z in heights:
            save(folder / f"{z}", z, AcquisitionNumber=acquisition, **at(z))
    return folder


def test_acquisitions_that_overlap_between_each_others_slices_are_offered_one_by_one(tmp_path):
    with pytest.raises(sbc.SbcError, match=r"--series 1\.2 .*AcquisitionNumber 1"):
        numbers_in(two_scans(tmp_path, (0, 2, 4), (3, 5, 7)))
    assert [numbers_in(tmp_path, series=name)[0] for name in ("1.1", "1.2")] == [[0, 2, 4], [3, 5, 7]]


def test_acquisitions_that_interleave_evenly_are_one_volume(tmp_path):
    assert numbers_in(two_scans(tmp_path, (0, 2, 4), (1, 3, 5)))[0] == [0, 1, 2, 3, 4, 5]


def test_a_projection_is_no_slice_of_its_volume(tmp_path):
    for z, remarks in enumerate([[], [], ["MIP"]]):
        save(tmp_path / f"{z}", z, ImageType=["DERIVED", "PRIMARY", "AXIAL", *remarks], **at(z))
    assert numbers_in(tmp_path, series="1.1")[0] == [0, 1]


def test_a_vector_that_is_not_read_is_named(tmp_path):
    save(tmp_path / "a", [0, 1], FramePrimaryAngleVector=[20, 10], FrameIncrementPointer=0x00182003)
    with pytest.warns(ConversionWarning, match="FramePrimaryAngleVector"):
        assert numbers_in(tmp_path)[0] == [0, 1]


def test_a_trait_that_the_file_declares_as_a_dimension_gets_an_axis(tmp_path):
    pointers = [item(DimensionIndexPointer=0x00180080)]
    frames = [
        (
            10 * v + t,
            {
                "DimensionIndexValues": v + 1,
                "RepetitionTime": 90 + v,
                "TemporalPositionIndex": t + 1,
                **at(0),
            },
        )
        for t, v in np.ndindex(2, 2)
    ]
    numbers, metadata = numbers_in(save_enhanced(tmp_path / "a", frames, DimensionIndexSequence=pointers))
    assert (numbers, metadata.axes[0].auxiliary) == ([[0, 1], [10, 11]], {"RepetitionTime": (90, 91)})


def test_a_spacing_of_zeros_does_not_hide_one_that_is_stated(tmp_path):
    save(tmp_path / "a", 1, PixelSpacing=[0, 0], ImagerPixelSpacing=[0.1, 0.2])
    assert [axis.spacing for axis in numbers_in(tmp_path)[1].axes] == [0.1, 0.2]
