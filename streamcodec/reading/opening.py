"""Opens a file, and keeps its address so that another process can open the very same one."""

from __future__ import annotations

import dataclasses
import hashlib
import os
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from streamcodec.container.records import CRC_SIZE
from streamcodec.errors import ChoiceError
from streamcodec.reading.indexed import IndexedFile
from streamcodec.reading.piped import PipedFile
from streamcodec.reading.tiles import ReadOptions
from streamcodec.storage.locations import Origin, is_url, local_if_possible, open_bytes
from streamcodec.storage.redaction import without_secrets
from streamcodec.storage.sources import ByteSource, Pipe, is_zip


@dataclass(eq=False)
class Address:
    """Where an open file came from, with which options, and which version of it that was."""

    # An absolute path, a URL or bytes; None for a file object or a pipe.
    origin: Any
    options: Mapping[str, Any]
    version: tuple[Any, ...] = ()
    is_open: bool = field(default=True, init=False)

    @classmethod
    def of(cls, origin: Origin, opened: ByteSource | Pipe, options: Mapping[str, Any]) -> Address:
        if isinstance(origin, bytes | bytearray | memoryview):
            return cls(origin, options)
        if isinstance(opened, Pipe) or not isinstance(origin, str | os.PathLike):
            return cls(None, options)
        place = local_if_possible(origin)
        if is_url(place):
            return cls(origin, options, (opened.size, opened.version))  # type: ignore[attr-defined]
        path = os.path.abspath(place)
        # Device and inode are left out: they differ between the machines that mount one file system.
        return cls(path, options, (opened.size, os.stat(path).st_mtime_ns))

    @cached_property
    def token(self) -> str:
        """The same for the same samples from the same place, and another once the file has changed."""
        if self.origin is None:
            return os.urandom(16).hex()
        digest = hashlib.sha256(ascii((self.version, *map(self.options.get, ("planes", "dataset")))).encode())
        if isinstance(self.origin, str):  # the options may name the server
            digest.update(ascii((self.origin, self.options.get("storage_options"))).encode())
        else:
            digest.update(self.origin)
        return digest.hexdigest()[:32]

    def follow(self, file: IndexedFile) -> None:
        """Name the part of a growing file that is whole. Later slabs leave that version as it is."""
        self.options = {**self.options, "unfinished": True}
        if isinstance(self.origin, str) and not file.source.is_remote:
            size = file.whole_size
            self.version = (size, file.start.marker, file.source.read(size - CRC_SIZE, CRC_SIZE))
        vars(self).pop("token", None)

    def with_defaults(self, **options: Any) -> Address:
        return dataclasses.replace(self, options={**options, **self.options})

    def check_same(self, found: Address) -> None:
        if found.version != self.version:
            from streamcodec.storage.remote import changed

            raise changed(without_secrets(self.origin))

    def __reduce__(self) -> tuple[Any, ...]:
        if self.origin is None:
            raise TypeError("a file object or a pipe cannot be pickled: open a path, a URL or bytes")
        origin = self.origin if isinstance(self.origin, str) else bytes(self.origin)
        return Address, (origin, dict(self.options), self.version)


def open_file(
    origin: Origin, options: Mapping[str, Any], most_bytes: int | None = None
) -> tuple[IndexedFile | PipedFile, Address]:
    """Open by index if the origin can seek, and else as a pipe. What follows `most_bytes` is ignored."""
    for_tiles = dict(options)
    storage_options, unfinished = for_tiles.pop("storage_options", None), for_tiles.pop("unfinished", False)
    dataset = for_tiles.pop("dataset", None)
    reading = ReadOptions(**for_tiles)
    opened = open_bytes(origin, storage_options)
    try:
        if isinstance(opened, Pipe):
            if dataset is not None:
                raise ChoiceError("an archive's array cannot be read from a pipe: save the archive to a file")
            return PipedFile(opened, reading, unfinished), Address.of(origin, opened, options)
        if dataset is not None or is_zip(opened):
            from streamcodec.reading.archive import array_bytes  # slow to import

            file = IndexedFile(array_bytes(opened, dataset, reading.limits), reading, unfinished)
            if not opened.is_remote:
                _ = file.attrs
            return file, Address.of(origin, opened, {**options, "unfinished": False})
        if most_bytes is not None and not opened.is_remote:
            opened.size = min(opened.size, most_bytes)
        file, address = IndexedFile(opened, reading, unfinished), Address.of(origin, opened, options)
        if unfinished:
            address.follow(file)
        if not opened.is_remote:
            _ = file.attrs  # so that they outlive the open file
        return file, address
    except BaseException:
        opened.close()
        raise


def reopen_file(address: Address) -> tuple[IndexedFile | PipedFile, Address]:
    """Open the same version again. It closes when it is collected, since nobody knows to close it."""
    may_have_grown = address.options.get("unfinished") and address.version
    file, found = open_file(address.origin, address.options, address.version[0] if may_have_grown else None)
    weakref.finalize(file, file.source.close)
    address.check_same(found)
    return file, found
