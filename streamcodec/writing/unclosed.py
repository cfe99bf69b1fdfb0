"""Saves the slices of a `Writer` that nobody closes: when it is collected, or when the process ends."""

from __future__ import annotations

import atexit
import contextlib
import os
import sys
import threading
import warnings
import weakref
from collections.abc import Callable
from functools import cache, partial

from streamcodec.writing.stream import Stream
from streamcodec.writing.turns import Turns

# For each Writer that exists, its rescue and the reference that calls it. The stream is held here, so that
# its file is not collected first. `weakref.finalize` would not do: it stops working during `atexit`.
_watched: dict[weakref.ref[object], Callable[[], None]] = {}


def watch(writer: object, stream: Stream, turns: Turns, name: str) -> None:
    _watched[weakref.ref(writer, _collected)] = partial(_rescue, stream, turns, name)
    processes = sys.modules.get("multiprocessing.process")
    if processes and processes.parent_process():
        _watch_worker_process(os.getpid())


def forget(writer: object) -> None:
    _watched.pop(weakref.ref(writer), None)


def _collected(reference: weakref.ref[object]) -> None:
    if rescue := _watched.pop(reference, None):
        rescue()


def _rescue(stream: Stream, turns: Turns, name: str) -> None:
    """Complete the file, unless the program is dying of an exception, which counts as in a `with` block."""
    if stream.is_closed or turns.is_forked:
        return
    crash = None if hasattr(sys, "ps1") else getattr(sys, "last_value", None)  # a prompt outlives its errors
    is_dying = crash is not None and not threading.main_thread().is_alive()
    outcome = "the file is left unfinished" if is_dying else "it has been closed now"
    try:
        turns.take(partial(stream.close, crash if is_dying else None))
    except Exception as error:
        outcome = f"closing it failed: {error}"
    warnings.warn(
        f"the Writer of {name} was never closed; {outcome} ({stream.stored} of {stream.length} slices kept)",
        RuntimeWarning,  # a ResourceWarning is hidden by default
        stacklevel=1,
    )


def _rescue_all() -> None:
    with contextlib.ExitStack() as stack:  # a warning that is raised must not stop the others
        for reference in list(_watched):
            stack.callback(_collected, reference)


class _AfterExitHandlers:
    """Python lets go of the arguments of `atexit`'s handlers once all of them have run.

    A handler of ours would run before those that were registered earlier, which may still use a Writer.
    """

    def __del__(self) -> None:
        _rescue_all()


atexit.register(id, _AfterExitHandlers())


@cache
def _watch_worker_process(pid: int) -> None:
    """A process of `multiprocessing` leaves without `atexit`, but waits for its threads."""
    from multiprocessing.util import Finalize

    def after_the_other_threads() -> None:
        for thread in threading.enumerate():
            if not thread.daemon and thread is not threading.current_thread():
                thread.join()
        _rescue_all()

    def at_exit() -> None:
        if not threading.main_thread().is_alive():  # newer Pythons come here after waiting for the threads
            _rescue_all()
        elif _watched:
            threading.Thread(target=after_the_other_threads, daemon=False).start()

    Finalize(None, at_exit, exitpriority=0)
