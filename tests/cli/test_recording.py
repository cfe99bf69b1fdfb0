"""`sbc encode` keeps the whole frames of a pipe, however that ends."""

import contextlib
import errno
import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.cli import main
from streamcodec.storage import resumable
from tests.streams import records

FRAMES = np.random.default_rng(0).integers(0, 4000, (21, 16, 16), "uint16")
FRAME = FRAMES[0].nbytes
RAW = "--shape=-1,16,16 --dtype uint16 --tile 8,8,16"


def assert_cut_short(source, length, reason, frames=FRAMES):
    with sbc.open(source) as reader:
        assert np.array_equal(sbc.read(reader), frames[:length])
        assert reader.attrs["cut_short"]["length"] == length
    assert reason in sbc.verify(source).cut_short


@pytest.mark.parametrize("size", [FRAME + 1, 8 * FRAME - 1, 8 * FRAME + 1, 20 * FRAME + 7])
@pytest.mark.parametrize("dest", ["run.sbc", "-"])
def test_a_source_that_dies_inside_a_frame_leaves_the_whole_ones(run, size, dest):
    result = run(f"encode - {dest} {RAW}", code=1, stdin=FRAMES.tobytes()[:size])
    assert f"ended after {size} bytes" in result.err
    assert f"complete with {size // FRAME} slice" in result.err
    assert_cut_short(result.data if dest == "-" else dest, size // FRAME, "ended after")


@pytest.mark.parametrize(("shape", "length", "reason"), [(30, 21, "ended after"), (9, 9, "has more than")])
def test_a_source_of_another_length_than_stated_leaves_what_fits(run, shape, length, reason):
    facts = run(f"encode - run.sbc --shape {shape},16,16 --dtype u2 --json", 1, FRAMES.tobytes()).json
    assert (facts["shape"][0], facts["finished"], reason in facts["cut_short"]) == (length, True, True)
    assert_cut_short("run.sbc", length, reason)


def test_a_region_of_a_dying_source_is_kept_too(run):
    run(f"encode - run.sbc {RAW} --region ::2,4:9", code=1, stdin=FRAMES.tobytes()[:-1])
    assert_cut_short("run.sbc", 10, "ended after", FRAMES[::2, 4:9])


@pytest.mark.parametrize(("flag", "factor"), [("", 1), ("--rescale", 2)])
def test_a_cut_sbc_stream_leaves_its_whole_slabs(run, flag, factor):
    data = sbc.encode(FRAMES, tile=(4, 16, 16), attrs={"slope": 2})
    run(f"encode - run.sbc {flag}", code=1, stdin=data[: records(data, "T")[3].end - 1])
    assert_cut_short("run.sbc", 12, "cut short", factor * FRAMES)


def test_attributes_that_come_after_a_pipe_s_samples_are_not_dropped_in_silence(run):
    marked = run(f"encode - - {RAW}", code=1, stdin=FRAMES.tobytes()[:-1]).data
    assert "['cut_short'] after its samples" in run("encode - run.sbc", stdin=marked).err


def test_a_pipe_can_be_read_as_unfinished(run):
    data = sbc.encode(FRAMES, tile=(4, 16, 16))
    cut = data[: records(data, "T")[3].end - 1]
    assert run("decode - - --unfinished", stdin=cut).data == FRAMES[:12].tobytes()


def test_a_size_target_leaves_room_for_the_mark(run):
    frames = np.tile(FRAMES[:16], (1, 4, 4))
    run("encode - run.sbc --shape=-1,64,64 --dtype u2 --tile 8,64,64 --bits 1", 1, frames.tobytes() + b"x")
    assert (len(sbc.read("run.sbc")), sbc.verify("run.sbc").ok) == (16, True)


def test_a_size_target_that_keeps_the_file_unfinished_is_named(run):
    error = run(f"encode - run.sbc {RAW} --bits 1", 1, FRAMES.tobytes()[: FRAME + 1]).err
    assert "has 1 slice, but could not be completed: bits=1" in error
    assert len(sbc.read("run.sbc", unfinished=True)) == 1


def test_an_archive_keeps_the_whole_frames_of_a_source_that_dies(run):
    assert "complete with 20 slices" in run(f"encode - run.sbz {RAW}", 1, FRAMES.tobytes()[:-1]).err
    with sbc.open("run.sbz") as reader:
        assert np.array_equal(reader[...], FRAMES[:20])
        assert reader.attrs["cut_short"]["length"] == 20


@pytest.mark.slow
def test_a_codebook_can_be_trained_on_an_unfinished_file(run):
    data = sbc.encode(FRAMES, tile=(4, 16, 16))
    Path("run.sbc").write_bytes(data[: records(data, "T")[1].end - 1])
    np.save("part.npy", FRAMES[:4])
    digests = [
        run(f"train {source} --codec dsapq -o codebook -f --json").json["sha256"]
        for source in ("run.sbc --unfinished", "part.npy")
    ]
    assert digests[0] == digests[1]


def test_a_source_that_fails_to_start_replaces_nothing(run):
    Path("run.sbc").write_bytes(b"the last run")
    run(f"encode - run.sbc {RAW} --force", code=1, stdin=b"no camera")
    assert Path("run.sbc").read_bytes() == b"the last run"


def test_a_full_disk_gets_as_many_frames_as_fit(run, monkeypatch):
    def write(counter, data):
        if counter.size >= room:
            raise OSError(errno.ENOSPC, "No space left on device")
        return unlimited(counter, data[: room - counter.size])

    unlimited, complete = resumable._Counter.write, 0
    monkeypatch.setattr(resumable._Counter, "write", write)
    for room in range(1500, 10000, 600):
        error = run(f"encode - run.sbc {RAW} -f --codec stored --threads 2", 1, FRAMES.tobytes()).err
        kept = sbc.read("run.sbc", unfinished=True)
        assert np.array_equal(kept, FRAMES[: len(kept)])
        assert f" with {len(kept)} " in error
        assert room - 1100 - FRAME < kept.nbytes
        if "is complete" in error:
            assert_cut_short("run.sbc", len(kept), "No space left")
            complete += 1
        else:  # the ending did not fit after a whole slab
            assert (len(kept) in (8, 16, 21), sbc.verify("run.sbc").ok) == (True, False)
    assert complete >= 10


def heed_signals():
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def recording(dest):
    """A command that has been given all the frames, has written their whole slabs, and waits for more."""
    with (
        open("piped.sbc", "wb") as output,
        subprocess.Popen(
            [sys.executable, "-m", "streamcodec", "encode", "-", dest, *RAW.split()],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.PIPE,
            bufsize=0,
            preexec_fn=None if sys.platform == "win32" else heed_signals,
        ) as process,
    ):
        process.stdin.write(FRAMES.tobytes() + b"part of a frame")
        length, deadline = 0, time.monotonic() + 100
        while length < 16 and time.monotonic() < deadline:
            time.sleep(0.05)
            with contextlib.suppress(FileNotFoundError, sbc.TruncatedError):
                length = len(sbc.read("piped.sbc" if dest == "-" else dest, unfinished=True))
        yield process


@pytest.mark.parametrize(
    ("name", "dest"),
    [("SIGINT", "run.sbc"), ("SIGTERM", "-"), pytest.param("SIGHUP", "run.sbc", marks=pytest.mark.slow)],
)
def test_a_signal_ends_the_recording_with_every_frame(name, dest):
    with recording(dest) as process:
        for _ in range(2):
            process.send_signal(signal.Signals[name])
        assert process.wait(60) == 128 + signal.Signals[name]
        [message] = process.stderr.read().decode().splitlines()
    assert (name in message, "21 slices" in message) == (True, True)
    assert_cut_short("piped.sbc" if dest == "-" else dest, 21, name)


def test_after_a_kill_the_whole_slabs_are_under_the_name_that_was_given(run):
    with recording("run.sbc") as process:
        process.kill()
    assert "--unfinished" in run("decode run.sbc out.npy", code=1).err
    run("decode run.sbc out.npy --unfinished")
    run("encode run.sbc out.sbc --unfinished --verify")
    run("compare run.sbc out.sbc --unfinished")
    run("verify run.sbc --unfinished")
    assert run("info run.sbc --unfinished --json").json["finished"] is False
    assert np.array_equal(np.load("out.npy"), FRAMES[:16])


def test_a_redirected_file_is_converted_whole_or_not_at_all(monkeypatch):
    Path("cut.raw").write_bytes(FRAMES.tobytes()[:-1])
    with io.TextIOWrapper(open("cut.raw", "rb")) as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        assert (main(f"encode - run.sbc {RAW}".split()), os.listdir()) == (1, ["cut.raw"])
