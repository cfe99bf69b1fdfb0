"""Files behind URLs: few, merged and concurrent requests, all answered from one version of the file."""

from __future__ import annotations

import contextlib
import errno
import random
import re
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from typing import Any, TypeVar

from streamcodec.storage.sources import END_BYTES, ByteSource, FileSource
from streamcodec.storage.stores import CachedStore, NoRanges, PassingFault, Store, Version
from streamcodec.threads import Pool, in_order

T = TypeVar("T")
Range = tuple[int, int]  # offset and length

REQUEST_BYTES = 2**23  # the most that merged ranges may span, which bounds the memory
GAP_BYTES = 2**18  # unwanted bytes between two ranges that cost less than a request would
_GAPS_A_FILE = 1024  # a small file's gaps shrink with it, so that a small region stays a small share of it
CONNECTIONS = 8  # requests in flight, to hide their latency
PAUSES = (0.1, 0.3, 0.9, 2.7)  # the longest wait, in seconds, before each further attempt
LONGEST_WAIT = 60  # seconds that a server may add to a pause, with Retry-After


def store_for(url: str, options: Mapping[str, Any] | None) -> Store:
    """`http` and `s3` are imported only for their own URLs, as they need their extras."""
    options = dict(options or {})
    *wrappers, scheme = url.partition("://")[0].lower().split("::")
    if not wrappers and scheme in ("http", "https"):
        from streamcodec.storage.http import HttpStore

        return HttpStore(url, options)
    if not wrappers and scheme in ("s3", "s3a"):
        from streamcodec.storage.s3 import S3Store

        return S3Store(url, options)
    if inner := re.search("::(https?)://", url):
        from streamcodec.storage.http import verbatim

        options[inner[1]] = verbatim(options.get(inner[1], {}))
    return (CachedStore if re.match(r"\w*cached?::", url) else Store)(url, options)


def open_url(url: str, storage_options: Mapping[str, Any] | None) -> ByteSource:
    """Read by ranges, or from a download if the server sends none."""
    store = store_for(url, storage_options)
    try:
        return RemoteSource(store)
    except NoRanges:
        return DownloadedSource(store)
    except BaseException:
        store.close()
        raise


@dataclass(frozen=True, eq=False)
class Identity:
    """Which content a URL gave. Another process may find the same on a mirror, with other validators."""

    version: Version
    ends: str  # a digest of the first and last bytes

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Identity):
            return NotImplemented
        return self.ends == other.ends and not self.version.contradicts(other.version)


class RemoteSource(ByteSource):
    """A file that is read by ranges. Its two ends are kept, and a reply from another version is an error."""

    is_remote = True

    def __init__(self, store: Store):
        self._store, self._is_closed = store, False
        self._head, self.size, self._first = _retried(store, lambda: store.get(0, END_BYTES), NoRanges)
        self._versions = {self._first.resource: self._first}
        self._tail_start = max(len(self._head), self.size - END_BYTES)
        self._tail = b""  # until it is first read

    @property
    def version(self) -> Identity:
        return Identity(self._first, sha256(self._head + self._tail).hexdigest())

    def read(self, offset: int, length: int, abandoned: threading.Event | None = None) -> bytes:
        """Setting `abandoned` ends a pause between two attempts, and with it the read."""
        if self._is_closed:
            raise ValueError("I/O operation on closed file")
        stop = offset + length
        head = self._head[offset:stop]
        if stop > self._tail_start and not self._tail:
            start = min(offset + len(head), self._tail_start)
            rest = self._fetch(start, self.size, abandoned)
            self._tail = rest[self._tail_start - start :]
            return head + rest[offset + len(head) - start : stop - start]
        tail = self._tail[max(offset - self._tail_start, 0) : max(stop - self._tail_start, 0)]
        return head + self._fetch(offset + len(head), stop - len(tail), abandoned) + tail

    def read_many(self, ranges: Iterable[Range]) -> Iterator[bytes]:
        runs = _runs(ranges, min(GAP_BYTES, self.size // _GAPS_A_FILE))
        pool, abandoned = Pool(CONNECTIONS), threading.Event()
        try:
            for parts in in_order((pool.start(self._read_run, run, abandoned) for run in runs), CONNECTIONS):
                yield from parts
        finally:
            abandoned.set()  # or Ctrl-C would wait for as long as the server has asked
            pool.close()

    def close(self) -> None:
        self._is_closed = True
        self._store.close()

    def _read_run(self, run: list[Range], abandoned: threading.Event) -> list[bytes]:
        start = run[0][0]
        data = self.read(start, sum(run[-1]) - start, abandoned)
        return [data[offset - start : offset - start + length] for offset, length in run]

    def _fetch(self, start: int, stop: int, abandoned: threading.Event | None) -> bytes:
        data = b""
        while start + len(data) < stop:  # a server may cap the length of a range
            data += _retried(self._store, partial(self._get, start + len(data), stop), abandoned=abandoned)
        return data

    def _get(self, start: int, stop: int) -> bytes:
        reply = self._store.get(start, stop)
        known = self._versions.get(reply.version.resource)
        if reply.size != self.size or (known and known.contradicts(reply.version)):
            raise changed(self._store.name)
        if not known:  # the link now leads elsewhere: to a mirror, or to another file
            self._compare_ends()
            self._versions[reply.version.resource] = reply.version
        if not reply.data:
            raise PassingFault("the reply was empty")
        return reply.data

    def _compare_ends(self) -> None:
        for start, kept in ((0, self._head), (self._tail_start, self._tail)):
            if kept and not kept.startswith(self._store.get(start, start + len(kept)).data):
                raise changed(self._store.name)


class DownloadedSource(FileSource):
    """A temporary copy of a file whose server sends no ranges."""

    def __init__(self, store: Any):
        with contextlib.ExitStack() as on_error:
            file = on_error.enter_context(tempfile.TemporaryFile())
            found = _retried(store, lambda: store.download(file))
            file.seek(0)
            super().__init__(file, owned=True)
            length = min(END_BYTES, self.size)
            tail_start = max(length, self.size - END_BYTES)
            ends = self.read(0, length) + self.read(tail_start, self.size - tail_start)
            self.version = Identity(found, sha256(ends).hexdigest())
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


def _jittered(pause: float) -> float:
    """Readers that met the same fault should not all come back together."""
    return pause * random.SystemRandom().uniform(0.5, 1)


def _retried(
    store: Store,
    request: Callable[[], T],
    final: type[PassingFault] | tuple[()] = (),
    abandoned: threading.Event | None = None,
) -> T:
    """Repeat a request after each passing fault, unless that is of the kind `final`."""
    pauses = iter(PAUSES)
    wait = abandoned.wait if abandoned else time.sleep
    while True:
        try:
            return request()
        except final:
            raise
        except PassingFault as fault:
            if (pause := next(pauses, None)) is None:
                message = f"gave up after {len(PAUSES) + 1} attempts: {fault}"
            elif fault.wait > LONGEST_WAIT:
                message = f"{fault}, and asks to wait {fault.wait:.0f} s; the most is {LONGEST_WAIT} s"
            elif wait(fault.wait + _jittered(pause)):
                message = "the read was abandoned"
            else:
                continue
            raise ConnectionError(errno.EIO, message, store.name) from fault.__cause__
