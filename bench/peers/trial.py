"""Runs one codec on one volume, and checks what comes back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from statistics import geometric_mean
from typing import Any

import numpy as np

from bench.peers.contenders import Job
from bench.peers.volumes import Volume

_MOST_RUNS = 5


@dataclass(frozen=True)
class Trial:
    bits: float
    """For each sample."""
    encode: float
    """Million samples a second of processor time, in the best run."""
    decode: float
    psnr: float
    max_error: float
    is_exact: bool


def run(job: Job, volume: Volume, seconds: float = 0.25) -> Trial:
    """Repeats each direction for about `seconds`."""
    packed, encode = _best(lambda: [job.pack(piece) for piece in job.pieces], seconds)
    decoded, decode = _best(lambda: [job.unpack(data) for data in packed], seconds)
    squares, worst, is_exact, size = 0.0, 0.0, True, volume.samples.size
    for piece, result in zip(job.pieces, decoded, strict=True):
        if piece.tobytes() != result.tobytes():
            result = result.reshape(piece.shape)
            if volume.kind != "floats" and result.dtype.kind == "f":
                result = np.rint(result).clip(piece.min(), piece.max())
            errors = np.abs(np.subtract(result, piece, dtype=float))
            squares, worst, is_exact = squares + np.vdot(errors, errors), max(worst, errors.max()), False
    psnr = 10 * math.log10(volume.span**2 * size / squares) if squares else math.inf
    return Trial(
        8 * sum(map(len, packed)) / size, size / encode / 1e6, size / decode / 1e6, psnr, worst, is_exact
    )


def in_turns(jobs: dict[str, Job], volume: Volume) -> dict[str, Trial]:
    """The jobs take turns and keep their best speeds, so that a slow moment hits them alike."""
    trials = {name: run(job, volume, 0) for name, job in jobs.items()}
    for _ in range(_MOST_RUNS - 1):
        for name, trial in trials.items():
            if volume.samples.size / trial.encode < 0.5e6:  # under half a second
                again = run(jobs[name], volume, 0)
                trials[name] = replace(
                    trial, encode=max(trial.encode, again.encode), decode=max(trial.decode, again.decode)
                )
    return trials


def _best(work: Callable[[], Any], seconds: float) -> tuple[Any, float]:
    times: list[float] = []
    while not times or (len(times) < _MOST_RUNS and sum(times) < seconds):
        start = time.process_time()
        result = work()
        times.append(max(time.process_time() - start, 1e-7))
    return result, min(times)


def mean(numbers: Iterable[float | None]) -> float | None:
    """Geometric, over those that there are."""
    present = [number for number in numbers if number is not None]
    return geometric_mean(present) if present else None


def figure(number: float | None) -> str:
    """Three significant digits, with no exponent."""
    return "" if number is None else f"{number:.{max(0, 2 - math.floor(math.log10(number)))}f}"
