"""The files of a folder, in the order in which a person would count them."""

from __future__ import annotations

import re
from pathlib import Path

from streamcodec.formats.registry import DICOM, format_of

CLUTTER = ("thumbs.db", "desktop.ini", "dicomdir", "__macosx")


def visible_files(folder: Path, pattern: str = "*") -> list[Path]:
    """The files by the numbers in their names, without what file managers leave behind."""

    def is_visible(path: Path) -> bool:
        parts = path.relative_to(folder).parts
        return path.is_file() and not any(part.startswith(".") or part.lower() in CLUTTER for part in parts)

    return sorted(filter(is_visible, folder.glob(pattern)), key=natural_key)


def dicom_files(folder: Path) -> list[Path]:
    """The DICOM files in a folder and in all folders below it."""
    return [file for file in visible_files(folder, "**/*") if format_of(file) is DICOM]


def natural_key(path: Path) -> tuple[list[int | str], str]:
    """A key by which `slice9` comes before `slice10`. A suffix with digits is a part of the count."""
    counted = path.with_suffix("") if path.suffix[1:].isalpha() else path
    parts = re.split(r"(\d+)", str(counted).lower())
    return [int(part) if part.isdecimal() else part for part in parts], str(path)
