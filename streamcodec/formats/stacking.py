"""Files of one shape as the slices of one array, in the order of their names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Axis, Metadata, fill_letters, is_even
from streamcodec.arrays.source import ArraySource, Box
from streamcodec.errors import UnsupportedError, warn
from streamcodec.formats import registry
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.problems import describe
from streamcodec.formats.registry import Format, read_as

# The axis that a word before the number in the names stands for, as in `embryo_t012.tif`.
_AXES_BY_WORD = {
    "t|tp|time|timepoint": Axis("t"),
    "ch|chan|channel": Axis("c"),
    "pos|position|fov|tile|well": Axis("t", "position"),
}


def read_slices(paths: list[Path], formats: Mapping[Path, Format]) -> ArraySource:
    paths = _in_order(paths)

    def open_slice(path: Path, stack: ExitStack) -> ArraySource:
        return read_as(formats[path], path, InputChoices(is_slice=True), stack)

    with ExitStack() as stack:
        first = open_slice(paths[0], stack)

    def read_box(box: Box) -> NDArray[Any]:
        slices = np.empty([len(range(part.start, part.stop, part.step)) for part in box], first.dtype)
        for index, path in enumerate(paths[box[0]]):
            with ExitStack() as stack:
                picture = open_slice(path, stack)
                _check_alike(picture, path, first, paths[0])
                slices[index] = picture[box[1:]]
        return slices

    added = _added_axis(paths, first.metadata, formats[paths[0]])
    metadata = replace(first.metadata, axes=(added, *first.metadata.axes), blobs={})
    if not metadata.lossy_history and any(formats[path] is registry.JPEG for path in paths):
        metadata = metadata.after_loss("JPEG")
    return ArraySource((len(paths), *first.shape), first.dtype, metadata, read_box, tuple(paths))


def _check_alike(picture: ArraySource, path: Path, first: ArraySource, first_path: Path) -> None:
    """The stack has the first file's metadata, which must not give another's samples a false meaning."""
    hint = "--series with a pattern picks some files"
    if (picture.shape, picture.dtype) != (first.shape, first.dtype):
        raise UnsupportedError(
            f"{path} is {describe(picture.shape, picture.dtype)}, but {first_path.name} is "
            f"{describe(first.shape, first.dtype)}; {hint}"
        )
    own, model = picture.metadata, first.metadata
    if not (np.array_equal(own.slope, model.slope) and np.array_equal(own.intercept, model.intercept)):
        raise UnsupportedError(f"{path} has another slope or intercept than {first_path.name}; {hint}")
    differences = {
        "axes": own.letters != model.letters,
        "spacing": not np.allclose(_spacings(own, model), _spacings(model, model), rtol=1e-4, atol=0),
        "fill value": own.fill_value != model.fill_value,
        "palette": not np.array_equal(own.palette, model.palette),  # type: ignore[arg-type]
    }
    if names := [name for name, differs in differences.items() if differs]:
        warn(f"the files in {path.parent} differ in {' and '.join(names)}; {first_path.name} speaks for all")


def _spacings(metadata: Metadata, model: Metadata) -> list[float]:
    return [axis.spacing or 0.0 for axis in metadata.in_length_unit(model.length_unit).axes]


def _added_axis(paths: Sequence[Path], each: Metadata, format: Format) -> Axis:
    """Flat pictures are slices of a volume, unless their names say otherwise. Micrographs never are."""
    pairs = zip(
        *(re.findall(r"([a-z]*)[-_ ]?(\d+)", p.stem.lower()) for p in (paths[0], paths[-1])), strict=False
    )
    words = [word for (word, number), (_, other) in pairs if number != other]
    for pattern, axis in _AXES_BY_WORD.items():
        if len(words) == 1 and re.fullmatch(pattern, words[0]):
            return axis
    letter = fill_letters([None, *each.letters])[0]
    is_mixed = any(re.fullmatch(pattern, word) for pattern in _AXES_BY_WORD for word in words)
    if letter == "t" or is_mixed or "t" in each.letters or format is registry.MRC:
        return Axis("t")
    return Axis(letter, unit=each.length_unit)


def _in_order(paths: list[Path]) -> list[Path]:
    """The slices in order: as listed, unless their names hold positions with signs or decimals."""
    counters = _varying_numbers(paths, r"\d+")
    if len(measures := _varying_numbers(paths, r"-?\d+(?:\.\d+)?")) == 1:
        [values] = measures
        values = np.abs(values) if np.signbit(values).all() else values  # only hyphens
        if len(set(values)) == len(values) and (values.min() < 0 or is_even(np.sort(values))):
            paths, counters = [paths[i] for i in np.argsort(values)], [np.sort(values)]
    if len(counters) > 1:
        warn(f"several numbers vary in the names in {paths[0].parent}; the files make one stack, in order")
    elif counters and not is_even(counters[0]):
        at = np.argmax(np.diff(counters[0]))
        warn(f"the numbering jumps from {paths[at].name} to {paths[at + 1].name}: slices may be missing")
    return paths


def _varying_numbers(paths: Sequence[Path], pattern: str) -> list[NDArray[np.float64]]:
    numbers = [[float(text) for text in re.findall(pattern, path.name)] for path in paths]
    if len({len(row) for row in numbers}) > 1:
        return []
    return [np.array(column) for column in zip(*numbers, strict=True) if len(set(column)) > 1]
