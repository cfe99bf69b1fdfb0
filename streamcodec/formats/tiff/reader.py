"""Reading one series of a TIFF file: as flat samples where it can be, or else by pages, strips or tiles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.source import ArraySource, from_array, from_slices, leading_axes
from streamcodec.errors import CorruptError, TruncatedError, warn
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.flat import Extent, read_flat
from streamcodec.formats.base.problems import ask_for, describe, library_log, reading
from streamcodec.formats.tiff.sets import files_of_series, open_alone, open_set
from streamcodec.formats.tiff.tags import metadata_of_series


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    with library_log("tifffile"):  # it logs damage and goes on, so the checks below look for that
        file, holder = (open_alone(path, stack), path) if options.is_slice else open_set(path, stack)
        _check_chain(file, path, options)
        if options.series is None and _is_stack_of_series(file):
            return _read_stack_of_series(file)
        series = _choose(file, options, path)
        _check_series(file, series, path)
        metadata = metadata_of_series(file, series, series.axes, series.shape)
    files = sorted(files_of_series(series))
    return replace(_read_series(series, metadata, files, stack), files=(holder, *files))


def series_names(path: Path) -> list[str | None]:
    """The values of `series` that give each array of a file, without previews. None if there is only one."""
    with reading(f"{path} as TIFF"), library_log("tifffile"), ExitStack() as stack:
        file, _ = open_set(path, stack)
        if len(file.series) < 2 or _is_stack_of_series(file):
            return [None]
        return [str(file.series.index(series)) for series in _full_series(file)]


def _read_series(series: Any, metadata: Metadata, files: Sequence[Path], stack: ExitStack) -> ArraySource:
    keyframe = series.keyframe
    if series.transform is not None:
        return from_array(series.asarray(), metadata)
    if series.dataoffset is not None and len(files) == 1:
        dtype = series.dtype.newbyteorder(keyframe.parent.byteorder)
        return read_flat([Extent(files[0], series.dataoffset)], series.shape, dtype, metadata, stack)
    is_one_picture = series.shape == keyframe.shape and keyframe.shaped[:2] == (1, 1)
    if is_one_picture and series[0] is keyframe and not keyframe.parent.filehandle.closed:
        return _read_segments(keyframe, metadata)
    return _read_pages(series, series.shape, metadata)


def _full_series(file: Any) -> list[Any]:
    return [series for series in file.series if not series.keyframe.is_reduced] or file.series


def _check_chain(file: Any, path: Path, options: InputChoices) -> None:
    """Raise if the chain of pages breaks off: the last page must say that it is the last."""
    if not len(file.pages):
        raise TruncatedError(f"{path} ends before its first page")
    if file.is_scanimage and not file.is_bigtiff:
        return  # its offsets overflow, so tifffile counts the pages by the file's size
    file.filehandle.seek(file.pages.next_page_offset)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        problem = f"{path} is cut short or damaged after {len(file.pages)} pages"
        if options.series is None:
            raise TruncatedError(f"{problem}; --series 0 reads what is there")
        warn(problem)


def _check_series(file: Any, series: Any, path: Path) -> None:
    pages = series.size // max(1, series.keyframe.size)
    stated = (file.imagej_metadata or {}).get("images", 1) if series.kind != "ome" else 1
    if pages * series.keyframe.samplesperpixel < stated and len(file.series) == 1:
        raise TruncatedError(f"{path} has {pages} of the {stated} images that its description states")
    if series.dataoffset is None and (missing := pages - sum(page is not None for page in series)) > 0:
        raise CorruptError(f"{missing} of the {pages} pages of {path} are missing, or in files that are")


def _is_stack_of_series(file: Any) -> bool:
    """Whether tifffile split one stack, as it does if pages were appended singly or differ in compression."""
    pictures = {(s.keyframe.shape, s.dtype, s.keyframe.photometric, len(s.levels)) for s in file.series}
    is_loose = all(
        s.kind == "generic" or (s.kind, s.shape) == ("shaped", s.keyframe.shape) for s in file.series
    )
    return len(file.series) > 1 and len(pictures) == 1 and is_loose


def _read_stack_of_series(file: Any) -> ArraySource:
    first = file.series[0]
    pages = sorted((page for series in file.series for page in series), key=lambda page: page.treeindex)
    shape = (len(pages), *first.keyframe.shape)
    return _read_pages(pages, shape, metadata_of_series(file, first, "I" + first.keyframe.axes, shape))


def _choose(file: Any, options: InputChoices, path: Path) -> Any:
    """The series to read. Series are numbered as in tifffile, and smaller levels as 0.1, 0.2 and so on."""
    choices = {
        f"{number}.{level}" if level else str(number): series
        for number, pyramid in enumerate(file.series)
        for level, series in enumerate(pyramid.levels)
    }
    if options.series in choices:
        return choices[options.series]
    full = _full_series(file)
    if options.series is None and len(full) == 1:
        if any(not level.keyframe.is_reduced for level in full[0].levels[1:]):
            warn(f"{path} also has smaller pages, taken for previews and left out; --series 0.1 reads them")
        return full[0]
    cause = (
        f"holds {len(full)} series of pages" if options.series is None else f"has no series {options.series}"
    )
    raise ask_for("--series", f"{path} {cause}", {n: describe(s.shape, s.dtype) for n, s in choices.items()})


def _read_pages(pages: Sequence[Any], shape: tuple[int, ...], metadata: Metadata) -> ArraySource:
    keyframe = pages[0].keyframe
    leading = leading_axes(shape, keyframe.dtype)
    slice_size = math.prod(shape[leading:])

    @lru_cache(maxsize=1)
    def samples(index: int) -> NDArray[Any]:
        page = pages[index]
        handle = page.parent.filehandle
        with ExitStack() as stack:
            if handle.closed:  # another file of an OME set
                handle.open()
                stack.callback(handle.close)
            _check_present(page)
            return page.asarray(maxworkers=1).reshape(-1)

    def read(start: int, stop: int) -> NDArray[Any]:
        flat, done = np.empty((stop - start) * slice_size, keyframe.dtype), 0
        while done < len(flat):
            index, at = divmod(start * slice_size + done, keyframe.size)
            part = samples(index)[at : at + len(flat) - done]
            flat[done : done + len(part)] = part
            done += len(part)
        return flat

    return from_slices(shape, keyframe.dtype, metadata, read, leading)


def _read_segments(page: Any, metadata: Metadata) -> ArraySource:
    """One picture, which may be larger than memory, by its strips or tiles."""
    height, width = (
        (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, page.imagewidth)
    )
    across, handle = -(-page.imagewidth // width), page.parent.filehandle
    _check_present(page)

    @lru_cache(maxsize=1)
    def band(number: int) -> NDArray[Any]:
        rows = np.full((height, across * width, page.samplesperpixel), page.nodata, page.dtype)
        for column, index in enumerate(range(number * across, (number + 1) * across)):
            if page.dataoffsets[index] and page.databytecounts[index]:
                handle.seek(page.dataoffsets[index])
                data = handle.read(page.databytecounts[index])
                [part] = page.decode(data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[0]
                rows[: len(part), column * width : column * width + part.shape[1]] = part
        return rows[:, : page.imagewidth]

    def read(start: int, stop: int) -> NDArray[Any]:
        numbers = range(start // height, -(-stop // height))
        parts = [band(n)[max(0, start - n * height) : stop - n * height] for n in numbers]
        return np.concatenate(parts)

    return from_slices(page.shape, page.dtype, metadata, read)


def _check_present(page: Any) -> None:
    handle = page.parent.filehandle
    if any(at + count > handle.size for at, count in zip(page.dataoffsets, page.databytecounts, strict=True)):
        raise TruncatedError(f"{handle.path} ends within the samples of a page")
