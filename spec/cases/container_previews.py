"""The container's cases for previews: only spatial axes are halved, wherever they stand."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import streamcodec as sbc
from spec.cases.case import FileCase
from spec.cases.drafts import invalid, valid, waves
from spec.cases.files import Draft, raw_block
from streamcodec.container.header import Header
from streamcodec.container.records import RecordKey
from streamcodec.container.schemas import TILE


def preview_cases() -> Iterator[FileCase]:
    volume = waves((1, 2, 2, 3)).astype("uint8")
    for axes in ("tczx", "ctyx"):
        data = sbc.encode(volume, axes=axes, tile=(1, 1, 1, 3), levels=1, codec="stored")
        yield valid("common", f"previews-{axes}", [12, 13], data)
    yield valid("unusual", "preview-of-no-axes", [9, 13], _sample_and_preview("", 1))
    for axis in "xz":
        yield invalid(f"preview-too-early-along-{axis}", 13, _sample_and_preview(axis, 1))
    yield invalid("preview-too-early-along-t", 13, _sample_and_preview("t", 2))


def _sample_and_preview(axes: str, depth: int) -> bytes:
    """One sample at level 0, and `depth` of them at level 1."""
    draft = Draft(Header(np.dtype("uint8"), axes, (), (2,) * len(axes), levels=1))
    draft.add(RecordKey(TILE, depth=1), raw_block(np.array([7], "uint8")))
    return draft.add(RecordKey(TILE, level=1, depth=depth), b"\0\0").end(1)
