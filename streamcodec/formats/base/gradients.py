"""The b-values and gradients of a diffusion series, and FSL's `.bval` and `.bvec` files for them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Axis, Metadata
from streamcodec.errors import warn

B_VALUE, GRADIENT = "DiffusionBValue", "DiffusionGradientOrientation"  # the names of their coordinates
_LARGEST_UNWEIGHTED = 50  # s/mm2; up to here tools take a volume as a b=0 one, which needs no direction


def files_beside(image: Path) -> tuple[Path, Path]:
    """The `.bval` and the `.bvec` file that go with an image."""
    plain = image.with_suffix("") if image.suffix.lower() == ".gz" else image
    return plain.with_suffix(".bval"), plain.with_suffix(".bvec")


def with_gradients(metadata: Metadata, shape: tuple[int, ...], image: Path) -> Metadata:
    """The metadata with what the files beside the image say of its time axis."""
    files = [file for file in files_beside(image) if file.is_file()]
    if not files or "t" not in metadata.letters:
        return metadata
    at = metadata.letters.index("t")
    auxiliary = {}
    for file in files:
        rows = 1 if file.suffix == ".bval" else 3
        table = _table(file)
        if table is not None and table.shape != (rows, shape[at]):
            table = table.T  # some tools write a line for each volume
        if table is None or table.shape != (rows, shape[at]):
            warn(f"{file} is left out, as it is no table of {rows} by {shape[at]} finite numbers")
        elif rows == 1:
            auxiliary[B_VALUE] = tuple(table[0].tolist())
        else:
            auxiliary[GRADIENT] = tuple(map(tuple, (_voxel_frame(metadata) @ table).T.tolist()))
    axes = list(metadata.axes)
    axes[at] = replace(axes[at], auxiliary=auxiliary)
    return replace(metadata, axes=tuple(axes))


def gradient_files(metadata: Metadata, image: Path) -> dict[Path, bytes]:
    """The files to write beside an image, except those that are there already with the same numbers."""
    bval, bvec = files_beside(image)
    tables = {}
    for axis in metadata.axes:
        if (b_values := _numbers(axis, B_VALUE, ())) is not None:
            tables[bval] = b_values[None]
        if (gradients := _numbers(axis, GRADIENT, (3,))) is not None:
            tables[bvec] = np.linalg.lstsq(_voxel_frame(metadata), gradients.T)[0].round(10) + 0.0
    if len(tables) == 2:
        is_trace = (tables[bval][0] > _LARGEST_UNWEIGHTED) & ~tables[bvec].any(axis=0)
        if is_trace.any():
            warn(
                f"{is_trace.sum()} volumes (the first at index {is_trace.argmax()}) have a b-value and no "
                "direction, as trace images do; leave them out of a tensor fit"
            )
    if stale := [file.name for file in (bval, bvec) if file not in tables and file.exists()]:
        warn(f"the input has no table for {' and '.join(stale)}, which was there before and is left as it is")
    return {file: _text(table) for file, table in tables.items() if not _holds(file, table)}


def without_gradients(metadata: Metadata) -> Metadata:
    """What is left for a header to state. B-values are no steps in time."""
    axes = [
        Axis(axis.letter) if axis.name == B_VALUE else replace(axis, auxiliary={}) for axis in metadata.axes
    ]
    return replace(metadata, axes=tuple(axes))


def _voxel_frame(metadata: Metadata) -> NDArray[np.float64]:
    """From FSL's directions to the world's. They follow the voxels, with x reversed if right-handed."""
    strides = metadata.affine()[:3, :3]
    frame = strides / np.linalg.norm(strides, axis=0)
    return frame * [-1, 1, 1] if np.linalg.det(frame) > 0 else frame


def _numbers(axis: Axis, name: str, entry_shape: tuple[int, ...]) -> NDArray[np.float64] | None:
    entries = axis.coordinates if axis.name == name else axis.auxiliary.get(name)
    with suppress(TypeError, ValueError):
        if entries and (values := np.array(entries, float)).shape[1:] == entry_shape:
            return values
    return None


def _table(file: Path) -> NDArray[np.float64] | None:
    with suppress(ValueError):
        lines = file.read_text("utf-8-sig").replace(",", " ").splitlines()
        table = np.array([line.split() for line in lines if line.strip()], float)
        if table.ndim == 2 and np.isfinite(table).all():
            return table
    return None


def _holds(file: Path, table: NDArray[np.float64]) -> bool:
    found = _table(file) if file.is_file() else None
    return found is not None and any(
        form.shape == table.shape and np.allclose(form, table, rtol=1e-7, atol=1e-7)
        for form in (found, found.T)
    )


def _text(table: NDArray[np.float64]) -> bytes:
    return "".join(" ".join(f"{value:.8g}" for value in row) + "\n" for row in table).encode()
