"""A region, a coarser level or another order of the axes of a source, with the metadata following."""

from __future__ import annotations

import operator
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.companions import Companion, as_type
from streamcodec.arrays.metadata import Axis, Metadata, Vector, vector
from streamcodec.arrays.selection import Pick, as_range, parse_region, rising
from streamcodec.arrays.source import ArraySource, Box
from streamcodec.container.grid import Region
from streamcodec.container.losses import with_moved_losses
from streamcodec.errors import ChoiceError, warn


def pick_samples(source: ArraySource, key: Any) -> ArraySource:
    """NumPy's basic indexing, lazily. The blobs stay as they are."""
    picks = parse_region(key, source.shape)
    shape: list[int | None] = [len(pick) for pick in picks if isinstance(pick, range)]

    def read_box(box: Box) -> NDArray[Any]:
        parts = iter(box)
        return source.read_picks(pick[next(parts)] if isinstance(pick, range) else pick for pick in picks)

    metadata = _metadata_of_region(source.metadata, picks)
    kept = [(pick, size) for pick, size in zip(picks, source.chunks, strict=True) if isinstance(pick, range)]
    chunks = tuple(size if pick.step == 1 else 1 for pick, size in kept)
    region = ArraySource(
        tuple(shape),
        source.dtype,
        metadata,
        read_box,
        source.files,
        is_labels=source.is_labels,
        chunks=chunks,
    )
    rows = picks[0] if picks else 0
    if not isinstance(rows, range):
        if not source.is_stream:
            return region
        only_slice = cache(lambda: source.read_picks(picks))  # a stream cannot give it twice
        return replace(region, read_box=lambda box: only_slice()[box])
    if source.is_stream and rows.step < 0:
        raise ChoiceError("a stream cannot be read backwards: give the region a positive step")
    if source.shape[0] is None:
        shape[0] = None
    phase = source.chunk_phase + rows.start if rows.step == 1 else 0
    return replace(region, shape=tuple(shape), is_stream=source.is_stream, chunk_phase=phase)


def take_level(source: ArraySource, level: int) -> ArraySource:
    """The source with each spatial axis halved `level` times."""
    coarse = preview_of(source, level)
    if level == 0 or source.metadata.palette is None or coarse.is_labels:
        return coarse
    if source.is_stream:
        raise ChoiceError("--level would average the indices into a palette: save the pipe to a file first")
    steps = [1 << level if axis.is_spatial else 1 for axis in source.metadata.axes]
    return pick_samples(source, tuple(slice(None, None, step) for step in steps))  # as labels are halved


def preview_of(source: ArraySource, level: int) -> ArraySource:
    """What `level` of an open `.sbc` file gives."""
    if operator.index(level) < 0:
        raise ChoiceError(f"--level must be 0 or more, not {level}")
    if level == 0:
        return source
    if source.stored_level is None:
        raise ChoiceError("--level needs an .sbc file as the input: encode it first")
    coarse = source.stored_level(level)
    if not coarse.is_labels and source.metadata.other_missing:
        warn(f"--level leaves out only the fill value, and averages in {source.metadata.other_missing}")
    metadata = metadata_of_level(source.metadata, level, coarse.is_labels)
    return replace(coarse, metadata=metadata, files=source.files)


