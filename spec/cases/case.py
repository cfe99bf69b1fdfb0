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
