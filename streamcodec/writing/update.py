"""Changes the attributes of a complete file, and leaves its samples as they are."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Mapping
from typing import Any

from streamcodec.container import schemas
from streamcodec.container.builder import Builder
from streamcodec.container.index import IndexBuilder
from streamcodec.container.limits import Limits, limits_or_default
from streamcodec.container.metadata import attrs_to_bytes
from streamcodec.container.records import RecordKey
from streamcodec.reading.indexed import IndexedFile
from streamcodec.reading.tiles import ReadOptions
from streamcodec.storage.locations import is_path, local_if_possible
from streamcodec.storage.sinks import Sink, open_in_place
from streamcodec.writing.append import open_local, stored_header, with_lasting_attrs


def update_attrs(
    path: str | os.PathLike[str], changes: Mapping[str, Any], *, limits: Limits | None = None
) -> None:
    """Set some attributes of a local file and keep the others. If that fails, the file is as it was.

    The new attributes are appended, so the old values stay in the file's bytes.
    """
    place: Any = local_if_possible(path)
    if not is_path(place):
        raise ValueError("update_attrs needs the path of a local file")
    reading = ReadOptions(limits=limits_or_default(limits))
    attrs_to_bytes(changes, reading.limits)
    stored_header(place, reading.limits)  # opening it for writing would make a missing file
    with open_in_place(place, append=True) as output, contextlib.closing(open_local(place)) as source:
        addition, sink = _addition(IndexedFile(source, reading), changes), Sink(output)
        try:
            sink.write(addition)
            sink.flush(durable=True)
        except BaseException:
            output.truncate(source.size)
            raise


def _addition(file: IndexedFile, changes: Mapping[str, Any]) -> bytes:
    """The records that give the file its new attributes and complete it again; none if nothing changes."""
    limits, header = file.reading.limits, file.header
    payload = attrs_to_bytes(with_lasting_attrs({**file.attrs, **changes}, file), limits)
    if payload == attrs_to_bytes(file.attrs, limits):
        return b""
    parts: list[bytes] = []
    builder = Builder(header, parts.append, file.source.size, IndexBuilder(file.root), limits)
    last = file.index.last_up_to(schemas.ATTRS)
    builder.add(RecordKey(schemas.ATTRS, number=last.key.number + 1 if last else 0), payload)
    builder.finish(file.length, file.is_labels)
    if not header.allows_size(builder.offset, file.length):
        bits = 8 * builder.offset / math.prod(header.shape(file.length))
        raise ValueError(
            f"with these attributes the file would have {bits:g} bits a sample, but it promises "
            f"bits={header.guarantee.bits:g}; it is left as it was"
        )
    return b"".join(parts)
