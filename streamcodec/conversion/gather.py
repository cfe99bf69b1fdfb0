"""Finds every array of a file or a folder tree, and gives each a name and a role."""

from __future__ import annotations

import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath

from streamcodec.arrays.companions import Companion
from streamcodec.arrays.source import ArraySource
from streamcodec.container.manifest import Role
from streamcodec.errors import ChoiceError, SbcError, UnsupportedError, warn
from streamcodec.formats import minc, registry
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.problems import reading
from streamcodec.formats.base.variable import Variable
from streamcodec.formats.base.variables import REFERRING_ATTRIBUTES
from streamcodec.formats.folder import PICTURES
from streamcodec.formats.listing import CLUTTER, natural_key, zarr_stores
from streamcodec.formats.registry import ZARR_MARKS, Format, format_of, read_as
from streamcodec.formats.stacking import read_slices
from streamcodec.reading.archive import manifest_at

UNREADABLE = (SbcError, ChoiceError, ImportError)  # the faults of one input, which the others need not share
_SURELY_SLICES = 8  # so many numbered pictures are a stack even if their numbers skip


@dataclass(frozen=True)
class Found:
    """An array that can be opened. If that fails, `instead` gives others that hold the same samples."""

    name: str
    open: Callable[[ExitStack], ArraySource]
    role: Role = "data"
    instead: Callable[[], Iterator[Found]] | None = None


class Gatherer:
    """Lists arrays one by one. `note_read` tells it which files those so far have come from.

    `on_fault` is given each file that is in a known format and cannot be read.
    """

    def __init__(self, patient_details: bool, on_fault: Callable[[str, Exception], None]):
        self._choices, self._on_fault = InputChoices(patient_details=patient_details), on_fault
        self._read: set[Path] = set()
        self.has_dicom = False

    def note_read(self, files: Sequence[Path]) -> None:
        self._read.update(files)

    def was_read(self, path: Path) -> bool:
        return path in self._read or not self._read.isdisjoint(path.parents)

    def in_file(self, path: Path) -> Iterator[Found]:
        """The arrays of one file or Zarr store, under the names that they have there."""
        format = registry.ZARR if path.is_dir() else format_of(path)
        if format is None or format is registry.RAW:
            raise UnsupportedError(f"{path} is in no format known here; raw samples need --shape and --dtype")
        if format is registry.DICOM:
            return self._in_dicom([path])
        return (replace(found, name=found.name or stem_of(path)) for found in self._parts(path, format))

    def in_tree(self, root: Path, names: Sequence[str]) -> Iterator[Found]:
        """The arrays of these files below `root`. A DICOM series may span folders: it goes by its number."""
        visible = [PurePosixPath(name) for name in names if _is_visible(name)]
        stores = zarr_stores(visible)
        files = (name for name in visible if stores.isdisjoint(name.parents) and (root / name).is_file())
        formats = {}
        for name in files:
            if (known := format_of(root / name)) and known is not registry.RAW:
                formats[name] = known
        yield from self._in_dicom(
            [root / name for name, format in formats.items() if format is registry.DICOM]
        )
        for store in sorted(stores):
            yield from self._below(root, store, registry.ZARR)
        stacks = defaultdict(list)
        for name, format in formats.items():
            if format in PICTURES and ".ome." not in name.name.lower():
                stacks[name.with_name(re.sub(r"\d+", "#", name.name))].append(name)
            elif format is not registry.DICOM:
                yield from self._below(root, name, format)
        for pattern, members in stacks.items():
            singly = partial(self._singly, root, {name: formats[name] for name in members})
            if _are_counted(members):
                paths = {root / name: formats[name] for name in members}
                yield Found(str(pattern), partial(_open_stack, paths), instead=singly)
            else:
                yield from singly()

    def _singly(self, root: Path, formats: dict[PurePosixPath, Format]) -> Iterator[Found]:
        for name, format in formats.items():
            yield from self._below(root, name, format)

    def _below(self, root: Path, name: PurePosixPath, format: Format) -> Iterator[Found]:
        if root / name in self._read and "dataset" not in format.choices:
            return  # it is a part of an earlier array, as an .img is of its .hdr
        try:
            parts = self._parts(root / name, format)
        except UNREADABLE as error:
            self._on_fault(str(name), error)
            return
        for found in parts:
            yield replace(found, name=f"{name}/{found.name}".rstrip("/"))

    def _parts(self, path: Path, format: Format) -> list[Found]:
        """The arrays of a file. The only one of a format without names has the name ''."""

        def part(name: str, role: Role = "data", **choice: str) -> Found:
            return Found(name, partial(read_as, format, path, replace(self._choices, **choice)), role)  # type: ignore[arg-type]

        with reading(f"{path} as {format.title}"), ExitStack() as stack:
            if format is registry.SBZ:
                manifest = manifest_at(path)
                return [part(a.name, a.role, dataset=a.name) for a in (manifest.arrays if manifest else ())]
            if format is registry.TIFF and len(names := format.module.series_names(path)) > 1:
                return [part(name, series=name) for name in names]
            if "dataset" not in format.choices or path.suffix.lower() == ".ims":  # Imaris's make one image
                return [part("")]
            variables = format.module.variables(path, stack)
            if minc.find_image(variables, None):
                return [part("")]
            parts = [part(name, role, dataset=name) for name, role in _roles(variables).items()]
            return _with_texts(parts, variables, path)

    def _in_dicom(self, files: list[Path]) -> Iterator[Found]:
        if not files:
            return
        self.has_dicom = True
        dicom = registry.DICOM.module
        try:
            contents = dicom.scan(files)
        except ImportError as error:
            self._on_fault(f"{len(files)} DICOM files", error)
            return
        for path, fault in contents.unreadable.items():
            self._on_fault(path.name, fault)
        for name, series in contents.stacks.items():
            yield Found(
                name, partial(dicom.open_stack, series, patient_details=self._choices.patient_details)
            )


