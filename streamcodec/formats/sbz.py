"""One array of an `.sbz` archive as the input of a conversion. `conversion/archive.py` writes archives."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

from streamcodec.arrays.source import ArraySource
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.sbc import open_sbc


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    return open_sbc(path, stack, dataset=options.dataset)
