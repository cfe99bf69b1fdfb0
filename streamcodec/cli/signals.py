"""The command's answer to the signals that ask it to end: it unwinds or, in a recording, finishes first."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # Windows has no SIGHUP, and it alone has SIGBREAK
_SIGNALLED = 128
# A closing terminal, `timeout` and impatient users all send twice. The second must not break the cleaning up.
_SECONDS_TO_CLEAN_UP = 2.0


def exit_code_after(number: int) -> int:
    """As in a shell."""
    return _SIGNALLED + number


@contextlib.contextmanager
def handled_by(handler: Callable[[signal.Signals], object]) -> Iterator[None]:
    """Call `handler` for each of the signals. One that is ignored, as under `nohup`, stays so."""

    def handle(number: int, frame: object) -> None:
        handler(signal.Signals(number))

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):  # None: set outside Python
                    stack.callback(signal.signal, number, signal.signal(number, handle))
        yield


def unwinding() -> contextlib.AbstractContextManager[None]:
    """Turn each signal into an exception, so that no temporary file is left behind."""
    last_raised = -math.inf

    def unwind(number: signal.Signals) -> None:
        nonlocal last_raised
        if time.monotonic() - last_raised > _SECONDS_TO_CLEAN_UP:
            last_raised = time.monotonic()
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(exit_code_after(number))

    return handled_by(unwind)
