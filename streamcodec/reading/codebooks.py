"""Shared records, and codebook files: `.sbc` files with no slices and one shared record."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any, cast

import numpy as np

from streamcodec.arguments import CodebookFile
from streamcodec.codecs.interface import SharedRecord
from streamcodec.codecs.registry import Choice, CodecEntry, by_number
from streamcodec.container import schemas
from streamcodec.container.builder import Builder
from streamcodec.container.header import Header
from streamcodec.container.limits import Limits
from streamcodec.container.parser import Parser
from streamcodec.container.records import Record, RecordKey
from streamcodec.errors import CorruptError, SbcError, UnsupportedError, located
from streamcodec.fields import parse

Codebooks = CodebookFile | Sequence[CodebookFile] | None
# More than a codebook file has besides its content.
_FRAMING_BYTES = 4096


@dataclass(frozen=True)
class Codebook:
    """What a codec shares between tiles, still packed."""

    entry: CodecEntry
    content: bytes

    @cached_property
    def digest(self) -> bytes:
        return sha256(self.content).digest()

    def load(self, limits: Limits) -> Any:
        if not self.entry.codec.load:
            raise CorruptError(f"codec {self.entry.name} has no shared records")
        return self.entry.codec.load(self.content, limits.codebook_bytes)

    def to_payload(self, embed: bool = True) -> bytes:
        content = self.content if embed else self.digest
        return schemas.SHARED_PAYLOAD.build(
            {"codec": self.entry.number, "external": int(not embed), "content": content}
        )

    def to_file(self) -> bytes:
        parts: list[bytes] = []
        builder = Builder(Header(np.dtype("uint8"), "x", (), (1,), announced=0), parts.append)
        builder.add(RecordKey(schemas.SHARED), self.to_payload())
        builder.finish(0, is_labels=False)
        return b"".join(parts)

    @classmethod
    def from_file(cls, file: CodebookFile, limits: Limits) -> Codebook:
        if not isinstance(file, str | os.PathLike | bytes):
            raise TypeError(f"codebook must be a path or bytes, not {type(file).__name__}")
        name = "the codebook" if isinstance(file, bytes) else f"the codebook {os.fspath(file)!r}"
        if not isinstance(file, bytes):
            with open(file, "rb") as opened:
                file = opened.read(limits.codebook_bytes + _FRAMING_BYTES)
        parser = Parser(limits)
        try:
            shared = [record for record in parser.feed(file) if record.key.type == schemas.SHARED]
            parser.close()
            fields = [parse(schemas.SHARED_PAYLOAD, record.payload, "shared record") for record in shared]
            if len(fields) != 1 or fields[0].external:
                raise UnsupportedError("it does not hold one codebook, as a file from `sbc train` does")
            return cls(by_number(fields[0].codec), fields[0].content)
        except SbcError as error:
            raise type(error)(f"{name} cannot be used: {error}") from None


def codebook_for(choice: Choice | None, file: CodebookFile | None, limits: Limits) -> Codebook | None:
    """The codebook that a writer was given, if it suits the codec."""
    if file is None:
        if not getattr(choice and choice.options, "embed", True):
            raise ValueError("embed=false needs a codebook to name: pass codebook= (--codebook)")
        return None
    codebook = Codebook.from_file(file, limits)
    if choice is None or choice.entry != codebook.entry:
        raise ValueError(
            f"codebook was trained for {codebook.entry.name}: pass codec={codebook.entry.name!r}"
        )
    return codebook


class Shelf:
    """Loads a file's shared records, with the codebooks that the reader was given."""

    def __init__(self, files: Codebooks, limits: Limits):
        if not isinstance(files, list | tuple):
            files = [] if files is None else [cast(CodebookFile, files)]
        self._given = [Codebook.from_file(file, limits) for file in files]
        self._limits = limits

    def load(self, record: Record) -> SharedRecord:
        try:
            fields = parse(schemas.SHARED_PAYLOAD, record.payload, "shared record")
            content = self._find(fields.content) if fields.external else fields.content
            loaded = Codebook(by_number(fields.codec), content).load(self._limits)
        except SbcError as error:
            raise located(error, record.offset) from None
        return SharedRecord(record.key.number, fields.codec, loaded)

    def _find(self, digest: bytes) -> bytes:
        if len(digest) != sha256().digest_size:
            raise CorruptError("bad shared record: a hash has 32 bytes")
        for codebook in self._given:
            if codebook.digest == digest:
                return codebook.content
        given = ", ".join(codebook.digest.hex()[:16] for codebook in self._given)
        advice = f"the wrong one was given ({given})" if given else "pass it as codebook= (--codebook)"
        raise UnsupportedError(f"the file needs the codebook whose SHA-256 is {digest.hex()}; {advice}")
