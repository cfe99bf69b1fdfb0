"""From a path, a URL or a file object to the source or the sink of its bytes."""

from __future__ import annotations

import contextlib
import io
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

from streamcodec.storage.remote import DownloadedSource, RemoteSource
from streamcodec.storage.sinks import Sink, atomic_file
from streamcodec.storage.sources import ByteSource, FileSource, MemorySource, Pipe
from streamcodec.storage.stores import HttpStore, RangeIgnored, store_for

Origin = str | os.PathLike | bytes | bytearray | memoryview | BinaryIO


_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+(://|::)")


def is_url(origin: object) -> bool:
    return isinstance(origin, str) and _URL.match(origin) is not None and not os.path.exists(origin)


def open_bytes(origin: Origin, storage_options: Mapping[str, Any] | None = None) -> ByteSource | Pipe:
    if is_url(origin):
        return open_url(str(origin), storage_options)
    if isinstance(origin, bytes | bytearray | memoryview):
        return MemorySource(origin)
    owned = isinstance(origin, str | os.PathLike)
    file: Any = open(origin, "rb", buffering=0) if isinstance(origin, str | os.PathLike) else origin  # noqa: SIM115
    if isinstance(file, io.TextIOBase) or not hasattr(file, "read"):
        raise TypeError(
            f"source must be a path, a URL, bytes or a binary file object, not {type(file).__name__}"
        )
    return FileSource(file, owned) if _is_seekable(file) else Pipe(file, owned)


def _is_seekable(file: Any) -> bool:
    if not hasattr(file, "seekable"):
        return hasattr(file, "seek")
    try:
        # A `GzipFile` says yes whatever it wraps.
        inner = getattr(file, "fileobj", None)
        return file.seekable() and (inner is None or _is_seekable(inner))
    except AttributeError:  # a member of a tar stream
        return False


Destination = str | os.PathLike | BinaryIO


@contextlib.contextmanager
def whole_sink(dest: Destination, storage_options: Mapping[str, Any] | None = None) -> Iterator[Sink]:
    """A sink whose path or URL gets its content only if the block ends without an error."""
    with contextlib.ExitStack() as stack:
        if is_url(dest):
            dest = stack.enter_context(upload(str(dest), storage_options))
        elif isinstance(dest, str | os.PathLike):
            dest = stack.enter_context(atomic_file(dest))
        sink = Sink(dest)
        yield sink
        sink.flush()


_LOCAL = "file://"


def open_url(url: str, storage_options: Mapping[str, Any] | None) -> ByteSource | Pipe:
    if url.startswith(_LOCAL):
        return open_bytes(url.removeprefix(_LOCAL))
    store = store_for(url, storage_options)
    try:
        return RemoteSource(store)
    except RangeIgnored:
        assert isinstance(store, HttpStore)
        return DownloadedSource(store)


def upload(url: str, storage_options: Mapping[str, Any] | None) -> contextlib.AbstractContextManager[Any]:
    """A binary file that appears under `url` only if the block ends without an error."""
    if url.startswith(_LOCAL):
        return atomic_file(url.removeprefix(_LOCAL))
    return store_for(url, storage_options).create()


Location = str | os.PathLike[str] | BinaryIO


def local_if_possible(place: Location) -> Location:
    return place.removeprefix("file://") if isinstance(place, str) and is_url(place) else place
