"""An `.sbz` archive for reading: its manifest, and the bytes of each array."""

from __future__ import annotations

import os
import zlib
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from streamcodec.arguments import suggestion
from streamcodec.container.limits import Limits, limits_or_default
from streamcodec.container.manifest import MANIFEST, MANIFEST_COPY, ListedArray, Manifest
from streamcodec.errors import ChoiceError, CorruptError, UnsupportedError
from streamcodec.storage import zipped
from streamcodec.storage.locations import Origin, open_bytes
from streamcodec.storage.sources import ByteSource, Pipe, is_zip

_LISTED_NAMES = 40  # about a screen


class Archive:
    """A ZIP file of `.sbc` files. Opening it reads only its two ends. It does not close its source."""

    def __init__(self, source: ByteSource, limits: Limits):
        self._source = zipped.with_directory_at_hand(source)
        self._members = zipped.read_directory(self._source)
        if not self._members.keys() & {MANIFEST, MANIFEST_COPY}:
            raise UnsupportedError("this is a ZIP file, but no .sbz archive: it has no manifest")
        try:  # the copy first, as it lies beside the directory
            self.manifest = self._manifest(MANIFEST_COPY, limits)
        except CorruptError:
            self.manifest = self._manifest(MANIFEST, limits)

    def choose(self, dataset: str | None) -> ListedArray:
        """The array of that name, or else the only one that is not there to describe another."""
        arrays = {array.name: array for array in self.manifest.arrays}
        if not arrays:
            raise ChoiceError("the archive holds no array; `sbc restore` gives its files")
        if dataset is None:
            data = [array for array in arrays.values() if array.role == "data"] or list(arrays.values())
            if len(data) == 1:
                return data[0]
        elif found := arrays.get(dataset) or arrays.get(dataset.strip("/")):
            return found
        cause = f"holds {len(arrays)} arrays" if dataset is None else f"has no array named {dataset!r}"
        names = "`sbc info` lists them" if len(arrays) > _LISTED_NAMES else suggestion(dataset or "", arrays)
        raise ChoiceError(f"the archive {cause}, so name one with --dataset (dataset=); {names}")

    def member(self, name: str) -> zipped.Stretch:
        if name not in self._members:
            raise CorruptError(f"{name} is missing from the archive")
        return zipped.open_member(self._source, self._members[name])

    def _manifest(self, name: str, limits: Limits) -> Manifest:
        member = self.member(name)
        limits.check("metadata_bytes", member.size)
        data = member.read(0, member.size)
        if zlib.crc32(data) != self._members[name].crc:
            raise CorruptError("the archive's manifest is damaged; `sbc restore` does not need it")
        return Manifest.from_bytes(data, limits)


class _ArrayOfArchive(ByteSource):
    """One array's bytes. Closing them closes the archive."""

    def __init__(self, member: ByteSource, archive: ByteSource):
        self.size, self.is_remote = member.size, member.is_remote
        self._member, self._archive = member, archive
        self.read_many = member.read_many  # type: ignore[method-assign]

    def read(self, offset: int, length: int) -> bytes:
        return self._member.read(offset, length)

    def close(self) -> None:
        self._archive.close()


def array_bytes(source: ByteSource, dataset: str | None, limits: Limits) -> ByteSource:
    """The `.sbc` file that a source is, or that it holds under the name `dataset`."""
    if dataset is not None and not isinstance(dataset, str):
        raise TypeError(f"dataset must be a name, not {dataset!r}")
    if not is_zip(source):
        if dataset is not None:
            raise ChoiceError("--dataset (dataset=) names an array of an .sbz archive, and this is none")
        return source
    archive = Archive(source, limits)
    return _ArrayOfArchive(archive.member(archive.choose(dataset).member), source)


def manifest_at(
    origin: Origin, limits: Limits | None = None, storage_options: Mapping[str, Any] | None = None
) -> Manifest | None:
    """The manifest, or None if that is no archive. A caller's file object is left where it was."""
    if isinstance(origin, str | os.PathLike):
        if os.path.exists(origin) and not os.path.isfile(origin):
            return None
    elif not isinstance(origin, bytes | bytearray | memoryview):
        if not getattr(origin, "seekable", bool)():
            return None
        at = origin.tell()
        try:
            return _manifest_in(open_bytes(origin), limits)
        finally:
            origin.seek(at)
    return _manifest_in(open_bytes(origin, storage_options), limits)


def _manifest_in(source: ByteSource | Pipe, limits: Limits | None) -> Manifest | None:
    with closing(source):
        if isinstance(source, Pipe) or not is_zip(source):
            return None
        return Archive(source, limits_or_default(limits)).manifest
