"""Saves every intact tile of a damaged or unfinished file, as it was coded, into a complete one."""

from __future__ import annotations

import dataclasses
import math
from functools import cache, partial
from typing import Any

import numpy as np

from streamcodec.arguments import discard
from streamcodec.container import schemas
from streamcodec.container.builder import Builder, Emit
from streamcodec.container.grid import shape_of
from streamcodec.container.header import Header
from streamcodec.container.index import IndexEntry
from streamcodec.container.limits import DEFAULT_LIMITS, Limits
from streamcodec.container.losses import with_losses
from streamcodec.container.metadata import attrs_to_bytes
from streamcodec.container.records import RecordKey
from streamcodec.errors import LimitError
from streamcodec.reading.fetch import fetch
from streamcodec.reading.guess import recount_labels
from streamcodec.reading.tiles import region_of
from streamcodec.repair.salvage import Salvage
from streamcodec.storage.sinks import Sink
from streamcodec.storage.sources import ByteSource
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe

# Keeps a lost shared record's number taken. No saved tile names it.
_LOST_SHARED = schemas.SHARED_PAYLOAD.build({"codec": 1, "external": 0, "content": b""})


def recover(source: ByteSource, found: Salvage, sink: Sink, limits: Limits = DEFAULT_LIMITS) -> None:
    """Write what was found as a complete file.

    Lost samples become the fill value, or else NaN or 0. The attribute `recovered` lists their regions.
    """
    old, attrs = found.start.header, found.attrs
    header = dataclasses.replace(old, announced=found.length, levels=0 if found.previews_lost else old.levels)
    if found.lost:
        attrs = _with_losses(found)
        # Figures for the whole array say nothing about a part of it.
        header = _without(header, "psnr", "peak", "bits")
    if found.is_labels is None:
        tiles = (step for step in found.steps if isinstance(step, IndexEntry) and step.key.is_full_size_tile)
        found = dataclasses.replace(found, is_labels=recount_labels(source, found.start, tiles, limits))
    most_bits = (header.guarantee.bits or 0) * math.prod(header.shape(found.length))
    if most_bits and 8 * _write(source, found, header, attrs, discard, limits) > most_bits:
        header = _without(header, "bits")
    _write(source, found, header, attrs, sink.write, limits)


def _with_losses(found: Salvage) -> dict[str, Any]:
    header = found.start.header
    figures = {name: value for name, value in vars(header.guarantee).items() if value is not None}
    inside = [region[: len(header.axes)] for region in found.lost if region[0].start < found.length]
    cut_off = {"length": stop} if (stop := found.lost[-1][0].stop) > found.length else {}
    return with_losses(found.attrs, len(header.axes), inside, guarantee=figures, **cut_off)


def _without(header: Header, *figures: str) -> Header:
    absent: dict[str, Any] = dict.fromkeys(figures)
    return dataclasses.replace(header, guarantee=dataclasses.replace(header.guarantee, **absent))


def _write(
    source: ByteSource, found: Salvage, header: Header, attrs: dict[str, Any], emit: Emit, limits: Limits
) -> int:
    """Emit the new file, and return its size."""
    builder = Builder(header, emit)
    if attrs:
        builder.add(RecordKey(schemas.ATTRS), _attrs_payload(attrs, limits))
    for number, entry in enumerate(found.blobs):
        builder.add(
            RecordKey(schemas.BLOB, number=number), fetch(source, found.start.marker, entry, limits).payload
        )
    blank_tile = cache(partial(_blank_tile, header))
    for step in found.steps:
        if isinstance(step, IndexEntry):
            if step.key.level <= header.levels:
                builder.add(step.key, fetch(source, found.start.marker, step, limits).payload)
        elif step.type == schemas.SHARED:
            builder.add(step, _LOST_SHARED)
        else:
            builder.add(step, blank_tile(shape_of(region_of(header, step))))
    builder.finish(found.length, bool(found.is_labels))
    return builder.offset


def _attrs_payload(attrs: dict[str, Any], limits: Limits) -> bytes:
    try:
        return attrs_to_bytes(attrs, limits)
    except ValueError as error:
        raise LimitError(
            f"the attributes and the list of losses need a higher metadata_bytes or metadata_depth: {error}"
        ) from None


def _blank_tile(header: Header, shape: tuple[int, ...]) -> bytes:
    nothing = {"f": np.nan, "c": complex(np.nan, np.nan)}.get(header.dtype.kind, 0)
    value = np.array(nothing if header.fill_value is None else header.fill_value, header.dtype)
    # One value throughout takes the same bytes in any shape, unless it is complex with unequal parts.
    if value.dtype.kind != "c" or value.real.tobytes() == value.imag.tobytes():
        shape = (2,) * len(shape)
    return TilePlan(np.broadcast_to(value, shape), Recipe(header.slab_axes)).coding(None).payload
