"""The folder into which files are restored. Nothing is written outside it, or through a link."""

from __future__ import annotations

import errno
import gzip
import os
import re
import stat
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from streamcodec.conversion.originals.file_list import Entry
from streamcodec.errors import ChoiceError, UnsupportedError
from streamcodec.storage import system

_GZIP_LEVEL = 6  # gzip's own default
# On Windows these would name another folder, a drive, a hidden stream or a device.
_NOT_ON_WINDOWS = re.compile(
    r'(?is).*[<>:"\\|?*\x00-\x1f].*|.*[. ]|(con(in\$|out\$)?|prn|aux|nul|com\d|lpt\d) *(\..*)?'
)


class Folder:
    """Takes an archive's entries. A file gets its name only once it is whole and has the right hash."""

    def __init__(self, root: Path, force: bool):
        self._root, self._force = Path(os.path.realpath(root)), force
        self._made: list[Entry] = []
        self._written: set[tuple[int, int]] = set()

    def check_free(self, entries: Iterable[Entry], archive: Path | None) -> None:
        """Raise, before anything is written, if an entry would replace what must stay."""
        for entry in entries:
            try:
                path = self._place(entry)
                mode = path.lstat().st_mode
            except (OSError, ValueError, UnsupportedError):
                continue  # free, or a name that fails by itself later
            if entry.kind == "folder" and stat.S_ISDIR(mode):
                continue
            if archive and stat.S_ISREG(mode) and path.samefile(archive):
                raise ChoiceError(f"{path} would replace the archive itself: choose another folder")
            if entry.kind == "folder" or stat.S_ISDIR(mode):
                cause = "only one of it and the archive's entry is a folder, so it is never replaced"
                raise FileExistsError(errno.EEXIST, f"it is in the way: {cause}", str(path))
            if not self._force:
                raise FileExistsError(errno.EEXIST, "it exists; --force (force=True) replaces it", str(path))

    def add_folder(self, entry: Entry) -> None:
        if not (path := self._place(entry)).is_dir():
            path.mkdir(entry.mode | 0o700)  # open to us until all is in it
            self._made.append(entry)

    def add_file(self, entry: Entry, pieces: Iterable[bytes]) -> None:
        path = self._place(entry)
        descriptor, draft = tempfile.mkstemp(prefix=".sbc-", suffix=".part", dir=path.parent)
        try:
            with open(descriptor, "wb") as file:
                with ExitStack() as stack:
                    out: Any = file
                    if entry.kind == "gzip":
                        out = stack.enter_context(gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0))
                    for piece in pieces:
                        out.write(piece)
                if os.path.lexists(path):  # a crash must not cost the old file and the new one
                    file.flush()
                    system.sync_file(file)
            _set_status(Path(draft), entry)
            self._publish(Path(draft), path)
        except BaseException:
            with suppress(OSError):
                os.chmod(draft, 0o600)  # Windows deletes no read-only file
                os.remove(draft)
            raise

    def add_link(self, entry: Entry) -> None:
        path = self._place(entry)
        draft = path.with_name(f".sbc-{os.urandom(6).hex()}.part")
        draft.symlink_to(entry.target)
        try:
            if os.utime in os.supports_follow_symlinks:
                os.utime(draft, ns=(entry.mtime_ns, entry.mtime_ns), follow_symlinks=False)
            self._publish(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    def finish(self) -> None:
        """Give the new folders their times and modes, which writing into them would have spoilt."""
        for entry in reversed(self._made):
            _set_status(self._root / entry.path, entry)

    def _place(self, entry: Entry) -> Path:
        parts = entry.path.split("/")
        if os.name == "nt" and any(map(_NOT_ON_WINDOWS.fullmatch, parts)):
            raise UnsupportedError("Windows allows no such name")
        path = self._root.joinpath(*parts)
        # Where the file system ignores case, a link may stand under another spelling of a folder's name.
        leads_elsewhere = os.path.realpath(path.parent).casefold() != str(path.parent).casefold()
        if leads_elsewhere or self._is_behind_link(path):
            raise UnsupportedError("it would lie behind a link")
        return path

    def _is_behind_link(self, path: Path) -> bool:
        return any(parent.is_symlink() for parent in path.parents if self._root in parent.parents)

    def _publish(self, draft: Path, path: Path) -> None:
        if os.path.lexists(path):
            if not self._force or _identity(path) in self._written:
                raise UnsupportedError("its name is taken, as where a file system ignores case")
            if os.name == "nt" and not path.is_symlink():
                os.chmod(path, 0o600)  # Windows replaces no read-only file
        os.replace(draft, path)
        self._written.add(_identity(path))


def _identity(path: Path) -> tuple[int, int]:
    status = path.lstat()
    return status.st_dev, status.st_ino


def _set_status(path: Path, entry: Entry) -> None:
    with suppress(OSError):  # some file systems have no modes, or no such time
        os.utime(path, ns=(entry.mtime_ns, entry.mtime_ns))
    with suppress(OSError):
        os.chmod(path, entry.mode)