def metadata_of_level(metadata: Metadata, level: int, is_labels: bool) -> Metadata:
    """A mean lies at the centre of its cell; a label is the cell's first sample and stays there."""
    by_slice = max(metadata.slope.ndim, metadata.intercept.ndim)
    if any(axis.is_spatial for axis in metadata.axes[:by_slice]):
        raise ChoiceError("--level would mix slices that differ in slope or intercept; use --region instead")
    cell = 1 << level
    axes = tuple(_coarse_axis(axis, cell, is_labels) if axis.is_spatial else axis for axis in metadata.axes)
    shifts = [0.0 if is_labels else (cell - 1) / 2] * len(axes)

    def coarse(lost: Region) -> Region:
        pairs = zip(lost, metadata.axes, strict=True)
        return tuple(slice(p.start // cell, -(-p.stop // cell)) if a.is_spatial else p for p, a in pairs)

    extra = with_moved_losses(metadata.extra, len(axes), coarse)
    level_of = replace(metadata, axes=axes, position=_moved(metadata, shifts), extra=extra)
    return replace(level_of, companions=_coarse_companions(metadata, cell, is_labels))


def _coarse_companions(metadata: Metadata, cell: int, is_labels: bool) -> dict[str, Companion]:
    """An axis's own coordinates are halved as it is. A mean of others, such as longitudes, may be false."""
    halved = {axis.name: axis for axis in metadata.spatial_axes}
    companions = {}
    for name, companion in metadata.companions.items():
        if halved.keys().isdisjoint(companion.dimensions):
            companions[name] = companion
        elif companion.dimensions == (name,):
            axis = replace(halved[name], coordinates=tuple(companion.values.tolist()))
            values = _coarse_axis(axis, cell, is_labels).coordinates
            companions[name] = replace(companion, values=as_type(values, companion.values.dtype))
        elif companion.is_coordinate:
            warn(f"the coordinate {name!r} is left out: it no longer has the array's shape")
    return companions


def _coarse_axis(axis: Axis, cell: int, is_labels: bool) -> Axis:
    coordinates = axis.coordinates
    if coordinates and not is_labels and axis.offsets is not None:
        starts = range(0, len(coordinates), cell)
        coordinates = tuple(float(np.mean(coordinates[start : start + cell])) for start in starts)
    elif coordinates:
        coordinates = coordinates[::cell]
    auxiliary = {name: entries[::cell] for name, entries in axis.auxiliary.items()}
    return replace(axis, spacing=_widened(axis, cell), coordinates=coordinates, auxiliary=auxiliary)


def _metadata_of_region(metadata: Metadata, picks: Sequence[Pick]) -> Metadata:
    pairs = zip(metadata.axes, picks, strict=True)
    axes = tuple(_picked_axis(axis, pick) for axis, pick in pairs if isinstance(pick, range))
    starts = [as_range(pick).start for pick in picks]
    key = [_as_slice(pick) if isinstance(pick, range) else pick for pick in picks]
    slope, intercept = (values[tuple(key[: values.ndim])] for values in (metadata.slope, metadata.intercept))
    extra = with_moved_losses(metadata.extra, len(picks), partial(_picked_region, picks))
    moved = replace(metadata, axes=axes, position=_moved(metadata, starts), extra=extra)
    keys = {axis.name: part for axis, part in zip(metadata.axes, key, strict=True) if axis.name}
    companions = {name: companion.picked(keys) for name, companion in metadata.companions.items()}
    return replace(moved, companions=companions).with_scaling(slope, intercept)


def _picked_region(picks: Sequence[Pick], region: Region) -> Region | None:
    """Where the picked samples of a region lie in the result, if there are any."""
    parts = []
    for pick, part in zip(picks, region, strict=True):
        start, stop = (bisect_left(rising(pick), index) for index in (part.start, part.stop))
        if start >= stop:
            return None
        if isinstance(pick, range):
            parts.append(slice(len(pick) - stop, len(pick) - start) if pick.step < 0 else slice(start, stop))
    return tuple(parts)


def _picked_axis(axis: Axis, pick: range) -> Axis:
    auxiliary = {name: entries[_as_slice(pick)] for name, entries in axis.auxiliary.items()}
    picked = replace(axis, spacing=_widened(axis, abs(pick.step)), auxiliary=auxiliary)
    if axis.coordinates is not None:
        return replace(picked, coordinates=axis.coordinates[_as_slice(pick)])
    if pick.step < 0 and axis.is_spatial and (axis.spacing or axis.direction):
        return replace(picked, direction=vector(-axis.heading))
    return picked


def _widened(axis: Axis, step: int) -> float | None:
    if axis.spacing is None and axis.direction and axis.coordinates is None and step > 1:
        return float(step)
    return axis.spacing and axis.spacing * step


def _as_slice(pick: range) -> slice:
    return slice(pick.start, pick.stop if pick.stop >= 0 else None, pick.step) if pick else slice(0)


def _moved(metadata: Metadata, indices: Sequence[float]) -> Vector | None:
    """The position of the sample at `indices`, if the array has any scale in space."""
    axes = metadata.in_length_unit(metadata.length_unit).axes
    moves = [(axis, index) for axis, index in zip(axes, indices, strict=True) if axis.is_spatial]
    has_scale = any(axis.spacing for axis, _ in moves) and not any(axis.coordinates for axis, _ in moves)
    if not (metadata.is_placed or has_scale) or not any(index for _, index in moves):
        return metadata.position
    position = np.array(metadata.position or (0.0, 0.0, 0.0))
    for axis, index in moves:
        if (offsets := axis.offsets) is None:
            position += index * axis.stride
        else:
            position += np.interp(index, np.arange(len(offsets)), offsets) * axis.heading
    return vector(position)
