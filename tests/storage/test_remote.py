import gzip
import multiprocessing
import pickle
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import fsspec
import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.cli import main
from streamcodec.storage import locations, remote
from tests.servers import FileServer, serving

TILE = (16, 32, 32)
BOX = np.s_[10:20, 25:35, 25:35]


def noise(seed=0, shape=(64, 256, 256)):
    """Any two of these make files of one size and layout, which only their version tells apart."""
    return np.random.default_rng(seed).integers(0, 256, shape, np.uint8)


def write(dest, array, **options):
    sbc.write(dest, array, codec="stored", tile=TILE, attrs={"note": "scan"}, **options)


VOLUME = noise()


@pytest.fixture
def server(tmp_path):
    write(tmp_path / "scan.sbc", VOLUME)
    with serving(FileServer(tmp_path)) as server:
        yield server


def test_opening_takes_two_requests_with_the_attributes(server):
    with sbc.open(server.url("scan.sbc")) as f:
        assert (f.shape, f.attrs) == (VOLUME.shape, {"note": "scan"})
    assert len(server.sent) == 2


def test_a_box_across_eight_tiles_fetches_them_in_four_requests(server):
    with sbc.open(server.url("scan.sbc")) as f:
        server.sent.clear()
        np.testing.assert_array_equal(f[BOX], VOLUME[BOX])
    assert len(server.sent) <= 4
    assert sum(server.sent) < 8.1 * np.prod(TILE)


def test_a_region_s_requests_are_in_flight_together(server):
    with sbc.open(server.url("scan.sbc")) as f:
        server.on_request = threading.Barrier(4, timeout=20).wait
        np.testing.assert_array_equal(f[26:36, 57:67, 25:35], VOLUME[26:36, 57:67, 25:35])


def test_no_request_is_larger_than_the_limit(server, monkeypatch):
    monkeypatch.setattr(remote, "REQUEST_BYTES", 2**18)
    with sbc.open(server.url("scan.sbc")) as f:
        np.testing.assert_array_equal(f[...], VOLUME)
    assert 2**17 < max(server.sent) <= 2**18


@pytest.mark.parametrize("shape", [(0, 4, 4), (2, 4, 4), (3, 128, 128), (5, 128, 128)])
def test_files_around_the_size_of_the_cached_ends_read_whole(server, shape):
    write(server.folder / "small.sbc", noise(1, shape))
    np.testing.assert_array_equal(sbc.read(server.url("small.sbc")), noise(1, shape))


def test_many_threads_share_one_remote_file(server):
    with sbc.open(server.url("scan.sbc")) as f, ThreadPoolExecutor(6) as pool:
        np.testing.assert_array_equal(list(pool.map(f.__getitem__, range(0, 64, 7))), VOLUME[::7])


def test_a_server_that_ignores_ranges_still_gives_any_region_and_is_not_asked_again(server):
    server.has_ranges = False
    server.faults.extend([None, "cut"])
    with sbc.open(server.url("scan.sbc")) as f:
        server.sent.clear()
        np.testing.assert_array_equal(f[50], VOLUME[50])
        np.testing.assert_array_equal(f[BOX], VOLUME[BOX])
    assert not server.sent


def test_a_server_that_caps_its_ranges_is_asked_for_the_rest(server):
    server.longest_range = 10_000
    np.testing.assert_array_equal(sbc.read(server.url("scan.sbc"), BOX), VOLUME[BOX])


@pytest.mark.parametrize("fault", ["hang up", "cut", "whole", "shifted", 429, 500, 503])
def test_passing_faults_are_retried(server, fault):
    server.faults.extend([fault, None, fault, fault, None, fault, fault][fault == "whole" :])
    np.testing.assert_array_equal(sbc.read(server.url("scan.sbc"), BOX), VOLUME[BOX])
    assert not server.faults


def test_a_lasting_fault_ends_in_an_error_and_the_reader_outlives_it(server):
    with sbc.open(server.url("scan.sbc")) as f:
        server.faults.extend([503] * 9)
        with pytest.raises(ConnectionError, match=r"5 attempts.*503"):
            f[40, 0, 0]
        assert len(server.faults) == 4
        assert f[40, 0, 0] == VOLUME[40, 0, 0]


def test_a_silent_server_is_not_waited_for_without_end(server, monkeypatch):
    monkeypatch.setattr("streamcodec.storage.http.SILENCE_SECONDS", 0.05)
    server.on_request = (released := threading.Event()).wait
    try:
        with pytest.raises(ConnectionError, match="5 attempts"):
            sbc.open(server.url("scan.sbc"))
    finally:
        released.set()


