"""Follows the steps of an archive's files to their bytes, and gets round whatever damage it can."""

from __future__ import annotations

import hashlib
import itertools
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from streamcodec.container import manifest
from streamcodec.conversion.originals.file_list import Entry, FileList
from streamcodec.conversion.originals.rest import STEP, RestReader
from streamcodec.conversion.originals.samples import Samples
from streamcodec.errors import ChoiceError, CorruptError, LimitError, SbcError, UnsupportedError
from streamcodec.reading.indexed import IndexedFile
from streamcodec.reading.opening import Address
from streamcodec.reading.reader import Reader
from streamcodec.reading.tiles import ReadOptions
from streamcodec.repair.recover import recover
from streamcodec.repair.salvage import salvage
from streamcodec.storage.sinks import Sink
from streamcodec.storage.sources import ByteSource, FileSource, MemorySource
from streamcodec.storage.zipped import FoundMembers, Stretch

_PIECE_BYTES = 2**20
_WORD_SIZES = (1, 2, 4, 8)


class Rebuilder:
    """The original files of an archive. It needs neither the manifest nor the ZIP directory.

    A damaged array is recovered to a file in `scratch`, with blanks for its lost tiles. The hashes then tell
    which files are whole. `faults` names all damage that was met.
    """

    def __init__(self, members: FoundMembers, reading: ReadOptions, scratch: Path | None = None):
        self._members, self._scratch = members, scratch
        self._reading = ReadOptions(reading.threads, reading.limits, cache_bytes=0)
        self.faults = list(members.faults)
        self.listing = self._file_list()
        rest, parities = map(self._member_or_nothing, (manifest.REST, manifest.PARITY))
        self._rest = RestReader(rest, parities, self.listing.blocks)
        self._samples = Samples(self._open_array, scratch, self._mend)
        self._recovered: dict[int, ByteSource] = {}
        self._stack = ExitStack()

    def files(self) -> Iterator[tuple[Entry, Iterator[bytes]]]:
        """Each file with its bytes, which end in an `SbcError` unless they have the right hash."""
        files = self.listing.files
        starts = itertools.accumulate((entry.step_bytes for entry in files), initial=0)
        for entry, start in zip(files, starts, strict=False):
            yield entry, self._checked(entry, start)
        if self._rest.is_damaged:
            self.faults.append(f"{manifest.REST} is damaged")

    def check(self, done: Callable[[int], None] = lambda size: None) -> dict[str, str]:
        """Rebuild every file and write none. Give those that fail, each with the cause."""
        lost = {}
        for entry, pieces in self.files():
            try:
                for piece in pieces:
                    done(len(piece))
            except LimitError:
                raise
            except SbcError as error:
                lost[entry.path] = error.args[0]
        return lost

    def close(self) -> None:
        self._samples.close()
        self._stack.close()

    def _file_list(self) -> FileList:
        # The copy first: after damage to the start, the first list to be found may be a kept archive's.
        names = [n for n in (manifest.FILE_LIST_COPY, manifest.FILE_LIST) if n in self._members.names]
        if not names:
            raise _no_originals(self._members)
        if all(map(self._members.is_compressed, names)):
            raise UnsupportedError("the archive's members are compressed: unzip it, and pack it with zip -0")
        try:
            return FileList.read(self._members.open(names[0]), self._reading.limits)
        except CorruptError:
            self.faults.append(f"{names[0]} is damaged")
        return FileList.read(self._members.open(names[-1]), self._reading.limits)

    def _member_or_nothing(self, name: str) -> ByteSource:
        return self._members.open(name) if name in self._members.names else MemorySource(b"")

    def _checked(self, entry: Entry, start: int) -> Iterator[bytes]:
        digest, size = hashlib.sha256(), 0
        for piece in _gathered(self._pieces(start, start + entry.step_bytes, entry.size)):
            digest.update(piece)
            size += len(piece)
            yield piece
        if (size, digest.hexdigest()) != (entry.size, entry.sha256):
            raise CorruptError("its SHA-256 is not the original's")

    def _pieces(self, at: int, stop: int, room: int) -> Iterator[bytes]:
        offset = 0
        while at < stop:
            kept, length, array, word, distance = STEP.unpack(self._rest.read(at, STEP.size))
            at, offset = at + STEP.size, offset + distance
            if not 0 < kept + length <= room or at + kept > stop or word not in _WORD_SIZES:
                raise CorruptError("its steps are damaged")
            for done in range(0, kept, _PIECE_BYTES):
                yield self._rest.read(at + done, min(_PIECE_BYTES, kept - done))
            for done in range(0, length, _PIECE_BYTES):
                yield self._samples.read(array, offset + done, min(_PIECE_BYTES, length - done), word)
            at, offset, room = at + kept, offset + length, room - kept - length

    def _open_array(self, number: int) -> Reader:
        if number >= len(self.listing.members):
            raise CorruptError("its steps are damaged")
        source = self._recovered.get(number) or self._members.open(self.listing.members[number])
        if not source.size:
            raise CorruptError(f"its samples, in {self.listing.members[number]}, are lost")
        return Reader(IndexedFile(Stretch(source, 0, source.size), self._reading), Address(None, {}))

    def _mend(self, number: int) -> bool:
        """Recover an array that failed, unless that has been tried. Say whether it was."""
        if number in self._recovered or number >= len(self.listing.members):
            return False
        name, limits = self.listing.members[number], self._reading.limits
        self.faults.append(f"{name} is damaged")
        self._recovered[number] = MemorySource(b"")
        with suppress(SbcError):
            source = self._members.open(name)
            found = salvage(source, limits)
            file = self._stack.enter_context(tempfile.TemporaryFile(dir=self._scratch))  # noqa: SIM115
            recover(source, found, Sink(file), limits)
            file.seek(0)
            self._recovered[number] = FileSource(file, owned=False)
        return True


def _no_originals(members: FoundMembers) -> Exception:
    if not {manifest.MANIFEST, manifest.MANIFEST_COPY, manifest.REST} & set(members.names):
        return UnsupportedError("this is no .sbz archive, or too little of one is left")
    if manifest.REST in members.names:
        return CorruptError("both copies of the list of files are lost; `sbc decode` still reads the arrays")
    if members.faults:
        return CorruptError("the archive is damaged, and no list of original files is found in it")
    return ChoiceError("the archive was written without --keep-original; `sbc decode` reads its arrays")


def _gathered(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """The same bytes in fewer pieces, since a span may be as short as a row."""
    waiting, size = [], 0
    for piece in pieces:
        waiting.append(piece)
        size += len(piece)
        if size >= _PIECE_BYTES:
            yield b"".join(waiting)
            waiting, size = [], 0
    yield b"".join(waiting)
