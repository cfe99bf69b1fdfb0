"""Wall-clock timing, since threads and waiting count here."""

from __future__ import annotations

import timeit
from collections.abc import Callable


def least_seconds(job: Callable[[], object], most_runs: int, patience: float = 2.0) -> float:
    """The best of several runs; no new one starts after `patience` seconds."""
    times: list[float] = []
    while len(times) < most_runs and sum(times) < patience:
        times.append(timeit.timeit(job, number=1))
    return min(times)


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:.{2 if seconds < 0.01 else 1 if seconds < 0.1 else 0}f}"
