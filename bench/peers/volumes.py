"""Reads a folder of volumes and sorts them into scans, floats and labels."""

from __future__ import annotations

import math
import re
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import streamcodec as sbc
from streamcodec.conversion.inputs import open_source
from streamcodec.tile.encode.verdict import looks_like_labels
from streamcodec.tile.stages.exact import find_outliers

_RAW_NAME = re.compile(r"_((?:\d+x)+\d+)_(u?int\d+|float\d+)$")


@dataclass(frozen=True, eq=False)
class Volume:
    name: str
    samples: np.ndarray

    @cached_property
    def stack(self) -> np.ndarray:
        return self.samples.reshape(-1, *self.samples.shape[-2:])

    @cached_property
    def kind(self) -> str:
        if self.samples.dtype.kind == "f":
            return "floats"
        return "labels" if looks_like_labels(self.stack[None]) else "scans"

    @cached_property
    def span(self) -> float:
        return float(self.samples.max()) - float(self.samples.min())

    @property
    def suits_lossy_peers(self) -> bool:
        """They have no notion of labels or of missing samples."""
        if self.kind != "floats":
            return self.kind == "scans" and self.span > 0
        is_finite = np.isfinite(self.samples).all()
        return bool(is_finite and self.span > 0 and find_outliers(self.samples, None) is None)

    def cropped(self, most: int) -> Volume:
        return Volume(self.name, np.ascontiguousarray(self.samples[_middle(self.samples.shape, most)]))


def _middle(shape: tuple[int, ...], most: int) -> tuple[slice, ...]:
    sides = list(shape)
    while math.prod(sides) > most:
        sides[sides.index(max(sides))] //= 2
    return tuple(slice((n - side) // 2, (n + side) // 2) for n, side in zip(shape, sides, strict=True))


def read_volumes(folder: Path, most: int) -> list[Volume]:
    volumes = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.suffix in (".md", ".txt", ".json"):
            continue
        try:
            volumes.append(_read(path, most))
        except (sbc.SbcError, ValueError, OSError, ImportError) as error:
            print(f"left out {path.name}: {error}", file=sys.stderr)
    return volumes


def _read(path: Path, most: int) -> Volume:
    name, options = path.name.partition(".")[0], dict[str, Any]()
    if raw := _RAW_NAME.search(name):
        name = name[: raw.start()]
        if path.suffix != ".npy":
            options = {"shape": [int(side) for side in reversed(raw[1].split("x"))], "dtype": raw[2]}
    if path.is_dir():
        path = next((file for file in sorted(path.iterdir()) if file.suffix in (".mhd", ".nhdr")), path)
    with open_source(path, **options) as source:
        samples = np.squeeze(source[_middle(source.shape, most)])
    if samples.ndim < 2 or samples.dtype.kind not in "iuf" or samples.shape[-1] <= 4:
        raise ValueError("only grey images and volumes of real numbers are measured")
    return Volume(name, np.array(samples, order="C"))
