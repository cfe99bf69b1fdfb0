import h5py
import numpy as np
import pytest

from tests.formats.made import assert_same, load, noise


def spell(item, **attributes):
    for name, value in attributes.items():
        item.attrs[name] = np.frombuffer(str(value).encode(), "S1")


@pytest.fixture
def image(tmp_path):
    array = noise((2, 3, 5, 6, 7))
    with h5py.File(tmp_path / "a.ims", "w") as file:
        for level, t, c in np.ndindex(2, 2, 3):
            volume = array[t, c, :, :: level + 1, :: level + 1]
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}")
            group["Data"] = np.pad(volume, [(0, 8 - size) for size in volume.shape])
            spell(group, **{f"ImageSize{axis}": size for axis, size in zip("ZYX", volume.shape, strict=True)})
        extents = {"ExtMin0": 10, "ExtMax0": 17, "ExtMin1": 0, "ExtMax1": 3, "ExtMin2": 0, "ExtMax2": 10}
        spell(file.create_group("DataSetInfo/Image"), Unit="um", **extents)
        times = {"TimePoint1": "2020-01-01 10:00:00.000", "TimePoint2": "2020-01-01 10:00:30.000"}
        spell(file.create_group("DataSetInfo/TimeInfo"), **times)
    return array


def test_the_finest_level_is_read_whole_without_its_padding(tmp_path, image):
    samples, metadata = load(tmp_path / "a.ims")
    assert_same(samples, image)
    assert (metadata.letters, metadata.position) == ("tczyx", (10.5, 0.25, 1))
    assert [axis.spacing for axis in metadata.axes] == [30, None, 2, 0.5, 1]


def test_one_volume_of_a_coarser_level_has_its_own_size_and_spacing(tmp_path, image):
    samples, metadata = load(
        tmp_path / "a.ims", dataset="DataSet/ResolutionLevel 1/TimePoint 1/Channel 2/Data"
    )
    assert_same(samples, image[1, 2, :, ::2, ::2])
    assert metadata.axis("y").spacing == 1
