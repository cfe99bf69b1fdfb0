"""What RFC 9110 asks of a client: links, redirects, waiting, validators and content codings."""

import email.utils
import gzip
import itertools
import pickle
import threading
import time
import traceback
import zlib

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.cli import main
from streamcodec.storage import remote
from streamcodec.storage.redaction import without_secrets
from tests.servers import FileServer, serving

SIGNED = "/a%7Eb/./c%2fd/scan.sbc?name=inline%3B%20a%2A%3D%27%27&key=a%2Fb%3Ac+d&list=[1]|2&sig=%7e"
SECRET = "MADEUP"


def noise(seed):
    """Any two make files of one size."""
    return np.random.default_rng(seed).integers(0, 256, (16, 128, 128), np.uint8)


def write(path, array):
    sbc.write(path, array, codec="stored", tile=(2, 128, 128))


VOLUME = noise(0)


@pytest.fixture
def server(tmp_path):
    write(tmp_path / "scan.sbc", VOLUME)
    with serving(FileServer(tmp_path)) as server:
        yield server


def targets(server):
    return [target for target, _ in server.requests]


@pytest.mark.parametrize("prefix", ["", "filecache::", "simplecache::", "blockcache::"])
@pytest.mark.parametrize("asked", [SIGNED, "/latest.sbc"])
def test_a_url_is_sent_byte_for_byte(server, tmp_path, prefix, asked):
    server.redirects["/latest.sbc"] = lambda: server.url(SIGNED[1:])
    options = {prefix[:-2]: {"cache_storage": str(tmp_path / "cache")}} if prefix else {}
    assert np.array_equal(sbc.read(prefix + server.url(asked[1:]), storage_options=options), VOLUME)
    assert set(targets(server)) == {asked, SIGNED}


@pytest.mark.parametrize("asked", ["my é 5%/scan.sbc#part", "latest.sbc"])
def test_only_what_a_request_cannot_hold_is_escaped(server, asked):
    server.redirects["/latest.sbc"] = lambda: "/my é 5%/scan.sbc".encode().decode("latin-1")
    sbc.open(server.url(asked)).close()
    assert targets(server)[-1] == "/my%20%C3%A9%205%25/scan.sbc"


@pytest.mark.parametrize("cache", ["filecache", "simplecache", "blockcache"])
def test_a_cache_spares_the_second_reading_its_download(server, tmp_path, cache):
    url, options = f"{cache}::{server.url('scan.sbc')}", {cache: {"cache_storage": str(tmp_path / "cache")}}
    sbc.read(url, storage_options=options)
    server.requests.clear()
    assert np.array_equal(sbc.read(url, storage_options=options), VOLUME)
    assert not [headers for _, headers in server.requests if headers["Range"]]
    assert cache == "blockcache" or not server.requests  # that one asks for the size


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_waited_for(server, monkeypatch, as_date):
    waits = []
    monkeypatch.setattr(remote.time, "sleep", waits.append)
    server.more_headers["Retry-After"] = (
        email.utils.formatdate(time.time() + 40, usegmt=True) if as_date else 40
    )
    server.faults.append(429)
    sbc.open(server.url("scan.sbc")).close()
    assert max(waits) == pytest.approx(40, abs=5 if as_date else 0)


def test_a_wait_beyond_the_cap_is_refused_at_once(server):
    server.more_headers["Retry-After"] = 3600
    server.faults.append(503)
    with pytest.raises(ConnectionError, match="wait 3600 s; the most is 60 s"):
        sbc.open(server.url("scan.sbc"))


@pytest.mark.parametrize("value", ["soon", "-5", "", "Thu, 99 Jan 99999 00:00:00 GMT"])
def test_a_senseless_retry_after_is_passed_over(server, value):
    server.more_headers["Retry-After"] = value
    server.faults.append(503)
    assert np.array_equal(sbc.read(server.url("scan.sbc")), VOLUME)


def test_a_read_that_is_given_up_does_not_wait_out_its_pauses(server):
    source = remote.open_url(server.url("scan.sbc"), None)
    server.more_headers["Retry-After"] = 60
    server.faults.append(429)
    server.on_request = (asked := threading.Event()).set

    def ranges():
        yield from [(40_000, 10), (90_000, 10)]
        asked.wait()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(source.read_many(ranges()))
    assert len(server.requests) == 2  # it was never repeated


@pytest.fixture
def mirrors(server):
    """A link that leads to two copies in turn, each with its own ETag."""
    write(server.folder / "copy.sbc", VOLUME)
    server.redirects["/latest.sbc"] = itertools.cycle(["/scan.sbc", "/copy.sbc"]).__next__
    return server.url("latest.sbc")


def test_mirrors_are_no_change_of_the_file(mirrors):
    with sbc.open(mirrors) as f, pickle.loads(pickle.dumps(f)) as elsewhere:
        assert np.array_equal(f[...], VOLUME)
        assert np.array_equal(elsewhere[...], VOLUME)


def test_a_mirror_takes_over_from_one_that_fails(server, mirrors):
    with sbc.open(mirrors) as f:
        server.faults.append(404)
        assert np.array_equal(f[8], VOLUME[8])
    assert targets(server)[-1] == "/copy.sbc"


