"""Opening a TIFF file together with the others of its set, as OME and Micro-Manager write them."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from streamcodec.errors import SbcError, import_extra, warn
from streamcodec.formats.base.flat import named_file
from streamcodec.formats.base.problems import library_log, reading

COMPANION_SUFFIX = ".companion.ome"


def open_alone(path: Path, stack: ExitStack) -> Any:
    """One file, whatever it says of others."""
    tifffile = import_extra("tifffile", "tiff")
    return stack.enter_context(tifffile.TiffFile(path, is_mmstack=False, _multifile=False))


def open_set(path: Path, stack: ExitStack) -> tuple[Any, Path]:
    """The whole set, and the file that describes it. `path` is any of its files, or its companion."""
    tifffile = import_extra("tifffile", "tiff")
    if path.name.lower().endswith(COMPANION_SUFFIX):
        return _open_by_companion(path, stack), path
    file = stack.enter_context(tifffile.TiffFile(path))
    if not file.is_ome or "BinaryOnly" not in file.ome_metadata or file.is_mmstack:
        return file, path
    pointer = ElementTree.fromstring(file.ome_metadata).find("{*}BinaryOnly")
    if pointer is None:
        return file, path
    name = pointer.attrib["MetadataFile"]
    try:
        holder = named_file(path, name)
    except SbcError:
        warn(f"{path} is only a part of an OME-TIFF set: the companion file {name!r} is not beside it")
        return file, path
    if holder.suffix.lower() in (".ome", ".xml"):
        return _open_by_companion(holder, stack), holder
    return stack.enter_context(tifffile.TiffFile(holder)), holder


def files_of_set(path: Path) -> set[Path]:
    """The files that hold the samples of this one's set, resolved."""
    with reading(f"{path} as TIFF"), library_log("tifffile"), ExitStack() as stack:
        file, _ = open_set(path, stack)
        if not (file.is_ome or file.is_mmstack):
            return {path.resolve()}
        return {name.resolve() for series in file.series for name in files_of_series(series)}


def files_of_series(series: Any) -> set[Path]:
    pages = series if series.is_multifile else [series.keyframe]
    return {Path(page.parent.filehandle.path) for page in pages if page is not None}


def _open_by_companion(path: Path, stack: ExitStack) -> Any:
    root = ElementTree.fromstring(path.read_bytes())
    members = [
        named_file(path, entry.attrib["FileName"]) for entry in root.iterfind(".//{*}TiffData/{*}UUID")
    ]
    if not members:
        raise ValueError(f"{path.name} names no TIFF file")
    for entry, member in zip(root.iterfind(".//{*}TiffData/{*}UUID"), members, strict=True):
        entry.set("FileName", str(member.resolve()))  # tifffile would look beside the first member
    root.set("UUID", "companion")  # it takes the file that it opens for the one with this
    xml = ElementTree.tostring(root, "unicode")
    return stack.enter_context(import_extra("tifffile", "tiff").TiffFile(members[0], omexml=xml))
