"""Writing OME-Zarr 0.5: an image with its pyramid, axes and channels, and any labels of it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Axis, Metadata
from streamcodec.arrays.source import ArraySource, Box
from streamcodec.arrays.units import standard_unit
from streamcodec.container.header import shrunk
from streamcodec.errors import ChoiceError, import_extra, warn
from streamcodec.formats.base.origin import KeptDataset
from streamcodec.formats.base.problems import cannot_hold
from streamcodec.formats.base.variables import attributes_of
from streamcodec.formats.registry import TIFF
from streamcodec.formats.zarr.chunks import write_array
from streamcodec.formats.zarr.ome import channels_of
from streamcodec.previews.halving import Halving

VERSION = "0.5"
_ORDER = "tczyx"
_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_PREFIXES = {"k": "kilo", "c": "centi", "m": "milli", "u": "micro", "n": "nano", "p": "pico", "": ""}
_UNITS = {
    "space": {f"{p}m": f"{word}meter" for p, word in _PREFIXES.items()}
    | {"angstrom": "angstrom", "inch": "inch"},
    "time": {f"{p}s": f"{word}second" for p, word in _PREFIXES.items()} | {"min": "minute", "h": "hour"},
}
_SMALL_ENOUGH = 256  # without stored previews, the pyramid ends once no axis in space is longer
_RGB = ("FF0000", "00FF00", "0000FF", "FFFFFF")
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


def write(source: ArraySource, path: Path) -> None:
    _write_image(source, _root(path), _level_count(source))


def write_all(sources: Mapping[str, ArraySource], path: Path) -> None:
    """One image, and the others as its labels."""
    images = [name for name, source in sources.items() if not source.is_labels] or list(sources)
    if len(images) != 1:
        raise ChoiceError(f"OME-Zarr holds one image: choose it with --dataset ({', '.join(images[:10])})")
    root, count, names = _root(path), _level_count(sources[images[0]]), []
    _write_image(sources[images[0]], root, count)
    for number, (name, source) in enumerate(sources.items()):
        if name != images[0]:
            short = re.sub(r"\W", "_", re.sub(r"^(.*/)?labels/|/s?0$", "", name))
            names.append(f"{short}_{number}" if short in names else short)
            group = root.require_group("labels").create_group(names[-1])
            _write_image(source, group, count, {"image-label": {"source": {"image": "../../"}}})
    if names:
        root["labels"].attrs["ome"] = {"version": VERSION, "labels": names}


def _root(path: Path) -> Any:
    zarr = import_extra("zarr", "zarr")
    return zarr.create_group(zarr.storage.LocalStore(path))


def _level_count(source: ArraySource) -> int:
    sizes = [size for size, axis in zip(source.shape, source.metadata.axes, strict=True) if axis.is_spatial]
    return source.levels or (max([1, *sizes]) - 1 >> _SMALL_ENOUGH.bit_length() - 1).bit_length()


def _write_image(
    source: ArraySource, group: Any, count: int, as_labels: dict[str, Any] | None = None
) -> None:
    letters = source.metadata.letters
    if len(set(letters)) < len(letters) or len(source.metadata.spatial_axes) < 2:
        what = f"the axes {letters!r}, only two or three in space and one each of time and channels"
        raise cannot_hold("OME-Zarr", what, "name them anew with encode --axes, or write .zarr instead")
    if source.metadata.is_scaled:
        warn("OME-Zarr's readers will show the stored numbers; --rescale applies slope and intercept")
    order = sorted(range(source.ndim), key=lambda axis: _ORDER.index(letters[axis]))
    metadata = _reordered(source.metadata, order)
    names = list(metadata.letters)
    own = {key: value for key, value in attributes_of(metadata).items() if key != "dimension_names"}
    extremes = _Extremes(source)
    array = write_array(
        extremes.watched, group.store_path / "0", order, dimension_names=names, attributes=own
    )
    halving = Halving(metadata.letters, source.is_labels or metadata.palette is not None, metadata.fill_value)
    for level in range(1, count + 1):
        if (
            source.stored_level
            and level <= source.levels
            and not source.is_stream
            and metadata.palette is None
        ):
            array = write_array(
                source.stored_level(level), group.store_path / str(level), order, dimension_names=names
            )
        else:
            array = write_array(
                _halved(array, metadata, halving), group.store_path / str(level), dimension_names=names
            )
    datasets = [_dataset(metadata, level, halving.is_labels) for level in range(count + 1)]
    pyramid = {"name": "image", "axes": list(map(_axis, metadata.axes)), "datasets": datasets}
    pyramid["type"] = "nearest" if halving.is_labels else "mean"
    more = as_labels or {"omero": {"channels": list(_channels(source, extremes))}}
    group.attrs["ome"] = {"version": VERSION, "multiscales": [pyramid], **more}


def _reordered(metadata: Metadata, order: list[int]) -> Metadata:
    if order != sorted(order) and metadata.is_scaled_by_slice:
        raise cannot_hold("OME-Zarr", "a slope that differs from slice to slice", "apply it with --rescale")
    return replace(metadata, axes=tuple(metadata.axes[axis] for axis in order))


def _halved(array: Any, metadata: Metadata, halving: Halving) -> ArraySource:
    """The next level of an array that has been written."""

    def read_box(box: Box) -> NDArray[Any]:
        pairs = zip(box, metadata.axes, strict=True)
        finer = [slice(2 * part.start, 2 * part.stop) if axis.is_spatial else part for part, axis in pairs]
        return halving(array[tuple(finer)])

    def read_in_parts(box: Box) -> NDArray[Any]:
        """A slab of this level has eight times its size in the last, so it is made a few chunks at a time."""
        result = np.empty([part.stop - part.start for part in box], array.dtype)
        starts = [range(part.start, part.stop, size) for part, size in zip(box, array.chunks, strict=True)]
        for corner in itertools.product(*starts):
            small = [slice(at, min(at + r.step, r.stop)) for at, r in zip(corner, starts, strict=True)]
            inside = [slice(s.start - r.start, s.stop - r.start) for s, r in zip(small, starts, strict=True)]
            result[tuple(inside)] = read_box(tuple(small))
        return result

    shape = tuple(shrunk(size, letter, 1) for size, letter in zip(array.shape, metadata.letters, strict=True))
    return ArraySource(shape, array.dtype, metadata, read_in_parts)


def _axis(axis: Axis) -> dict[str, str]:
    entry = {"name": axis.letter, "type": _TYPES[axis.letter]}
    unit = _UNITS.get(entry["type"], {}).get(standard_unit(axis.unit) or "")
    return entry | {"unit": unit} if unit and axis.step else entry


def _dataset(metadata: Metadata, level: int, is_labels: bool) -> dict[str, Any]:
    """Along the array's own axes, since this version of OME-Zarr cannot turn a volume."""
    scale, translation = [], []
    for axis in metadata.axes:
        step, cell, start = abs(axis.step or 1.0), 1, 0.0
        if axis.is_spatial:
            cell = 1 << level
            position = metadata.in_length_unit(axis.unit).position or (0.0, 0.0, 0.0)
            start = float(np.sign(axis.step or 1) * axis.heading @ position)
        scale.append(step * cell)
        translation.append(start if is_labels else start + step * (cell - 1) / 2)  # a mean lies mid-cell
    steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": translation}]
    return {"path": str(level), "coordinateTransformations": steps}


