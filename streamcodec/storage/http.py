"""One request for a range of bytes to a web server, by RFC 9110.

fsspec's own `cat_file` drops the reply's headers, which alone say whether the range was honoured and which
version of the file it came from. So the server is asked through the file system's aiohttp session.

A link may redirect to another mirror, or a newer file, each time. Later requests therefore go straight to
where the first one ended, and the link is followed again only when that place stops answering.
"""

from __future__ import annotations

import contextlib
import errno
import re
import time
import warnings
from calendar import timegm
from collections.abc import AsyncIterator, Mapping
from email.utils import parsedate
from typing import IO, Any, NoReturn
from urllib.parse import quote

from streamcodec.errors import import_extra
from streamcodec.storage.redaction import cause_of, without_secrets
from streamcodec.storage.stores import (
    PAST_THE_END,
    NoRanges,
    PassingFault,
    Reply,
    Store,
    Version,
    content_coding,
)

aiohttp = import_extra("aiohttp", "http")
yarl = import_extra("yarl", "http")

SILENCE_SECONDS = 30  # after this long without a byte, a request is tried again
LARGE_DOWNLOAD = 2**28  # fetching a whole file of more bytes deserves a warning
_PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_STATUS_ERRORS = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT, 410: errno.ENOENT}
_READABLE_CODINGS = ("gzip", "deflate")
_CREDENTIALS = ("auth", "authorization", "cookie", "cookies", "proxy-authorization")  # options and headers
_NOT_SENDABLE = re.compile(r"[^!-~]+|%(?![0-9A-Fa-f]{2})")  # spaces, other alphabets, and a lone `%`


class HttpStore(Store):
    """A file on a web server, which is only read."""

    def __init__(self, url: str, options: Mapping[str, Any]):
        super().__init__(url, options)
        self._target: HttpStore | None = None  # where the redirects ended

    def get(self, start: int, stop: int) -> Reply:
        if target := self._target:
            try:
                return target._run(target._get, start, stop)[0]
            except PassingFault as fault:
                if not fault.wait:
                    self._target = None
                raise
            except OSError:  # a signed link expires
                self._target = None
        reply, redirected = self._run(self._get, start, stop)
        if redirected is not None:
            self._target = self._store_at(redirected)
        return reply

    def download(self, file: IO[bytes]) -> Version:
        """Fill `file` with all the bytes, and return their version."""
        return self._run(self._download, file)

    def create(self) -> NoReturn:
        raise ValueError(f"{self.name} cannot be written: HTTP is for reading; write to a path or to s3://")

    def _connect(self) -> tuple[Any, str]:
        # Not `url_to_fs`, which takes the colons of an IPv6 address for a chain of URLs.
        return import_extra("fsspec", self.extra).filesystem("http", **verbatim(self.options)), self.url

    def _store_at(self, url: Any) -> HttpStore:
        """Like a redirect, it takes no credentials to another origin."""
        options = {name: value for name, value in self.options.items() if name != "params"}
        first = yarl.URL(self.url)
        if (url.scheme, url.host, url.port) != (first.scheme, first.host, first.port):
            options = _anonymous(options)
            options.pop("get_client", None)  # which may add some
        elif first.user and not url.user:
            url = url.with_user(first.user).with_password(first.password)
        return HttpStore(str(url), options)

    async def _get(self, start: int, stop: int) -> tuple[Reply, Any]:
        """The reply and, after a redirect, the URL that gave it."""
        async with self._request(f"bytes={start}-{stop - 1}") as response:
            if response.status == 416:
                return PAST_THE_END, None
            if coding := self._coding(response):  # ranges would count its bytes, not the file's
                raise NoRanges(f"the server now sends the file with Content-Encoding {coding}")
            span = re.fullmatch(r"(?i:bytes) (\d+)-(\d+)/(\d+)", response.headers.get("Content-Range", ""))
            if response.status != 206 or not span:
                raise NoRanges("the server has stopped sending ranges")
            first, last, size = map(int, span.groups())
            if first != start or not first <= last < stop:
                raise PassingFault(f"the server sent bytes {first}-{last} in place of {start}-{stop - 1}")
            data = await response.content.readexactly(last + 1 - first)
            return Reply(data, size, _version(response)), response.url if response.history else None

    async def _download(self, file: IO[bytes]) -> Version:
        async with self._request(None) as response:
            self._coding(response)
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
    async def _request(self, byte_range: str | None) -> AsyncIterator[Any]:
        """Errors do not keep aiohttp's as their cause, since a traceback would show its URL."""
        system, url = self.locate()
        options = system.kwargs | {"raise_for_status": False, "auto_decompress": byte_range is None}
        options["headers"] = {**options.get("headers", {}), "Accept-Encoding": "identity"}
        if byte_range:
            options["headers"]["Range"] = byte_range
        if "timeout" not in system.client_kwargs:  # aiohttp's default would end a long download
            patience = aiohttp.ClientTimeout(sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS)
            options.setdefault("timeout", patience)
        session = await system.set_session()
        try:
            async with session.get(self._parsed(url), **options) as response:
                if response.status not in (200, 203) and not (byte_range and response.status in (206, 416)):
                    raise self._refusal(response)
                yield response
        except aiohttp.ClientSSLError as error:
            raise OSError(errno.EPROTO, cause_of(error), self.name) from None
        except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError, TimeoutError, EOFError) as error:
            raise PassingFault(cause_of(error)) from None
        except aiohttp.InvalidURL:
            raise ValueError(f"{self.name} is not a valid URL, or redirects to none") from None
        except aiohttp.ClientError as error:
            raise OSError(errno.EPROTO, f"no valid answer ({type(error).__name__})", self.name) from None

    def _parsed(self, url: str) -> Any:
        try:
            return _sendable(yarl.URL(url, encoded=True))
        except ValueError:
            raise ValueError(f"{self.name} is not a valid URL") from None

    def _refusal(self, response: Any) -> Exception:
        message = f"the server answered with status {response.status}"
        if response.status in _PASSING_STATUSES:
            return PassingFault(message, _retry_after(response.headers))
        return OSError(_STATUS_ERRORS.get(response.status, errno.EIO), message, self.name)

    def _coding(self, response: Any) -> str:
        """The reply's content coding, if it has one and that can be read."""
        coding = content_coding(", ".join(response.headers.getall("Content-Encoding", ())))
        if coding and coding not in _READABLE_CODINGS:
            cause = f"the server sends it with Content-Encoding {coding}, which is not supported"
            raise OSError(errno.EPROTO, cause, self.name)
        return coding


