"""Which codecs and features a file holds, for the manifest.

Half of the vectors are invalid, so this checks nothing. It reads each structure up to its first fault.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from spec.reference.container import HEAD, SIGNATURE
from spec.reference.conventions import Fields, Refused
from spec.reference.tile import TILE_SUBSTREAMS
from streamcodec.codecs.registry import ENTRIES
from streamcodec.tile.stages.substreams import FIRST_SKIPPABLE

CORE_CODECS = frozenset({"stored", "predictive", "wavelet", "labels", "fast", "learned", "borders", "masks"})

_CODECS = {entry.number: entry.name for entry in ENTRIES}
_RECORD_FEATURES = {"S": "shared-records", "I": "index-pages", "a": "attributes", "b": "blobs"}
_MAPPINGS = dict(enumerate(["offset", "table", "grid", "ratio", "cells"]))
_SUBSTREAMS = dict(enumerate(TILE_SUBSTREAMS))
_SUBSTREAM_FEATURES = {
    "shared": "shared-records",
    "low bits": "low-bits",
    "differences": "differences",
    "colour": "colour",
    "correction": "correction",
    "missing mask": "missing",
    "patch mask": "patches",
    "copy mask": "copies",
    "copy changes": "altered-copies",
    "copy signs": "altered-copies",
}
FEATURES = frozenset(
    {"previews", "appended", "external-codebook", "skippable-records", "skippable-substreams"}
    | {*_RECORD_FEATURES.values(), *_MAPPINGS.values(), *_SUBSTREAM_FEATURES.values()}
)


class Contents(NamedTuple):
    codecs: list[str]  # in the order of their numbers
    features: list[str]


def contents(data: bytes) -> Contents:
    found = set(_in_file(data))
    return Contents([name for name in _CODECS.values() if name in found], sorted(found & FEATURES))


def _in_file(data: bytes) -> Iterator[str]:
    file, has_ended = Fields(data, "the file"), False
    with suppress(Refused):
        file.take(len(SIGNATURE) + 2)  # and the version
        while file.left:
            _, letter, level, _, _, _, length, _ = HEAD.unpack(file.take(HEAD.size))
            if has_ended:
                yield "appended"
            yield from _in_record(chr(letter), level, file.take(min(length, file.left)))
            has_ended = has_ended or chr(letter) == "E"
            file.take(4)  # the checksum


def _in_record(letter: str, level: int, payload: bytes) -> Iterator[str]:
    if letter == "T":
        yield from _in_block(payload)
        if level:
            yield "previews"
    elif letter in _RECORD_FEATURES:
        yield _RECORD_FEATURES[letter]
        if letter == "S" and payload[1:2] == b"\1":
            yield "external-codebook"
    elif "a" <= letter <= "z" and letter != "h":
        yield "skippable-records"


def _in_block(data: bytes) -> Iterator[str]:
    block = Fields(data, "a block")
    with suppress(Refused):
        if name := _CODECS.get(block.u8()):
            yield name
        block.varint()  # top
        while block.left:
            number, content = block.u8(), block.counted()
            if number in _SUBSTREAMS:
                yield from _in_substream(_SUBSTREAMS[number], Fields(content, "a substream"))
            elif number >= FIRST_SKIPPABLE:
                yield "skippable-substreams"


def _in_substream(name: str, fields: Fields) -> Iterator[str]:
    if name in _SUBSTREAM_FEATURES:
        yield _SUBSTREAM_FEATURES[name]
    with suppress(Refused):
        if name == "mapping" and (kind := _MAPPINGS.get(fields.u8())):
            yield kind
        elif name == "low bits":
            fields.u8()  # width
            yield from _in_block(fields.rest())
        elif name.endswith("values"):
            fields.varint()  # common
            yield from _in_block(fields.rest())
        elif name == "table" or name.endswith("mask") or name.startswith("copy"):
            yield from _in_block(fields.rest())
