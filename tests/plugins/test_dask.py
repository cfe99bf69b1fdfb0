import contextlib
import io
import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Future, get_task_stream, worker_client
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from streamcodec.cli import main
from streamcodec.conversion.inputs import open_source
from streamcodec.conversion.outputs import write_output
from streamcodec.plugins.dask.cluster import on_cluster
from streamcodec.plugins.dask.engine import TILES_A_THREAD
from streamcodec.plugins.dask.mosaic import Mosaic
from streamcodec.reading import deferred as lazy
from tests.plugins.scans import labels, scan
from tests.servers import FileServer, dask_cluster, serving

VOLUME = scan((37, 50, 45))
TILE = (8, 32, 32)
AWKWARD = ((5, 0, 21, 11), (19, 31), (45,))
CASES = {
    "lossless": (VOLUME, {}),
    "max_error": (VOLUME, {"max_error": 2}),
    "psnr": (VOLUME, {"psnr": 40, "tile": (16, 64, 32)}),
    "bits and levels": (VOLUME, {"bits": 1.5, "levels": 1, "tile": (16, 64, 32)}),
    "levels": (VOLUME, {"levels": 3, "tile": (5, 11, 32)}),
    "labels": (labels(VOLUME.shape), {"levels": 2}),
    "fill_value": (np.where(VOLUME > 170, 1e20, VOLUME).astype(">f4"), {"fill_value": 1e20, "levels": 1}),
    "time": (VOLUME, {"axes": "tyx", "levels": 2}),
    "fsvq": (VOLUME.astype("u1"), {"codec": "fsvq", "effort": 1, "tile": (16, 64, 32)}),
}


@pytest.fixture(scope="module")
def cluster():
    with dask_cluster() as client:
        yield client


@pytest.fixture
def client(cluster):
    with dask.config.set(scheduler=cluster):
        yield cluster


@pytest.fixture(params=["threads", "cluster"])
def _scheduler(request):
    if request.param == "cluster":
        request.getfixturevalue("client")


@pytest.fixture
def path(tmp_path):
    sbc.write(tmp_path / "scan.sbc", VOLUME, tile=TILE, levels=1)
    return tmp_path / "scan.sbc"


@pytest.mark.usefixtures("_scheduler")
def test_to_dask_is_chunked_by_tiles_and_outlives_the_reader(path):
    with sbc.open(path) as f:
        array, preview, expected = f.to_dask(), f.level(1).to_dask(), f.level(1)[...]
    assert array.chunks == ((8, 8, 8, 8, 5), (32, 18), (32, 13))
    np.testing.assert_array_equal(array[::-3, [4, 40]], VOLUME[::-3, [4, 40]])
    np.testing.assert_array_equal(preview, expected)


def test_to_dask_reads_only_the_tiles_that_are_computed(path):
    data = bytearray(path.read_bytes())
    data[1000] ^= 1
    array = sbc.open(io.BytesIO(data)).to_dask()
    np.testing.assert_array_equal(array[8:], VOLUME[8:])
    with pytest.raises(sbc.CorruptError):
        array.compute()


def test_chunks_follow_the_slabs_that_a_flush_leaves(tmp_path):
    with sbc.Writer(tmp_path / "scan.sbc", VOLUME.shape[1:], VOLUME.dtype, tile=TILE) as writer:
        writer.write(VOLUME[:3])
        writer.flush()
        writer.write(VOLUME[3:20])
    with sbc.open(tmp_path / "scan.sbc") as f:
        assert f.to_dask().chunks[0] == (3, 8, 8, 1)


def test_a_file_of_very_many_tiles_gets_chunks_of_several(path, monkeypatch):
    monkeypatch.setattr(lazy, "MOST_CHUNKS", 4)
    with sbc.open(path) as f:
        assert f.to_dask().chunks == ((16, 16, 5), (50,), (45,))


@pytest.mark.usefixtures("_scheduler")
@pytest.mark.parametrize("shape", [(), (0,), (3, 0), (5,)])
def test_arrays_with_few_axes_or_no_samples_go_both_ways(shape):
    array = np.full(shape, 7)
    data = sbc.encode(da.from_array(array))
    assert data == sbc.encode(array)
    np.testing.assert_array_equal(sbc.open(data).to_dask().compute(), array, strict=True)


def test_the_name_is_stable_until_the_file_changes(path):
    def names():
        with sbc.open(path) as f:
            return {f.to_dask().name, f.level(1).to_dask().name, da.from_array(f).name}

    before = names()
    assert names() == before
    assert len(before) == 3
    sbc.write(path, VOLUME + 1, tile=TILE)
    assert not names() & before


def test_workers_read_a_url(client, path):
    with serving(FileServer(path.parent)) as server, sbc.open(server.url(path.name)) as f:
        assert f.to_dask().sum().compute() == VOLUME.sum()
        assert len(server.sent) <= 3 * 2 + 20  # each process opens it once


@pytest.mark.usefixtures("_scheduler")
@pytest.mark.parametrize("case", CASES)
def test_a_dask_array_gives_the_same_file_as_a_local_write(case):
    array, options = CASES[case]
    options = {"tile": TILE} | options
    assert sbc.encode(da.from_array(array, AWKWARD), **options) == sbc.encode(array, **options)


@pytest.mark.usefixtures("client")
@pytest.mark.parametrize("case", ["psnr", "bits and levels"])
def test_a_search_on_the_workers_gives_the_same_file_as_a_local_one(case, monkeypatch):
    monkeypatch.setattr("streamcodec.writing.survey.RESIDENT_SAMPLES", 0)
    array, options = CASES[case]
    assert sbc.encode(da.from_array(array, 25), **options) == sbc.encode(array, **options)