class _Request(aiohttp.ClientRequest):  # type: ignore[name-defined]
    """Sees each URL, a redirect's too, just before it is sent."""

    def __init__(self, method: str, url: Any, **keywords: Any):
        super().__init__(method, _sendable(url), **keywords)


def verbatim(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options for fsspec under which URLs are not normalized, since a signature covers their very bytes."""
    client = {"requote_redirect_url": False, "request_class": _Request, **options.get("client_kwargs", {})}
    return {**options, "encoded": True, "client_kwargs": client}


def _sendable(url: Any) -> Any:
    """The URL with only those letters escaped that a request cannot hold."""
    path, query = (
        _NOT_SENDABLE.sub(lambda found: quote(found[0], errors="surrogateescape"), part)
        for part in (url.raw_path, url.raw_query_string)
    )
    authority = yarl.URL(f"{url.scheme}://{url.raw_authority}").raw_authority
    return yarl.URL.build(scheme=url.scheme, authority=authority, path=path, query_string=query, encoded=True)


def _anonymous(options: Any) -> dict[str, Any]:
    """The options without credentials, also those among their headers and the session's options."""
    return {
        name: _anonymous(value) if name in ("headers", "client_kwargs") and value else value
        for name, value in dict(options).items()
        if name.lower() not in _CREDENTIALS
    }


def _version(response: Any) -> Version:
    """The resource is named without its query, as a link is signed anew for each redirect."""
    tag = response.headers.get("ETag", "").removeprefix("W/")
    return Version(without_secrets(response.url), tag, response.headers.get("Last-Modified", ""))


def _retry_after(headers: Mapping[str, str]) -> float:
    """The seconds that the server asks for. A date counts from the server's own clock."""
    asked = headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    then, now = parsedate(asked), parsedate(headers.get("Date", ""))
    try:
        return max(timegm(then) - (timegm(now) if now else time.time()), 0) if then else 0
    except (ValueError, OverflowError):
        return 0
