"""The command's answer to the signals that ask it to end: it unwinds or, in a recording, finishes first."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # Windows has no SIGHUP, and it alone has SIGBREAK
# These too end a process by default, and batch systems send some. A profiler's handler must stay, though.
_UNLESS_HANDLED = (
    *("SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGALRM"),
    *("SIGVTALRM", "SIGPROF", "SIGIO", "SIGPWR"),
)
_SIGNALLED = 128
# A closing terminal, `timeout` and impatient users all send twice. The second must not break the cleaning up.
_SECONDS_TO_CLEAN_UP = 2.0


def exit_code_after(number: int) -> int:
    """As in a shell."""
    return _SIGNALLED + number


@contextlib.contextmanager
def handled_by(handler: Callable[[signal.Signals], object]) -> Iterator[None]:
    """Call `handler` for each of the signals. One that is ignored, as under `nohup`, stays so."""

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for name in filter(_is_free, (*_NAMES, *_UNLESS_HANDLED)):
                number = signal.Signals[name]
                stack.callback(signal.signal, number, signal.signal(number, _Handler(handler)))
        yield


class _Handler:
    def __init__(self, call: Callable[[signal.Signals], object]):
        self._call = call

    def __call__(self, number: int, frame: object) -> None:
        self._call(signal.Signals(number))


def _is_free(name: str) -> bool:
    if not hasattr(signal, name):
        return False
    present = signal.getsignal(signal.Signals[name])
    if name in _NAMES:
        return present not in (signal.SIG_IGN, None)  # None: set outside Python
    return present == signal.SIG_DFL or isinstance(present, _Handler)


def unwinding() -> contextlib.AbstractContextManager[None]:
    """Turn each signal into an exception, so that no temporary file is left behind."""
    last_raised = -math.inf

    def unwind(number: signal.Signals) -> None:
        nonlocal last_raised
        if time.monotonic() - last_raised > _SECONDS_TO_CLEAN_UP:
            last_raised = time.monotonic()
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(exit_code_after(number))

    return handled_by(unwind)
