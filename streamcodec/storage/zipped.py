"""The members of a ZIP file as byte sources, found by its directory or, after damage, by their own headers.

The standard library parses the directory. It reads a member only from first byte to last, and only if the
directory is sound, so the members' own headers are parsed here.
"""

from __future__ import annotations

import io
import itertools
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from streamcodec.errors import CorruptError, TruncatedError, UnsupportedError
from streamcodec.storage.sources import END_BYTES, ZIP_SIGNATURE, ByteSource, chunk_ranges, read_within

# Signature, flags, method, CRC-32, stored size, length of the name, length of the extra field.
_HEADER = struct.Struct("<4s2xHH4xII4xHH")
_ZIP64_SIZES = struct.Struct("<HH8xQ")  # the extra field's tag and length, and the stored size
_SIZE_IS_IN_EXTRA = 2**32 - 1
_SIZES_FOLLOW_DATA = 8  # a flag
_LONG_HEADER = 2**12  # room for nearly any header, so that one request brings it with the start of the data


@dataclass(frozen=True)
class Member:
    """A file in a ZIP file. `start` is where its bytes begin, which only its own header tells for sure."""

    name: str
    header_offset: int
    start: int
    size: int
    crc: int
    is_stored: bool = True


class Stretch(ByteSource):
    """A range of another source, whose two ends may be at hand already. Closing it closes nothing."""

    def __init__(self, outer: ByteSource, start: int, size: int, head: bytes = b"", tail_bytes: int = 0):
        self.outer, self._start, self.size = outer, start, size
        self.is_remote = outer.is_remote
        self._head = head[:size]
        self._tail_start = max(len(self._head), size - tail_bytes)
        self._tail = outer.read(start + self._tail_start, size - self._tail_start)

    def read(self, offset: int, length: int) -> bytes:
        return self._with_ends(offset, length, self.outer.read(*self._middle(offset, length)))

    def read_many(self, ranges: Iterable[tuple[int, int]]) -> Iterator[bytes]:
        ahead, due = itertools.tee(ranges)
        middles = self.outer.read_many(self._middle(*each) for each in ahead)
        return (self._with_ends(*each, middle) for middle, each in zip(middles, due, strict=True))

    def _middle(self, offset: int, length: int) -> tuple[int, int]:
        """The part of a range that is not at hand, as a range of the outer source."""
        start = min(max(offset, len(self._head)), self._tail_start)
        return self._start + start, max(0, min(offset + length, self._tail_start) - start)

    def _with_ends(self, offset: int, length: int, middle: bytes) -> bytes:
        stop = offset + length
        tail = self._tail[max(offset - self._tail_start, 0) : max(stop - self._tail_start, 0)]
        return self._head[offset:stop] + middle + tail


def with_directory_at_hand(source: ByteSource) -> ByteSource:
    """A remote archive with its directory and the manifest's copy fetched, in one request.

    They lie at the end, and neither is much longer than the manifest, which is the first member.
    """
    if not source.is_remote:
        return source
    head = source.read(0, min(END_BYTES, source.size))
    first = _parse_header(head, 0)
    manifest_bytes = first.size if first and first.name.endswith(".json") else 0
    return Stretch(source, 0, source.size, head, END_BYTES + 2 * manifest_bytes)


def read_directory(source: ByteSource) -> dict[str, Member]:
    try:
        with zipfile.ZipFile(_File(source)) as file:
            return {info.filename: _listed(info) for info in file.infolist()}
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError, struct.error):
        raise CorruptError(
            "the archive is cut short, or its ZIP directory is damaged; `sbc restore` saves what is there"
        ) from None


def open_member(source: ByteSource, member: Member) -> Stretch:
    """The bytes of a member that the directory lists. Of a remote one, both ends are fetched at once."""
    if not member.is_stored:
        raise UnsupportedError(f"{member.name} is compressed; an .sbz archive's members are stored (zip -0)")
    ends = END_BYTES if source.is_remote else 0
    data = read_within(source, member.header_offset, max(_LONG_HEADER, 2 * len(member.name)) + ends)
    own = _parse_header(data, member.header_offset)
    if own is None or own.name != member.name:
        raise CorruptError(f"the ZIP header of {member.name} is damaged", member.header_offset)
    if own.start + member.size > source.size:
        raise TruncatedError(f"the archive ends within {member.name}", source.size)
    return Stretch(source, own.start, member.size, data[own.start - member.header_offset :], ends)


