"""What a TIFF file's description says of single channels and pages, for a region."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from xml.etree import ElementTree

from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.selection import Pick, as_range
from streamcodec.formats.tiff.tags import KeptTags, ome_pixels, ome_text, without_outdated


def blob_of_region(blob: bytes, metadata: Metadata, picks: Sequence[Pick]) -> bytes:
    kept = KeptTags(**json.loads(blob))
    if len(kept.axes) == len(picks) and "C" in kept.axes:
        kept = _with_channels(kept, picks[kept.axes.index("C")])
    # The writer sees by the shape that a part was taken, but not that an axis was reversed.
    codes = kept.axes if len(kept.axes) == len(picks) else "C" * len(picks)
    turned = {code for code, pick in zip(codes, picks, strict=True) if as_range(pick).step < 0}
    return json.dumps(asdict(without_outdated(kept, turned))).encode()


def _with_channels(kept: KeptTags, pick: Pick) -> KeptTags:
    at = kept.axes.index("C")
    indices = as_range(pick)[: kept.shape[at]]
    if kept.ome is None or indices == range(kept.shape[at]):
        return kept
    root = ElementTree.fromstring(kept.ome)
    pixels = ome_pixels(root)
    channels = pixels.findall("{*}Channel")
    if len(channels) != kept.shape[at]:
        return kept
    first = list(pixels).index(channels[0])
    pixels[first : first + len(channels)] = [channels[index] for index in indices if index < len(channels)]
    shape = [*kept.shape[:at], len(pixels.findall("{*}Channel")), *kept.shape[at + 1 :]]
    return without_outdated(replace(kept, shape=shape, ome=ome_text(root)), {"C"})