def test_a_missing_file_is_not_retried_and_its_error_hides_the_secrets(server):
    url = server.url("none.sbc?signature=secret").replace("://", "://user:secret@")
    with pytest.raises(FileNotFoundError, match=r"none\.sbc") as caught:
        sbc.open(url)
    assert "secret" not in str(caught.value)
    assert len(server.sent) == 1


def test_storage_options_reach_the_server(server):
    server.token = "Bearer dummy"
    with pytest.raises(PermissionError):
        sbc.open(server.url("scan.sbc"))
    options = {"headers": {"Authorization": server.token}}
    np.testing.assert_array_equal(sbc.read(server.url("scan.sbc"), BOX, storage_options=options), VOLUME[BOX])


@pytest.mark.parametrize("length", [0, 5, 100_000])
def test_a_cut_file_is_truncated_as_a_local_one_is(server, length):
    (server.folder / "cut.sbc").write_bytes((server.folder / "scan.sbc").read_bytes()[:length])
    with pytest.raises(sbc.TruncatedError):
        sbc.open(server.url("cut.sbc"))


@pytest.mark.parametrize(
    ("header", "length"), [("ETag", 64), ("Last-Modified", 64), ("X-Nothing", 80), ("X-Nothing", 1)]
)
def test_a_file_that_changes_under_a_reader_is_an_error(server, header, length):
    server.version_header = header
    with sbc.open(server.url("scan.sbc")) as f:
        pickled = pickle.dumps(f)
        write(server.folder / "scan.sbc", noise(1, (length, 256, 256)))
        with pytest.raises(OSError, match="has changed"):
            f[40]
    with pytest.raises(OSError, match="has changed"):
        pickle.loads(pickled)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_an_open_url_survives_a_fork(server):
    def check():
        np.testing.assert_array_equal(f[BOX], VOLUME[BOX])

    with sbc.open(server.url("scan.sbc")) as f:
        child = multiprocessing.get_context("fork").Process(target=check, daemon=True)
        child.start()
        child.join(60)
    assert child.exitcode == 0


def test_http_cannot_be_written(server):
    with pytest.raises(ValueError, match="cannot be written"):
        write(server.url("new.sbc"), VOLUME)


