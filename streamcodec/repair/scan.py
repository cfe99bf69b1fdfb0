"""Finds the intact records of a damaged file by their sync markers, with no help from the index."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from streamcodec.container.limits import Limits
from streamcodec.container.parser import check_length
from streamcodec.container.records import (
    Record,
    RecordKey,
    parse_record,
)
from streamcodec.errors import SbcError
from streamcodec.repair.heads import Heads
from streamcodec.storage.sources import ByteSource


@dataclass(frozen=True)
class Damage:
    """Bytes from which no record could be read."""

    offset: int
    key: RecordKey | None
    """What the record there was, if its head survived."""


def scan(source: ByteSource, marker: int, offset: int, limits: Limits) -> Iterator[Record | Damage]:
    allowance = 4 * source.size  # for rereading, so that heads with false lengths cannot make this quadratic
    heads = Heads(source, marker)
    while offset < source.size:
        if head := heads.at(offset):
            with contextlib.suppress(SbcError):
                check_length(head.key, head.length, limits)
                if head.size <= min(source.size - offset, allowance):
                    allowance -= head.size
                    yield parse_record(source.read(offset, head.size), marker, offset)
                    offset += head.size
                    continue
        yield Damage(offset, head.key if head else None)
        offset = heads.after(offset)
