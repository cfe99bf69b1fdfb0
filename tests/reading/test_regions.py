import gc
import itertools
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.container import index
from streamcodec.container.header import default_axes
from streamcodec.writing.tiling import default_tile
from tests.samples import same_bits, scan
from tests.streams import Metered, records


def test_a_box_reads_only_the_tiles_that_it_touches_and_only_once():
    volume = scan((32, 64, 64))
    data = sbc.encode(volume, tile=(8, 16, 16))
    file = Metered(data)
    reader = sbc.open(file)
    assert same_bits(reader[9:12, 18:30, 3:9], volume[9:12, 18:30, 3:9])
    index_and_two_tiles = sum(len(r.payload) for r in records(data, "IE")) + 2 * len(data) / 64
    assert file.bytes_read < index_and_two_tiles
    before = file.bytes_read
    assert same_bits(reader[10, 20], volume[10, 20])
    assert file.bytes_read > before
    before = file.bytes_read
    reader[11, 21]
    assert file.bytes_read == before


def test_the_cache_keeps_to_its_size():
    file = Metered(sbc.encode(scan((8, 32, 32)), tile=(8, 16, 16)))
    reader = sbc.open(file, cache_bytes=5000)
    reader[0, 0, 0], reader[0, 20, 20]
    before = file.reads
    reader[1, 21, 21]
    assert file.reads == before
    reader[0, 0, 0]
    assert file.reads == before + 1


def test_a_deep_index_is_read_a_page_at_a_time(monkeypatch):
    monkeypatch.setattr(index, "PAGE_ENTRIES", 4)
    array = np.arange(600, dtype="uint16").reshape(20, 30)
    data = sbc.encode(array, tile=(1, 1), threads=1)
    assert max(record.key.number for record in records(data, "I")) == 4
    file = Metered(data)
    assert sbc.open(file)[7, 11] == array[7, 11]
    assert file.bytes_read < 3000
    assert same_bits(sbc.open(data)[...], array)
    assert same_bits(sbc.decode(data), array)


def test_many_threads_read_one_open_file(tmp_path):
    volume = scan((16, 48, 48))
    sbc.write(tmp_path / "a.sbc", volume, tile=(4, 16, 16))
    keys = [np.s_[i % 16, i % 7 :, : 20 + i % 25] for i in range(100)]
    for source in (tmp_path / "a.sbc", Metered((tmp_path / "a.sbc").read_bytes())):
        with sbc.open(source, cache_bytes=20_000) as reader, ThreadPoolExecutor(8) as pool:
            assert all(map(same_bits, pool.map(reader.__getitem__, keys), (volume[key] for key in keys)))


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((9,), "x"), ((9, 3), "yx"), ((9, 9, 3), "yxc"), ((9, 9, 9), "zyx"), ((9, 9, 9, 9, 4), "tzyxc")],
)
def test_default_axes_follow_from_the_shape(shape, axes):
    assert default_axes(shape[1:]) == axes


def test_the_default_tile_is_64_by_128_by_128_or_half_of_that():
    assert default_tile(300, (512, 512), "zyx", 2, planar=False) == (64, 128, 128)
    assert default_tile(1000, (1024, 1024), "zyx", 1, planar=False) == (64, 128, 128)
    assert default_tile(1000, (1024, 1024), "zyx", 2, planar=False) == (32, 128, 128)


@pytest.mark.parametrize(
    ("side", "itemsize"), [*itertools.product([512, 800, 1024, 2048], [1, 2, 4]), (4096, 2)]
)
def test_a_box_of_32_touches_under_a_fiftieth_of_a_gigabyte(side, itemsize):
    tile = default_tile(None, (side, side), "zyx", itemsize, planar=False)
    touched = np.prod([(30 // extent + 2) * extent for extent in tile]) * itemsize
    assert touched < 0.02 * 2**30
    assert tile[0] * side * side * itemsize <= 2**28


@pytest.mark.slow
def test_more_than_2_to_the_32_samples_in_a_file_over_4_gib(tmp_path):
    import resource

    frame = np.random.default_rng(0).integers(0, 256, (2048, 2048), "uint8")
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with sbc.Writer(tmp_path / "a.sbc", frame.shape, "uint8", codec="stored", tile=(1, 1024, 1024)) as writer:
        for z in range(1030):
            writer.write(frame ^ np.uint8(z % 256))
    assert (tmp_path / "a.sbc").stat().st_size > 2**32
    with sbc.open(tmp_path / "a.sbc") as reader:
        assert same_bits(reader[1029, 100:], frame[100:] ^ np.uint8(5))
        assert sum(slab.size for _, slab in reader.slabs()) == reader.size > 2**32
    assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before < 300_000
    (tmp_path / "a.sbc").unlink()


def test_a_reader_is_freed_without_the_cycle_collector():
    data = bytearray(sbc.encode(scan()))
    gc.disable()
    try:
        sbc.decode(data)
        sbc.open(data)[0]
        data.clear()  # a BufferError while anything still holds it
    finally:
        gc.enable()
    assert not data


def test_short_reads_from_a_file_are_completed(tmp_path, monkeypatch):
    sbc.write(tmp_path / "a.sbc", scan())
    pread = os.pread
    monkeypatch.setattr(os, "pread", lambda file, length, offset: pread(file, min(length, 1000), offset))
    assert same_bits(sbc.read(tmp_path / "a.sbc"), scan())
