"""Has the calls to one `Writer` take turns, whether they come from threads or from a signal's handler."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable
from typing import Any


class Turns:
    """Runs one call at a time.

    A signal's handler runs in the middle of the call that it interrupts, and cannot wait for it. So its own
    call is put off until that one has returned or raised.
    """

    def __init__(self) -> None:
        self._owner, self._lock = os.getpid(), threading.RLock()
        # The last call, as a generator. Python marks that as running, whereas a flag of ours would stay set
        # if an exception landed on the line that clears it.
        self._call: Any = None
        self._put_off: deque[Callable[[], object]] = deque()

    @property
    def is_forked(self) -> bool:
        return os.getpid() != self._owner

    def take(
        self, call: Callable[[], object], later: Callable[[], Callable[[], object]] | None = None
    ) -> None:
        """`later` makes the call that is put off, if that must be another."""
        if self.is_forked:
            raise ValueError("a Writer works only in the process that opened it, not after a fork")
        with self._lock:
            if self._call and self._call.gi_running:
                self._put_off.append(later() if later else call)
                return
            try:
                self._call = running = (call() for _ in range(1))
                list(running)
            finally:
                while self._put_off:
                    self.take(self._put_off.popleft())
