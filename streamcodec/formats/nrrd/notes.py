"""The key/value pairs that refer to indices: diffusion gradients, and 3D Slicer's segment extents."""

from __future__ import annotations

import re
from collections.abc import Sequence

from streamcodec.formats.metadata import Metadata
from streamcodec.formats.nrrd.header import Header
from streamcodec.formats.source import Pick, as_range

OF_ONE_VOLUME = re.compile(r"(DWMRI_(?:gradient|B-matrix|NEX))_(\d+):=(.*)")


def blob_of_region(blob: bytes, metadata: Metadata, picks: Sequence[Pick]) -> bytes:
    """Each picked volume keeps its gradient, under its new number."""
    header = Header.parse(blob.decode().split("\n"))
    stated = {int(m[2]): m for m in map(OF_ONE_VOLUME.fullmatch, header.notes) if m and "NEX" not in m[1]}
    lists = [as_range(pick) for pick, axis in zip(picks, metadata.axes, strict=True) if not axis.is_spatial]
    if 0 not in stated or len(lists) != 1:
        return blob
    header.notes = [note for note in header.notes if not OF_ONE_VOLUME.fullmatch(note)]
    for new, old in enumerate(lists[0][: max(header.shape)]):  # the range of a pipe has no end
        match = stated[max(number for number in stated if number <= old)]  # a gap repeats the one before
        header.notes.append(f"{match[1]}_{new:04}:={match[3]}")
    return header.text().encode()


def with_whole_extents(notes: Sequence[str], sizes: Sequence[int]) -> list[str]:
    """On another grid, a segment is only known to lie within the spatial `sizes`, fastest first."""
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
