"""napari: a reader that opens a file lazily, with its previews and its scale."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from streamcodec.arrays.attrs import metadata_from_attrs
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.units import METRES, SECONDS, standard_unit
from streamcodec.container.manifest import Manifest
from streamcodec.dsp.sampling import spread
from streamcodec.reading import reader
from streamcodec.reading.archive import manifest_at
from streamcodec.storage.locations import is_url, name_in, names_an_archive

Layer = tuple[Any, dict[str, Any], str]
"""napari's own form: the data, the layer's keywords and its type."""
CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
"""An array with more channels than these gets a slider for them."""
CONTRAST_SAMPLES, MOST_CONTRAST_SAMPLES = 2**24, 2**27
"""How many samples are read to set a layer's contrast, and how many while all have been alike."""


def get_reader(path: str | Sequence[str]) -> Callable[[str | Sequence[str]], list[Layer]] | None:
    return (
        read_layers
        if all(_file_name(one).lower().endswith((".sbc", ".sbz")) for one in _listed(path))
        else None
    )


def read_layers(path: str | Sequence[str]) -> list[Layer]:
    layers = []
    for one in _listed(path):
        if manifest := names_an_archive(one) and manifest_at(one):
            layers += _layers_of_archive(one, manifest)
            continue
        with reader.open(one) as file:
            layers += _layers(file, os.path.splitext(_file_name(one))[0])
    return layers


def _layers_of_archive(path: str, manifest: Manifest) -> list[Layer]:
    """Each array that is a picture, with the labels on top."""
    layers = []
    for array in sorted(manifest.arrays, key=lambda array: array.role == "labels"):
        if array.role != "coordinate" and len(array.shape) >= 2 and all(array.shape):
            with reader.open(path, dataset=array.name) as file:
                layers += _layers(file, array.name, array.role == "labels")
    if not layers:
        raise ValueError(f"{_file_name(path)} holds no image")
    return layers


def _listed(path: Any) -> list[str]:
    return [os.fspath(one) for one in ([path] if isinstance(path, str | os.PathLike) else path)]


def _file_name(path: str) -> str:
    return name_in(path) if is_url(path) else os.path.basename(path)


def _layers(file: reader.Reader, name: str, is_labels: bool = False) -> list[Layer]:
    if file.ndim < 2 or not file.size:
        raise ValueError(f"{name} has the shape {file.shape}, which is no image")
    metadata = metadata_from_attrs(file.attrs, file.axes, file.shape)
    levels, axes = _levels(file), list(range(file.ndim))
    is_rgb = file.ndim > 2 and file.axes[-1] == "c" and file.shape[-1] in (3, 4) and file.dtype == np.uint8
    if not is_rgb:  # napari shows the last axes, so those must be the spatial ones
        axes.sort(key=lambda axis: ("c", "t").index(file.axes[axis]) if file.axes[axis] in "ct" else 2)
        levels = [level.transpose(axes) for level in levels]
    shared = {"name": name, "metadata": dict(file.attrs)}
    if is_rgb:
        return [_layer(levels, "image", shared | _geometry(metadata, axes[:-1]), rgb=True)]
    if (is_labels or file.is_labels) and file.dtype.kind in "biu":
        return [_layer(levels, "labels", shared | _geometry(metadata, axes))]
    if file.ndim == 2 or file.axes[axes[0]] != "c" or not 1 < len(levels[0]) <= len(CHANNEL_COLOURS):
        return [_image(levels, file, shared | _geometry(metadata, axes))]
    shared |= _geometry(metadata, axes[1:]) | {"blending": "additive"}
    channels = metadata.axes[axes[0]].coordinates or range(len(levels[0]))
    return [
        _image(
            [level[at] for level in levels], file, shared | {"name": f"{name} {channel}", "colormap": colour}
        )
        for at, (channel, colour) in enumerate(zip(channels, CHANNEL_COLOURS, strict=False))
    ]


def _levels(file: reader.Reader) -> list[Any]:
    """The stored ones, as any other would read the whole file. napari wants each smaller than the last."""
    sizes = [file.level(n).size for n in range(file.levels + 1)]
    levels = [file.level(n).to_dask() for n in range(len(set(sizes)))]
    if file.dtype.kind == "c":
        return [abs(level) for level in levels]
    return [level.astype(np.uint8) for level in levels] if file.dtype.kind == "b" else levels


def _image(levels: list[Any], file: reader.Reader, keywords: dict[str, Any]) -> Layer:
    """napari would take the contrast from a lazy array's first slice, which is often blank."""
    level, limits = levels[-1], None
    if file.fill_value is not None:  # what is blank is marked, so the slice that is shown first will do
        limits = _range_of([level[tuple(size // 2 for size in level.shape[:-2])]], file.fill_value)
    if file.fill_value is not None or file.dtype != np.uint8:  # plain bytes get their type's whole range
        limits = limits or _range_of(_scattered_chunks(level), file.fill_value)
    if limits:
        keywords = keywords | {"contrast_limits": limits}
    return _layer(levels, "image", keywords, rgb=False)


def _range_of(chunks: Iterable[Any], fill_value: Any) -> list[float] | None:
    """The least and greatest number in the first of some lazy chunks, unless the two are equal."""
    low, high, seen = math.inf, -math.inf, 0
    for chunk in chunks:
        samples = np.asarray(chunk)
        values = samples[np.isfinite(samples)]
        if fill_value is not None:
            values = values[values != fill_value]
        if values.size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
        seen += samples.size
        if seen >= (CONTRAST_SAMPLES if low < high else MOST_CONTRAST_SAMPLES):
            break
    return [low, high] if low < high else None


def _scattered_chunks(level: Any) -> Iterator[Any]:
    """Every chunk once, starting with the middle one, where the subject usually is."""
    count = math.prod(level.numblocks)
    middle = np.ravel_multi_index([blocks // 2 for blocks in level.numblocks], level.numblocks)
    for number in dict.fromkeys([middle, *spread(count, count), *range(count)]):
        yield level.blocks[tuple(map(int, np.unravel_index(number, level.numblocks)))]


def _layer(levels: list[Any], kind: str, keywords: dict[str, Any], **more: Any) -> Layer:
    is_multiscale = len(levels) > 1
    return levels if is_multiscale else levels[0], keywords | more | {"multiscale": is_multiscale}, kind


def _geometry(metadata: Metadata, shown: Sequence[int]) -> dict[str, Any]:
    """Along the array's own axes, since napari cannot slice a volume that is turned."""
    metadata = metadata.in_length_unit(metadata.length_unit)
    axes = [metadata.axes[at] for at in shown]
    position = np.array(metadata.position or (0.0, 0.0, 0.0))
    units = [standard_unit(axis.unit) if axis.step else None for axis in axes]
    return {
        "scale": [abs(axis.step or 1.0) for axis in axes],
        "translate": [
            float(np.sign(axis.step or 1) * axis.heading @ position) if axis.is_spatial else 0.0
            for axis in axes
        ],
        "axis_labels": [axis.name or axis.letter for axis in axes],
        "units": [unit if unit in METRES or unit in SECONDS else "pixel" for unit in units],
    }
