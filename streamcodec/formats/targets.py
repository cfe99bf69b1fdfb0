"""What the writers share: the checks of what a format can hold, and a place for what it cannot."""

from __future__ import annotations

import json
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from streamcodec.formats.attrs import metadata_from_attrs
from streamcodec.formats.metadata import Metadata, is_even
from streamcodec.formats.problems import cannot_hold, describe, warn
from streamcodec.formats.source import Source
from streamcodec.formats.views import take_region

RESCALE_HINT = "--rescale writes the scaled values as floats"


def require_dtype(source: Source, target: str, names: Collection[str]) -> None:
    if source.dtype.name not in names:
        raise cannot_hold(target, f"{source.dtype} samples")


def require_samples(source: Source, target: str, axes: range) -> None:
    if source.ndim not in axes or not source.size:
        raise cannot_hold(target, f"an array of shape {source.shape}")


def as_picture(source: Source, target: str, channels: Collection[int]) -> Source:
    """The source as rows, columns and perhaps channels, without leading axes of length 1."""
    has_channels = source.ndim > 2 and source.metadata.letters.endswith("c")
    leading = source.shape[: -2 - has_channels]
    count = source.shape[-1] if has_channels else 1
    if source.ndim < 2 or not source.size or count not in channels or any(size != 1 for size in leading):
        remedy = "write .tif, .h5 or .npy instead, or pick one slice with --region"
        raise cannot_hold(target, describe(source.shape, source.dtype), remedy)
    return take_region(source, (0,) * len(leading))


def warn_of_lost_scaling(source: Source, target: str) -> None:
    if source.metadata.is_scaled:
        warn(f"{target} has no slope or intercept, so it shows the stored numbers; {RESCALE_HINT}")


def warn_of_uneven_spacing(source: Source, target: str) -> None:
    for axis in source.metadata.spatial_axes:
        if axis.offsets is not None and not is_even(axis.offsets):
            warn(f"the spacing along {axis.name or axis.letter} is uneven; {target} gets its mean")


def remainder(metadata: Metadata, held: Metadata, shape: tuple[int, ...]) -> str | None:
    """As one line of JSON, what a reader that finds only `held` in a header would miss."""
    wanted, found = _as_keys(metadata), _as_keys(held)
    missing = {key: value for key, value in wanted["attrs"].items() if key not in found["attrs"]}
    rest = {key: wanted[key] for key in ("axes", "fill_value") if repr(wanted[key]) != repr(found[key])}
    if not missing and not rest:
        return None
    return json.dumps({"shape": shape, **rest, "attrs": missing}, separators=(",", ":"))


def with_remainder(held: Metadata, text: str | None, shape: tuple[int, ...]) -> Metadata:
    """Add what `remainder` wrote, unless another program has since changed the array's shape."""
    try:
        rest = json.loads(text or "")
        if rest["shape"] != list(shape):
            return held
        letters, attrs = rest.get("axes", held.letters), rest["attrs"] | held.to_attrs()
    except (ValueError, KeyError, TypeError):
        return held
    metadata = metadata_from_attrs(attrs, letters, shape)
    return replace(metadata, fill_value=rest.get("fill_value", held.fill_value), blobs=held.blobs)


def _as_keys(metadata: Metadata) -> dict[str, Any]:
    return {"axes": metadata.letters, "fill_value": metadata.fill_value, "attrs": metadata.to_attrs()}
