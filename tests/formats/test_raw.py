"""Raw samples on file objects that do not take all that they are given."""

import io

import numpy as np
import pytest

import streamcodec as sbc
from tests.formats.made import noise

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


@pytest.mark.parametrize("when_full", [None, 0])
@pytest.mark.parametrize("room", [0, 250, VOLUME.nbytes - 1])
def test_an_output_that_fills_up_is_an_error(scan, room, when_full):
    with pytest.raises(BlockingIOError, match="takes no more bytes"):
        sbc.convert(scan, NarrowPipe(room, when_full), format="raw")
