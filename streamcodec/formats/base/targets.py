"""What the writers share: the checks of what a format can hold, and a place for what it cannot."""

from __future__ import annotations

import json
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from streamcodec.arrays.attrs import metadata_from_attrs
from streamcodec.arrays.metadata import Metadata, fill_letters, is_even
from streamcodec.arrays.source import ArraySource
from streamcodec.arrays.views import pick_samples
from streamcodec.errors import warn
from streamcodec.formats.base.blobs import TIFF_BLOB
from streamcodec.formats.base.problems import cannot_hold, describe

PER_AXIS_FIELDS = {"dimension_names": "name", "spacing": "spacing", "units": "unit"}
# The values of TIFF's PhotometricInterpretation that PNG and PNM have nothing for.
TIFF_COLOURS = {0: "white at their lowest", 5: "CMYK", 6: "YCbCr", 8: "Lab", 9: "Lab", 10: "Lab"}
RESCALE_HINT = "--rescale writes the scaled values as floats"


def require_dtype(source: ArraySource, target: str, names: Collection[str]) -> None:
    if source.dtype.name not in names:
        if source.ndim < 2:
            raise cannot_hold(target, f"{source.dtype} samples")
        raise cannot_hold(target, f"{source.dtype} samples", "write .tif, .h5, .zarr or .npy instead")


def require_samples(source: ArraySource, target: str, axes: range) -> None:
    if not source.size:
        remedy = "it has no samples; check --region, or write .h5, .zarr or .npy"
        raise cannot_hold(target, f"an array of shape {source.shape}", remedy)
    if source.ndim not in axes:
        raise cannot_hold(target, f"an array of shape {source.shape}")


def as_picture(source: ArraySource, target: str, channels: Collection[int]) -> ArraySource:
    """The source as a picture for PNG or PNM: rows, columns and perhaps channels, of up to 16 bits."""
    leading, count = source.shape[:-2], 1
    if source.ndim > 2 and source.metadata.letters.endswith("c"):
        leading, count = source.shape[:-3], source.shape[-1]
    if source.ndim < 2 or not source.size or count not in channels or any(size != 1 for size in leading):
        remedy = "write .tif, .h5 or .npy instead, or pick one slice with --region"
        raise cannot_hold(target, describe(source.shape, source.dtype), remedy)
    warn_of_lost_colours(source.metadata, target)
    require_dtype(source, target, ("uint8", "uint16", "bool") if count == 1 else ("uint8", "uint16"))
    return pick_samples(source, (0,) * len(leading))


def warn_of_lost_colours(metadata: Metadata, target: str) -> None:
    meaning = None
    with suppress(KeyError, TypeError, ValueError):
        meaning = TIFF_COLOURS[json.loads(metadata.blobs[TIFF_BLOB])["photometric"]]
    with suppress(KeyError, TypeError):
        meaning = {"MONOCHROME1": TIFF_COLOURS[0]}[metadata.extra["dicom"]["PhotometricInterpretation"]]
    if meaning:
        warn(f"the samples are {meaning}, which {target} cannot state, so it shows them in other colours")


def warn_of_lost_scaling(source: ArraySource, target: str) -> None:
    if source.metadata.is_scaled:
        warn(f"{target} has no slope or intercept, so it shows the stored numbers; {RESCALE_HINT}")


def warn_of_lost_companions(source: ArraySource, target: str) -> None:
    in_axes = source.metadata.axis_values
    if names := [name for name in source.metadata.companions if name not in in_axes]:
        warn(f"{target} has no place for {', '.join(names[:10])}, which a .nc output keeps")


def warn_of_uneven_spacing(source: ArraySource, target: str) -> None:
    for axis in source.metadata.axes:
        if axis.letter != "c" and axis.offsets is not None and not is_even(axis.offsets):
            warn(f"the spacing along {axis.name or axis.letter} is uneven; {target} gets its mean")


def remainder(metadata: Metadata, held: Metadata, shape: tuple[int, ...]) -> str | None:
    """The part of `metadata` that a format's header cannot state, as one line of JSON, or None.

    `held` is what a reader finds in that header. The writer puts the line in a private field.
    """
    metadata = metadata.in_length_unit(held.length_unit)
    pairs = list(zip(metadata.axes, held.axes, strict=True))
    wanted = replace(metadata, axes=tuple(axis.in_unit(found.unit) for axis, found in pairs)).to_attrs()
    missing = wanted.keys() - held.to_attrs().keys()
    for key, name in PER_AXIS_FIELDS.items():
        if any(getattr(axis, name) and not getattr(found, name) for axis, found in pairs):
            missing.add(key)
    if not missing and (metadata.letters, metadata.fill_value) == (held.letters, None):
        return None
    attrs = {key: value for key, value in wanted.items() if key in missing}
    rest = {"shape": shape, "axes": metadata.letters, "fill_value": metadata.fill_value, "attrs": attrs}
    return json.dumps(rest, separators=(",", ":"))


def with_remainder(held: Metadata, text: str | None, shape: tuple[int, ...]) -> Metadata:
    """Add what `remainder` wrote, unless another program has since changed the array's shape."""
    try:
        rest = json.loads(text or "")
        if rest["shape"] != list(shape) or fill_letters(rest["axes"]) != rest["axes"]:
            return held
        added = metadata_from_attrs(rest["attrs"], rest["axes"], shape)
        metadata = metadata_from_attrs(rest["attrs"] | held.to_attrs(), rest["axes"], shape)
        axes = [
            replace(
                axis,
                # By its place and not by its letter, which the header does not hold.
                direction=(found.direction or other.direction) if axis.is_spatial else None,
                **{name: getattr(found, name) or getattr(other, name) for name in PER_AXIS_FIELDS.values()},
            )
            for axis, found, other in zip(metadata.axes, held.axes, added.axes, strict=True)
        ]
        return replace(metadata, axes=tuple(axes), fill_value=rest["fill_value"], blobs=held.blobs)
    except (ValueError, KeyError, TypeError):
        return held
