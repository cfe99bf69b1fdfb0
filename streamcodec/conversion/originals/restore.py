"""`restore`: an archive's original files, back in a folder."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from streamcodec.arguments import Progress, Tally
from streamcodec.container.limits import Limits, limits_or_default
from streamcodec.conversion.originals.file_list import Entry
from streamcodec.conversion.originals.folder import Folder
from streamcodec.conversion.originals.rebuild import Rebuilder
from streamcodec.errors import ChoiceError, CorruptError, LimitError, SbcError, warn
from streamcodec.reading.tiles import ReadOptions
from streamcodec.storage.locations import Origin, is_path, local_if_possible, open_bytes
from streamcodec.storage.sources import Pipe
from streamcodec.storage.zipped import FoundMembers

# Errors of one name or one folder. Any other, such as a full disk, would hit every further file too.
_OF_ONE_ENTRY = (errno.ENAMETOOLONG, errno.EILSEQ, errno.EINVAL, errno.ENOENT, errno.ENOTDIR, errno.EISDIR)
_NOT_ALLOWED = (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.EEXIST)


@dataclass
class Restored:
    """What was restored, and what was not."""

    files: int = 0
    size: int = 0
    repacked: list[str] = field(default_factory=list)  # `.gz` files: the same content, in other bytes
    lost: dict[str, str] = field(default_factory=dict)  # each path with the cause
    faults: list[str] = field(default_factory=list)  # damage that was met, even if it cost nothing


def restore(
    source: Origin,
    folder: str | os.PathLike[str],
    *,
    force: bool = False,
    limits: Limits | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Give back the files of an `.sbz` archive that was written with `keep_original=True`, bit for bit.

    Each file's SHA-256 is checked. Nothing is written outside `folder`, and nothing is replaced without
    `force`. After damage, all files that were not hit are restored, and a `CorruptError` names the others.
    """
    reading = ReadOptions(threads, limits_or_default(limits))
    result = restore_files(source, Path(folder), force, reading, progress, storage_options)
    if result.lost:
        lines = [f"  {path}: {cause}" for path, cause in result.lost.items()]
        raise CorruptError("\n".join([f"{result.files} files are restored, but not these:", *lines]))
    if result.faults:
        warn(f"all files are restored, but the archive is damaged: {'; '.join(result.faults)}")
    if result.repacked:
        warn(f"the .gz files, such as {result.repacked[0]}, have the same content in other bytes")


def restore_files(
    source: Origin,
    root: Path,
    force: bool,
    reading: ReadOptions,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Restored:
    """Restore what can be, and report the rest."""
    source = local_if_possible(source)
    with closing(open_bytes(source, storage_options)) as opened:
        if isinstance(opened, Pipe):
            raise ChoiceError("an archive cannot be restored from a pipe: save it to a file first")
        with closing(Rebuilder(FoundMembers(opened), reading, root)) as rebuilder:
            reading.limits.check("decoded_bytes", rebuilder.listing.size)
            folder = Folder(root, force)
            folder.check_free(rebuilder.listing.entries, Path(source) if is_path(source) else None)
            root.mkdir(parents=True, exist_ok=True)
            return _fill(folder, rebuilder, Tally(progress, rebuilder.listing.size))


def _fill(folder: Folder, rebuilder: Rebuilder, tally: Tally) -> Restored:
    result = Restored(faults=rebuilder.faults)

    def attempt(entry: Entry, add: Callable[[Entry], None]) -> bool:
        try:
            add(entry)
        except LimitError:
            raise
        except (SbcError, ValueError) as error:
            result.lost[entry.path] = error.args[0] if isinstance(error, SbcError) else str(error)
        except OSError as error:
            if error.errno not in _OF_ONE_ENTRY + _NOT_ALLOWED:
                raise
            result.lost[entry.path] = error.strerror or str(error)
        return entry.path not in result.lost

    def counted(pieces: Iterator[bytes]) -> Iterator[bytes]:
        for piece in pieces:
            tally(len(piece))
            yield piece

    entries = sorted(rebuilder.listing.entries, key=lambda entry: entry.path)
    for entry in entries:
        if entry.kind == "folder":
            attempt(entry, folder.add_folder)
    for entry, pieces in rebuilder.files():
        if attempt(entry, partial(folder.add_file, pieces=counted(pieces))):
            result.files, result.size = result.files + 1, result.size + entry.size
            if entry.kind == "gzip":
                result.repacked.append(entry.path)
    for entry in entries:  # last, so that no file is written while a link of the archive's exists
        if entry.kind == "link":
            attempt(entry, folder.add_link)
    folder.finish()
    return result
