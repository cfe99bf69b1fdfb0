"""What surrounds the codecs: the GIL, the command's pipes, and the memory of a search."""

from __future__ import annotations

import resource
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np

import streamcodec as sbc
from bench.papers.measure import table
from bench.scale import scan

_EFFORTS = (1, 3)
_SEARCHED_BYTES = 2**26
_SPIED = """
import sys, time, numpy, streamcodec as sbc
volume, effort = numpy.load(sys.argv[1]), int(sys.argv[2])
data = sbc.encode(volume, effort=effort, threads=1)
sbc.decode(data, threads=1)
def encoding(): sbc.encode(volume, effort=effort, threads=1)
def decoding(): sbc.decode(data, threads=1)
for job in (encoding, decoding):
    for _ in range(int(sys.argv[3])): job()
"""


def gil_share(megabytes: float, folder: Path, path: str | None = None) -> None:
    """`path` is a `.npy` file to use in place of the synthetic scan."""
    if not shutil.which("py-spy"):
        print("## The GIL\n\nNot measured: it needs py-spy.\n")
        return
    print("## The GIL\n\nSamples of `py-spy record --gil`, as a share of all samples, on one thread.\n")
    if not path:
        np.save(path := str(folder / "gil.npy"), scan.whole(64))
    rows = []
    for effort in _EFFORTS:
        runs = max(2, round(megabytes / effort**2))
        held, all_ = (_spied(path, effort, runs, folder, *flags) for flags in (["--gil"], ["--idle"]))
        rows.append((f"effort {effort}", *(f"{a / b:.1%}" for a, b in zip(held, all_, strict=True))))
    table(("", "encode", "decode"), rows)


def _spied(path: str, effort: int, runs: int, folder: Path, *flags: str) -> list[int]:
    """How many samples fell in encoding and in decoding."""
    stacks = folder / "stacks.txt"
    spy = ["py-spy", "record", "--rate", "500", "--format", "raw", "--output", str(stacks), *flags]
    stacks.unlink(missing_ok=True)
    subprocess.run(
        [*spy, "--", sys.executable, "-c", _SPIED, path, str(effort), str(runs)], stdout=subprocess.DEVNULL
    )
    lines = stacks.read_text().splitlines()
    return [
        sum(int(line.split()[-1]) for line in lines if f";{job} " in line) for job in ("encoding", "decoding")
    ]


def command_against_api(megabytes: float, folder: Path) -> None:
    count = scan.slices_in(10 * megabytes)
    print(
        f"## The command against the API\n\nProcessor seconds for {count * scan.SLICE_BYTES / 1e6:.0f} MB. "
        "The command reads one pipe and writes another, and its start is counted.\n"
    )
    volume, raw, coded = scan.whole(count), folder / "piped.raw", folder / "piped.sbc"
    volume.tofile(raw)
    layout = ("--shape=-1,{},{}".format(*scan.SLICE_SHAPE), "--dtype", str(scan.DTYPE))
    rows = []
    for effort in _EFFORTS:
        start = _processor_seconds()
        data = sbc.encode(volume, effort=effort)
        middle = _processor_seconds()
        sbc.decode(data)
        api = middle - start, _processor_seconds() - middle
        coded.write_bytes(data)
        command = _piped(raw, "encode", *layout, f"--effort={effort}"), _piped(coded, "decode")
        for verb, ours, theirs in zip(("encode", "decode"), api, command, strict=True):
            rows.append((f"{verb}, effort {effort}", f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.2f}"))
    table(("", "API", "command", "command / API"), rows)


def _processor_seconds(who: int = resource.RUSAGE_SELF) -> float:
    usage = resource.getrusage(who)
    return usage.ru_utime + usage.ru_stime


def _piped(path: Path, verb: str, *flags: str) -> float:
    """The processor time of `cat PATH | sbc VERB - -` for the second of them, whose output is dropped."""
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat:
        start = _processor_seconds(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "streamcodec", verb, "-", "-", *flags]
        with subprocess.Popen(command, stdin=cat.stdout, stdout=subprocess.PIPE) as process:
            assert process.stdout
            while process.stdout.read(2**20):
                pass
        if process.returncode:
            raise SystemExit(f"sbc {verb} failed")
        return _processor_seconds(resource.RUSAGE_CHILDREN) - start


def search_memory(megabytes: float, folder: Path) -> None:
    print("## Memory of a search\n\nThe peak for an array of 64 MiB, itself included, over its size.\n")
    rows = []
    for dtype in map(np.dtype, ("uint8", "uint16", "float32", "float64")):
        volume = scan.whole(2 * _SEARCHED_BYTES // scan.SLICE_BYTES // dtype.itemsize)
        volume = (volume >> 4 if dtype.itemsize == 1 else volume).astype(dtype)
        rows.append((dtype.name, *(f"{_peak(volume, **goal):.2f}" for goal in ({"psnr": 45}, {"bits": 1}))))
    table(("", "`psnr=45`", "`bits=1`"), rows)


def _peak(volume: np.ndarray, psnr: float | None = None, bits: float | None = None) -> float:
    """The kernels allocate nothing, so NumPy reports all that counts."""
    tracemalloc.start()
    sbc.encode(volume, psnr=psnr, bits=bits, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1 + peak / volume.nbytes
