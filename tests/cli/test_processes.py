"""What only a real process shows: pipes, terminals, signals and a full disk."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import streamcodec
from streamcodec.cli import main

SBC = f"{sys.executable} -m streamcodec"
RAW = "--shape=-1,48,40 --dtype uint16"


def shell(line, **variables):
    how = {"capture_output": True, "text": True, "timeout": 120, "env": os.environ | variables}
    if sys.platform == "win32":
        return subprocess.run(line, shell=True, **how)
    return subprocess.run(["bash", "-o", "pipefail", "-c", line], **how)


def piped(line, data):
    return subprocess.check_output(f"{SBC} {line}".split(), input=data, timeout=120)


def on_a_terminal(line):
    """The exit code, and all that the terminal was sent."""
    screen, terminal = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    process = subprocess.Popen(line, shell=True, stdout=terminal, stderr=terminal, env=environment)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # Linux reports the end as an error
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    return process.wait(), shown.decode()


def test_a_scan_passes_through_a_pipeline(scan):
    out = "-" if sys.platform == "win32" else "/dev/stdout"
    encoded = piped(f"encode - - {RAW}", scan.tobytes())
    assert piped(f"decode - {out}", encoded) == scan.tobytes()


def test_a_pipe_is_copied_for_a_command_that_must_seek(scan):
    piped("recover - new.sbc", Path("scan.sbc").read_bytes())
    assert np.array_equal(streamcodec.read("new.sbc"), scan)


def test_the_null_device_takes_an_output(scan):
    assert main(["decode", "scan.sbc", os.devnull]) == 0
    assert sorted(os.listdir()) == ["scan.npy", "scan.sbc"]


def test_a_closed_pipe_ends_the_command_in_silence():
    streamcodec.write("large.sbc", np.zeros(2**21, np.uint8))
    command = f"{SBC} decode large.sbc -".split()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(1)
        process.stdout.close()
        assert (process.wait(120), process.stderr.read()) == (1, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")
@pytest.mark.parametrize("line", ["info scan.sbc >/dev/full", "decode scan.sbc /dev/full"])
def test_a_full_disk_is_one_message(scan, line):
    result = shell(f"{SBC} {line}")
    [message] = result.stderr.splitlines()
    assert (result.returncode, "No space left" in message) == (1, True)


def test_closed_standard_streams_give_no_traceback(scan):
    result = shell(f"{SBC} verify scan.sbc 2>&- && {SBC} decode scan.sbc - >&-")
    assert (result.returncode, "ok" in result.stdout, len(result.stderr.splitlines())) == (1, True, 1)


def test_a_write_that_fails_leaves_the_old_file(scan):
    old = Path("scan.sbc").read_bytes()
    result = shell(f"ulimit -f 8; {SBC} encode scan.npy scan.sbc --force")
    assert (result.returncode, result.stderr) == (1, "sbc: error: scan.sbc: File too large\n")
    assert (sorted(os.listdir()), Path("scan.sbc").read_bytes()) == (["scan.npy", "scan.sbc"], old)


@pytest.mark.parametrize("line", ["encode - scan.sbc -f <scan.sbc", "decode scan.sbc - >>scan.sbc"])
def test_an_input_is_not_overwritten_through_a_redirection(scan, line):
    old = Path("scan.sbc").read_bytes()
    assert (shell(f"{SBC} {line}").returncode, Path("scan.sbc").read_bytes()) == (2, old)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_command_leaves_no_file_and_no_traceback(number):
    with subprocess.Popen(
        f"{SBC} decode - new.npy".split(),
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        noise = np.random.default_rng(0).integers(0, 256, 2**21, "uint8")
        data = streamcodec.encode(noise, codec="stored", tile=(2**16,))
        process.stdin.write(data[: 2**20])  # more than a pipe holds, so it returns once the command reads
        process.stdin.flush()
        assert os.listdir()
        process.send_signal(number)
        assert (process.wait(60), process.stderr.read(), os.listdir()) == (128 + number, b"", [])


def test_a_terminal_gets_a_progress_bar(scan):
    code, shown = on_a_terminal(f"{SBC} encode scan.npy new.sbc")
    assert (code, "encoding" in shown, "100%" in shown) == (0, True, True)


def test_a_terminal_gets_no_binary_data(scan):
    code, shown = on_a_terminal(f"{SBC} decode scan.sbc -")
    assert (code, "not written to a terminal" in shown) == (2, True)


def test_the_shell_completes_a_codec():
    result = shell(SBC, _SBC_COMPLETE="complete_bash", COMP_WORDS="sbc encode a b --codec wa", COMP_CWORD="5")
    assert result.stdout.split() == ["wavelet"]


def test_a_plain_command_imports_no_heavy_package(scan):
    result = shell(f"{SBC} info scan.sbc", PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"scipy", "matplotlib", "rich", "nibabel", "fsspec", "dask"}


# `ru_maxrss` would not do: a child's starts at its parent's, which hides all that is smaller than pytest.
WITH_PEAK = """
import pathlib, sys
from streamcodec.cli import main
code = main(sys.argv[1:])
print(pathlib.Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
sys.exit(code)
"""
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")


def peak_bytes(line, piped=()):
    """The most memory that a command's own process held, while it was fed the chunks of `piped`."""
    command = [sys.executable, "-c", WITH_PEAK, *line.split(), "--threads=2"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.writelines(piped)
        printed, _ = process.communicate()
    assert process.returncode == 0
    return 1024 * int(printed.split()[-1])


def peaks_for(frame, count):
    """The peaks of encoding `count` frames from a pipe, and of decoding them from a path and from a pipe."""
    return {
        "encode": peak_bytes("encode - run.sbc -f --shape=-1,512,512 --dtype uint16", [frame] * count),
        "decode a path": peak_bytes("decode run.sbc /dev/null"),
        "decode a pipe": peak_bytes("decode - /dev/null", [Path("run.sbc").read_bytes()]),
    }


@needs_proc
def test_encode_and_decode_never_hold_the_whole_array():
    frame, count = np.full((512, 512), 7, np.uint16).tobytes(), 400  # constant tiles are quick to code
    peaks = peaks_for(frame, count)
    assert max(peaks.values()) < len(frame) * count, peaks


@needs_proc
@pytest.mark.slow
def test_encode_and_decode_take_no_more_memory_for_ten_times_the_slices():
    frame = np.random.default_rng(0).integers(0, 9, (512, 512), np.uint16).cumsum(1, np.uint16).tobytes()
    short, long = peaks_for(frame, 381), peaks_for(frame, 3810)
    assert all(long[job] <= 1.15 * short[job] for job in short), (short, long)
