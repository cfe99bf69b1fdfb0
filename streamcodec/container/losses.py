"""The attributes in which a file says what it lacks: samples that were lost, or the rest of a recording."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from streamcodec.container.grid import Region

KEY = "recovered"
EARLY_END_KEY = "cut_short"


def lost_regions(attrs: Mapping[str, Any], ndim: int) -> list[Region]:
    """The regions that a recovery filled in. A user's own attribute of the same name lists none."""
    value = attrs.get(KEY)
    listed = value.get("lost") if isinstance(value, Mapping) else None
    if not isinstance(listed, list) or not all(_is_region(region, ndim) for region in listed):
        return []
    return [tuple(slice(*part) for part in region) for region in listed]


def length_before_cut(attrs: Mapping[str, Any], length: int | None) -> int | None:
    """How many slices the damaged file had at least, if that is more than `length`."""
    value = attrs.get(KEY)
    before = value.get("length") if isinstance(value, Mapping) and "lost" in value else None
    return before if isinstance(before, int) and length is not None and before > length else None


def with_losses(attrs: Mapping[str, Any], ndim: int, lost: Iterable[Region], **facts: Any) -> dict[str, Any]:
    """Adds to what an earlier recovery noted. A user's own value moves under `earlier`."""
    value, known = attrs.get(KEY), lost_regions(attrs, ndim)
    is_ours = isinstance(value, Mapping) and (known or value.get("lost") == [])
    if value is not None:
        facts |= value if is_ours else {"earlier": value}
    return {**attrs, KEY: facts | {"lost": _listed([*known, *lost])}}


def with_moved_losses(
    attrs: Mapping[str, Any], ndim: int, move: Callable[[Region], Region | None]
) -> Mapping[str, Any]:
    """The attributes for a part or a preview of the array. `move` gives None for a region outside it."""
    if not (lost := lost_regions(attrs, ndim)):
        return attrs
    moved = [region for region in map(move, lost) if region is not None]
    return {**attrs, KEY: attrs[KEY] | {"lost": _listed(moved)}}


def with_early_end(attrs: Mapping[str, Any], length: int, reason: str) -> dict[str, Any]:
    return {**attrs, EARLY_END_KEY: {"length": length, "reason": reason}}


def early_end(attrs: Mapping[str, Any]) -> str | None:
    """Why the recording stopped before its source had ended, if it did."""
    value = attrs.get(EARLY_END_KEY)
    reason = value.get("reason") if isinstance(value, Mapping) and "length" in value else None
    return reason if isinstance(reason, str) else None


def _listed(regions: Iterable[Region]) -> list[list[list[int]]]:
    return [[[part.start, part.stop] for part in region] for region in regions]


def _is_region(value: Any, ndim: int) -> bool:
    return (
        isinstance(value, list)
        and len(value) == ndim
        and all(isinstance(part, list) and [*map(type, part)] == [int, int] for part in value)
    )
