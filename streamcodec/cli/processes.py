"""Runs other people's programs, which may hang, flood their output or leave children behind."""

from __future__ import annotations

import contextlib
import os
import select
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

_KEPT_BYTES = 4096  # the end of what a program says, of which only the last line is reported
_POLL_SECONDS = 0.02


class Outcome(NamedTuple):
    status: int | None  # None if it had to be stopped
    last_words: str


def run(command: Sequence[str], timeout: float, stop: threading.Event) -> Outcome:
    """Run a program in a process group of its own. Nothing in that group outlives this call."""
    deadline, said = time.monotonic() + timeout, b""
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, process_group=0
    ) as process:
        assert process.stderr
        try:
            while True:
                status = process.poll()
                if select.select([process.stderr], [], [], _POLL_SECONDS if status is None else 0)[0]:
                    more = os.read(process.stderr.fileno(), 2**16)
                    said = (said + more)[-_KEPT_BYTES:]
                    if not more:  # it has closed the pipe, so `select` no longer waits
                        with contextlib.suppress(subprocess.TimeoutExpired):
                            process.wait(_POLL_SECONDS)
                if status is not None or stop.is_set() or time.monotonic() > deadline:
                    return Outcome(status, said.decode(errors="replace").strip().rpartition("\n")[2])
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
