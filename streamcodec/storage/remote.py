"""Files behind URLs: few, merged and concurrent requests, all answered from one version of the file."""

from __future__ import annotations

import contextlib
import errno
import random
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from streamcodec.storage.sources import ByteSource, FileSource
from streamcodec.storage.stores import HttpStore, PassingFault, RangeIgnored, Store, store_for
from streamcodec.threads import Pool, in_order

T = TypeVar("T")
Range = tuple[int, int]  # offset and length

END_BYTES = 2**15  # fetched from each end on opening: the header and the attributes, and the index's root
REQUEST_BYTES = 2**23  # the most that merged ranges may span, which bounds the memory
GAP_BYTES = 2**18  # unwanted bytes between two ranges that cost less than a request would
CONNECTIONS = 8  # requests in flight, to hide their latency
PAUSES = (0.1, 0.3, 0.9, 2.7)  # the longest wait, in seconds, before each further attempt


def open_url(url: str, storage_options: Mapping[str, Any] | None) -> ByteSource:
    """Read by ranges, or from a download if the server sends none."""
    store = store_for(url, storage_options)
    try:
        return RemoteSource(store)
    except RangeIgnored:
        assert isinstance(store, HttpStore)
        return DownloadedSource(store)


class RemoteSource(ByteSource):
    """A file that is read by ranges. Its two ends are kept, and a reply from another version is an error."""

    is_remote = True

    def __init__(self, store: Store):
        self._store, self._is_closed = store, False
        self._head, self.size, self.version = _retried(store, lambda: store.get(0, END_BYTES), RangeIgnored)
        self._tail_start = max(len(self._head), self.size - END_BYTES)
        self._tail = self._fetch(self._tail_start, self.size)

    def read(self, offset: int, length: int) -> bytes:
        if self._is_closed:
            raise ValueError("I/O operation on closed file")
        stop = offset + length
        head = self._head[offset:stop]
        tail = self._tail[max(offset - self._tail_start, 0) : max(stop - self._tail_start, 0)]
        return head + self._fetch(offset + len(head), stop - len(tail)) + tail

    def read_many(self, ranges: Iterable[Range]) -> Iterator[bytes]:
        # The gaps of a small file shrink with it, so that a small region stays a small share of it.
        runs = _runs(ranges, min(GAP_BYTES, self.size // 1024))
        with contextlib.closing(Pool(CONNECTIONS)) as pool:
            for parts in in_order((pool.start(self._read_run, run) for run in runs), CONNECTIONS):
                yield from parts

    def close(self) -> None:
        self._is_closed = True

    def _read_run(self, run: list[Range]) -> list[bytes]:
        start = run[0][0]
        data = self.read(start, sum(run[-1]) - start)
        return [data[offset - start : offset - start + length] for offset, length in run]

    def _fetch(self, start: int, stop: int) -> bytes:
        data = b""
        while start + len(data) < stop:  # a server may cap the length of a range
            data += _retried(self._store, lambda: self._get(start + len(data), stop))  # noqa: B023
        return data

    def _get(self, start: int, stop: int) -> bytes:
        reply = self._store.get(start, stop)
        if (reply.size, reply.version) != (self.size, self.version):
            raise changed(self._store.name)
        if not reply.data:
            raise PassingFault("the reply was empty")
        return reply.data


class DownloadedSource(FileSource):
    """A temporary copy of a file whose server sends no ranges."""

    def __init__(self, store: HttpStore):
        with contextlib.ExitStack() as on_error:
            file = on_error.enter_context(tempfile.TemporaryFile())
            self.version = _retried(store, lambda: store.download(file))
            file.seek(0)
            super().__init__(file, owned=True)
            on_error.pop_all()


def changed(name: str) -> OSError:
    """The error for a file that was replaced under its reader."""
    return OSError(errno.ESTALE, "the file has changed since it was opened", name)


def _runs(ranges: Iterable[Range], gap: int) -> Iterator[list[Range]]:
    """Group the ranges that one request can serve."""
    run: list[Range] = []
    for offset, length in ranges:
        if run and not (0 <= offset - sum(run[-1]) <= gap and offset + length - run[0][0] <= REQUEST_BYTES):
            yield run
            run = []
        run.append((offset, length))
    if run:
        yield run


def _retried(store: Store, request: Callable[[], T], final: type[PassingFault] | tuple[()] = ()) -> T:
    """Repeat a request after each passing fault, unless that is of the kind `final`."""
    pauses = iter(PAUSES)
    while True:
        try:
            return request()
        except final:
            raise
        except PassingFault as fault:
            if (pause := next(pauses, None)) is None:
                message = f"gave up after {len(PAUSES) + 1} attempts: {fault}"
                raise ConnectionError(errno.EIO, message, store.name) from fault.__cause__
        time.sleep(pause * random.SystemRandom().uniform(0.5, 1))  # so that many readers spread out
