"""`write` of an open file, and of other sources that may grow."""

import numpy as np
import pytest

import streamcodec as sbc
from tests.samples import same_bits, scan
from tests.streams import Trickle

VOLUME = scan((25, 20, 24))


@pytest.mark.parametrize("options", [{}, {"levels": 1}, {"tile": (4, 20, 24)}])
def test_a_pipe_brings_its_appended_slices(tmp_path, options):
    sbc.write(path := tmp_path / "a.sbc", VOLUME[:20])
    with sbc.Writer(path, append=True) as writer:
        writer.write(VOLUME[20:])
    piped = sbc.open(Trickle(path.read_bytes(), 999))
    assert same_bits(sbc.decode(sbc.encode(piped, **options)), VOLUME)


def test_a_reader_brings_its_metadata_unless_an_option_replaces_it():
    sea = np.where(VOLUME % 7, VOLUME / 100, -9999).astype("float32")
    file = sbc.encode(sea, axes="tyx", fill_value=-9999, attrs={"a": 1, "b": 2}, blobs={"note": b"x"})
    copy = sbc.open(sbc.encode(sbc.open(file), psnr=45, attrs={"b": 3}))
    assert (copy.axes, copy.fill_value, copy.blobs) == ("tyx", -9999, {"note": b"x"})
    assert copy.attrs == {"a": 1, "b": 3}
    assert copy.guarantee.peak == pytest.approx(np.ptp(sea[sea != -9999]))


def test_a_preview_is_written_with_its_own_spacing():
    preview = sbc.open(sbc.encode(VOLUME, attrs={"spacing": [2, 1, 1]})).level(1)
    copy = sbc.open(sbc.encode(preview))
    assert same_bits(copy[...], preview[...])
    assert copy.attrs["spacing"] == [4, 2, 2]


@pytest.mark.parametrize("array", [np.float32(3), np.zeros((0, 4), "int8"), np.zeros((4, 0), "int8")])
@pytest.mark.parametrize("wrap", [bytes, lambda data: Trickle(data, 50)])
def test_a_reader_of_few_samples_is_written(array, wrap):
    assert same_bits(sbc.decode(sbc.encode(sbc.open(wrap(sbc.encode(array))))), np.asarray(array))


def test_a_source_that_grows_meanwhile_is_written_as_it_was():
    class Growing:
        dtype, shape = VOLUME.dtype, VOLUME[:10].shape

        def __getitem__(self, key):
            self.shape = VOLUME.shape
            return VOLUME[key]

    assert same_bits(sbc.decode(sbc.encode(Growing(), tile=(4, 20, 24))), VOLUME[:10])


def test_axes_in_capitals_keep_the_orientation():
    orientation = {"y": [0.0, 0.0, 1.0], "x": [1.0, 0.0, 0.0]}
    with sbc.open(sbc.encode(np.zeros((4, 5), "u1"), attrs={"orientation": orientation})) as file:
        assert sbc.open(sbc.encode(file, axes="YX")).attrs["orientation"] == orientation
