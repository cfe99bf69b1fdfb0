"""Writes an `.sbz` archive: each member to a scratch file first, and then all into one ZIP file.

The detour lets the manifest come first, where a cut does not reach it, and lets a member be read, written
again or dropped before the archive is put together.
"""

from __future__ import annotations

import dataclasses
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from streamcodec.arrays.source import ArraySource
from streamcodec.container import manifest
from streamcodec.container.limits import Limits
from streamcodec.container.manifest import ListedArray, Manifest, Role
from streamcodec.reading import reader
from streamcodec.storage.locations import Destination, is_path, local_if_possible, whole_sink
from streamcodec.storage.sinks import staged
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.whole import write_source

WriteArray = Callable[[BinaryIO, ArraySource, WriteOptions], object]
_COPIED_BYTES = 2**20
_UNIX, _PLAIN_FILE = 3, 0o100644  # ZIP's number for the system, and every member's mode
_LONGEST_PART, _LONGEST_NAME = 100, 900  # letters of a member's name, so that it can be unpacked anywhere
_DEVICES = r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?"  # names that Windows keeps for itself
_LABEL_WORDS = r"(?i)label|mask|(?<![a-z])seg(?:s|ment[a-z]*)?(?![a-z])"
_CF_FLAGS = frozenset({"flag_values", "flag_masks", "flag_meanings"})  # attributes of categories
_TARGETS = ("max_error", "max_relative_error", "psnr", "peak", "bits")


class OriginalsFiles(NamedTuple):
    """The scratch files of the members that keep the originals."""

    file_list: Path
    rest: Path
    parity: Path


class ArchiveWriter:
    """Collects members in the folder `scratch`, and packs them into the file `draft`."""

    def __init__(self, draft: Path, scratch: Path, limits: Limits):
        self.draft, self.scratch, self._limits = draft, scratch, limits
        self.arrays: list[ListedArray] = []
        self._names: set[str] = set()
        self._members: set[str] = set()

    def add(
        self,
        name: str,
        source: ArraySource,
        options: WriteOptions,
        role: Role = "data",
        check: Callable[[ArraySource, Path], None] | None = None,
        write: WriteArray = write_source,
    ) -> None:
        """Store an array. Coordinates, labels and lists stay exact, whatever `options` allow.

        `write` makes the array's file, and `check` is then given both.
        """
        path, is_integer = self.path_of(len(self.arrays)), source.dtype.kind in "biu"
        if role == "data" and is_integer and "labels" in name.split("/")[:-1]:  # as OME-Zarr marks them
            role = "labels"
        if role == "coordinate":
            source = _without_implied_spacing(source)
        options = _fitting(options, source, role)
        is_marked = _is_marked_as_labels(name, source)
        seems_labels = is_integer and is_marked
        holds_dates = " since " in (source.metadata.value_units or "")
        is_spared = role != "data" or seems_labels or holds_dates or source.ndim < 2
        if is_spared or (is_marked and options.is_lossy and _has_only_whole_numbers(source)):
            options = _exact(options, role)
        _write_member(path, source, options, write)
        with reader.open(path, limits=self._limits) as file:
            shape, is_labels = file.shape, file.is_labels
        if is_labels and options.is_lossy:  # only the encoder's vote has shown it
            if source.is_stream:
                raise ValueError(f"{name} holds labels, which an archive keeps exact: drop the lossy option")
            _write_member(path, source, _exact(options, role), write)
        if check:
            check(source, path)
        if role == "data" and is_labels and seems_labels:
            role = "labels"
        name = _unused(name, self._names, str)
        member = _unused(_portable(name), self._members, str.lower) + ".sbc"
        self.arrays.append(ListedArray(name, member, role, shape, source.dtype.name))

    def path_of(self, number: int) -> Path:
        """Where an array lies until the archive is packed."""
        return self.scratch / f"{number}.sbc"

    def pack(self, originals: OriginalsFiles | None = None) -> None:
        """Put the archive together."""
        listing = self.scratch / manifest.MANIFEST
        size = listing.write_bytes(Manifest(tuple(self.arrays), originals is not None).to_bytes())
        self._limits.check("metadata_bytes", size)
        with zipfile.ZipFile(self.draft, "w") as archive:
            _store(archive, manifest.MANIFEST, listing)
            if originals:
                _store(archive, manifest.FILE_LIST, originals.file_list)
                _store(archive, manifest.REST, originals.rest)
                originals.rest.unlink()
            for number, array in enumerate(self.arrays):
                _store(archive, array.member, self.path_of(number))
                self.path_of(number).unlink()  # so that the disk need not hold the archive twice
            if originals:
                _store(archive, manifest.PARITY, originals.parity)
                _store(archive, manifest.FILE_LIST_COPY, originals.file_list)
            _store(archive, manifest.MANIFEST_COPY, listing)


