"""One job in a process of its own, so that the peak memory is the job's.

`python -m bench.scale.worker REPORT write FILE SLICES`, `... read FILE` or `... sbc ARGUMENTS`.
"""

from __future__ import annotations

import json
import re
import resource
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import streamcodec as sbc
from bench.scale import scan


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float


def start(report: Path, *job: object, **pipes: Any) -> subprocess.Popen:
    command = [sys.executable, "-m", "bench.scale.worker", str(report), *map(str, job)]
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes)


def finish(process: subprocess.Popen, report: Path) -> Usage:
    if process.wait():
        raise SystemExit(f"a measured process failed: {process.args!r}")
    return Usage(**json.loads(report.read_text()))


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")  # Linux's rusage would count the parent's peak too
    if status.exists() and (peak := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(peak[1]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _write(path: str, count: str) -> float:
    slices, started = scan.slices(int(count)), time.perf_counter()
    with sbc.Writer(path, slice_shape=scan.SLICE_SHAPE, dtype=scan.DTYPE) as writer:
        for samples in slices:
            writer.write(samples)
    return time.perf_counter() - started


def _read(path: str) -> float:
    started = time.perf_counter()
    with sbc.open(path) as file:
        for _ in file.slabs():
            pass
    return time.perf_counter() - started


def _command(*arguments: str) -> float:
    from streamcodec.cli import main

    sys.argv, started = ["sbc", *arguments], time.perf_counter()
    try:
        main()
    except SystemExit as end:
        if end.code:
            raise
    return time.perf_counter() - started


if __name__ == "__main__":
    report, name, *arguments = sys.argv[1:]
    seconds = {"write": _write, "read": _read, "sbc": _command}[name](*arguments)
    Path(report).write_text(json.dumps(vars(Usage(seconds, _peak_megabytes()))))
