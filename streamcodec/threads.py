"""Threads with a bounded queue, whose results come in the order of the jobs."""

from __future__ import annotations

import contextlib
import itertools
import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, Protocol, TypeVar

_SECONDS_A_WAIT = 0.2  # Windows delivers Ctrl-C only between waits
# A job takes a run of small tiles with about so many samples, since handing one to a thread has a cost.
_RUN_SAMPLES, _LONGEST_RUN = 2**17, 64
# One call of a kernel takes no more samples than this, since their payloads are in memory together.
_KERNEL_RUN_SAMPLES = 2**23
# A fork waits no longer for running jobs, since one may need a lock that the forking thread holds.
_SECONDS_A_FORK_WAITS, _SECONDS_A_LOOK = 5.0, 0.001

T = TypeVar("T")

# For each thread that is about to fork, the time until which no job begins.
_forks: dict[int, float] = {}


class Pending(Protocol):
    def done(self) -> bool: ...

    def result(self) -> Any: ...


class _Job:
    """A call and its outcome. Unlike a `Future` it has no lock that a Ctrl-C could leave held."""

    def __init__(self, call: Callable[[], Any], queue: SimpleQueue[_Job | None]):
        self._queue = queue
        self._call: Callable[[], Any] | None = call  # None once it has succeeded, which frees its arguments
        self._value: Any = None
        self._error: BaseException | None = None
        self._has_run = False
        self._bell: SimpleQueue[None] = SimpleQueue()

    def run(self) -> None:
        try:
            self.call_here()
        except BaseException as error:
            self._error = error
        self._has_run = True
        self._bell.put(None)

    def call_here(self) -> None:
        if call := self._call:
            self._value, self._call = call(), None

    def done(self) -> bool:
        return self._has_run or self._call is None

    def result(self) -> Any:
        """A failure is raised once. Whoever asks again has the job run again: memory may be free by then."""
        while not self.done() and not _is_worker_of(self._queue):
            with contextlib.suppress(Empty):
                self._bell.get(timeout=_SECONDS_A_WAIT)
        error, self._error = self._error, None
        if error:
            raise error
        self.call_here()
        return self._value


class _Worker(threading.Thread):
    """Runs jobs until it is given None, which it leaves for the next."""

    def __init__(self, jobs: SimpleQueue[_Job | None]):
        super().__init__(name="streamcodec", daemon=True)
        self.jobs = jobs
        self.is_abandoned = False
        self.is_busy = False

    def run(self) -> None:
        while job := self.jobs.get():
            self.is_busy = True  # before the look at `_forks`, so that one of the two sees the other
            while _forks and time.monotonic() < max(_forks.copy().values(), default=0):
                self.is_busy = False
                time.sleep(_SECONDS_A_LOOK)
                self.is_busy = True
            job.run()
            del job
            self.is_busy = False
        self.jobs.put(None)


def _pause_for_fork() -> None:
    """Let the running jobs end, and hold the others back.

    A job may be importing a codec or a library. The child would inherit that module's lock without the
    thread that holds it, and wait for ever on its own first use of the module.
    """
    deadline = _forks[threading.get_ident()] = time.monotonic() + _SECONDS_A_FORK_WAITS
    for thread in threading.enumerate():
        if isinstance(thread, _Worker) and thread is not threading.current_thread():
            while thread.is_busy and time.monotonic() < deadline:
                time.sleep(_SECONDS_A_LOOK)


def _resume_after_fork() -> None:
    _forks.pop(threading.get_ident(), None)


if hasattr(os, "register_at_fork"):  # Windows does not fork
    os.register_at_fork(
        before=_pause_for_fork, after_in_parent=_resume_after_fork, after_in_child=_forks.clear
    )


class _AbandonedError(Exception):
    """Ends a job whose pool has been closed."""


def stop_if_abandoned() -> None:
    """A long job calls this often, so that closing its pool, as Ctrl-C does, need not wait for its end."""
    thread = threading.current_thread()
    if isinstance(thread, _Worker) and thread.is_abandoned:
        raise _AbandonedError("the job's threads were closed before it was done")


def _is_worker_of(jobs: SimpleQueue[_Job | None]) -> bool:
    """Whether a finalizer is running on one of the pool's own threads, which must not wait for itself."""
    thread = threading.current_thread()
    return isinstance(thread, _Worker) and thread.jobs is jobs


class Pool:
    """Threads that run jobs. A pool of one starts no thread: it runs each job at once, in the caller.

    `concurrent.futures` would not do: it takes no jobs once the main thread has ended, and a recording may
    go on in another thread, or be closed from `atexit`.
    """

    def __init__(self, threads: int):
        self.window = 0 if threads == 1 else 2 * threads  # how many jobs may wait or run
        self._most_workers = 0 if threads == 1 else threads
        self._workers: list[_Worker] = []
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._dismiss = weakref.finalize(self, self._jobs.put, None)
        self._dismiss.atexit = False

    def start(self, job: Callable[..., Any], *arguments: Any) -> Pending:
        if len(self._workers) < self._most_workers:
            with contextlib.suppress(RuntimeError):  # the system has no more threads, or Python is exiting
                worker = _Worker(self._jobs)
                worker.start()
                self._workers.append(worker)
        pending = _Job(partial(job, *arguments), self._jobs)
        if self._workers:
            self._jobs.put(pending)
        else:
            pending.call_here()
        return pending

    def close(self) -> None:
        """Drop the jobs that have not begun, ask the others to stop, and wait for them."""
        for worker in self._workers:
            worker.is_abandoned = True
        with contextlib.suppress(Empty):
            while self._jobs.get_nowait():
                pass
        self._dismiss.detach()
        self._jobs.put(None)
        if not _is_worker_of(self._jobs):
            for worker in self._workers:
                worker.join()


class ItemOf(NamedTuple):
    """One result of a job that gives a list of them."""

    run: Pending
    place: int

    def done(self) -> bool:
        return self.run.done()

    def result(self) -> Any:
        return self.run.result()[self.place]


def run_length(tile_samples: int) -> int:
    """How many tiles make one job."""
    return min(max(_RUN_SAMPLES // tile_samples, 1), _LONGEST_RUN)


def kernel_run_length(tile_samples: int) -> int:
    """The most tiles for one call of a kernel."""
    return min(max(_KERNEL_RUN_SAMPLES // tile_samples, 1), _LONGEST_RUN)


def runs_of(items: Iterable[T], length: int) -> Iterator[list[T]]:
    remaining = iter(items)
    return iter(lambda: list(itertools.islice(remaining, length)), [])


def in_order(started: Iterable[Pending], window: int) -> Iterator[Any]:
    """The jobs' results, in order. Advancing `started` starts a job, so it waits for room in the window."""
    queue: deque[Pending] = deque()
    for pending in started:
        queue.append(pending)
        if len(queue) > window:
            yield queue.popleft().result()
    while queue:
        yield queue.popleft().result()
