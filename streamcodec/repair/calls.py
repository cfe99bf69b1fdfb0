"""`recover`, as programs and the command call it."""

from __future__ import annotations

import contextlib
import math
import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcodec.arguments import Progress
from streamcodec.container.grid import Region, shape_of
from streamcodec.container.limits import Limits, limits_or_default
from streamcodec.errors import UnsupportedError
from streamcodec.repair import recover as recovering
from streamcodec.repair.salvage import Salvage, salvage
from streamcodec.storage.locations import (
    Destination,
    Origin,
    is_url,
    local_if_possible,
    open_bytes,
    whole_sink,
)
from streamcodec.storage.sources import ByteSource, FileSource, Pipe, is_zip


@dataclass(frozen=True)
class Recovery:
    """What `recover` has saved, and what it could not."""

    shape: tuple[int, ...]
    dtype: np.dtype
    # Regions whose samples are gone. One that starts at the new file's length was cut off.
    lost: list[Region]
    # Bytes with no record of this file, which may hold more slices or another file.
    stray_bytes: int
    # Whether attributes or blobs were, or may have been, in the damaged bytes.
    metadata_lost: bool
    previews_lost: bool
    # Whether an end record confirms the length.
    finished: bool
    # Whether neither that nor the header tells how many slices there were.
    may_be_longer: bool

    @property
    def lost_samples(self) -> int:
        return sum(math.prod(shape_of(region)) for region in self.lost)

    @property
    def ok(self) -> bool:
        """Whether nothing was left out."""
        return not (self.lost or self.metadata_lost or self.stray_bytes)


def recover(
    source: Origin,
    dest: Destination,
    *,
    limits: Limits | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Recovery:
    """Write every intact tile of a damaged or unfinished file to a new, complete one.

    Lost samples become the fill value, or else NaN or 0. As with `write`, a path gets the file only once it
    is whole. `progress` counts the source's bytes, in two passes.
    """
    limits = limits_or_default(limits)
    if _is_same(source, dest):
        raise ValueError("the output would overwrite the input: choose another name")
    with _seekable(source, storage_options) as damaged, whole_sink(dest, storage_options) as sink:
        if is_zip(damaged):
            raise UnsupportedError(
                "this is a ZIP file, as an .sbz archive is: `sbc restore` saves an archive's original files; "
                "for an array, unzip the archive (after `zip -FF` if it is cut) and recover that .sbc file"
            )
        found = salvage(_Followed(damaged, progress), limits)
        recovering.recover(_Followed(damaged, progress), found, sink, limits)
    return _report(found)


def _report(found: Salvage) -> Recovery:
    header = found.start.header
    is_announced = header.announced is not None and header.announced >= found.length
    return Recovery(
        shape=header.shape(found.length),
        dtype=header.dtype,
        lost=found.lost,
        stray_bytes=found.stray_bytes,
        metadata_lost=found.metadata_lost,
        previews_lost=found.previews_lost,
        finished=found.is_finished,
        may_be_longer=not (found.is_finished or is_announced),
    )


def _is_same(source: Any, dest: Any) -> bool:
    if source is dest or (is_url(source) and source == dest):
        return True
    if isinstance(source, bytes | bytearray | memoryview):
        return False
    try:
        places = (local_if_possible(place) for place in (source, dest))
        first, second = (os.stat(place.fileno() if hasattr(place, "fileno") else place) for place in places)  # type: ignore[arg-type]
    except (OSError, TypeError, ValueError):
        return False
    return os.path.samestat(first, second)


@contextlib.contextmanager
def _seekable(source: Origin, storage_options: Mapping[str, Any] | None) -> Iterator[ByteSource]:
    """The source or, for a pipe, a temporary copy."""
    with contextlib.closing(open_bytes(source, storage_options)) as opened:
        if not isinstance(opened, Pipe):
            yield opened
            return
        with tempfile.TemporaryFile(prefix="sbc-input-") as copy:
            copy.writelines(opened.chunks())
            copy.seek(0)
            yield FileSource(copy, owned=False)


class _Followed(ByteSource):
    """A source that reports the furthest byte that was read."""

    def __init__(self, source: ByteSource, progress: Progress | None):
        self.size, self._source, self._progress = source.size, source, progress
        self._done = 0

    def read(self, offset: int, length: int) -> bytes:
        if self._progress and offset + length > self._done:
            self._done = offset + length
            self._progress(self._done, self.size)
        return self._source.read(offset, length)
