"""What an OME-Zarr store, of any version, says of its pyramids, their axes and their channels."""

from __future__ import annotations

import posixpath
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamcodec.arrays.metadata import Axis, Metadata, fill_letters, positive, vector
from streamcodec.arrays.units import standard_unit


class Level(NamedTuple):
    """An array's place in a pyramid. `image` is all that OME-Zarr says in the pyramid's group."""

    image: dict[str, Any]
    pyramid: dict[str, Any]
    index: int  # type: ignore[assignment]


def levels_of(nodes: dict[str, Any]) -> dict[str, Level]:
    images = {name: node.attrs.get("ome", node.attrs) for name, node in nodes.items()}
    return {
        posixpath.join(name, level["path"]): Level(dict(image), pyramid, index)
        for name, image in images.items()
        for pyramid in image.get("multiscales", ())
        for index, level in enumerate(pyramid["datasets"])
    }


def is_labels(name: str) -> bool:
    return "labels" in name.split("/")[:-1]


def with_axes(metadata: Metadata, level: Level, shape: Sequence[int]) -> Metadata:
    """The metadata with the pyramid's axes, unless the array's own attributes have placed it more fully."""
    stated: Sequence[Any] = level.pyramid.get("axes", "tczyx")
    if len(stated) != len(metadata.axes) or metadata.is_placed:
        return metadata
    entries = [entry if isinstance(entry, dict) else {"name": entry} for entry in stated]
    scale, shift = np.ones(len(entries)), np.zeros(len(entries))
    for holder in (level.pyramid["datasets"][level.index], level.pyramid):
        for step in holder.get("coordinateTransformations", ()):
            scale = scale * step.get("scale", 1)
            shift = shift * step.get("scale", 1) + step.get("translation", 0)
    letters, axes = fill_letters([_letter(entry) for entry in entries]), []
    for own, letter, entry, step, size in zip(metadata.axes, letters, entries, scale, shape, strict=True):
        if letter == "c":
            axis = Axis("c", entry["name"], coordinates=own.coordinates or _channel_names(level.image, size))
        else:
            axis = Axis(letter, entry["name"], positive(step), standard_unit(entry.get("unit")))
        axes.append(replace(own, letter=letter) if own.coordinates else axis)
    position = vector([shift[letters.index(letter)] if letter in letters else 0 for letter in "xyz"])
    return replace(metadata, axes=tuple(axes), position=position if any(position) else None)


def channels_of(image: Any) -> list[dict[str, Any]]:
    """How each channel is to be shown, if the group's attributes say so in the proper form."""
    omero = image.get("omero") if isinstance(image, dict) else None
    channels = omero.get("channels") if isinstance(omero, dict) else None
    return channels if isinstance(channels, list) and all(isinstance(c, dict) for c in channels) else []


def _channel_names(image: dict[str, Any], count: int) -> tuple[str, ...] | None:
    names: list[Any] = [channel.get("label") for channel in channels_of(image)]
    return tuple(names) if len(names) == count and all(isinstance(name, str) for name in names) else None


def _letter(entry: dict[str, Any]) -> str | None:
    by_name = entry["name"] if entry["name"] in tuple("xyztc") else None
    return {"time": "t", "channel": "c"}.get(entry.get("type", ""), by_name)
