"""A region of a source, in which the headers that it keeps from other formats describe that region."""

from __future__ import annotations

from dataclasses import replace

from streamcodec.arrays.selection import parse_region
from streamcodec.arrays.source import ArraySource
from streamcodec.arrays.views import pick_samples
from streamcodec.formats.base.problems import reading
from streamcodec.formats.registry import FORMATS


def take_region(source: ArraySource, key: object) -> ArraySource:
    """What NumPy's basic indexing with `key` gives, lazily. An integer drops its axis."""
    region, picks = pick_samples(source, key), parse_region(key, source.shape)
    blobs = dict(source.metadata.blobs)
    for format in FORMATS:
        if (name := format.indexed_blob) and name in blobs:
            with reading(f"the blob {name}"):
                blobs[name] = format.module.blob_of_region(blobs[name], source.metadata, picks)
    return replace(region, metadata=replace(region.metadata, blobs=blobs))
