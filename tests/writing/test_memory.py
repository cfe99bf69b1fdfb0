"""Writing holds about one slab. NumPy reports its arrays to tracemalloc, so small sizes show it."""

import io
import time
import tracemalloc
import weakref

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.writing import engine
from tests.samples import scan

SLICE, DEPTH, SLABS = (256, 320), 16, 6
SLAB_BYTES = DEPTH * SLICE[0] * SLICE[1] * 2
OPTIONS = {"tile": (DEPTH, 64, 64), "codec": "stored", "threads": 2}


class Discarding(io.RawIOBase):
    def writable(self):
        return True

    def write(self, data):
        return len(data)


class MadeOnDemand:
    """A lazy array that notes how many of its earlier slabs are alive whenever it is asked for one."""

    shape, dtype = (SLABS * DEPTH, *SLICE), np.dtype("uint16")

    def __init__(self):
        self.given, self.alive = [], []

    def __getitem__(self, rows):
        self.alive.append(sum(slab() is not None for slab in self.given))
        slab = np.empty((rows.stop - rows.start, *SLICE), self.dtype)
        slab[...] = np.arange(SLICE[1])
        self.given.append(weakref.ref(slab))
        return slab


def peak_of(write):
    write()  # imports and caches are not what is measured
    tracemalloc.start()
    try:
        write()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture
def slow_tiles(monkeypatch):
    """Tiles that are still being coded when the next slab could be read."""
    code_tile = engine.code_tile
    monkeypatch.setattr(engine, "code_tile", lambda *arguments: time.sleep(0.002) or code_tile(*arguments))


def test_write_holds_less_than_two_large_slabs(slow_tiles):
    assert peak_of(lambda: sbc.write(Discarding(), MadeOnDemand(), **OPTIONS)) < 1.8 * SLAB_BYTES


def test_a_writer_holds_less_than_two_large_slabs(slow_tiles):
    frame = np.broadcast_to(np.arange(SLICE[1], dtype="uint16"), SLICE)

    def record():
        with sbc.Writer(Discarding(), SLICE, "uint16", **OPTIONS) as writer:
            for _ in range(SLABS * DEPTH):
                writer.write(frame)

    assert peak_of(record) < 1.8 * SLAB_BYTES


def test_small_slabs_overlap_so_that_the_threads_stay_busy(slow_tiles):
    source = MadeOnDemand()
    sbc.write(Discarding(), source, **OPTIONS | {"tile": (DEPTH, *SLICE)})
    assert 1 <= max(source.alive) <= 5


@pytest.mark.parametrize("target", [{"psnr": 40}, {"bits": 1}])
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_a_search_holds_less_than_twice_the_array_beside_it(dtype, target, monkeypatch):
    monkeypatch.setattr("streamcodec.writing.kept._LEAST_ROOM", 0)
    array = scan((32, 64, 128)).astype(dtype)
    assert peak_of(lambda: sbc.encode(array, tile=(16, 32, 32), threads=1, **target)) < 2 * array.nbytes
