"""What the comparisons of TIFF, NetCDF and MRC share: the way through an `.sbc` file, and equal samples."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import streamcodec as sbc
from bench.agree.findings import NoReferenceError
from streamcodec.arrays.metadata import Metadata
from streamcodec.conversion.inputs import open_source


def files_in(folder: Path, *endings: str) -> list[Path]:
    return sorted(p for p in folder.rglob("*") if p.is_file() and p.name.lower().endswith(endings))


@contextmanager
def encoded(path: Path, **choices: Any) -> Iterator[Path]:
    """The input as an `.sbc` file, alone in a temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        sbc.convert(path, Path(folder, "a.sbc"), effort=1, **choices)
        yield Path(folder, "a.sbc")


def through_sbc(path: Path, **choices: Any) -> tuple[np.ndarray, Metadata]:
    with encoded(path, **choices) as stored, open_source(stored) as source:
        return source[...], source.metadata


@contextmanager
def reference(tool: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise NoReferenceError(f"{tool}: {error}") from error


def sample_differences(samples: np.ndarray, expected: np.ndarray) -> list[str]:
    if (samples.shape, samples.dtype.name) != (expected.shape, expected.dtype.name):
        return [f"{samples.shape} {samples.dtype}, not {expected.shape} {expected.dtype}"]
    return [] if np.array_equal(samples, expected, equal_nan=True) else ["the samples differ"]
