"""The list of an archive's original files, and the checks that make its names safe to use."""

from __future__ import annotations

import json
import lzma
import re
from dataclasses import dataclass
from typing import Any, Literal

from streamcodec.container.limits import Limits
from streamcodec.container.manifest import count_in, field_in, json_object
from streamcodec.conversion.originals.rest import LARGEST_BLOCK, XZ_MEMORY, Block
from streamcodec.errors import CorruptError, LimitError
from streamcodec.storage.sources import ByteSource

Kind = Literal["file", "gzip", "folder", "link"]
PERMISSIONS = 0o777  # no bit that would let a restored program run as another user
_XZ_FRAME = 2**10  # more than xz adds to a short text
_XZ = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 2**18}]  # entries resemble their neighbours


@dataclass(frozen=True, slots=True)
class Entry:
    """A file, a folder or a link. For the kind `gzip`, `size` and `sha256` are those of what is inside."""

    path: str
    kind: Kind
    mode: int
    mtime_ns: int
    size: int = 0
    sha256: str = ""
    step_bytes: int = 0  # how much of the rest is this file's
    target: str = ""

    @property
    def has_content(self) -> bool:
        return self.kind in ("file", "gzip")

    def to_json(self) -> dict[str, Any]:
        keys = ["path", "kind", "mode", "mtime_ns"]
        if self.has_content:
            keys += ["size", "sha256", "step_bytes"]
        elif self.kind == "link":
            keys.append("target")
        return {key: getattr(self, key) for key in keys}


@dataclass(frozen=True)
class FileList:
    """All that restoring needs beside the rest and the arrays. A step names an array by its place here."""

    members: list[str]
    blocks: list[Block]
    entries: list[Entry]

    @property
    def files(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.has_content]

    @property
    def size(self) -> int:
        return sum(entry.size for entry in self.entries)

    def to_bytes(self, limits: Limits) -> bytes:
        fields = {
            "members": self.members,
            "blocks": [block._asdict() for block in self.blocks],
            "entries": [entry.to_json() for entry in self.entries],
        }
        text = json.dumps(fields, separators=(",", ":")).encode()
        limits.check("metadata_bytes", len(text))
        return lzma.compress(text, filters=_XZ)

    @classmethod
    def read(cls, source: ByteSource, limits: Limits) -> FileList:
        data = source.read(0, min(source.size, limits.metadata_bytes + _XZ_FRAME))
        unpacker = lzma.LZMADecompressor(lzma.FORMAT_XZ, XZ_MEMORY)
        try:
            text = unpacker.decompress(data, min(limits.metadata_bytes + 1, 2**31 - 1))
        except lzma.LZMAError as error:
            raise CorruptError(f"the list of files is damaged: {error}") from None
        if len(text) > limits.metadata_bytes:
            raise LimitError(f"the list of files is above the limit metadata_bytes={limits.metadata_bytes:,}")
        if not unpacker.eof:
            raise CorruptError("the list of files is cut short")
        return cls.from_json(text, limits)

    @classmethod
    def from_json(cls, text: bytes, limits: Limits) -> FileList:
        fields = json_object(text, "the list of files", limits)
        members = field_in(fields, "members", list)
        if not all(isinstance(member, str) for member in members):
            raise CorruptError("the list of files names a member by something other than text")
        entries = [_entry(entry) for entry in field_in(fields, "entries", list)]
        _check_tree(entries)
        return cls(members, [_block(block) for block in field_in(fields, "blocks", list)], entries)


def _block(fields: object) -> Block:
    size, stored, parity = (count_in(fields, key, LARGEST_BLOCK) for key in ("size", "stored", "parity"))
    if not 0 < stored <= size:
        raise CorruptError("the list of files has a block of an impossible size")
    return Block(size, stored, parity, count_in(fields, "crc", 2**32 - 1))


def _entry(fields: object) -> Entry:
    path, time = field_in(fields, "path", str), field_in(fields, "mtime_ns", int)
    kind: Any = field_in(fields, "kind", str)
    if "\0" in path or any(part in ("", ".", "..") for part in path.split("/")):
        raise CorruptError(f"the archive names a file {path!r}, which is no path within a folder")
    if abs(time) >= 2**63:
        raise CorruptError(f"the archive gives {path!r} an impossible time")
    common = path, kind, count_in(fields, "mode", PERMISSIONS), time
    if kind == "folder":
        return Entry(*common)
    if kind == "link":
        return Entry(*common, target=field_in(fields, "target", str))
    digest = field_in(fields, "sha256", str)
    if kind not in ("file", "gzip") or not re.fullmatch("[0-9a-f]{64}", digest):
        raise CorruptError(f"the archive gives {path!r} an unknown kind or a malformed hash")
    return Entry(*common, count_in(fields, "size"), digest, count_in(fields, "step_bytes"))


def _check_tree(entries: list[Entry]) -> None:
    """Each entry lies in a listed folder, so none lies behind a link."""
    kinds = {entry.path: entry.kind for entry in entries}
    if len(kinds) < len(entries):
        raise CorruptError("the archive lists one path twice")
    for path in kinds:
        parent = path.rpartition("/")[0]
        if parent and kinds.get(parent) != "folder":
            raise CorruptError(f"the archive puts {path!r} into {parent!r}, which it lists as no folder")
