"""The files, folders and links of an input, as they are at one moment."""

from __future__ import annotations

import gzip
import hashlib
import os
import stat
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from streamcodec.conversion.originals.file_list import PERMISSIONS, Entry
from streamcodec.errors import ChoiceError, warn


@dataclass(frozen=True)
class Tree:
    """Entries below `root`, with their sizes but no hashes yet. Links in it are not followed."""

    root: Path
    entries: list[Entry]

    @classmethod
    def of_folder(cls, root: Path) -> Tree:
        return cls(root, list(_walk(root, "")))

    @classmethod
    def of_file(cls, path: Path, companions: Iterable[Path]) -> Tree:
        """A file and those that it names, such as a header's samples."""
        root, entries = Path(os.path.abspath(path)).parent, {}
        for file in (Path(os.path.abspath(each)) for each in (path, *companions)):
            if not file.is_relative_to(root):
                raise ChoiceError(
                    f"{path} needs {file}, which lies elsewhere: archive a folder that has both"
                )
            name = file.relative_to(root)
            for part in (*reversed(name.parents[:-1]), name):
                entries[part] = _entry(root, part.as_posix(), (root / part).stat())
        return cls(root, [entry for entry in entries.values() if entry])

    def outward_links(self) -> list[str]:
        root = Path(os.path.realpath(self.root))
        links = [entry.path for entry in self.entries if entry.kind == "link"]
        return [name for name in links if not Path(os.path.realpath(root / name)).is_relative_to(root)]

    def warn_of_links(self) -> None:
        if outward := self.outward_links():
            warn(
                f"{len(outward)} links, such as {outward[0]}, lead out of {self.root}: "
                "they are kept as links, so do not delete what they lead to"
            )

    def check_unchanged(self, is_whole_folder: bool, ignored: Path) -> None:
        """Raise if a file has changed, come or gone. `ignored` is the folder in which the archive is made."""
        if is_whole_folder:
            found = _walk(self.root, "", ignored.resolve(), is_quiet=True)
            now = {entry for entry in found if entry.kind != "folder"}
        else:
            found_again = (_entry(self.root, e.path, (self.root / e.path).stat()) for e in self.entries)
            now = {entry for entry in found_again if entry and entry.kind != "folder"}
        if changed := now ^ {entry for entry in self.entries if entry.kind != "folder"}:
            raise _changed(self.root / min(entry.path for entry in changed))

    def stamps(self) -> dict[str, int]:
        """When each file was last touched in any way. Unlike its time of change, no program sets this."""
        return {e.path: (self.root / e.path).stat().st_ctime_ns for e in self.entries if e.has_content}

    def check_contents(self, kept: Iterable[Entry], stamps: dict[str, int]) -> None:
        """Raise if a file got other bytes since `stamps`, although its size and time are as they were."""
        now = self.stamps()
        for entry in kept:
            if now[entry.path] != stamps[entry.path]:
                path = self.root / entry.path
                with gzip.open(path) if entry.kind == "gzip" else path.open("rb") as file:
                    if hashlib.file_digest(file, "sha256").hexdigest() != entry.sha256:
                        raise _changed(path)


def _changed(path: Path) -> OSError:
    return OSError(f"{path} changed while the archive was written: run the command again")


def _walk(root: Path, start: str, ignored: Path | None = None, is_quiet: bool = False) -> Iterator[Entry]:
    folders = [start]
    while folders:
        folder = folders.pop()
        for name in sorted(os.listdir(root / folder)):
            path = f"{folder}/{name}" if folder else name
            entry = _entry(root, path, (root / path).lstat())
            if entry is None:
                if not is_quiet:
                    warn(f"{root / path} is left out, as it is a pipe, a socket or a device")
            elif entry.kind != "folder":
                yield entry
            elif not (ignored and name == ignored.name and (root / path).resolve() == ignored):
                yield entry
                folders.append(path)


def _entry(root: Path, path: str, status: os.stat_result) -> Entry | None:
    mode, time = status.st_mode & PERMISSIONS, status.st_mtime_ns
    if stat.S_ISREG(status.st_mode):
        return Entry(path, "file", mode, time, status.st_size)
    if stat.S_ISLNK(status.st_mode):
        return Entry(path, "link", mode, time, target=os.readlink(root / path))
    return Entry(path, "folder", mode, time) if stat.S_ISDIR(status.st_mode) else None
