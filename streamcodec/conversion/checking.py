"""`verify`, for a file or an archive."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

from streamcodec.arguments import Progress
from streamcodec.container.limits import Limits
from streamcodec.reading.codebooks import Codebooks
from streamcodec.reading.tiles import ReadOptions
from streamcodec.repair import verify as verifying
from streamcodec.repair.verify import Verdict
from streamcodec.storage.locations import Origin, is_archive, open_bytes
from streamcodec.storage.sources import ByteSource


def verify(
    source: Origin,
    *,
    unfinished: bool = False,
    threads: int | None = None,
    limits: Limits | None = None,
    codebook: Codebooks = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Verdict:
    """Check every byte of a file and decode every tile. Damage is in the report, and is not raised.

    Of an `.sbz` archive it checks every array, and rebuilds and hashes every original file.
    With `unfinished`, a missing end is no fault. `progress` counts bytes.
    """
    reading = ReadOptions(threads, limits, codebook)
    with contextlib.closing(open_bytes(source, storage_options)) as opened:
        if isinstance(opened, ByteSource) and is_archive(source, opened):
            from streamcodec.conversion.archive_check import verify_archive  # slow to import

            return verify_archive(opened, reading, progress)
        return verifying.verify(opened, reading, progress, unfinished)
