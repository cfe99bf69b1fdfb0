"""From a path, a URL or a file object to the source or the sink of its bytes."""

from __future__ import annotations

import errno
import io
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO, TypeGuard, TypeVar
from urllib.parse import unquote, unquote_to_bytes

from streamcodec.arguments import Progress
from streamcodec.container.schemas import SIGNATURE
from streamcodec.storage import system
from streamcodec.storage.sinks import Sink, atomic_file
from streamcodec.storage.sources import ByteSource, FileSource, MemorySource, Pipe, is_zip

Location = str | os.PathLike[str] | BinaryIO  # a path, a URL or a binary file object
Destination = Location
Place = TypeVar("Place")
Origin = Location | bytes | bytearray | memoryview  # what can be read: a location, or the bytes themselves

# `::` chains the file systems of fsspec. Without a `://`, only a cache's name makes it more than two letters.
_URL = re.compile(
    r"(\w+::)*[A-Za-z][A-Za-z0-9+.-]+://|(simplecache|filecache|blockcache|cached)::|(?i:file:/)"
)
_FILE_URI = re.compile(r"file:(?://(?:localhost(?=/))?)?(.*)", re.IGNORECASE | re.DOTALL)


def is_url(origin: object) -> bool:
    """Whether it is text in the form of a URL, and no local file has that name."""
    return isinstance(origin, str) and _URL.match(origin) is not None and not os.path.exists(origin)


def is_path(place: object) -> TypeGuard[str | os.PathLike[str]]:
    """Whether it names a local file, and is neither a URL nor a file object."""
    return isinstance(place, str | os.PathLike) and not is_url(place)


def local_if_possible(place: Place) -> Place | str:
    """The path of a `file:` URI (RFC 8089), and anything else as it is."""
    if not (isinstance(place, str) and is_url(place) and (uri := _FILE_URI.match(place))):
        return place
    literal = uri[1]
    if system.IS_WINDOWS:
        if re.match(r"/?[A-Za-z]:", literal):
            literal = literal.removeprefix("/")
        elif not literal.startswith(("/", ".")):  # a host, and its share
            literal = "//" + literal
    decoded = os.fsdecode(unquote_to_bytes(os.fsencode(literal)))
    # fsspec's URLs escape nothing, so there `%20` may be a part of the name.
    for of in (str, os.path.dirname):
        if os.path.exists(of(decoded)):
            return decoded
        if os.path.exists(of(literal)):
            return literal
    return decoded


def name_in(url: str) -> str:
    """The name of the file that a URL points to. Only HTTP has fragments: elsewhere `#` is a letter."""
    path = re.split("[?#]" if re.search("(?i)(^|::)https?://", url) else "[?]", url)[0]
    return Path(unquote(path)).name


def names_an_archive(place: object, format: str | None = None) -> bool:
    """Whether a format or, without one, a path or a URL says `.sbz`."""
    if format is not None or not isinstance(place, str | os.PathLike):
        return format == "sbz"
    return (name_in(str(place)) if is_url(place) else os.fsdecode(place)).lower().endswith(".sbz")


def is_archive(origin: object, source: ByteSource) -> bool:
    """By its first bytes or, if they are neither a ZIP file's nor an `.sbc` file's, by its name."""
    if is_zip(source):
        return True
    return names_an_archive(origin) and source.read(0, min(len(SIGNATURE), source.size)) != SIGNATURE


def open_bytes(origin: Origin, storage_options: Mapping[str, Any] | None = None) -> ByteSource | Pipe:
    """Open anything for reading. Closing the result closes only what this has opened."""
    if isinstance(origin, bytes | bytearray | memoryview):
        return MemorySource(origin)
    place = local_if_possible(origin)
    if is_url(place):
        from streamcodec.storage.remote import open_url

        return open_url(str(place), storage_options)
    if isinstance(place, str | os.PathLike) and os.path.isdir(place):  # Windows would say "permission denied"
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(place))
    file = open(place, "rb", buffering=0) if isinstance(place, str | os.PathLike) else place  # noqa: SIM115
    if isinstance(file, io.TextIOBase) or not hasattr(file, "read"):
        raise TypeError(
            f"source must be a path, a URL, bytes or a binary file object, not {type(file).__name__}"
        )
    kind = FileSource if _is_seekable(file) else Pipe
    return kind(file, owned=file is not place)


def _is_seekable(file: object) -> bool:
    if not hasattr(file, "seekable"):
        return hasattr(file, "seek")
    if system.is_stream(file):
        return False
    try:
        # A `GzipFile` says yes whatever it wraps.
        inner = getattr(file, "fileobj", None)
        return file.seekable() and (inner is None or _is_seekable(inner))
    except AttributeError:  # a member of a tar stream
        return False


def download(
    url: str, storage_options: Mapping[str, Any] | None, stack: ExitStack, progress: Progress | None = None
) -> Path:
    """A local copy of the same name, for libraries that read no URLs. It is removed when `stack` closes."""
    import tempfile  # slow to import

    copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sbc-input-")), name_in(url))
    with closing(open_bytes(url, storage_options)) as source, copy.open("wb") as file:
        for chunk in source.chunks():
            file.write(chunk)
            if progress:
                progress(file.tell(), source.size)
    return copy


@contextmanager
def whole_sink(dest: Destination, storage_options: Mapping[str, Any] | None = None) -> Iterator[Sink]:
    """A sink whose path or URL gets its content only if the block ends without an error."""
    with _create(local_if_possible(dest), storage_options) as file:
        sink = Sink(file)
        yield sink
        sink.flush()


def _create(dest: Destination, storage_options: Mapping[str, Any] | None) -> AbstractContextManager[object]:
    if is_url(dest):
        from streamcodec.storage.remote import store_for

        return store_for(str(dest), storage_options).create()
    return atomic_file(dest) if isinstance(dest, str | os.PathLike) else nullcontext(dest)
