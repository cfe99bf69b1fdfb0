"""The key/value pairs that refer to indices: diffusion gradients, and 3D Slicer's segments."""

from __future__ import annotations

import re
from collections.abc import Sequence

from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.selection import Pick, as_range
from streamcodec.formats.nrrd.header import Header

OF_ONE_VOLUME = re.compile(r"(DWMRI_(?:gradient|B-matrix|NEX))_(\d+):=(.*)")
OF_ONE_SEGMENT = re.compile(r"Segment(\d+)_(\w+):=(.*)")


def blob_of_region(blob: bytes, metadata: Metadata, picks: Sequence[Pick]) -> bytes:
    header = Header.parse(blob.decode().split("\n"))
    lists = [as_range(pick) for pick, axis in zip(picks, metadata.axes, strict=True) if not axis.is_spatial]
    if len(lists) != 1:
        return blob
    volumes = lists[0][: max(header.shape)]  # the range of a pipe has no end
    header.notes = _with_segments(_with_gradients(header.notes, volumes), volumes)
    return header.text().encode()


def _with_gradients(notes: list[str], volumes: range) -> list[str]:
    """The notes with the gradients of the picked volumes alone, under their new numbers."""
    stated = {int(m[2]): m for m in map(OF_ONE_VOLUME.fullmatch, notes) if m and "NEX" not in m[1]}
    if 0 not in stated:
        return notes
    changed = [note for note in notes if not OF_ONE_VOLUME.fullmatch(note)]
    for new, old in enumerate(volumes):
        match = stated[max(number for number in stated if number <= old)]  # a gap repeats the one before
        changed.append(f"{match[1]}_{new:04}:={match[3]}")
    return changed


def _with_segments(notes: list[str], layers: range) -> list[str]:
    """The notes with the picked layers' segments, numbered anew. In older files each segment is a layer."""
    segments: dict[int, dict[str, str]] = {}
    for match in filter(None, map(OF_ONE_SEGMENT.fullmatch, notes)):
        segments.setdefault(int(match[1]), {})[match[2]] = match[3]
    placed = [(int(keys.get("Layer", number)), keys) for number, keys in sorted(segments.items())]
    changed = [note for note in notes if not OF_ONE_SEGMENT.fullmatch(note)]
    for number, (layer, keys) in enumerate(item for item in placed if item[0] in layers):
        renumbered = keys | {"Layer": str(layers.index(layer))}
        changed += [f"Segment{number}_{key}:={value}" for key, value in renumbered.items()]
    return changed


def with_whole_extents(notes: Sequence[str], sizes: Sequence[int]) -> list[str]:
    """The notes for a new grid of `sizes`, fastest first, in which a segment may lie anywhere."""
    extent = " ".join(f"0 {size - 1}" for size in [*sizes, 1, 1][:3])
    changed = []
    for note in notes:
        key = note.partition(":=")[0]
        if re.fullmatch(r"Segment\d+_Extent", key):
            note = f"{key}:={extent}"
        elif key == "Segmentation_ReferenceImageExtentOffset":
            note = f"{key}:=0 0 0"
        changed.append(note)
    return changed