class FoundMembers:
    """All that can be found of a ZIP file's members, by its directory and by their headers."""

    def __init__(self, source: ByteSource):
        self._source = source
        self.faults: list[str] = []
        self._walked = {member.name: member for member in _walk(source)}
        try:
            self._listed = read_directory(source)
        except CorruptError:
            self._listed = {}
            self.faults.append("the ZIP directory is damaged or cut off")
        else:
            self.faults += [
                f"the ZIP directory and the header of {name} disagree"
                for name in self.names
                if not _agree(self._listed.get(name), self._walked.get(name) or self._own_header(name))
            ]

    @property
    def names(self) -> list[str]:
        return list(self._walked | self._listed)

    def is_compressed(self, name: str) -> bool:
        """Whether a sound directory says so, as it may after the members were zipped anew."""
        return not self.faults and not self._listed[name].is_stored

    def open(self, name: str) -> Stretch:
        """What is left of a member. Where two accounts of it differ, the checksum decides."""
        places = self._places(name)
        if not places:
            raise CorruptError(f"{name} is missing from the archive")
        best = places[0] if len(places) == 1 else next(filter(self._is_whole, places), places[0])
        return self._bytes_of(best)

    def is_whole(self, name: str) -> bool:
        return any(map(self._is_whole, self._places(name)))

    def _own_header(self, name: str) -> Member | None:
        offset = self._listed[name].header_offset
        return _parse_header(read_within(self._source, offset, _LONG_HEADER), offset)

    def _places(self, name: str) -> list[Member]:
        places = [self._walked.get(name)]
        if listed := self._listed.get(name):
            own = self._own_header(name)
            if own and own.name == name:  # another program's extra fields may have moved the start
                places.insert(0, replace(listed, start=own.start))
            if not _agree(listed, own):
                places.append(listed)
        return list(dict.fromkeys(place for place in places if place))

    def _bytes_of(self, member: Member) -> Stretch:
        start = min(max(member.start, 0), self._source.size)
        return Stretch(self._source, start, min(member.size, self._source.size - start))

    def _is_whole(self, member: Member) -> bool:
        crc = 0
        for chunk in self._bytes_of(member).chunks():
            crc = zlib.crc32(chunk, crc)
        return crc == member.crc


def _agree(listed: Member | None, own: Member | None) -> bool:
    if listed is None or own is None:
        return False
    if own.size == own.crc == 0:  # a program that writes to a pipe states them only after the data
        own = replace(own, size=listed.size, crc=listed.crc)
    return replace(listed, start=own.start) == own


def _listed(info: zipfile.ZipInfo) -> Member:
    start = info.header_offset + _HEADER.size + len(info.filename.encode())
    if info.file_size * 1.05 > zipfile.ZIP64_LIMIT:  # as the standard library decides when it writes
        start += _ZIP64_SIZES.size
    is_stored = info.compress_type == zipfile.ZIP_STORED
    return Member(info.filename, info.header_offset, start, info.compress_size, info.CRC, is_stored)


def _walk(source: ByteSource) -> Iterator[Member]:
    """Each member by its own header. Data is passed over, since it may hold another ZIP file."""
    offset: int | None = 0
    while offset is not None:
        if member := _parse_header(read_within(source, offset, _LONG_HEADER), offset):
            yield member
            offset = member.start + member.size
        else:
            offset = _next_signature(source, offset + 1)


def _next_signature(source: ByteSource, start: int) -> int | None:
    for offset, length in chunk_ranges(start, source.size):
        if (at := read_within(source, offset, length + len(ZIP_SIGNATURE) - 1).find(ZIP_SIGNATURE)) >= 0:
            return offset + at
    return None


def _parse_header(data: bytes, offset: int) -> Member | None:
    """The member whose header starts `data`, which lies at `offset`, if that is a header."""
    with suppress(struct.error, UnicodeDecodeError):
        signature, flags, method, crc, size, name_bytes, extra_bytes = _HEADER.unpack_from(data)
        extra = _HEADER.size + name_bytes
        if flags & _SIZES_FOLLOW_DATA:
            size = crc = 0
        elif size == _SIZE_IS_IN_EXTRA:
            *_, size = _ZIP64_SIZES.unpack_from(data, extra)
        if signature == ZIP_SIGNATURE and extra <= len(data):
            name = data[_HEADER.size : extra].decode()
            return Member(name, offset, offset + extra + extra_bytes, size, crc, method == zipfile.ZIP_STORED)
    return None


class _File(io.RawIOBase):
    """A byte source as a file, for the standard library."""

    def __init__(self, source: ByteSource):
        self._source, self._at = source, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = max(0, offset + (0, self._at, self._source.size)[whence])
        return self._at

    def read(self, size: int = -1) -> Any:
        data = read_within(self._source, self._at, self._source.size if size < 0 else size)
        self._at += len(data)
        return data
