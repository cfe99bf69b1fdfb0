"""Local and network drives: locks, protected files, odd names and a full disk."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.cli import main
from streamcodec.formats.registry import FORMATS
from streamcodec.storage import locations, system

VOLUME = np.arange(4 * 8 * 8, dtype=np.uint16).reshape(4, 8, 8)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["local", pytest.param("nfs", marks=on_linux), pytest.param("cifs", marks=on_linux)])
def drive(request, monkeypatch):
    """As flock(2) says: on both network drives it locks a range of bytes, and on CIFS that stops reading."""
    if request.param == "local":
        return
    import fcntl
    import struct

    holders, pread, replace = {}, os.pread, os.replace

    def flock(descriptor, operation):
        kind = fcntl.F_UNLCK if operation == fcntl.LOCK_UN else fcntl.F_WRLCK
        try:
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", kind, 0, 0, 0, 0))
        except BlockingIOError:
            raise OSError(errno.EACCES if request.param == "cifs" else errno.EAGAIN, "held") from None
        holders[os.fstat(descriptor).st_ino] = None if operation == fcntl.LOCK_UN else descriptor

    def guarded_pread(descriptor, length, offset):
        if holders.get(os.fstat(descriptor).st_ino) not in (None, descriptor):
            raise OSError(errno.EACCES, "locked")
        return pread(descriptor, length, offset)

    def guarded_replace(draft, target):
        if str(target) in (os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()):
            raise OSError(errno.EACCES, "open")
        replace(draft, target)

    monkeypatch.setattr(fcntl, "flock", flock)
    if request.param == "cifs":
        monkeypatch.setattr(os, "pread", guarded_pread)
        monkeypatch.setattr(os, "replace", guarded_replace)


def test_a_file_is_replaced_and_appended_to_on_every_drive(drive):
    sbc.write("a.sbc", VOLUME)
    sbc.write("a.sbc", VOLUME + 1)
    assert np.array_equal(sbc.read("a.sbc"), VOLUME + 1)
    for append in (False, True):
        with sbc.Writer("a.sbc", (8, 8), np.uint16, append=append) as writer:
            writer.write(VOLUME)
    assert np.array_equal(sbc.read("a.sbc"), [*VOLUME, *VOLUME])
    assert os.listdir() == ["a.sbc"]


def test_a_writer_keeps_out_other_writers_and_no_reader(drive):
    with sbc.Writer("a.sbc", (8, 8), np.uint16) as writer:
        writer.write(VOLUME)
        writer.flush()
        for other in (lambda: sbc.write("a.sbc", VOLUME), lambda: sbc.Writer("a.sbc", (8, 8), np.uint16)):
            with pytest.raises(BlockingIOError, match="another writer"):
                other()
        with open("a.sbc", "rb") as file:
            assert system.read_at(file, 1, 3) == b"SBC"
    assert np.array_equal(sbc.read("a.sbc"), VOLUME)


PROTECTED = """
import os, sys, numpy as np, streamcodec as sbc
np.save("b.npy", np.zeros((2, 2)))
for call in (
    lambda: sbc.write("a.sbc", np.zeros(3)),
    lambda: sbc.Writer("a.sbc", (2,), "u1"),
    lambda: sbc.convert("b.npy", "a.sbc", force=True),
    lambda: sbc.convert("b.npy", "a.npy", force=True),
):
    try:
        call()
    except PermissionError:
        continue
    sys.exit("it was replaced")