def test_a_link_that_moves_to_another_file_never_mixes_the_two(server, mirrors):
    write(server.folder / "copy.sbc", noise(1))
    server.more_headers["ETag"] = '"1"'
    with sbc.open(mirrors) as f:
        assert np.array_equal(f[6], VOLUME[6])
        with pytest.raises(OSError, match="has changed"):
            pickle.loads(pickle.dumps(f))
        server.redirects["/latest.sbc"] = lambda: "/copy.sbc"
        server.faults.append(404)
        with pytest.raises(OSError, match="has changed"):
            f[8]


def test_an_expired_signature_is_renewed_and_a_change_still_shows(server):
    server.redirects["/latest.sbc"] = (f"/scan.sbc?sig={n}" for n in itertools.count()).__next__
    with sbc.open(server.url("latest.sbc")) as f:
        server.faults.append(403)
        assert np.array_equal(f[6], VOLUME[6])
        assert targets(server)[-1] == "/scan.sbc?sig=1"
        write(server.folder / "scan.sbc", np.where(np.arange(16)[:, None, None] == 8, noise(1), VOLUME))
        server.faults.append(403)
        with pytest.raises(OSError, match="has changed"):
            f[8]


def test_a_tag_that_turns_weak_or_is_left_out_is_no_change(server):
    server.more_headers = {"ETag": '"1"', "Last-Modified": "Thu, 01 Jan 2026 00:00:00 GMT"}
    with sbc.open(server.url("scan.sbc")) as f:
        for at, tag in ((6, 'W/"1"'), (8, "")):
            server.more_headers["ETag"] = tag
            assert np.array_equal(f[at], VOLUME[at])


@pytest.mark.parametrize("in_session", [False, True])
def test_credentials_do_not_follow_a_redirect_to_another_server(server, in_session):
    options = {"headers": {"Authorization": "Bearer dummy", "X-Lab": "7"}}
    with serving(FileServer(server.folder)) as other:
        server.redirects["/latest.sbc"] = lambda: other.url("scan.sbc")
        sbc.read(
            server.url("latest.sbc"), storage_options={"client_kwargs": options} if in_session else options
        )
    assert [headers["Authorization"] for _, headers in server.requests] == ["Bearer dummy"]
    assert {(headers["Authorization"], headers["X-Lab"]) for _, headers in other.requests} == {(None, "7")}


def test_a_password_follows_a_redirect_within_its_server(server):
    server.token = "Basic dXNlcjpkdW1teQ=="  # user:dummy
    server.redirects["/latest.sbc"] = lambda: server.url(SIGNED[1:])
    assert np.array_equal(sbc.read(server.url("latest.sbc").replace("://", "://user:dummy@")), VOLUME)
    assert targets(server).count("/latest.sbc") == 1


@pytest.mark.parametrize("has_ranges", [False, True])
@pytest.mark.parametrize(
    ("coding", "pack"), [("gzip", gzip.compress), ("deflate", zlib.compress), ("UTF-8", bytes)]
)
def test_a_content_coding_is_read(server, has_ranges, coding, pack):
    (server.folder / "packed.sbc").write_bytes(pack((server.folder / "scan.sbc").read_bytes()))
    server.has_ranges, server.more_headers["Content-Encoding"] = has_ranges, coding
    assert np.array_equal(sbc.read(server.url("packed.sbc")), VOLUME)


@pytest.mark.parametrize("coding", ["br", "zstd", "gzip, gzip", "made-up"])
def test_any_other_coding_is_named(server, coding):
    server.more_headers["Content-Encoding"] = coding
    with pytest.raises(OSError, match=f"Content-Encoding {coding}"):
        sbc.open(server.url("scan.sbc"))


@pytest.mark.parametrize("prefix", ["", "simplecache::"])
@pytest.mark.parametrize("fault", [403, 404, 500, "hang up", "loop", "bad redirect", "bad port"])
def test_no_traceback_shows_a_query_or_a_password(server, prefix, fault):
    target = f"/scan.sbc?sig={SECRET}"
    url = prefix + server.url(target[1:]).replace("://", f"://user:{SECRET}@")
    if fault in ("loop", "bad redirect"):
        server.redirects[target] = lambda: target if fault == "loop" else f"other:{target}"
    elif fault == "bad port":
        url = url.replace("/scan", "x/scan")
    else:
        server.faults.extend([fault] * 50)
    with pytest.raises((OSError, ValueError)) as caught:
        sbc.open(url)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    "line",
    [
        "info URL",
        "info URL --json",
        "verify URL",
        "dump URL",
        "dump URL --symbols --json",
        "compare URL URL --json",
        "verify URL URL --json",
        "info URL URL",
        "encode URL URL",
        "decode URL URL2",
    ],
)
def test_no_command_shows_a_query(server, capsys, line):
    main(line.replace("URL", server.url(f"scan.sbc?sig={SECRET}")).split())
    said = "".join(capsys.readouterr())
    assert said
    assert SECRET not in said


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://me:pa/s?s@host/a.sbc?sig=1", "https://host/a.sbc"),
        ("https://host:8080/a@2x.sbc?by=me@host", "https://host:8080/a@2x.sbc"),
        ("filecache::ftp://me:p@ss@[::1]/a.sbc", "filecache::ftp://[::1]/a.sbc"),
        ("what?.sbc", "what?.sbc"),
    ],
)
def test_a_name_loses_its_secrets_and_nothing_else(url, shown):
    assert without_secrets(url) == shown
