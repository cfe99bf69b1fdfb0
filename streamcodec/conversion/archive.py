"""Writes all arrays of an input into one `.sbz` archive and, on request, all its other bytes too."""

from __future__ import annotations

import dataclasses
import errno
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamcodec.arguments import Tally, worker_count
from streamcodec.arrays.source import ArraySource
from streamcodec.container.manifest import ListedArray
from streamcodec.conversion.gather import UNREADABLE, Found, Gatherer, stem_of
from streamcodec.conversion.originals.file_list import FileList
from streamcodec.conversion.originals.keep import Keeper
from streamcodec.conversion.originals.parity import width_for
from streamcodec.conversion.originals.rebuild import Rebuilder
from streamcodec.conversion.originals.rest import write_rest
from streamcodec.conversion.originals.samples import Samples
from streamcodec.conversion.originals.tree import Tree
from streamcodec.conversion.outputs import check_dest
from streamcodec.errors import ChoiceError, CorruptError, UnsupportedError, warn
from streamcodec.formats.registry import is_zarr
from streamcodec.reading import reader
from streamcodec.reading.tiles import ReadOptions
from streamcodec.storage.locations import Destination, Location, download, is_path, is_url, local_if_possible
from streamcodec.storage.sources import FileSource
from streamcodec.storage.zipped import FoundMembers
from streamcodec.writing.archive import ArchiveWriter, OriginalsFiles, WriteArray, new_archive
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.whole import write_source

PATIENT_DETAILS = "the archive keeps every byte of the originals, with any patient details in them"
CheckArray = Callable[[ArraySource, Path], None]  # is given an array and the .sbc file just made of it


@dataclass
class Archived:
    """What went into an archive."""

    arrays: list[ListedArray] = field(default_factory=list)
    size: int = 0
    has_dicom: bool = False
    originals: FileList | None = None
    bytes_on_disk: int = 0  # of the originals
    kept_bytes: int = 0  # of the originals, that no array holds


