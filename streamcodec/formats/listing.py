"""The files of a folder, in the order in which a person would count them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import TypeVar

from streamcodec.formats.registry import DICOM, ZARR_MARKS, Format, format_by_name, format_of

AnyPath = TypeVar("AnyPath", bound=PurePath)

CLUTTER = ("thumbs.db", "desktop.ini", "dicomdir", "__macosx")
_DICOM_HEAD_BYTES = 132  # the preamble and the mark


def visible_files(folder: Path, pattern: str = "*") -> list[Path]:
    """The files by the numbers in their names, without what file managers leave behind."""

    def is_visible(path: Path) -> bool:
        parts = path.parts[len(folder.parts) :]
        return path.is_file() and not any(part.startswith(".") or part.lower() in CLUTTER for part in parts)

    return sorted(filter(is_visible, folder.glob(pattern)), key=natural_key)


def zarr_stores(paths: Iterable[AnyPath]) -> set[AnyPath]:
    """The folders that any of these files mark as a Zarr store, but for those inside another."""
    marked = {path.parent for path in paths if path.name in ZARR_MARKS}
    return {folder for folder in marked if marked.isdisjoint(folder.parents)}


def dicom_files(folder: Path) -> list[Path]:
    """The DICOM files in a folder and in all folders below it."""
    return [file for file in visible_files(folder, "**/*") if format_in_folder(file) is DICOM]


def format_in_folder(path: Path) -> Format | None:
    """What `format_of` gives, but sooner for DICOM files, of which a folder may hold many thousands."""
    with path.open("rb", buffering=0) as file:
        is_marked = file.read(_DICOM_HEAD_BYTES).endswith(b"DICM", _DICOM_HEAD_BYTES - 4)
    return DICOM if is_marked and format_by_name(path) in (DICOM, None) else format_of(path)


def natural_key(path: Path) -> tuple[list[int | str], str]:
    """A key by which `slice9` comes before `slice10`. A suffix with digits is a part of the count."""
    counted = path.with_suffix("") if path.suffix[1:].isalpha() else path
    parts = re.split(r"(\d+)", str(counted).lower())
    return [int(part) if part.isdecimal() else part for part in parts], str(path)
