"""One request for a range of bytes, to HTTP, S3 or any other file system of fsspec.

fsspec's own `cat_file` drops the reply's headers, which alone say whether the range was honoured and
which version of the file it came from. So HTTP and S3 are asked through their file system's client.
"""

from __future__ import annotations

import contextlib
import errno
import glob
import os
import re
import threading
import warnings
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from typing import IO, Any, NamedTuple, NoReturn, TypeVar

from streamcodec.errors import import_extra

T = TypeVar("T")

SILENCE_SECONDS = 30  # after this long without a byte, a request is tried again
LARGE_DOWNLOAD = 2**28  # fetching a whole file of more bytes deserves a warning
_PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_STATUS_ERRORS = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT, 410: errno.ENOENT}
# Each file system has its own word for what changes when a file is replaced.
_VERSION_KEYS = ("etag", "generation", "mtime", "lastmodified", "last_modified", "modify", "created", "crc")


class Reply(NamedTuple):
    """A store's answer to a request for a range. `data` may be less than was asked for."""

    data: bytes
    size: int  # of the whole file
    version: str


_PAST_THE_END = Reply(b"", 0, "")


class PassingFault(Exception):
    """The same request may well succeed a moment later."""


class RangeIgnored(PassingFault):
    """The server began to send the whole file. A cache may do so only until it holds the file."""


class Store:
    """One file on any file system of fsspec: `get` reads a range of it, and `create` writes it whole.

    Here its version costs a second request. The subclasses find it in the reply's headers.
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
            self._systems[os.getpid()] = self._connect()
        return self._systems[os.getpid()]

    def get(self, start: int, stop: int) -> Reply:
        system, path = self.locate()
        try:
            with contextlib.nullcontext() if system.async_impl else self._lock:
                # Asked before the first bytes and after all others, the version brackets every read.
                self._first = self._first or self._describe(system, path)
                data = system.cat_file(path, start=start, end=min(stop, self._first.size))
                return (self._describe(system, path) if start else self._first)._replace(data=data)
        except (ConnectionError, TimeoutError) as error:
            raise PassingFault(_cause(error)) from error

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
        return import_extra("fsspec", self.extra).url_to_fs(self.url, **self.options)

    def _describe(self, system: Any, path: str) -> Reply:
        system.invalidate_cache()
        info = {key.lower(): value for key, value in system.info(path).items()}
        if info["type"] == "directory":
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), self.name)
        return Reply(b"", info["size"], repr([info.get(key) for key in _VERSION_KEYS]))

    def _run(self, function: Callable[..., Awaitable[T]], *arguments: object) -> T:
        """Run a coroutine on the file system's event loop, and wait for it."""
        from fsspec.asyn import sync

        return sync(self.locate()[0].loop, function, *arguments)


class HttpStore(Store):
    """A file on a web server, which is only read."""

    def get(self, start: int, stop: int) -> Reply:
        return self._run(self._get, start, stop)

    def download(self, file: IO[bytes]) -> str:
        """Fill `file` with all the bytes, and return their version."""
        return self._run(self._download, file)

    def create(self) -> NoReturn:
        raise ValueError(f"{self.name} cannot be written: HTTP is for reading; write to a path or to s3://")

    def _connect(self) -> tuple[Any, str]:
        import_extra("aiohttp", self.extra)
        # Not `url_to_fs`, which takes the colons of an IPv6 address for a chain of URLs.
        return import_extra("fsspec", self.extra).filesystem("http", **self.options), self.url

    async def _get(self, start: int, stop: int) -> Reply:
        async with self._request(Range=f"bytes={start}-{stop - 1}") as response:
            if response.status == 416:
                return _PAST_THE_END
            span = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", response.headers.get("Content-Range", ""))
            if response.status != 206 or not span:
                raise RangeIgnored("the server has stopped sending ranges")
            first, last, size = map(int, span.groups())
            if first != start or not first <= last < stop:
                raise PassingFault(f"the server sent bytes {first}-{last} in place of {start}-{stop - 1}")
            return Reply(await response.content.readexactly(last + 1 - first), size, _version(response))

    async def _download(self, file: IO[bytes]) -> str:
        async with self._request() as response:
            if (response.content_length or 0) > LARGE_DOWNLOAD:
                size = f"{response.content_length:,} bytes"
                warnings.warn(f"the server sends no ranges of {self.name}: fetching all {size}", stacklevel=1)
            file.seek(0)
            file.truncate()
            async for chunk in response.content.iter_any():
                file.write(chunk)
            file.flush()
            return _version(response)

    @contextlib.asynccontextmanager
    async def _request(self, **headers: str) -> AsyncIterator[Any]:
        import aiohttp

        system, url = self.locate()
        options = system.kwargs | {"raise_for_status": False}
        options["headers"] = {**options.get("headers", {}), "Accept-Encoding": "identity", **headers}
        if "timeout" not in system.client_kwargs:  # aiohttp's default would end a long download
            patience = aiohttp.ClientTimeout(sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS)
            options.setdefault("timeout", patience)
        session = await system.set_session()
        try:
            async with session.get(system.encode_url(url), **options) as response:
                self._check(response.status, is_range=bool(headers))
                yield response
        except aiohttp.ClientSSLError as error:
            raise OSError(errno.EPROTO, _cause(error), self.name) from error
        except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError, TimeoutError, EOFError) as error:
            raise PassingFault(_cause(error)) from error
        except aiohttp.InvalidURL as error:
            raise ValueError(f"{self.name} is not a valid URL") from error
        except aiohttp.ClientError as error:
            raise OSError(errno.EPROTO, f"no valid answer ({type(error).__name__})", self.name) from error

    def _check(self, status: int, is_range: bool) -> None:
        if status == 200 or (is_range and status in (206, 416)):
            return
        message = f"the server answered with status {status}"
        if status in _PASSING_STATUSES:
            raise PassingFault(message)
        raise OSError(_STATUS_ERRORS.get(status, errno.EIO), message, self.name)


