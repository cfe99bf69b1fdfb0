"""Imaris, a convention within HDF5: a padded volume for each level, time point and channel."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.attrs import decoded_text
from streamcodec.arrays.metadata import Axis, Metadata, is_even, positive, vector
from streamcodec.arrays.source import ArraySource, Box, from_array
from streamcodec.arrays.units import standard_unit
from streamcodec.errors import warn

FINEST = "DataSet/ResolutionLevel 0"
_VOLUME = re.compile(r"DataSet/ResolutionLevel \d+/TimePoint \d+/Channel \d+/Data")


def takes(file: Any, dataset: str | None) -> bool:
    """Whether the file is Imaris's, and the whole image or one of its volumes is asked for."""
    if f"{FINEST}/TimePoint 0/Channel 0/Data" not in file:
        return False
    return dataset is None or (_VOLUME.fullmatch(dataset.strip("/")) is not None and dataset in file)


def read(file: Any, dataset: str | None) -> ArraySource:
    """One volume as zyx, or else the finest level as tczyx, without a t or c of length 1."""
    if dataset is not None:
        return _volume(file[dataset])
    if others := [name for name in file if re.fullmatch(r"DataSet\d+|Scene8?", name) and len(file[name])]:
        warn(f"{', '.join(others)} of {file.filename} left out: only the first image is read")
    times, channels = len(file[FINEST]), len(file[f"{FINEST}/TimePoint 0"])
    first = _volume(file[f"{FINEST}/TimePoint 0/Channel 0/Data"])
    sizes = {letter: size for letter, size in (("t", times), ("c", channels)) if size > 1}
    leading = [_time_axis(file, times) if letter == "t" else _channels(file, channels) for letter in sizes]

    def read_box(box: Box) -> NDArray[Any]:
        ranges = [range(part.start, part.stop, part.step) for part in box]
        samples = np.empty([len(indices) for indices in ranges], first.dtype)
        for place in np.ndindex(samples.shape[:-3]):
            index = {letter: indices[at] for letter, indices, at in zip(sizes, ranges, place, strict=False)}
            data = file[f"{FINEST}/TimePoint {index.get('t', 0)}/Channel {index.get('c', 0)}/Data"]
            if data.dtype != first.dtype or _shape(data) != first.shape:
                raise ValueError(f"{data.name} differs from the first volume in its size or type")
            samples[place] = data[box[-3:]]
        return samples

    return replace(
        first,
        shape=(*sizes.values(), *first.shape),
        metadata=replace(first.metadata, axes=(*leading, *first.metadata.axes)),
        read_box=read_box,
        chunks=(*[1] * len(sizes), *first.chunks),
    )


def _volume(data: Any) -> ArraySource:
    shape, axes, centres = _shape(data), [], []
    image = data.file.get("DataSetInfo/Image")
    for letter, number, size in zip("zyx", "210", shape, strict=True):
        low, high = _text(image, f"ExtMin{number}"), _text(image, f"ExtMax{number}")
        spacing = positive((float(high) - float(low)) / size) if low and high and size else None
        unit = standard_unit(_text(image, "Unit") or "um") if spacing else None
        axes.append(Axis(letter, spacing=spacing, unit=unit))
        centres.append(float(low) + spacing / 2 if low and spacing else 0.0)  # the extents are outer edges
    metadata = Metadata(tuple(axes), vector(centres[::-1]) if any(centres) else None)
    return replace(from_array(data, metadata, chunks=data.chunks or ()), shape=shape)


def _shape(data: Any) -> tuple[int, ...]:
    """The size without the padding, which fills up the last chunks."""
    stated = [_text(data.parent, f"ImageSize{letter}") for letter in "ZYX"]
    shape = tuple(int(text or stored) for text, stored in zip(stated, data.shape, strict=True))
    if any(not 0 <= size <= stored for size, stored in zip(shape, data.shape, strict=True)):
        raise ValueError(f"{data.name} has the shape {data.shape}, but states an image of {shape}")
    return shape


def _time_axis(file: Any, count: int) -> Axis:
    stated = [_text(file.get("DataSetInfo/TimeInfo"), f"TimePoint{n + 1}") for n in range(count)]
    with suppress(ValueError):
        moments = [datetime.fromisoformat(text or "") for text in stated]
        seconds = tuple((moment - moments[0]).total_seconds() for moment in moments)
        if seconds[-1] > 0:
            axis = Axis("t", unit="s", coordinates=seconds)
            return replace(axis, spacing=axis.step) if is_even(seconds) else axis
    return Axis("t")


def _channels(file: Any, count: int) -> Axis:
    names = tuple(_text(file.get(f"DataSetInfo/Channel {n}"), "Name") for n in range(count))
    return Axis("c", coordinates=names if all(names) else None)


def _text(item: Any, name: str) -> str | None:
    """An attribute, which Imaris spells as an array of single letters."""
    if item is None or name not in item.attrs:
        return None
    parts = np.ravel(item.attrs[name]).tolist()
    return decoded_text(b"".join(p if isinstance(p, bytes) else str(p).encode() for p in parts)).strip("\0 ")
