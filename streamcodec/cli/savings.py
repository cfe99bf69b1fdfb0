"""What an output saves beside its input on disk, which may be compressed already."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamcodec.arrays.source import ArraySource
from streamcodec.cli.text import size_text
from streamcodec.errors import warn
from streamcodec.formats.registry import is_zarr


def bytes_on_disk(source: ArraySource) -> int | None:
    """The size of the files that a source reads. None if it has none, as a pipe."""
    files: set[Path] = set()
    for path in map(Path.resolve, source.files):
        files.update(path.rglob("*") if is_zarr(path) else [path])
    return sum(path.stat().st_size for path in files if path.is_file()) or None


@dataclass(frozen=True)
class Savings:
    input_size: int | None
    size: int
    is_choice: bool = False  # the input may hold other arrays too

    def __str__(self) -> str:
        """A sequel to the result line."""
        if self.input_size is None:
            return ""
        whole = "the whole input's " if self.is_choice else "the input's "
        return (
            f", ratio {self.input_size / self.size:,.2f} against {whole}{size_text(self.input_size)} on disk"
        )

    def facts(self) -> dict[str, Any]:
        return {
            "input_bytes": self.input_size,
            "input_ratio": self.input_size and self.input_size / self.size,
        }

    def warn_of_growth(self) -> None:
        if self.input_size is not None and self.size > self.input_size:
            sizes = f"{size_text(self.size)} for {size_text(self.input_size)}"
            warn(f"the file grew: the output is larger than the input on disk, {sizes}")
