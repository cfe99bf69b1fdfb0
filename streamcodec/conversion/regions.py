"""A region of a source, with the other formats' headers that it keeps following too."""

from __future__ import annotations

import importlib
from dataclasses import replace
from typing import Any

from streamcodec.arrays.source import ArraySource, parse_region
from streamcodec.arrays.views import pick_samples
from streamcodec.formats.base.problems import reading

# A writer states the geometry afresh. These headers also say things about single indices of an axis.
FOLLOWERS = {"nifti.header": "nifti", "nrrd.header": "nrrd.notes", "tiff.json": "tiff.regions"}


def take_region(source: ArraySource, key: Any) -> ArraySource:
    """What NumPy's basic indexing with `key` gives, lazily. An integer drops its axis."""
    region, picks = pick_samples(source, key), parse_region(key, source.shape)
    blobs = dict(source.metadata.blobs)
    for name in blobs.keys() & FOLLOWERS.keys():
        module = importlib.import_module(f"streamcodec.formats.{FOLLOWERS[name]}")
        with reading(f"the blob {name}"):
            blobs[name] = module.blob_of_region(blobs[name], source.metadata, picks)
    return replace(region, metadata=replace(region.metadata, blobs=blobs))