@pytest.fixture(scope="module")
def s3_server(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.delenv("AWS_PROFILE", raising=False)
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
            patch.setenv(name, str(tmp_path_factory.getbasetemp() / "absent"))
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        moto = DomainDispatcherApplication(create_backend_app)

        def application(environ, start_response):
            server.methods.append(environ["REQUEST_METHOD"])
            server.payers.append(environ.get("HTTP_X_AMZ_REQUEST_PAYER"))
            body = b"".join(moto(environ, start_response))
            if server.cuts and environ["REQUEST_METHOD"] == "GET":
                server.cuts -= 1
                return [body[: len(body) // 2]]
            return [body]

        with serving(make_server("127.0.0.1", 0, application, threaded=True)) as server:
            server.methods, server.payers, server.cuts = [], [], 0
            server.options = {
                "endpoint_url": f"http://127.0.0.1:{server.port}",
                "key": "dummy",
                "secret": "dummy",
            }
            fsspec.filesystem("s3", **server.options).mkdir("bucket")
            yield server


@pytest.fixture(params=["s3", "memory", "file"])
def place(request, tmp_path):
    """A URL in an empty folder, and its options."""
    if request.param == "s3":
        return f"s3://bucket/{tmp_path.name}/scan.sbc", request.getfixturevalue("s3_server").options
    folder = tmp_path.as_posix() if request.param == "file" else f"/{tmp_path.name}"
    return f"{request.param}://{folder}/scan.sbc", {}


def contents(url, options):
    system, path = fsspec.url_to_fs(url, **options)
    system.invalidate_cache()
    return [system.cat_file(name) for name in system.find(path.rpartition("/")[0])]


def test_a_store_gets_the_same_bytes_as_a_path_and_gives_regions(place, tmp_path_factory):
    url, options = place
    write(url, VOLUME, storage_options=options)
    write(local := tmp_path_factory.mktemp("local") / "scan.sbc", VOLUME)
    assert contents(url, options) == [local.read_bytes()]
    np.testing.assert_array_equal(sbc.read(url, BOX, storage_options=options), VOLUME[BOX])


def test_a_failed_write_leaves_the_store_as_it_was(place):
    url, options = place
    with locations.whole_sink(url, options) as file:
        file.write(b"old")
    with pytest.raises(ZeroDivisionError):
        write(url, VOLUME, storage_options=options, progress=lambda done, total: 1 / (total - done))
    assert contents(url, options) == [b"old"]


def test_a_missing_object_is_named(place):
    with pytest.raises(FileNotFoundError, match=r"scan\.sbc"):
        sbc.open(place[0], storage_options=place[1])


@pytest.mark.parametrize("place", ["s3", "memory"], indirect=True)
def test_an_object_that_is_replaced_under_a_reader_is_an_error(place):
    url, options = place
    write(url, VOLUME, storage_options=options)
    with sbc.open(url, storage_options=options) as f:
        write(url, noise(1), storage_options=options)
        with pytest.raises(OSError, match="has changed"):
            f[40]


def test_s3_opens_in_two_requests_and_a_cut_body_is_fetched_again(s3_server):
    write("s3://bucket/a.sbc", VOLUME, storage_options=s3_server.options)
    s3_server.methods.clear()
    with sbc.open("s3://bucket/a.sbc", storage_options=s3_server.options) as f:
        assert s3_server.methods == ["GET", "GET"]
        s3_server.cuts = 2
        np.testing.assert_array_equal(f[BOX], VOLUME[BOX])
    assert s3_server.cuts == 0


def test_the_command_writes_to_s3_and_reads_from_it(s3_server, tmp_path):
    flags = [f"--storage-option={name}={value}" for name, value in s3_server.options.items()]
    np.save(tmp_path / "in.npy", VOLUME[:4])
    assert main(["encode", str(tmp_path / "in.npy"), "s3://bucket/command.sbc", *flags]) == 0
    assert main(["decode", "s3://bucket/command.sbc", str(tmp_path / "out.npy"), "--region=2", *flags]) == 0
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), VOLUME[2])


def test_the_requester_pays_if_asked_to(s3_server):
    write("s3://bucket/paid.sbc", VOLUME[:2], storage_options=s3_server.options)
    s3_server.payers.clear()
    sbc.read("s3://bucket/paid.sbc", storage_options=s3_server.options | {"requester_pays": True})
    assert set(s3_server.payers) == {"requester"}


def test_an_object_with_a_content_coding_is_refused_for_that(s3_server):
    system = fsspec.filesystem("s3", **s3_server.options)
    system.pipe_file("bucket/packed.sbc", gzip.compress(sbc.encode(VOLUME[0])), ContentEncoding="gzip")
    with pytest.raises(OSError, match="Content-Encoding gzip"):
        sbc.open("s3://bucket/packed.sbc", storage_options=s3_server.options)


def test_two_colons_in_an_object_s_name_are_letters(place):
    url, options = place[0].replace("scan", "run2::scan"), place[1]
    write(url, VOLUME[:2], storage_options=options)
    np.testing.assert_array_equal(sbc.read(url, storage_options=options), VOLUME[:2])
    system, path = fsspec.url_to_fs(place[0], **options)
    assert system.isfile(path.replace("scan", "run2::scan"))


def test_a_member_of_a_zip_file_opens_through_a_chain(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("a.sbc", sbc.encode(VOLUME[0]))
    np.testing.assert_array_equal(sbc.read(f"zip://a.sbc::{tmp_path}/all.zip"), VOLUME[0])


def test_an_empty_object_is_a_truncated_file(s3_server):
    fsspec.filesystem("s3", **s3_server.options).touch("bucket/empty.sbc")
    with pytest.raises(sbc.TruncatedError):
        sbc.open("s3://bucket/empty.sbc", storage_options=s3_server.options)


def test_a_writer_streams_parts_to_s3_and_a_failure_takes_them_back(s3_server):
    options = s3_server.options | {"default_block_size": 5 * 2**20}
    system = fsspec.filesystem("s3", **options)

    def stream(name, then):
        with sbc.Writer(
            f"s3://bucket/{name}", (256, 256), "u1", codec="stored", storage_options=options
        ) as w:
            s3_server.methods.clear()
            w.write(VOLUME)
            w.write(VOLUME)
            w.flush()
            assert "PUT" in s3_server.methods
            assert not system.exists(f"bucket/{name}")
            then()

    stream("whole.sbc", lambda: None)
    np.testing.assert_array_equal(sbc.read("s3://bucket/whole.sbc", storage_options=options), [*VOLUME] * 2)
    with pytest.raises(ZeroDivisionError):
        stream("failed.sbc", lambda: 1 / 0)
    assert not system.exists("bucket/failed.sbc")
    assert not system.list_multipart_uploads("bucket")


def test_a_name_is_no_pattern_and_a_folder_is_no_file(tmp_path):
    folder = f"memory://{tmp_path.name}"
    sbc.write(f"{folder}/scan[1].sbc", VOLUME[0])
    assert np.array_equal(sbc.read(f"{folder}/scan[1].sbc"), VOLUME[0])
    with pytest.raises(IsADirectoryError):
        sbc.write(folder, VOLUME[0])
    assert fsspec.filesystem("memory").find(folder) == [f"/{tmp_path.name}/scan[1].sbc"]
