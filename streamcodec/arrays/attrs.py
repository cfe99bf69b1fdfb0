"""From the `attrs` of an `.sbc` file, which users also write by hand, to `Metadata`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamcodec.arrays.metadata import Metadata, Vector, vector
from streamcodec.errors import warn

Shape = Sequence[int | None]
_SCALING = ("slope", "intercept")


def metadata_from_attrs(attrs: Mapping[str, Any], letters: str, shape: Shape) -> Metadata:
    """Interpret the standard keys. The others, and any that has the wrong form, go to `extra`."""
    metadata, extra = Metadata.plain(letters), {}
    for key, value in attrs.items():
        if key not in STANDARD_KEYS:
            extra[key] = value
        elif value is not None:
            try:
                metadata = STANDARD_KEYS[key](metadata, plain_json(value), shape)
            except (TypeError, ValueError, OverflowError) as error:
                warn(f"the attribute {key!r} is kept but not interpreted: {error}")
                extra[key] = value
    if extra.keys() & _SCALING:  # half of it would give values that are neither stored nor real
        metadata = metadata.with_scaling(1, 0)
        extra |= {key: attrs[key] for key in _SCALING if attrs.get(key) is not None}
    return replace(metadata, extra=extra)


def slices_covered(attrs: Mapping[str, Any]) -> dict[str, int]:
    """The standard keys that have an entry for each slice, with their number. An append outgrows them."""
    lists = {key: attrs.get(key) for key in _SCALING}
    if isinstance(coordinates := attrs.get("coordinates"), list) and coordinates:
        lists["coordinates"] = coordinates[0]
    auxiliary = attrs.get("auxiliary_coordinates")
    if isinstance(auxiliary, list) and auxiliary and isinstance(auxiliary[0], dict):
        lists["auxiliary_coordinates"] = next(iter(auxiliary[0].values()), None)
    return {key: len(entries) for key, entries in lists.items() if isinstance(entries, list)}


def decoded_text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")  # the usual older encoding, which also keeps every byte apart


def plain_json(value: Any) -> Any:
    """A library's attribute as JSON's types. Raises `TypeError` for what has no such form."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist()
    if isinstance(value, bytes):
        return decoded_text(value)
    if isinstance(value, list | tuple):
        return [plain_json(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain_json(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"{type(value).__name__} has no form in JSON")


def _for_each_axis(value: Any, letters: str) -> list[Any]:
    """One entry for each axis, from a single value or a list that leaves out channels, or time too."""
    if not isinstance(value, list):
        return [value if letter in "xyz" else None for letter in letters]
    for covered in ("xyztc", "xyzt", "xyz"):
        if len(value) == sum(letter in covered for letter in letters):
            entries = iter(value)
            return [next(entries) if letter in covered else None for letter in letters]
    raise ValueError(f"it has {len(value)} entries for the axes {letters!r}")


def _per_axis(name: str, parse: Callable[[Any, int | None], Any]) -> Callable[..., Metadata]:
    def apply(metadata: Metadata, value: Any, shape: Shape) -> Metadata:
        entries = zip(metadata.axes, _for_each_axis(value, metadata.letters), shape, strict=True)
        axes = [
            axis if entry is None else replace(axis, **{name: parse(entry, size)})
            for axis, entry, size in entries
        ]
        return replace(metadata, axes=tuple(axes))

    return apply


def _text(value: Any, _size: int | None = None) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{value!r} is not text")
    return value


def _spacing(value: Any, _size: int | None) -> float:
    if isinstance(value, str) or not 0 < value < np.inf:
        raise ValueError(f"{value!r} is not a positive number")
    return float(value)


def _coordinates(value: Any, size: int | None) -> tuple[Any, ...] | None:
    if not isinstance(value, list) or (size is not None and len(value) > size):
        raise ValueError("each entry must be a list as long as its axis")
    if size not in (None, len(value)):
        warn(f"an axis of {size} has only {len(value)} coordinates, as after an append: they are left out")
        return None
    if not any(all(isinstance(item, kind) for item in value) for kind in (str, int | float)):
        raise TypeError("an axis must have all numbers or all text")
    return tuple(value)


def _auxiliary(value: Any, size: int | None) -> dict[str, tuple[Any, ...]]:
    if not isinstance(value, dict):
        raise TypeError("each entry must map names to lists")
    found = {}
    for name, entries in value.items():
        if isinstance(entries, list) and entries and all(isinstance(entry, list) for entry in entries):
            if _coordinates([0] * len(entries), size):
                found[name] = tuple(map(tuple, np.array(entries, float).tolist()))
        elif (plain := _coordinates(entries, size)) is not None:
            found[name] = plain
    return found


def _vector(value: Any) -> Vector:
    if np.shape(value) not in ((2,), (3,)) or not np.isfinite(value).all():
        raise ValueError(f"{value!r} is not two or three numbers")
    return vector(value)


def _orientation(metadata: Metadata, value: Any, _shape: Shape) -> Metadata:
    if not isinstance(value, dict) or not set(value) <= set("xyz"):
        raise ValueError("it must map x, y and z to vectors")
    directions = {letter: _vector(entry) for letter, entry in value.items()}
    if any(abs(np.linalg.norm(direction) - 1) > 1e-2 for direction in directions.values()):
        raise ValueError("its vectors must have length 1")
    axes = tuple(replace(axis, direction=directions.get(axis.letter)) for axis in metadata.axes)
    return replace(metadata, axes=axes)


def _scaling(value: Any, shape: Shape) -> Any:
    array = np.array(value, float)
    fits = array.ndim <= len(shape) and all(n in (None, m) for m, n in zip(array.shape, shape, strict=False))
    if not fits or not np.isfinite(array).all():
        raise ValueError("it must be a number, or one for each slice")
    return array


def _palette(metadata: Metadata, value: Any, _shape: Shape) -> Metadata:
    palette = np.array(value, np.uint16)
    if palette.shape[1:] != (3,):
        raise ValueError("it must be a list of red, green and blue")
    return replace(metadata, palette=palette)


def _lossy_history(metadata: Metadata, value: Any, _shape: Shape) -> Metadata:
    steps = value if isinstance(value, list) else [value]  # NetCDF gives a list of one as its only entry
    return replace(metadata, lossy_history=tuple(map(_text, steps)))


STANDARD_KEYS: dict[str, Callable[[Metadata, Any, Shape], Metadata]] = {
    "dimension_names": _per_axis("name", _text),
    "spacing": _per_axis("spacing", _spacing),
    "units": _per_axis("unit", _text),
    "coordinates": _per_axis("coordinates", _coordinates),
    "auxiliary_coordinates": _per_axis("auxiliary", _auxiliary),
    "position": lambda metadata, value, _: replace(metadata, position=_vector(value)),
    "orientation": _orientation,
    "slope": lambda metadata, value, shape: metadata.with_scaling(_scaling(value, shape), metadata.intercept),
    "intercept": lambda metadata, value, shape: metadata.with_scaling(metadata.slope, _scaling(value, shape)),
    "value_units": lambda metadata, value, _: replace(metadata, value_units=_text(value)),
    "palette": _palette,
    "lossy_history": _lossy_history,
}
