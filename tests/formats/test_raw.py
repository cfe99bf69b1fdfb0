"""Raw and `.sbc` output to file objects that do not take all that they are given."""

import gzip
import io

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.formats.base.flat import gzip_writer, write_samples
from tests.formats.made import assert_same, noise

VOLUME = noise((3, 20, 30), "<u2")


class NarrowPipe(io.RawIOBase):
    """Takes 100 bytes a call. Once it holds `room` bytes it answers `when_full`, and takes no more."""

    def __init__(self, room=VOLUME.nbytes, when_full=None):
        self.received, self._room, self._when_full = b"", room, when_full

    def write(self, data):
        taken = bytes(data[: min(100, self._room - len(self.received))])
        self.received += taken
        return len(taken) or self._when_full


@pytest.fixture
def scan(tmp_path):
    np.save(tmp_path / "scan.npy", VOLUME)
    return tmp_path / "scan.npy"


def test_an_output_that_takes_a_part_each_time_gets_every_sample(scan):
    sbc.convert(scan, pipe := NarrowPipe(), format="raw")
    assert pipe.received == VOLUME.tobytes()


def test_an_output_that_takes_a_part_each_time_gets_a_whole_sbc_file(scan):
    sbc.convert(scan, pipe := NarrowPipe(room=10 * VOLUME.nbytes), format="sbc")
    assert_same(sbc.decode(pipe.received), VOLUME)


def test_an_output_that_takes_a_part_each_time_gets_a_whole_gzip_stream():
    with gzip_writer(pipe := NarrowPipe(room=10 * VOLUME.nbytes)) as packed:
        write_samples(VOLUME, packed)
    assert gzip.decompress(pipe.received) == VOLUME.tobytes()


@pytest.mark.parametrize("format", ["raw", "sbc"])
@pytest.mark.parametrize("when_full", [None, 0])
@pytest.mark.parametrize("room", [0, 250, VOLUME.nbytes - 1])
def test_an_output_that_fills_up_is_an_error(scan, room, when_full, format):
    with pytest.raises(BlockingIOError, match="takes no more bytes"):
        sbc.convert(scan, NarrowPipe(room, when_full), format=format)
