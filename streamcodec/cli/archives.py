"""What `info` says of an `.sbz` archive as a whole."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from streamcodec.cli.several import Outcome
from streamcodec.cli.text import columns, count_text, shape_text, size_text
from streamcodec.container import manifest
from streamcodec.container.manifest import ListedArray
from streamcodec.conversion.archive import PATIENT_DETAILS
from streamcodec.conversion.originals.file_list import FileList
from streamcodec.reading.archive import Archive
from streamcodec.reading.fetch import read_start
from streamcodec.reading.tiles import ReadOptions
from streamcodec.storage.sources import ByteSource


def archive_info(name: str, source: ByteSource, reading: ReadOptions) -> Outcome:
    archive = Archive(source, reading.limits)
    arrays, rows = [], [("array", "shape", "role", "size", "guarantee")]
    for array in archive.manifest.arrays:
        member = archive.member(array.member)
        guarantee = read_start(member, reading.limits).header.guarantee
        arrays.append(vars(array) | {"bytes": member.size, "guarantee": dataclasses.asdict(guarantee)})
        shape = f"{shape_text(array.shape)} {array.dtype}"
        rows.append((array.name, shape, array.role, size_text(member.size), str(guarantee)))
    raw_size = sum(map(raw_size_of, archive.manifest.arrays))
    held = f"{count_text(len(arrays), 'array')} with {size_text(raw_size)} of samples"
    summary = [("file", name), ("size", f"{size_text(source.size)} for {held}")]
    originals = None
    if archive.manifest.has_originals:
        listing = FileList.read(archive.member(manifest.FILE_LIST), reading.limits)
        originals = {"files": len(listing.files), "bytes": listing.size}
        files = f"{count_text(len(listing.files), 'file')}, {size_text(listing.size)}"
        summary += [("originals", f"{files}; `sbc restore` gives them back"), ("note", PATIENT_DETAILS)]
    facts = {
        "file": name,
        "bytes": source.size,
        "raw_bytes": raw_size,
        "arrays": arrays,
        "originals": originals,
    }
    return Outcome([*columns(summary), *(["", *columns(rows, "<<<><")] if arrays else [])], facts)


def raw_size_of(array: ListedArray) -> int:
    return math.prod(array.shape) * np.dtype(array.dtype).itemsize
