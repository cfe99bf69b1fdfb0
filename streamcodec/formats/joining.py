"""Files that each hold a stretch of one variable, as one array: a folder with a NetCDF file a month.

The files are placed by their coordinates. Their names decide only where those say nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.companions import Companion, as_type
from streamcodec.arrays.metadata import Axis, Metadata
from streamcodec.arrays.source import ArraySource, Box
from streamcodec.errors import ChoiceError, import_extra, warn
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.letters import letters_of
from streamcodec.formats.base.origin import KeptDataset
from streamcodec.formats.base.variable import Variable
from streamcodec.formats.base.variables import with_coordinates

Open = Callable[[Path, InputChoices, ExitStack], ArraySource]
_MEANING = ("units", "calendar", "scale_factor", "add_offset")  # the attributes that say what a number means
_BY_NAME = "file"  # the new axis of files that no coordinate tells apart


@dataclass(frozen=True)
class _Part:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    metadata: Metadata

    @property
    def dimensions(self) -> list[str | None]:
        return [axis.name for axis in self.metadata.axes]

    @property
    def companions(self) -> Mapping[str, Companion]:
        return self.metadata.companions


def join_files(paths: Sequence[Path], dataset: str | None, open_file: Open) -> ArraySource:
    parts: list[_Part] = []
    for path in paths:
        with ExitStack() as stack:
            source = open_file(path, InputChoices(dataset), stack)
        part = _Part(path, source.shape, source.dtype, source.metadata)
        parts.append(_in_terms_of(parts[0], part) if parts else part)
    first = parts[0]
    varying = [n for n, c in first.companions.items() if any(p.companions.get(n) is not c for p in parts)]
    dimension, guide = _dimension_to_join(first, varying)
    if is_new := dimension not in first.dimensions:
        parts = [_with_new_axis(part, dimension, varying) for part in parts]
    axis = parts[0].dimensions.index(dimension)
    for part in parts:
        if np.delete(part.shape, axis).tolist() != np.delete(parts[0].shape, axis).tolist():
            raise _mismatch(first, part, "shape")
    if guide:
        parts = _in_order([part for part in parts if part.shape[axis]], guide)
    starts = np.cumsum([0, *(part.shape[axis] for part in parts)]).tolist()
    samples_only = InputChoices(KeptDataset.of(first.metadata).name, is_slice=True)

    def read_box(box: Box) -> NDArray[Any]:
        wanted, pieces = np.arange(box[axis].start, box[axis].stop, box[axis].step), []
        for part, start in zip(parts, starts, strict=False):
            if len(own := wanted[(wanted >= start) & (wanted < start + part.shape[axis])] - start):
                rows = slice(int(own[0]), int(own[-1]) + 1, box[axis].step)
                key = box[1:] if is_new else (*box[:axis], rows, *box[axis + 1 :])
                with ExitStack() as stack:
                    piece = open_file(part.path, samples_only, stack)[key]
                pieces.append(piece[None] if is_new else piece)
        return np.concatenate(pieces, axis)

    shape = (*parts[0].shape[:axis], starts[-1], *parts[0].shape[axis + 1 :])
    return ArraySource(shape, first.dtype, _joined_metadata(parts, axis), read_box, tuple(paths))


def _mismatch(first: _Part, part: _Part, what: str) -> ChoiceError:
    return ChoiceError(
        f"{first.path} and {part.path.name} differ in their {what}, so they make no one array: "
        "pick some files with a pattern in --series, or store them all in an .sbz file"
    )


def _in_terms_of(first: _Part, part: _Part) -> _Part:
    """The part with its dates counted as the first counts them, and sharing the companions that are equal."""
    for what, found in _identity(part).items():
        if found != _identity(first)[what]:
            raise _mismatch(first, part, what)
    companions = dict(part.companions)
    for name in companions.keys() & first.companions.keys():
        model, own = first.companions[name], part.companions[name]
        differing = [key for key in _MEANING if own.attributes.get(key) != model.attributes.get(key)]
        if differing == ["units"] and all(" since " in str(c.attributes.get("units")) for c in (own, model)):
            for dated in companions.keys() & {name, str(own.attributes.get("bounds"))}:
                values = _recounted(part.companions[dated].values, own.attributes, model.attributes["units"])
                companions[dated] = replace(first.companions.get(dated, companions[dated]), values=values)
        elif differing:
            raise _mismatch(first, part, f"{differing[0]} of {name!r}")
    for name in companions.keys() & first.companions.keys():
        values, model = companions[name].values, first.companions[name]
        if np.array_equal(values, model.values, equal_nan=values.dtype.kind == "f"):
            companions[name] = model
    return replace(part, metadata=replace(part.metadata, companions=companions))


def _identity(part: _Part) -> dict[str, object]:
    return {
        "variable": KeptDataset.of(part.metadata).name,
        "dimensions": part.dimensions,
        "type": part.dtype,
        "units": part.metadata.value_units,
        "missing_value": repr(part.metadata.extra.get("missing_value")),
    }


def _recounted(values: NDArray[Any], attributes: Mapping[str, Any], units: str) -> NDArray[Any]:
    library, calendar = import_extra("netCDF4", "netcdf"), attributes.get("calendar", "standard")
    dates = library.num2date(values, attributes["units"], calendar)
    return as_type(library.date2num(dates, units, calendar), values.dtype)


def _dimension_to_join(first: _Part, varying: Sequence[str]) -> tuple[str, str | None]:
    """The dimension, which may be a new one, and the coordinate that orders the files along it."""
    own = [name for name in varying if name in first.dimensions]
    if len(own) > 1:
        raise ChoiceError(
            f"the files in {first.path.parent} differ along {' and '.join(own)}, but are joined along one "
            "dimension only: pick some with a pattern in --series"
        )
    guides = {name: first.companions[name] for name in own or varying}
    for name in sorted(guides, key=lambda name: " since " not in str(guides[name].attributes.get("units"))):
        guide = guides[name]
        if guide.is_coordinate and not guide.dimensions:
            return name, name
        if guide.is_coordinate and len(guide.dimensions) == 1 and guide.dimensions[0] in first.dimensions:
            return guide.dimensions[0], name
    records = [name for name in KeptDataset.of(first.metadata).unlimited if name not in first.companions]
    return records[0] if records else _BY_NAME, None


def _with_new_axis(part: _Part, dimension: str, varying: Sequence[str]) -> _Part:
    companions = {
        name: replace(c, dimensions=(dimension, *c.dimensions), values=c.values[None])
        if name in varying
        else c
        for name, c in part.companions.items()
    }
    own = companions.get(dimension)
    scale = Variable(dimension, own.values, own.attributes) if own else None
    names, shape = [dimension, *part.dimensions], (1, *part.shape)
    letter = letters_of(names, [scale, *[None] * len(part.shape)], shape)[0] if own else "t"
    axes = (Axis("t" if letter in part.metadata.letters else letter, dimension), *part.metadata.axes)
    return replace(part, shape=shape, metadata=replace(part.metadata, axes=axes, companions=companions))


def _in_order(parts: list[_Part], guide: str) -> list[_Part]:
    for part in parts:
        if guide not in part.companions:
            raise _mismatch(parts[0], part, f"coordinate {guide!r}")
    if parts[0].companions[guide].values.dtype.kind not in "iuf":
        return parts
    values = {part.path: part.companions[guide].values for part in parts}
    falls = any(own[-1] < own[0] for own in values.values())
    parts = sorted(parts, key=lambda part: values[part.path][0], reverse=falls)
    for before, after in pairwise(parts):
        last, following = values[before.path][-1], values[after.path][0]
        if following >= last if falls else following <= last:
            raise ChoiceError(
                f"{before.path} and {after.path.name} overlap in {guide!r}: "
                "pick some files with a pattern in --series"
            )
    return parts


def _joined_metadata(parts: Sequence[_Part], axis: int) -> Metadata:
    # A file in which no cell is missing need not state a fill value.
    model = next((part for part in parts if part.metadata.fill_value is not None), parts[0])
    for part in parts:
        if part.metadata.fill_value not in (None, model.metadata.fill_value):
            raise _mismatch(model, part, "fill value")
    metadata, dimension = model.metadata, str(model.dimensions[axis])
    companions = _joined_companions(parts, dimension)
    joined = Axis(metadata.axes[axis].letter, dimension)
    if own := companions.get(dimension):
        joined = with_coordinates(joined, dimension, Variable(dimension, own.values, own.attributes))
    axes = (*metadata.axes[:axis], joined, *metadata.axes[axis + 1 :])
    history = tuple(dict.fromkeys(step for part in parts for step in part.metadata.lossy_history))
    lengths = [part.shape[axis] for part in parts]
    metadata = replace(metadata, axes=axes, companions=companions, lossy_history=history).with_scaling(
        np.repeat([part.metadata.slope for part in parts], lengths),
        np.repeat([part.metadata.intercept for part in parts], lengths),
    )
    if axis and metadata.is_scaled_by_slice:
        raise _mismatch(parts[0], parts[-1], "scale_factor or add_offset")
    return metadata


def _joined_companions(parts: Sequence[_Part], dimension: str) -> dict[str, Companion]:
    joined = {}
    for name in dict.fromkeys(name for part in parts for name in part.companions):
        each = [part.companions[name] for part in parts if name in part.companions]
        model = each[0]
        is_everywhere = len(each) == len(parts) and all(c.dimensions == model.dimensions for c in each)
        odd = next((part for part in parts if part.companions.get(name) is not model), None)
        if is_everywhere and dimension in model.dimensions:
            values = np.concatenate([c.values for c in each], model.dimensions.index(dimension))
            joined[name] = replace(model, values=values)
        elif odd is None:
            joined[name] = model
        elif is_everywhere and model.is_coordinate and model.dimensions:
            raise _mismatch(parts[0], odd, f"coordinate {name!r}")
        else:
            warn(f"{name!r} is left out, as it differs from file to file")
    return joined
