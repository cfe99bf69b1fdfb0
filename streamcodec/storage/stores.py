"""One request for a range of bytes, to any file system of fsspec. `http` and `s3` refine it."""

from __future__ import annotations

import contextlib
import errno
import glob
import inspect
import os
import threading
from collections.abc import Awaitable, Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from streamcodec.errors import import_extra
from streamcodec.storage.redaction import cause_of, without_secrets

T = TypeVar("T")

# Each file system has its own word for what changes when a file is replaced.
_VERSION_KEYS = ("etag", "generation", "mtime", "lastmodified", "last_modified", "modify", "created", "crc")
# What servers put in Content-Encoding, rightly or not, for bytes that are sent as they are.
_NO_CODINGS = ("", "identity", "aws-chunked", "none", "binary", "7bit", "8bit", "utf-8", "utf8")


class Version(NamedTuple):
    """A resource's validators. Those of two resources, such as mirrors, say nothing about each other."""

    resource: str
    tag: str = ""
    date: str = ""

    def contradicts(self, other: Version) -> bool:
        """Whether the two show that a resource has changed. A reply may leave out either validator."""
        if self.resource != other.resource:
            return False
        if self.tag and other.tag:
            return self.tag != other.tag
        return bool(self.date and other.date) and self.date != other.date


class Reply(NamedTuple):
    """A store's answer to a request for a range. `data` may be less than was asked for."""

    data: bytes
    size: int  # of the whole file
    version: Version


PAST_THE_END = Reply(b"", 0, Version(""))


class PassingFault(Exception):
    """The same request may well succeed a moment later, or after the seconds that the server asks for."""

    def __init__(self, cause: str, wait: float = 0):
        super().__init__(cause)
        self.wait = wait


class NoRanges(PassingFault):
    """The server began to send the whole file, or a coded one. A cache may do so only until it holds it."""


class Store:
    """One file on any file system of fsspec: `get` reads a range of it, and `create` writes it whole.

    Here its version costs a second request. HTTP and S3 have it in the reply's headers.
    """

    extra = "http"

    def __init__(self, url: str, options: Mapping[str, Any]):
        self.url, self.options = url, options
        self.name = without_secrets(url)
        self._systems: dict[int, tuple[Any, str]] = {}
        self._lock = threading.Lock()
        self._first: Reply | None = None

    def locate(self) -> tuple[Any, str]:
        """The file system and the path. Connections do not survive a fork, so each process has its own."""
        if os.getpid() not in self._systems:
            with self._without_secrets():
                self._systems[os.getpid()] = self._connect()
        return self._systems[os.getpid()]

    def get(self, start: int, stop: int) -> Reply:
        system, path = self.locate()
        try:
            with self._without_secrets(), contextlib.nullcontext() if system.async_impl else self._lock:
                # Asked before the first bytes and after all others, the version brackets every read.
                self._first = self._first or self._describe(system, path)
                data = system.cat_file(path, start=start, end=min(stop, self._first.size))
                return (self._describe(system, path) if start else self._first)._replace(data=data)
        except (ConnectionError, TimeoutError) as error:
            raise PassingFault(cause_of(error)) from None

    def close(self) -> None:
        """Let go of what reading has opened."""

    @contextlib.contextmanager
    def create(self) -> Iterator[Any]:
        """A file to write. It gets its name last, since many file systems show a file that is not whole."""
        system, path = self.locate()
        if system.isdir(path):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), self.name)
        draft = f"{path}.{os.urandom(6).hex()}.part"
        try:
            with system.open(draft, "wb") as file:
                yield file
            if glob.has_magic(path):  # which `mv` would take for a pattern
                system.cp_file(draft, path)
                system.rm_file(draft)
            else:
                system.mv(draft, path)
        except BaseException:
            with contextlib.suppress(Exception):
                system.rm_file(draft)
            raise

    def _connect(self) -> tuple[Any, str]:
        fsspec = import_extra("fsspec", self.extra)
        if "::" not in self.url or _is_chain(self.url, fsspec):
            return fsspec.url_to_fs(self.url, **self.options)
        system, _ = fsspec.url_to_fs(self.url.replace("::", "__"), **self.options)
        return system, system._strip_protocol(self.url)

    @contextlib.contextmanager
    def _without_secrets(self) -> Iterator[None]:
        """fsspec's errors quote the whole URL."""
        try:
            yield
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), self.name) from None
        except Exception as error:
            is_ordinary = isinstance(error, OSError | ValueError | TypeError | ImportError)
            if is_ordinary and cause_of(error) == str(error):
                raise
            kind = ConnectionError if isinstance(error, ConnectionError | TimeoutError) else OSError
            raise kind(getattr(error, "errno", None) or errno.EIO, cause_of(error), self.name) from None

    def _describe(self, system: Any, path: str) -> Reply:
        system.invalidate_cache()
        info = {key.lower(): value for key, value in system.info(path).items()}
        if info["type"] == "directory":
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), self.name)
        return Reply(b"", info["size"], Version(self.name, repr([info.get(key) for key in _VERSION_KEYS])))

    def _run(self, function: Callable[..., Awaitable[T]], *arguments: object) -> T:
        """Run a coroutine on the file system's event loop, and wait for it."""
        from fsspec.asyn import sync

        return sync(self.locate()[0].loop, function, *arguments)


class CachedStore(Store):
    """A file behind one of fsspec's caches, which fill only through `open`, and check versions themselves."""

    def __init__(self, url: str, options: Mapping[str, Any]):
        super().__init__(url, options)
        self._files: dict[int, Any] = {}  # for each process

    def get(self, start: int, stop: int) -> Reply:
        system, path = self.locate()
        try:
            with self._without_secrets(), self._lock:
                if os.getpid() not in self._files:
                    self._files[os.getpid()] = system.open(path, "rb")
                file = self._files[os.getpid()]
                size = file.seek(0, os.SEEK_END)
                file.seek(min(start, size))
                return Reply(file.read(max(min(stop, size) - start, 0)), size, Version(self.name))
        except (ConnectionError, TimeoutError) as error:
            raise PassingFault(cause_of(error)) from None

    def close(self) -> None:
        """A cache of blocks notes which it holds only now."""
        if file := self._files.pop(os.getpid(), None):
            file.close()

    @contextlib.contextmanager
    def create(self) -> Iterator[Any]:
        with super().create() as file:
            yield file
        system, path = self.locate()
        with contextlib.suppress(FileNotFoundError):
            system.pop_from_cache(path)


def content_coding(header: str) -> str:
    """The codings that a Content-Encoding names, or nothing if the bytes are the file's own."""
    codings = (coding.strip() for coding in header.lower().split(","))
    return ", ".join(coding for coding in codings if coding not in _NO_CODINGS)


def _is_chain(url: str, fsspec: Any) -> bool:
    """Whether a `::` joins file systems, as in zip://a.sbc::b.zip, and is not just a part of a name."""
    outer = fsspec.get_filesystem_class(url.partition(":")[0])
    return "://" in url.partition("::")[2] or any(
        {"fo", "target_protocol"} & inspect.signature(kind.__init__).parameters.keys()
        for kind in outer.__mro__
    )