@dataclass(frozen=True)
class ArchiveJob:
    """How an archive is written. `options.progress` counts bytes, anew in each pass."""

    dest: Destination
    options: WriteOptions
    keep_original: bool = False
    patient_details: bool = False
    force: bool = False
    check_array: CheckArray | None = None
    is_changed: bool = False  # the array is a region or a level of the input, or is rescaled
    write_array: WriteArray = write_source

    def __post_init__(self) -> None:
        if self.keep_original and self.is_changed:
            raise ChoiceError("--keep-original stores whole arrays: drop --region, --level and --rescale")
        if self.keep_original and self.options.is_lossy:
            raise ChoiceError("--keep-original (keep_original=True) is lossless only: drop the lossy option")
        if self.keep_original and self.options.codebook is not None:
            raise ChoiceError("--keep-original takes no --codebook: restoring must need only the archive")

    def run_on(
        self,
        source: Location,
        one: Callable[[ExitStack], ArraySource] | None = None,
        name: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> Archived:
        """Store every array of a file, a folder or a URL, or only the `one` that is given, under `name`."""
        place = local_if_possible(source)
        with ExitStack() as stack:
            path = None
            if is_url(place) and (self.keep_original or not one):
                path = download(str(place), storage_options, stack, self.options.progress)
            elif isinstance(place, str | os.PathLike) and (os.path.isfile(place) or os.path.isdir(place)):
                path = Path(place)
            elif not one:
                raise FileNotFoundError(errno.ENOENT, "there is no such file or folder", str(place))
            return self._run(path, one and Found(name or (stem_of(path) if path else "data"), one))

    def _run(self, path: Path | None, chosen: Found | None) -> Archived:
        if path is None and self.keep_original:
            raise ChoiceError("--keep-original needs a file or a folder, not a pipe")
        if path and path.name.upper() == "DICOMDIR" and path.is_file():
            path = path.parent  # the index of a disc stands for the files around it
        self.check_dest([path] if path else [])
        tree = Tree.of_folder(path) if path and path.is_dir() else None
        if tree:
            self.check_dest([tree.root / entry.path for entry in tree.entries if entry.has_content])
        with new_archive(self.dest, self.options.checked_limits, self.options.storage_options) as writer:
            result = _Run(self, writer, path, tree).fill(chosen)
            result.size = writer.draft.stat().st_size
        return result

    def check_dest(self, inputs: Sequence[Path]) -> None:
        place = local_if_possible(self.dest)
        if is_path(place):
            if not (Path(place).is_fifo() or Path(place).is_char_device()):
                check_dest(Path(place), inputs, self.force)
        else:
            check_dest(place, inputs, self.force, self.options.storage_options)


class _Run:
    """The passes of one job: the arrays, the files' other bytes, and a trial restoration."""

    def __init__(self, job: ArchiveJob, writer: ArchiveWriter, path: Path | None, tree: Tree | None):
        self._job, self._writer, self._path, self._tree = job, writer, path, tree
        self._limits = job.options.checked_limits
        self._gatherer = Gatherer(job.patient_details, self._on_fault)
        self._origins: list[Sequence[Path]] = []  # the files of each array
        self._done = 0

    def fill(self, chosen: Found | None) -> Archived:
        path = self._path
        # A lone file's size and time before it is read, to see whether it changes meanwhile.
        first = Tree.of_file(path, ()) if path and not self._tree and self._job.keep_original else None
        if chosen:  # a fault in what was asked for by name is an error
            self._add(chosen)
        else:
            self._store(self._arrays())
        result = Archived(self._writer.arrays, has_dicom=self._gatherer.has_dicom)
        if not self._job.keep_original:
            if not result.arrays:
                raise UnsupportedError(
                    f"{path} holds no array that can be read; --keep-original stores any file"
                )
            if self._tree and not chosen:
                self._warn_of_other_files(self._tree)
            self._writer.pack()
            return result
        assert path
        tree = self._tree or Tree.of_file(path, (file for files in self._origins for file in files))
        tree.warn_of_links()
        result.bytes_on_disk = sum(entry.size for entry in tree.entries)
        stamps = tree.stamps()
        result.originals, result.kept_bytes = self._keep(tree)
        self._restore_on_trial(result.originals)
        for seen in filter(None, (first, tree)):
            seen.check_unchanged(seen is self._tree, self._writer.scratch)
        tree.check_contents(result.originals.files, stamps)
        if result.originals.size > self._limits.decoded_bytes:
            warn(f"restoring this archive will need --limit decoded_bytes={result.originals.size}")
        return result

    def _arrays(self) -> Iterable[Found]:
        assert self._path
        if self._tree and not is_zarr(self._path):
            return self._gatherer.in_tree(self._path, _files_of(self._tree))
        try:
            return self._gatherer.in_file(self._path)
        except UNREADABLE as error:
            self._on_fault(self._path.name, error)
            return ()

    def _store(self, arrays: Iterable[Found]) -> None:
        for found in arrays:
            try:
                self._add(found)
            except (*UNREADABLE, ValueError) as error:
                if not (isinstance(error, UNREADABLE) or self._job.keep_original):
                    error.add_note(f"The array is {found.name}.")
                    raise
                if found.instead:
                    self._store(found.instead())
                else:
                    self._on_fault(found.name, error)

    def _add(self, found: Found) -> None:
        options, progress, before = self._job.options, self._job.options.progress, self._done
        with ExitStack() as stack:
            source = found.open(stack)
            if self._path and not self._tree:  # a folder's files have been checked
                self._job.check_dest(source.files)
            if source.check_whole:
                source.check_whole()
            width = source.dtype.itemsize
            if progress:
                options = dataclasses.replace(
                    options, progress=lambda n, _: progress(before + n * width, None)
                )
            job = self._job
            self._writer.add(found.name, source, options, found.role, job.check_array, job.write_array)
        self._done += (source.size or 0) * width
        self._origins.append(source.files)
        self._gatherer.note_read(source.files)

    def _on_fault(self, name: str, error: Exception) -> None:
        if self._job.keep_original:
            warn(f"{name} is kept only as bytes, not as an array: {error}")
        elif self._tree and not is_zarr(self._tree.root):
            warn(f"{name} is left out: {error}")
        else:
            raise error

    def _warn_of_other_files(self, tree: Tree) -> None:
        if others := [name for name in _files_of(tree) if not self._gatherer.was_read(tree.root / name)]:
            names = ", ".join(others[:3])
            warn(
                f"some files ({len(others):,}) are in no array, such as {names}; --keep-original stores them"
            )

    def _keep(self, tree: Tree) -> tuple[FileList, int]:
        writer, options = self._writer, self._job.options
        files = OriginalsFiles(*(writer.scratch / name for name in OriginalsFiles._fields))
        width = width_for(sum(writer.path_of(number).stat().st_size for number in range(len(writer.arrays))))

        def open_array(number: int) -> reader.Reader:
            return reader.open(
                writer.path_of(number), limits=self._limits, threads=options.threads, cache_bytes=0
            )

        with (
            closing(Samples(open_array, writer.scratch)) as samples,
            files.rest.open("wb") as rest,
            files.parity.open("wb") as parity,
        ):
            keeper = Keeper(tree, samples, self._origins, options.progress)
            blocks = write_rest(keeper.steps(), rest, parity, width, worker_count(options.threads))
        listing = FileList([array.member for array in writer.arrays], blocks, keeper.entries)
        files.file_list.write_bytes(listing.to_bytes(self._limits))
        writer.pack(files)
        return listing, keeper.kept_bytes

    def _restore_on_trial(self, listing: FileList) -> None:
        """Do to the finished draft all that `restore` does, but write no file."""
        options = self._job.options
        with self._writer.draft.open("rb") as file:
            members = FoundMembers(FileSource(file, owned=False))
            reading = ReadOptions(options.threads, self._limits)
            with closing(Rebuilder(members, reading, self._writer.scratch)) as rebuilder:
                lost = rebuilder.check(Tally(options.progress, listing.size))
        faults = [*rebuilder.faults, *(f"{path}: {cause}" for path, cause in lost.items())]
        if faults or rebuilder.listing != listing:
            raise CorruptError(
                f"the archive did not restore its input, and was not kept: {'; '.join(faults[:5])}"
            )


def _files_of(tree: Tree) -> list[str]:
    """Those that may hold arrays. A link within the tree leads to one that is listed already."""
    return [entry.path for entry in tree.entries if entry.has_content] + tree.outward_links()
