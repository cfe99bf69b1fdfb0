"""MRC against mrcfile: samples, voxel size, origin, and whether the sections are a volume."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np

from bench.agree.findings import Finding, judge
from bench.agree.stored import files_in, reference, sample_differences, through_sbc

_NAMES = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".ccp4")


def check(folder: Path) -> Iterator[Finding]:
    for path in files_in(folder, *(name + packed for name in _NAMES for packed in ("", ".gz", ".bz2"))):
        yield judge(str(path), partial(_differences, path))


def _differences(path: Path) -> list[str]:
    samples, metadata = through_sbc(path)
    with reference("mrcfile"), mrcfile.open(path, permissive=True) as file:
        if file.data is None:
            raise ValueError("it finds no samples")
        expected, is_stack = np.array(file.data), file.is_image_stack()
        sizes, origin = file.voxel_size, file.header.origin.tolist()
    found = sample_differences(samples, expected)
    if expected.ndim == 3 and is_stack == metadata.axes[0].is_spatial:
        found.append(f"the axes are {metadata.letters}, but it is {'a stack' if is_stack else 'a volume'}")
    for axis in metadata.spatial_axes:
        size = float(np.nan_to_num(sizes[axis.letter], posinf=0))
        if not np.isclose(axis.spacing or 0, max(size, 0), rtol=1e-5, atol=0):
            found.append(f"{axis.letter} has a spacing of {axis.spacing}, not {size}")
    if any(origin) and not np.allclose(metadata.position or 0, origin):
        found.append(f"the position is {metadata.position}, not {origin}")
    return found
