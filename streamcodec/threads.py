"""Threads with a bounded queue, whose results come in the order of the jobs."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol


class Pending(Protocol):
    def done(self) -> bool: ...

    def result(self) -> Any: ...


@dataclass(frozen=True)
class _Finished:
    value: Any

    def done(self) -> bool:
        return True

    def result(self) -> Any:
        return self.value


class Pool:
    """Threads that run jobs. A pool of one starts no thread: it runs each job at once, in the caller."""

    def __init__(self, threads: int):
        self.window = 0 if threads == 1 else 2 * threads  # how many jobs may wait or run
        self._executor = None
        if threads > 1:
            from concurrent.futures import ThreadPoolExecutor

            self._executor = ThreadPoolExecutor(threads, "streamcodec")

    def start(self, job: Callable[..., Any], *arguments: Any) -> Pending:
        return self._executor.submit(job, *arguments) if self._executor else _Finished(job(*arguments))

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(cancel_futures=True)


def in_order(started: Iterable[Pending], window: int) -> Iterator[Any]:
    """The jobs' results, in order. Advancing `started` starts a job, so it waits for room in the window."""
    queue: deque[Pending] = deque()
    for pending in started:
        queue.append(pending)
        if len(queue) > window:
            yield queue.popleft().result()
    while queue:
        yield queue.popleft().result()
