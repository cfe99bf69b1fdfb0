import io
import json
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import streamcodec
from streamcodec.cli import main, processes


@dataclass
class Result:
    code: int
    data: bytes
    err: str

    @property
    def out(self):
        return self.data.decode()

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


class Unseekable(io.BytesIO):
    def seekable(self):
        return False


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsysbinary, monkeypatch):
    """Runs a command line in this process, and checks its exit code unless `code` is None."""

    def run(line, code=0, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Unseekable(stdin)))
        returned = main(processes.split(line))
        out, err = capsysbinary.readouterr()
        assert code in (None, returned), err.decode() + out.decode(errors="replace")
        return Result(returned, out, err.decode())

    return run


@pytest.fixture
def scan():
    """A noisy ball, saved as scan.npy and, in 12 tiles, as scan.sbc."""
    z, y, x = np.ogrid[-10:10, -24:24, -20:20]
    samples = 900 * (z**2 + y**2 + x**2 < 200) + np.random.default_rng(0).integers(0, 40, (20, 48, 40))
    samples = samples.astype(np.uint16)
    np.save("scan.npy", samples)
    streamcodec.write("scan.sbc", samples, tile=(8, 32, 32))
    return samples