def _roles(variables: list[Variable]) -> dict[str, Role]:
    words = [
        word for variable in variables for key in REFERRING_ATTRIBUTES for word in variable.names_in(key)
    ]
    referred = set(map(posixpath.basename, words))
    return {
        variable.name: "coordinate" if variable.is_auxiliary or variable.base_name in referred else "data"
        for variable in variables
        if variable.is_numeric
    }


def _with_texts(parts: list[Found], variables: list[Variable], path: Path) -> list[Found]:
    """No `.sbc` file holds text, so each variable of text is kept beside an array of its group."""
    texts: dict[str, dict[str, Companion]] = defaultdict(dict)
    hosts = {
        posixpath.dirname(part.name): part.name for part in sorted(parts, key=lambda p: p.role == "data")
    }
    left_out = []
    for variable in (variable for variable in variables if not variable.is_numeric):
        host, dimensions = hosts.get(posixpath.dirname(variable.name)), tuple(map(str, variable.dimensions))
        if (
            host is None
            or not variable.is_text
            or len(dimensions) != len(variable.array.shape)
            or not all(variable.dimensions)
        ):
            left_out.append(variable.name)
            continue
        listed = any(variable.base_name in other.names_in("coordinates") for other in variables)
        is_coordinate = variable.is_coordinate or listed
        texts[host][variable.base_name] = Companion(
            dimensions, variable.values(), variable.own_attributes, {}, is_coordinate
        )
    if left_out:
        warn(f"these are not numbers, so they are stored as no array of {path}: {', '.join(left_out[:10])}")

    def open_host(host: Found, stack: ExitStack) -> ArraySource:
        source = host.open(stack)
        companions = texts[host.name] | dict(source.metadata.companions)
        return replace(source, metadata=replace(source.metadata, companions=companions))

    return [replace(part, open=partial(open_host, part)) if part.name in texts else part for part in parts]


def _open_stack(formats: dict[Path, Format], stack: ExitStack) -> ArraySource:
    first = next(iter(formats))
    if formats[first] is registry.TIFF and len(registry.TIFF.module.files_of_set(first)) > 1:
        raise UnsupportedError("the files say themselves how they belong together")
    source = read_slices(sorted(formats, key=natural_key), formats)
    if source.metadata.palette is not None or len(source.metadata.letters.removesuffix("c")) > 3:
        raise UnsupportedError("each file has a palette or a geometry of its own")
    return source


def _are_counted(names: list[PurePosixPath]) -> bool:
    """Whether one number varies in the names, and counts slices: a few that skip do not."""
    columns = zip(*(re.findall(r"\d+", name.name) for name in names), strict=False)
    varying = [sorted(map(int, column)) for column in columns if len(set(column)) > 1]
    if len(varying) != 1:
        return False
    return len(names) >= _SURELY_SLICES or varying[0] == list(range(varying[0][0], varying[0][-1] + 1))


def _is_visible(name: str) -> bool:
    *folders, last = name.split("/")
    parts = folders if last in ZARR_MARKS else [*folders, last]
    return not any(part.startswith(".") or part.lower() in CLUTTER for part in parts)


def stem_of(path: Path) -> str:
    return Path(path.name.removesuffix(".gz").removesuffix(".bz2")).stem or "data"
