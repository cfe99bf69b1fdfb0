"""What a chapter's `cases()` yields."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Kind = Literal["common", "unusual", "invalid"]


@dataclass(frozen=True)
class BlockCase:
    """One coded block, which becomes a file of one tile."""

    name: str
    kind: Kind
    requirements: tuple[str, ...]
    codec: str
    shape: tuple[int, int, int, int]
    top: int
    substreams: dict[str, bytes]
    shared: bytes | None = None
    missing: object = None
    """A boolean array of the block's shape, for a codec that skips missing samples."""


@dataclass(frozen=True)
class FileCase:
    """A whole file. `spec.cases.files` has what it takes to build odd ones."""

    name: str
    kind: Kind
    requirements: tuple[str, ...]
    data: bytes
    codebook: bytes | None = None
    """A codebook file that the decoder is given too."""
