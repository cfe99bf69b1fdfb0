"""Writing NRRD as one file. A kept header is used again, as far as it still describes the samples."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamcodec.arrays.metadata import Axis, Metadata, positive, vector
from streamcodec.arrays.source import ArraySource
from streamcodec.arrays.units import standard_unit
from streamcodec.arrays.views import pick_samples
from streamcodec.formats.base.blobs import NIFTI_BLOB, NRRD_BLOB
from streamcodec.formats.base.flat import gzip_writer, write_flat
from streamcodec.formats.base.problems import reading
from streamcodec.formats.base.targets import (
    remainder,
    require_dtype,
    require_samples,
    warn_of_lost_scaling,
    warn_of_uneven_spacing,
)
from streamcodec.formats.nrrd.header import (
    AXIS_FIELDS,
    GEOMETRY_FIELDS,
    REMAINDER_KEY,
    SIGNS_TO_LPS,
    SPACE_NAMES,
    STORAGE_FIELDS,
    TYPE_NAMES,
    VALUE_FIELDS,
    Header,
)
from streamcodec.formats.nrrd.notes import with_whole_extents
from streamcodec.storage.sinks import Sink

LONGEST_VECTOR = 4  # as RGBA; more channels are taken for a list of volumes


def write(source: ArraySource, path: Path) -> None:
    require_dtype(source, "NRRD", TYPE_NAMES)
    require_samples(source, "NRRD", range(1, 17))
    warn_of_lost_scaling(source, "NRRD")
    warn_of_uneven_spacing(source, "NRRD")
    if NIFTI_BLOB in source.metadata.blobs and source.metadata.letters == "ctzyx" and source.shape[1] == 1:
        source = pick_samples(source, np.s_[:, 0])  # NIfTI's time only keeps a vector on the fifth axis
    header = _header_for(source)
    with path.open("wb") as file:
        Sink(file).write(header.text().encode())
        with gzip_writer(file) if header.word("encoding") == "gzip" else nullcontext(file) as body:
            write_flat(source, body)


def _header_for(source: ArraySource) -> Header:
    shape, metadata = source.shape, source.metadata
    kept, is_current = Header(), False
    if NRRD_BLOB in metadata.blobs:
        with reading(f"the blob {NRRD_BLOB}"):
            kept = Header.parse(metadata.blobs[NRRD_BLOB].decode().split("\n"))
            is_current = kept.shape == shape and kept.metadata().to_attrs() == metadata.to_attrs()
    fields = {name: value for name, value in kept.fields.items() if name not in STORAGE_FIELDS}
    if not is_current:
        # ITK and 3D Slicer take any length for millimetres. A part of a NRRD file must still overlay it.
        if not kept.fields and standard_unit(metadata.length_unit) in ("m", "cm", "um"):
            metadata = metadata.in_length_unit("mm")
        shape, metadata = _with_slice_axis(shape, metadata)
        sizes = [size for size, axis in zip(shape, metadata.axes, strict=True) if axis.is_spatial]
        kept.notes = with_whole_extents(kept.notes, sizes[::-1])
        stale = GEOMETRY_FIELDS + AXIS_FIELDS + VALUE_FIELDS
        geometry = _geometry(shape, metadata, kept)
        fields = geometry | {name: value for name, value in fields.items() if name not in stale}
        if "space" not in geometry:
            fields.pop("measurement frame", None)
    layout = {
        "type": TYPE_NAMES[source.dtype.name][0],
        "dimension": str(len(shape)),
        "sizes": " ".join(str(size) for size in reversed(shape)),
    }
    encoding = "gzip" if kept.word("encoding", "raw").startswith(("gz", "bz")) else "raw"
    header = Header(layout | fields | {"endian": "little", "encoding": encoding}, kept.notes)
    if rest := remainder(metadata, header.metadata(), shape):
        header.notes.append(f"{REMAINDER_KEY}:=" + rest.replace("\\", "\\\\"))
    return header


def _with_slice_axis(shape: tuple[int, ...], metadata: Metadata) -> tuple[tuple[int, ...], Metadata]:
    """A plane that leaves the xy plane, with a third axis of length 1: ITK wants one for each of space."""
    affine = metadata.affine()
    if len(metadata.spatial_axes) != 2 or not metadata.is_placed or not affine[2, [0, 1, 3]].any():
        return shape, metadata
    at = next(i for i, axis in enumerate(metadata.axes) if axis.is_spatial)
    letter = next(letter for letter in "zyx" if letter not in metadata.letters)
    added = Axis(letter, unit=metadata.length_unit).along(affine[:3, 2])
    slope, intercept = (
        np.expand_dims(v, at) if v.ndim > at else v for v in (metadata.slope, metadata.intercept)
    )
    metadata = replace(metadata, axes=(*metadata.axes[:at], added, *metadata.axes[at:]))
    return (*shape[:at], 1, *shape[at:]), metadata.with_scaling(slope, intercept)


def _geometry(shape: tuple[int, ...], metadata: Metadata, kept: Header) -> dict[str, str]:
    axes, spatial = metadata.axes[::-1], metadata.spatial_axes
    fields = {}
    if metadata.is_placed and len(spatial) > 1:
        fields = _space(metadata, kept.anatomical_space or "lps")
    elif any(axis.step for axis in axes):
        fields["spacings"] = " ".join(repr(positive(axis.step) or np.nan) for axis in axes)
    if "space directions" not in fields and any(axis.unit for axis in axes):
        fields["units"] = _quoted(standard_unit(axis.unit) for axis in axes)
    kinds = [_kind(axis, size) for axis, size in zip(axes, reversed(shape), strict=True)]
    if "space directions" in fields and not _has_time(metadata):
        kinds = ["list" if kind == "time" else kind for kind in kinds]
    old_kinds = kept.fields.get("kinds", "").split()
    if len(old_kinds) == len(kinds):  # such as RGB-color or 3D-symmetric-matrix
        for i, axis in enumerate(axes):
            if axis.letter == "c" and shape[-1 - i] == kept.shape[-1 - i]:
                kinds[i] = old_kinds[i]
    fields["kinds"] = " ".join(kinds)
    if any(axis.name for axis in axes):
        fields["labels"] = _quoted(axis.name for axis in axes)
    if metadata.value_units:
        fields["sample units"] = _quoted([metadata.value_units])
    return fields


def _space(metadata: Metadata, space: str) -> dict[str, str]:
    count, has_time, time = len(metadata.spatial_axes), _has_time(metadata), metadata.axis("t")
    is_anatomical = count == 3 and metadata.is_oriented
    signs = SIGNS_TO_LPS[space if is_anatomical else "lps"]
    columns = [vector(column * signs)[:count] for column in metadata.affine()[:3].T]
    name, units = SPACE_NAMES[space], [metadata.length_unit] * count
    if has_time:
        columns = [(*column, 0.0) for column in columns]
        name, units = f"{name}-time", [*units, time.unit]
    *strides, origin = columns
    directions = []
    for axis in reversed(metadata.axes):
        if axis.is_spatial:
            directions.append(_vector(strides.pop(0)))
        elif has_time and axis.letter == "t":
            directions.append(_vector([0, 0, 0, positive(time.step) or 1]))
        else:
            directions.append("none")
    fields = {"space": name} if is_anatomical else {"space dimension": str(len(units))}
    fields |= {"space directions": " ".join(directions), "space origin": _vector(origin)}
    if any(units):
        fields["space units"] = _quoted(map(standard_unit, units))
    return fields


def _has_time(metadata: Metadata) -> bool:
    """Whether time becomes the fourth dimension of the space, as ITK has it."""
    return len(metadata.spatial_axes) == 3 and metadata.letters.count("t") == 1


def _kind(axis: Axis, size: int) -> str:
    if axis.letter == "c":
        return "vector" if size <= LONGEST_VECTOR else "list"
    return "domain" if axis.is_spatial else "time"


def _vector(values: Iterable[float]) -> str:
    return "(" + ",".join(repr(float(value)) for value in values) + ")"


def _quoted(texts: Iterable[str | None]) -> str:
    lines = (" ".join((text or "").replace("\\", "/").split()) for text in texts)
    return " ".join('"' + line.replace('"', '\\"') + '"' for line in lines)