class _Extremes:
    """The least and the greatest value of each channel, noted while `watched` is read."""

    def __init__(self, source: ArraySource):
        self._source, self._axis = source, source.metadata.letters.find("c")
        self.count = source.shape[self._axis] if self._axis >= 0 else 1
        self.low, self.high = np.full(self.count, np.inf), np.full(self.count, -np.inf)
        self.watched = replace(source, read_box=self._read_box)

    def _read_box(self, box: Box) -> NDArray[Any]:
        samples, fill_value = self._source.read_box(box), self._source.metadata.fill_value
        channels = np.moveaxis(samples, self._axis, 0) if self._axis >= 0 else samples[None]
        for number, values in enumerate(channels, box[self._axis].start if self._axis >= 0 else 0):
            if values.dtype.kind in "fc" or fill_value is not None:
                values = values[np.isfinite(values) & (values != fill_value)].real
            if values.size:
                self.low[number] = min(self.low[number], float(values.min()))
                self.high[number] = max(self.high[number], float(values.max()))
        return samples


def _channels(source: ArraySource, extremes: _Extremes) -> Iterator[dict[str, Any]]:
    """How to show each channel: as the store that it came from said, or else over its range of values."""
    metadata, count = source.metadata, extremes.count
    attributes = KeptDataset.of(metadata).file_attributes
    stated = channels_of(attributes.get("ome", attributes))
    names = metadata.axis("c").coordinates or TIFF.module.channel_names(metadata)
    colours: tuple[str, ...] = ("FFFFFF",) if count == 1 else _COLOURS
    if metadata.letters.endswith("c") and count in (3, 4):
        colours = _RGB
    for number, colour in zip(range(count), itertools.cycle(colours)):
        low, high = (
            float(v[number]) if np.isfinite(v[number]) else 0.0 for v in (extremes.low, extremes.high)
        )
        channel = {
            "color": colour,
            "active": True,
            "window": {"min": low, "max": high, "start": low, "end": high},
        }
        if len(names) == count:
            channel["label"] = str(names[number])
            channel |= next((each for each in stated if each.get("label") == names[number]), {})
        elif len(stated) == count:
            channel |= stated[number]
        yield channel
