"""What the cases of the container are made with: mostly one small file, which each of them varies."""

from __future__ import annotations

import numpy as np

from spec.cases.case import FileCase
from spec.cases.files import Draft, raw_block
from streamcodec.container.header import Header
from streamcodec.container.records import RecordKey
from streamcodec.container.schemas import TILE

SMALL = Header(np.dtype("uint8"), "yx", (5,), (2, 3), announced=4)
PICTURE = (np.arange(20, dtype="uint8") * 11).reshape(4, 5)


def waves(shape: tuple[int, ...], scale: float = 100) -> np.ndarray:
    phases = sum(axis / (3 + 2 * k) for k, axis in enumerate(np.ix_(*map(np.arange, shape))))
    return scale * (1 + np.sin(phases)) / 2 + np.random.default_rng(0).random(shape) * scale / 30


def tile(draft: Draft, start: int, number: int, depth: int = 2, level: int = 0) -> Draft:
    samples = np.resize(PICTURE, (8, 5))[start : start + depth, 3 * number : 3 * number + 3]
    return draft.add(RecordKey(TILE, level, start, number, depth), raw_block(samples))


def tiled(header: Header | bytes = SMALL, *places: tuple[int, ...]) -> Draft:
    draft = Draft(header)
    for place in places or ((0, 0), (0, 1), (2, 0), (2, 1)):
        tile(draft, *place)
    return draft


def invalid(name: str, requirement: int, data: bytes, codebook: bytes | None = None) -> FileCase:
    return FileCase(name, "invalid", (f"CON-{requirement}",), data, codebook)


def valid(
    kind: str, name: str, requirements: list[int], data: bytes, codebook: bytes | None = None
) -> FileCase:
    return FileCase(name, kind, tuple(f"CON-{number}" for number in requirements), data, codebook)
