"""Runs other people's programs, which may hang, flood their output or leave children behind."""

from __future__ import annotations

import contextlib
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import IO, NamedTuple

_KEPT_BYTES = 4096  # the end of what a program says, of which only the last line is reported
_POLL_SECONDS = 0.02
_LISTENING_SECONDS = 1  # after the end, in case a child that got away still holds the pipe


class Outcome(NamedTuple):
    status: int | None  # None if it had to be stopped
    last_words: str


def split(line: str) -> list[str]:
    """A command line's words. On Windows a backslash is a part of a path, and escapes nothing."""
    words = shlex.shlex(line, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if sys.platform == "win32":
        words.escape = ""
    return list(words)


def run(command: Sequence[str], timeout: float, stop: threading.Event) -> Outcome:
    """Run a program in a process group of its own. Nothing in that group outlives this call.

    On Windows, the children of a program that has ended by itself are out of reach.
    """
    deadline, said = time.monotonic() + timeout, deque[int](maxlen=_KEPT_BYTES)
    process = subprocess.Popen(
        command,
        bufsize=0,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        process_group=None if sys.platform == "win32" else 0,
    )
    listener = threading.Thread(target=_listen, args=(process.stderr, said), daemon=True)
    try:
        listener.start()
        while process.returncode is None and not stop.is_set() and time.monotonic() <= deadline:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_SECONDS)
        status = process.returncode
    finally:
        _kill_with_children(process)
        process.wait()
    listener.join(_LISTENING_SECONDS)
    return Outcome(status, bytes(said.copy()).decode(errors="replace").strip().rpartition("\n")[2])


def _listen(pipe: IO[bytes], said: deque[int]) -> None:
    with pipe:
        while more := pipe.read(2**16):
            said.extend(more[-_KEPT_BYTES:])


def _kill_with_children(process: subprocess.Popen) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    elif process.poll() is None:
        with contextlib.suppress(OSError):
            subprocess.run(["taskkill", "/f", "/t", "/pid", str(process.pid)], capture_output=True)
        process.kill()