@pytest.mark.usefixtures("_scheduler")
def test_a_chunk_that_several_slabs_share_is_computed_once(tmp_path):
    def noting(block, block_id=None):
        with open(tmp_path / "computed", "a") as file:
            print(block_id, file=file)
        return block

    array = da.from_array(VOLUME, (20, 25, 45)).map_blocks(noting, meta=VOLUME[:0, :0, :0])
    sbc.encode(array, tile=TILE, levels=2)
    assert len((tmp_path / "computed").read_text().splitlines()) == 4


@pytest.mark.usefixtures("_scheduler")
def test_a_faulty_array_is_an_error_and_leaves_no_file(tmp_path):
    array = da.from_array(VOLUME, 20)
    faults = {
        "declares": array.map_blocks(lambda block: block / 2, dtype=VOLUME.dtype),
        "computes": array.map_blocks(lambda block: block[:, 1:], dtype=VOLUME.dtype),
        "masked": da.ma.masked_greater(array, 150),
        "compute_chunk_sizes": array[array > 150],
        "by zero": array.map_blocks(lambda block: 1 // 0, dtype=VOLUME.dtype),
    }
    for cause, faulty in faults.items():
        with pytest.raises((ValueError, TypeError, ZeroDivisionError), match=cause):
            sbc.write(tmp_path / "scan.sbc", faulty)
    assert not list(tmp_path.iterdir())


def test_only_compressed_bytes_arrive_and_few_tiles_are_in_flight(client, monkeypatch):
    results, in_flight, result = [], [], Future.result
    monkeypatch.setattr(Future, "result", lambda future: results.append(result(future)) or results[-1])

    def count(done, total):
        in_flight.append(sum(str(key).startswith("sbc-tile") for key in list(client.futures)))

    data = sbc.encode(da.from_array(VOLUME, 16), tile=(4, 16, 45), progress=count)
    assert len(results) == 10 * 4
    assert all(tile.payload in data for tile in results)
    assert 1 < max(in_flight) <= 2 * 2 * TILES_A_THREAD  # a future is let go a moment after its use


@given(st.lists(st.integers(0, 6), min_size=2, max_size=4), st.data())
def test_a_mosaic_is_cut_and_joined_as_an_array_is(depths, data):
    array = da.from_array(VOLUME[: sum(depths), :5, 0], (tuple(depths), (2, 3)))
    blocks = [np.asarray(block) for block in array.blocks.ravel()]
    mosaic, array = Mosaic.of(array.chunks, array.dtype, blocks), VOLUME[: sum(depths), :5, 0]
    ends = st.integers(0, len(array))
    cuts = [slice(*sorted(data.draw(st.tuples(ends, ends)))) for _ in range(3)]
    joined = Mosaic.joined([mosaic[cut] for cut in cuts])[1:]
    assembly, needed = joined.assembly((slice(0, len(joined)), slice(1, 4)))
    np.testing.assert_array_equal(assembly(needed), np.concatenate([array[cut] for cut in cuts])[1:, 1:4])


def test_the_command_gives_the_same_file_on_a_cluster(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    VOLUME.tofile("scan.raw")
    flags = ["--shape=37,50,45", "--dtype=uint16", "--max-error=1", "--tile=16,32,32"]
    assert main(["encode", "scan.raw", "local.sbc", *flags]) == 0
    with get_task_stream(cluster) as tasks:
        assert main(["encode", "scan.raw", "far.sbc", *flags, "--scheduler", cluster.scheduler.address]) == 0
    assert sum(str(task["key"]).startswith("sbc-tile") for task in tasks.data) == 3 * 2 * 2
    assert (tmp_path / "far.sbc").read_bytes() == (tmp_path / "local.sbc").read_bytes()


def test_an_input_that_the_workers_cannot_see_is_named_as_such(cluster, path):
    with open_source(path) as source, on_cluster(cluster.scheduler.address, source, path) as engine:
        path.unlink()
        with pytest.raises(FileNotFoundError, match="a worker cannot see"):
            write_output(source, path.with_name("never.sbc"), engine)


def kill_a_worker_half_way(client, killed):
    def progress(done, total):
        if 2 * done >= total and not killed:
            killed.append(min(client.run(os.getpid).values()))
            os.kill(killed[0], signal.SIGKILL)

    return progress


def test_a_killed_worker_changes_no_byte(client):
    killed = []
    options = {"tile": TILE, "levels": 2}
    data = sbc.encode(da.from_array(VOLUME, 10), progress=kill_a_worker_half_way(client, killed), **options)
    assert killed
    assert data == sbc.encode(VOLUME, **options)


@pytest.mark.slow
def test_an_array_larger_than_the_workers_memory_survives_a_killed_worker(tmp_path):
    limit, killed = 400 * 2**20, []
    array = da.random.default_rng(0).integers(0, 64, (2048, 512, 512), "uint16", chunks=(48, 256, 512))
    assert array.nbytes > 2 * limit
    with dask_cluster(memory_limit=limit) as client, dask.config.set(scheduler=client):
        sbc.write(tmp_path / "large.sbc", array, effort=1, progress=kill_a_worker_half_way(client, killed))
        assert killed
    with sbc.open(tmp_path / "large.sbc", threads=1) as f:
        assert (f.to_dask() == array).all().compute(scheduler="synchronous")


@pytest.mark.parametrize("has_seceded", [False, True])
def test_tasks_that_fill_every_thread_can_each_write(cluster, has_seceded):
    def encode(number):
        with worker_client() if has_seceded else contextlib.nullcontext():
            return sbc.encode(da.full((4, 32, 32), number, dtype="u2", chunks=2))

    for number, future in enumerate(cluster.map(encode, range(4), pure=False)):
        assert future.result(timeout=120) == sbc.encode(np.full((4, 32, 32), number, "u2"))
