"""TIFF against tifffile: each series' samples and axes, and the spacing where OME or ImageJ states it."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from bench.agree.findings import Finding, judge
from bench.agree.stored import files_in, reference, sample_differences, through_sbc
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.units import factor

_LETTERS = {"X": "x", "Y": "y", "Z": "z", "T": "t", "C": "c", "S": "c"}
_UNSTATED = "IQ"  # tifffile's codes for an axis that may be anything


def check(folder: Path) -> Iterator[Finding]:
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    for path in files_in(folder, ".tif", ".tiff", ".lsm", ".stk", ".svs", ".btf"):
        try:
            with _described(path) as file:
                count = len(file.series)
        except Exception:  # the comparison reports it
            count = 1
        for number in range(max(1, count)):
            name = f"{path}, series {number}" if count > 1 else str(path)
            yield judge(name, partial(_differences, path, number, count > 1))


def _differences(path: Path, number: int, must_choose: bool) -> list[str]:
    samples, metadata = through_sbc(path, series=number if must_choose else None)
    with reference("tifffile"), _described(path) as file:
        series = file.series[number]
        expected, spacings = series.asarray(), _spacings(file, series, number)
    if found := sample_differences(samples, expected):
        return found
    for code, axis in zip(series.axes, metadata.axes, strict=True):
        is_right = axis.letter == _LETTERS[code] if code in _LETTERS else not axis.is_spatial
        if not is_right and code not in _UNSTATED:
            found.append(f"the axis {code} is {axis.letter}")
    return found + _spacing_differences(metadata, spacings)


def _described(path: Path) -> tifffile.TiffFile:
    """tifffile does not follow a file to the one that describes its set, but takes that when it is given."""
    with tifffile.TiffFile(path) as file:
        pointer = tifffile.xml2dict(file.ome_metadata or "<OME/>")["OME"]
    if not isinstance(pointer, dict) or "BinaryOnly" not in pointer:
        return tifffile.TiffFile(path)
    holder = path.parent / pointer["BinaryOnly"]["MetadataFile"]
    if holder.suffix == ".ome":
        return tifffile.TiffFile(path, omexml=holder.read_text("utf-8"))
    return tifffile.TiffFile(holder)


def _spacings(file: Any, series: Any, number: int) -> dict[str, tuple[float, str]]:
    if file.is_ome:
        images = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
        pixels = (images[number] if isinstance(images, list) else images)["Pixels"]
        names = {letter: f"PhysicalSize{letter.upper()}" for letter in "xyz"}
        return {k: (pixels[n], pixels.get(n + "Unit", "um")) for k, n in names.items() if pixels.get(n)}
    stated, page = file.imagej_metadata or {}, series.keyframe
    if "unit" not in stated or page.resolutionunit != tifffile.RESUNIT.NONE:
        return {}
    steps = {"x": 1 / page.resolution[0], "y": 1 / page.resolution[1], "z": stated.get("spacing", 1)}
    return {letter: (step, stated.get(letter + "unit", stated["unit"])) for letter, step in steps.items()}


def _spacing_differences(metadata: Metadata, spacings: dict[str, tuple[float, str]]) -> list[str]:
    found = []
    for axis in metadata.spatial_axes:
        if axis.letter in spacings:
            step, unit = spacings[axis.letter]
            ours = (axis.spacing or np.nan) * (factor(axis.unit, unit) or 1)
            if not math.isclose(ours, abs(step), rel_tol=1e-6):
                found.append(f"{axis.letter} has a spacing of {axis.spacing} {axis.unit}, not {step} {unit}")
    return found