class S3Store(Store):
    """An object in S3. s3fs itself repeats a request that fails, but not one whose body is cut short."""

    extra = "s3"

    def get(self, start: int, stop: int) -> Reply:
        system, path = self.locate()
        bucket, key, version = system.split_path(path)
        request = {"Bucket": bucket, "Key": key, "Range": f"bytes={start}-{stop - 1}"}
        if version:
            request["VersionId"] = version
        with self._os_errors():
            try:
                response = system.call_s3("get_object", **request)
            except OSError as error:
                if getattr(error.__cause__, "response", {}).get("Error", {}).get("Code") == "InvalidRange":
                    return _PAST_THE_END
                raise
        data = self._run(self._body, response["Body"])
        size = response.get("ContentRange", "").rpartition("/")[2]
        return Reply(data if size else data[start:stop], int(size or len(data)), response.get("ETag", ""))

    @contextlib.contextmanager
    def create(self) -> Iterator[Any]:
        """A multipart upload, which the store shows only once it is completed."""
        system, path = self.locate()
        file = system.open(path, "wb", autocommit=False)
        try:
            yield _Upload(self, file)
            with self._os_errors():
                file.close()
                file.commit()
        except BaseException:
            file.closed = True  # or collecting it would send what is in its buffer
            with contextlib.suppress(Exception):
                file.discard()
            raise
        system.invalidate_cache(path)

    def _connect(self) -> tuple[Any, str]:
        import_extra("s3fs", self.extra)
        return super()._connect()

    @staticmethod
    async def _body(body: Any) -> bytes:
        try:
            return await body.read()
        except Exception as error:  # botocore and aiohttp each have several classes for a broken body
            raise PassingFault(_cause(error)) from error
        finally:
            body.close()

    @contextlib.contextmanager
    def _os_errors(self) -> Iterator[None]:
        """Name the file in s3fs's errors, and make those of botocore, such as no credentials, like them."""
        from botocore.exceptions import BotoCoreError

        try:
            yield
        except BotoCoreError as error:
            raise OSError(errno.EIO, _cause(error), self.name) from error
        except OSError as error:
            number = {FileNotFoundError: errno.ENOENT, PermissionError: errno.EACCES}.get(type(error))
            raise OSError(number or errno.EIO, error.strerror or _cause(error), self.name) from error


class _Upload(NamedTuple):
    """A file of s3fs whose errors name the object."""

    store: S3Store
    file: Any

    def write(self, data: bytes) -> int:
        with self.store._os_errors():
            return self.file.write(data)


def store_for(url: str, options: Mapping[str, Any] | None) -> Store:
    kinds = {"http": HttpStore, "https": HttpStore, "s3": S3Store, "s3a": S3Store}
    return kinds.get(url.partition("://")[0].lower(), Store)(url, options or {})


def without_secrets(url: str) -> str:
    """The URL without its password and its query, which may be signed: fit for messages."""
    return re.sub(r"(?<=://)[^/]*@|\?.*", "", url)


def _version(response: Any) -> str:
    return response.headers.get("ETag") or response.headers.get("Last-Modified", "")


def _cause(error: BaseException) -> str:
    return str(error) or type(error).__name__