@contextmanager
def new_archive(
    dest: Destination, limits: Limits, storage_options: Mapping[str, Any] | None = None
) -> Iterator[ArchiveWriter]:
    """A writer whose packed draft becomes `dest` only if the block ends without an error."""
    place = local_if_possible(dest)
    if is_path(place) and (os.path.isfile(place) or not os.path.exists(place)):
        with staged(Path(place)) as draft:
            yield ArchiveWriter(draft, draft.parent.parent, limits)
        return
    with tempfile.TemporaryDirectory(prefix="sbc-archive-") as scratch:
        writer = ArchiveWriter(Path(scratch, "draft"), Path(scratch), limits)
        yield writer
        with whole_sink(place, storage_options) as sink, writer.draft.open("rb") as file:
            shutil.copyfileobj(file, sink, _COPIED_BYTES)


def _is_marked_as_labels(name: str, source: ArraySource) -> bool:
    has_flags = not _CF_FLAGS.isdisjoint(source.metadata.extra)
    return source.is_labels or has_flags or re.search(_LABEL_WORDS, name) is not None


def _has_only_whole_numbers(source: ArraySource) -> bool:
    """Many programs save ids as floats, as xarray does with any that have a no-data value."""
    if source.dtype.kind != "f" or source.is_stream:
        return False
    return all(np.array_equal(piece, np.rint(piece), equal_nan=True) for _, piece in source.pieces())


def _write_member(path: Path, source: ArraySource, options: WriteOptions, write: WriteArray) -> None:
    with path.open("wb") as file:  # not by its path: a scratch file need not wait for the disk
        write(file, source, options)


def _without_implied_spacing(source: ArraySource) -> ArraySource:
    """A spacing that only sums up a coordinate's own values would become an attribute that it never had."""
    axes = [dataclasses.replace(a, spacing=None) if a.coordinates else a for a in source.metadata.axes]
    return dataclasses.replace(source, metadata=dataclasses.replace(source.metadata, axes=tuple(axes)))


def _fitting(options: WriteOptions, source: ArraySource, role: Role) -> WriteOptions:
    """The options that make sense for one array among several."""
    dropped = ["storage_options"]
    if role != "data":
        dropped += ["fill_value", "attrs", "blobs"]
    for name in ("axes", "tile"):
        if hasattr(value := getattr(options, name), "__len__") and len(value) != source.ndim:
            dropped.append(name)
    levels = 0 if role == "coordinate" else options.levels
    return dataclasses.replace(options, levels=levels, **dict.fromkeys(dropped))  # type: ignore[arg-type]


def _exact(options: WriteOptions, role: Role) -> WriteOptions:
    changes: dict[str, Any] = dict.fromkeys(_TARGETS)
    if role != "data" or options.has_lossy_codec:
        # Naming the codec of labels also keeps their previews from being averaged.
        changes |= {"codec": "labels" if role == "labels" and options.levels else None, "codebook": None}
    return dataclasses.replace(options, **changes)


def _portable(name: str) -> str:
    """A name that any unzip tool writes to a plain file below its folder."""
    parts = [re.sub(r"[^A-Za-z0-9_.+-]|^\.|\.$|\.(?=(sbc|json)$)", "_", part) for part in name.split("/")]
    parts = [f"_{part}" if not part or re.fullmatch(_DEVICES, part) else part for part in parts]
    if parts[0].lower() == "originals":
        parts[0] += "_"
    return "/".join(part[:_LONGEST_PART] for part in parts)[:_LONGEST_NAME]


def _unused(name: str, taken: set[str], key: Callable[[str], str]) -> str:
    found, count = name, 1
    while key(found) in taken:
        count += 1
        found = f"{name}-{count}"
    taken.add(key(found))
    return found


def _store(archive: zipfile.ZipFile, name: str, path: Path) -> None:
    info = zipfile.ZipInfo(name)  # with no date, so that the same input gives the same archive
    info.file_size = path.stat().st_size
    info.create_system, info.external_attr = _UNIX, _PLAIN_FILE << 16
    with path.open("rb") as file, archive.open(info, "w") as member:
        shutil.copyfileobj(file, member, _COPIED_BYTES)
