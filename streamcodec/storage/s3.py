"""One request for a range of bytes to S3, through the client of s3fs, which shows the reply's headers."""

from __future__ import annotations

import contextlib
import errno
from collections.abc import Iterator
from typing import Any, NamedTuple

from streamcodec.errors import import_extra
from streamcodec.storage.redaction import cause_of
from streamcodec.storage.stores import PAST_THE_END, PassingFault, Reply, Store, Version, content_coding


class S3Store(Store):
    """An object in S3. s3fs itself repeats a request that fails, but not one whose body is cut short."""

    extra = "s3"

    def get(self, start: int, stop: int) -> Reply:
        system, path = self.locate()
        bucket, key, version = system.split_path(path)
        request = {"Bucket": bucket, "Key": key, "Range": f"bytes={start}-{stop - 1}"}
        request |= system.req_kw  # who pays
        if version:
            request["VersionId"] = version
        with self._os_errors():
            try:
                response = system.call_s3("get_object", **request)
            except OSError as error:
                if getattr(error.__cause__, "response", {}).get("Error", {}).get("Code") == "InvalidRange":
                    return PAST_THE_END
                raise
        data = self._run(self._body, response["Body"])
        coding = content_coding(response.get("ContentEncoding", ""))
        if coding and not key.endswith(".gz"):  # a name such as x.nii.gz stands for the coded bytes
            cause = f"the object is stored with Content-Encoding {coding}: download and unpack it first"
            raise OSError(errno.EPROTO, cause, self.name)
        size = response.get("ContentRange", "").rpartition("/")[2]
        found = Version(self.name, response.get("ETag", ""))
        return Reply(data if size else data[start:stop], int(size or len(data)), found)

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
            raise PassingFault(cause_of(error)) from error
        finally:
            body.close()

    @contextlib.contextmanager
    def _os_errors(self) -> Iterator[None]:
        """Name the file in s3fs's errors, and make those of botocore, such as no credentials, like them."""
        from botocore.exceptions import BotoCoreError

        try:
            yield
        except BotoCoreError as error:
            raise OSError(errno.EIO, cause_of(error), self.name) from error
        except OSError as error:
            number = {FileNotFoundError: errno.ENOENT, PermissionError: errno.EACCES}.get(type(error))
            raise OSError(number or errno.EIO, error.strerror or cause_of(error), self.name) from error


class _Upload(NamedTuple):
    """A file of s3fs whose errors name the object."""

    store: S3Store
    file: Any

    def write(self, data: bytes) -> int:
        with self.store._os_errors():
            return self.file.write(data)
