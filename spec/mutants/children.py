"""Runs a job in a forked process, so that nothing it changes or breaks outlasts it."""

from __future__ import annotations

import os
import pickle
import resource
import signal
import traceback
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO, NoReturn, TypeVar

T = TypeVar("T")
MOST_MEMORY = 2**31


def limit_time(seconds: float) -> None:
    """Ends this process once it has used that much more processor time."""
    signal.setitimer(signal.ITIMER_PROF, seconds)


def in_child(job: Iterator[T]) -> tuple[list[T], signal.Signals | None]:
    """What the generator yields, and the signal that ended it early, if one did."""
    reading, writing = os.pipe()
    child = os.fork()
    if child == 0:
        os.close(reading)
        serve(job, os.fdopen(writing, "wb"))
    os.close(writing)
    results = []
    with os.fdopen(reading, "rb") as pipe, suppress(EOFError):
        while True:
            results.append(pickle.load(pipe))
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status > 0:
        raise SystemExit("a child process failed")
    return results, signal.Signals(-status) if status else None


def serve(job: Iterator[object], pipe: BinaryIO) -> NoReturn:
    status = 1
    try:
        warnings.simplefilter("ignore")
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        with suppress(ValueError):  # macOS has no such limit, and a lower one may be in force
            resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
        for result in job:
            pickle.dump(result, pipe)
            pipe.flush()
        status = 0
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(status)