"""


def test_a_read_only_file_is_not_replaced():
    for name in ("a.sbc", "a.npy"):
        Path(name).write_bytes(b"the master")
        os.chmod(name, 0o444)
    as_a_user = []
    if sys.platform == "linux" and os.geteuid() == 0:  # root ignores modes
        as_a_user = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    subprocess.run([*as_a_user, sys.executable, "-c", PROTECTED], check=True)
    assert Path("a.sbc").read_bytes() == Path("a.npy").read_bytes() == b"the master"


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows cannot replace an open file")
def test_windows_says_that_an_open_file_cannot_be_replaced():
    sbc.write("a.sbc", VOLUME)
    with sbc.open("a.sbc") as f:
        with pytest.raises(PermissionError, match="close it"):
            sbc.write("a.sbc", VOLUME + 1)
        assert np.array_equal(f[...], VOLUME)
    assert os.listdir() == ["a.sbc"]


@pytest.mark.skipif(sys.platform == "win32", reason="a name cannot hold a colon")
@pytest.mark.parametrize("name", ["run2::a.sbc", "data::a.sbc", "zip::b::a.sbc"])
def test_two_colons_in_a_name_are_letters(name):
    np.save("a.npy", VOLUME)
    assert main(["encode", "a.npy", name]) == 0
    assert np.array_equal(sbc.decode(Path(name).read_bytes()), VOLUME)


@pytest.mark.parametrize("start", ["file://", "file://localhost", "file:", "FILE://"])
def test_a_file_uri_names_the_same_file_as_its_path(tmp_path, start):
    def uri(name):
        return (tmp_path / name).as_uri().replace("file://", start)

    sbc.write(uri("my é #5%.sbc"), VOLUME[:2])
    with sbc.Writer(uri("my é #5%.sbc"), append=True) as writer:
        writer.write(VOLUME[2:])
    assert main(["decode", uri("my é #5%.sbc"), uri("a b.npy")]) == 0
    assert main(["encode", uri("a b.npy"), uri("c d.sbc")]) == 0
    assert main(["recover", uri("c d.sbc"), "c d.sbc", "--force"]) == 2  # the input itself
    assert sorted(os.listdir()) == ["a b.npy", "c d.sbc", "my é #5%.sbc"]
    assert np.array_equal(sbc.read(uri("c d.sbc")), VOLUME)


def test_a_file_url_that_escapes_nothing_still_finds_its_file(tmp_path):
    sbc.write("a%20b.sbc", VOLUME)
    assert np.array_equal(sbc.read(f"file://{tmp_path}/a%20b.sbc"), VOLUME)


@pytest.mark.parametrize(
    ("uri", "path"),
    [("file:///C:/a%20b.sbc", "C:/a b.sbc"), ("file://C:/a.sbc", "C:/a.sbc"), ("file:///a.sbc", "/a.sbc")],
)
def test_a_uri_on_windows_may_name_a_drive(monkeypatch, uri, path):
    monkeypatch.setattr(system, "IS_WINDOWS", True)
    assert locations.local_if_possible(uri) == path


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
@pytest.mark.parametrize(
    "line",
    [
        "encode a.npy loop.sbc --force",
        "encode a.npy loop.sbc/b.sbc",
        "encode loop.sbc b.sbc",
        "info loop.sbc",
    ],
)
def test_a_loop_of_links_gives_one_line(capsys, line):
    np.save("a.npy", VOLUME)
    os.symlink("loop.sbc", "loop.sbc")
    assert main(line.split()) == 1
    [said] = capsys.readouterr().err.splitlines()
    assert said.endswith(os.strerror(errno.ELOOP))
    with pytest.raises(OSError, match=os.strerror(errno.ELOOP)):
        sbc.write("loop.sbc", VOLUME)
    assert os.path.islink("loop.sbc")


SMALL_DISK = """
import resource, sys
from streamcodec.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
sys.exit(any([main(["decode", "a.sbc", name]) != 1 for name in sys.argv[1:]]))
"""


@on_linux
def test_a_full_disk_gives_one_line_for_every_format_and_leaves_nothing():
    sbc.write("a.sbc", np.random.default_rng(0).integers(0, 2**16, (200, 200), np.uint16))
    names = [f"out{suffix}" for format in FORMATS for suffix in format.written[:2] if suffix != ".ppm"]
    done = subprocess.run([sys.executable, "-B", "-c", SMALL_DISK, *names], capture_output=True, text=True)
    lines = [line for line in done.stderr.splitlines() if "crc32c" not in line]  # old Zarr's own warning
    assert lines == [f"sbc: error: {name}: {os.strerror(errno.EFBIG)}" for name in names]
    assert (done.returncode, os.listdir()) == (0, ["a.sbc"])


@pytest.mark.parametrize("name", ["x.nii.gz", "X.TIF", Path("x.dcm")])
def test_write_warns_of_another_format_s_name_and_points_to_convert(name):
    with pytest.warns(UserWarning, match="convert") as caught:
        sbc.write(name, VOLUME)
    assert caught[0].filename == __file__
    assert np.array_equal(sbc.read(name), VOLUME)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["x.nii.sbc", "x", "x.bin", "x.tmp"])
def test_write_takes_any_other_name_quietly(name):
    sbc.write(name, VOLUME)
    assert os.listdir() == [name]
