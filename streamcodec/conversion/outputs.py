"""Writes an `ArraySource` to any output, so that nothing is lost and nothing partial passes for whole."""

from __future__ import annotations

import errno
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from streamcodec.arguments import Progress, Tally
from streamcodec.arrays.source import ArraySource, Box
from streamcodec.container.grid import shape_of
from streamcodec.container.losses import length_before_cut, lost_regions
from streamcodec.errors import ChoiceError, warn
from streamcodec.formats import raw
from streamcodec.formats.base.flat import Extent, read_flat, write_samples
from streamcodec.formats.base.targets import warn_of_lost_companions
from streamcodec.formats.registry import FORMATS, NPY, RAW, SBC, ZARR, Format, format_to_write, is_zarr
from streamcodec.storage import locations
from streamcodec.storage.locations import Location, is_path, is_url, local_if_possible
from streamcodec.storage.redaction import without_secrets
from streamcodec.storage.sinks import Sink, staged
from streamcodec.storage.system import real_path
from streamcodec.writing.engine import MakeEngine
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.whole import write_source


def write_output(
    source: ArraySource,
    dest: Location,
    make_engine: MakeEngine | None = None,
    /,
    *,
    format: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> None:
    """Write slab by slab to a path, a binary file object or, for `.sbc`, a URL.

    The format follows the name, and a pipe gets raw samples, unless `format` is given ("sbc", "raw",
    "nifti" and so on). A path appears only once it is whole. It never replaces an input, and replaces
    another file only with `force` (otherwise `FileExistsError`). `progress` is called with the samples done
    and their total, if known. The other options are those of `streamcodec.write`, for `.sbc` alone.
    """
    with ExitStack() as stack:
        place: Any = local_if_possible(dest)
        if is_path(place):
            place = Path(place)
            if place.is_fifo() or place.is_char_device():
                place = stack.enter_context(place.open("wb"))
        target = _format_for(place, format)
        given = {name for name, value in options.items() if value is not None} - {"threads", "limits"}
        if target is not SBC and given:
            raise ChoiceError(f"{min(given)} is no option of {target.title} output")
        check_dest(place, source.files, force, options.get("storage_options"), target is ZARR)
        if source.check_whole:
            source.check_whole()
        if target is SBC:
            write_source(place, source, WriteOptions.of(options | {"progress": progress}), make_engine)
            return
        warn_of_losses(source)
        is_bare = target in (RAW, NPY)  # nobody expects metadata in these
        if not target.holds_companions and not is_bare:
            warn_of_lost_companions(source, target.title)
        if isinstance(place, Path):
            _write_file(_reporting(source, progress), place, target, force)
        else:
            raw.write_stream(_reporting(source, progress), place)
            Sink(place).flush()


def warn_of_losses(source: ArraySource) -> None:
    if lost := lost_regions(source.metadata.extra, source.ndim):
        samples = sum(math.prod(shape_of(region)) for region in lost)
        warn(f"the input was recovered: up to {samples:,} of these samples were lost, and are not real")
    if before := length_before_cut(source.metadata.extra, next(iter(source.shape), None)):
        warn(f"the input was recovered from a cut file, which had at least {before} slices")


def _format_for(place: Any, name: str | None) -> Format:
    writable = {format.name: format for format in FORMATS if format.written}
    if name is not None and name not in writable:
        raise ChoiceError(f"format must be one of {', '.join(writable)}, not {name!r}")
    by_place = format_to_write(str(place)) if isinstance(place, str | Path) else RAW
    target = by_place if name is None else writable[name]
    if target is None:
        suffixes = ", ".join(suffix for format in FORMATS for suffix in format.written[:2])
        shown = without_secrets(place)
        raise ChoiceError(f"the name {shown} gives no format that can be written; end it in {suffixes}")
    if not isinstance(place, Path) and target is not SBC and (target is not RAW or is_url(place)):
        raise ChoiceError(f"{target.title} can be written only to a local file")
    return target


def check_dest(
    place: Any,
    inputs: Sequence[Path],
    force: bool,
    storage_options: Mapping[str, Any] | None = None,
    may_be_zarr: bool = False,
) -> None:
    """Raise unless `place`, a `Path`, a URL or a file object, can be written without losing anything."""
    exists = False
    if isinstance(place, Path):
        if not Path(real_path(place)).parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, "the output's folder does not exist", str(place.parent))
        if _touches_input(inputs, place.resolve()):
            raise ChoiceError(f"{place} would overwrite the input: choose another name")
        if place.is_dir() and not (may_be_zarr and (is_zarr(place) or not any(place.iterdir()))):
            raise IsADirectoryError(errno.EISDIR, "the output is a folder that is not replaced", str(place))
        exists = place.exists()
    elif is_url(place) and not force and not place.lower().startswith(("http:", "https:")):  # never written
        with suppress(FileNotFoundError):
            locations.open_bytes(place, storage_options).close()
            exists = True
    if exists and not force:
        cause = "the output exists; --force (force=True) replaces it"
        raise FileExistsError(errno.EEXIST, cause, without_secrets(place))


def _touches_input(inputs: Sequence[Path], dest: Path) -> bool:
    for file in map(Path.resolve, inputs):
        if dest.exists() and (dest.samefile(file) or dest in file.parents):
            return True
        if file in dest.parents and is_zarr(file):
            return True
    return False


def _reporting(source: ArraySource, progress: Progress | None) -> ArraySource:
    return source if progress is None else tallied(source, Tally(progress, source.size))


def tallied(source: ArraySource, tally: Tally) -> ArraySource:
    """The source, counting the samples that are read from it."""

    def read_box(box: Box) -> NDArray[Any]:
        samples = source.read_box(box)
        tally(samples.size)
        return samples

    return replace(source, read_box=read_box)


def _write_file(source: ArraySource, path: Path, target: Format, force: bool) -> None:
    sidecars = target.module.sidecars(source, path) if target.has_sidecars else {}
    for sidecar in sidecars:
        check_dest(sidecar, source.files, force)
    with staged(path) as draft, ExitStack() as stack:
        for sidecar, data in sidecars.items():  # they appear once the output is whole, and just before it
            stack.enter_context(staged(sidecar)).write_bytes(data)
        if source.size is None and target is not RAW:
            source = _spooled(source, draft.parent.parent / "spool", stack)
        target.module.write(source, draft)


def _spooled(source: ArraySource, path: Path, stack: ExitStack) -> ArraySource:
    """A stream of unknown length, saved first, as headers come before the samples and state their number."""
    length = 0
    with path.open("wb") as file:
        for start, slab in source.slabs():
            write_samples(slab, file)
            length = start + len(slab)
    shape, dtype = (length, *source.shape[1:]), source.dtype.newbyteorder("<")
    return read_flat([Extent(path)], shape, dtype, source.metadata, stack)
