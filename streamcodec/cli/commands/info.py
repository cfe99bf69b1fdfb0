"""`sbc info`: what a file holds, and what its bytes are spent on."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterator
from functools import partial
from typing import Any

from streamcodec.arrays.source import ArraySource
from streamcodec.cli import flags
from streamcodec.cli.contents import Contents
from streamcodec.cli.guarantees import Promise
from streamcodec.cli.inputs import Access, rereadable
from streamcodec.cli.pictures import Picture, draw_samples, window
from streamcodec.cli.planes import orthogonal_planes
from streamcodec.cli.rates import Rates
from streamcodec.cli.several import Outcome, report_each
from streamcodec.cli.text import columns, count_text, shape_text, size_text
from streamcodec.reading.indexed import IndexedFile
from streamcodec.storage.locations import is_archive
from streamcodec.storage.redaction import without_secrets

EXAMPLES = (
    "sbc info scan.sbc",
    "sbc info scan.sbc --plot slices.png",
    "sbc info scan.sbc --json | jq .attrs",
)
_LONGEST_KEY, _LONGEST_VALUE = 40, 160  # letters of metadata on a line; --json gives all


def info(
    files: flags.SbcFiles,
    dataset: flags.Dataset = None,
    plot: flags.Plot = None,
    codebook: flags.Codebooks = None,
    storage_option: flags.StorageOption = None,
    limit: flags.Limit = None,
    unfinished: flags.Unfinished = False,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Show a file's shape, guarantee, codecs, substreams and metadata.

    Of an .sbz archive it lists the arrays, and --dataset shows one.
    --plot draws three orthogonal slices through the middle.
    """
    access = Access.of(limit, storage_option, codebook=codebook, unfinished=unfinished)
    if plot is not None and len(files) > 1:
        raise ValueError("--plot draws one file")
    picture = None if plot is None else Picture(plot, files, force, access)
    report_each(files, partial(_info, access, dataset, picture), as_json)


def _info(access: Access, dataset: str | None, picture: Picture | None, file: str) -> Outcome:
    with rereadable(file) as place, access.bytes(place) as source:
        if dataset is not None or is_archive(file, source):
            from streamcodec.cli.archives import archive_info
            from streamcodec.reading.archive import array_bytes

            if dataset is None and picture is None:
                return archive_info(file, source, access.reading())
            source = array_bytes(source, dataset, access.limits)
        opened = IndexedFile(source, access.reading(), access.unfinished)
        rates, contents = Rates(opened.header, opened.length, source.size), Contents.of(opened)
        lines = [*columns(list(_summary(file, opened, rates, contents))), "", *_spending(contents, rates)]
        if picture:
            with access.sbc(place, dataset) as samples:
                _draw(
                    picture, samples, f"{without_secrets(file)}: {shape_text(samples.shape)} {samples.dtype}"
                )
        return Outcome([*lines, *_metadata(opened)], _facts(file, opened, rates, contents))


def _facts(name: str, file: IndexedFile, rates: Rates, contents: Contents) -> dict[str, Any]:
    return {
        "file": name,
        **rates.facts(),
        **Promise.of(file.header, file.length, file.attrs).facts(),
        "finished": file.is_complete,
        "fill_value": file.header.fill_value,
        "is_labels": file.is_labels,
        "tile": file.header.tile,
        "levels": file.header.levels,
        "codec": file.header.codec or None,
        "tiles": contents.tiles,
        "sampled_tiles": contents.sampled,
        "codecs": contents.codecs,
        "census": {codec: _shares(counts) for codec, counts in contents.census.items()},
        "substreams": contents.substreams,
        "other_bytes": contents.other,
        "codebooks": [dataclasses.asdict(codebook) for codebook in contents.codebooks],
        "attrs": file.attrs,
        "blobs": {name: len(content) for name, content in file.blobs.items()},
    }


def _shares(counts: dict[str, int]) -> dict[str, float]:
    return {name: count / (sum(counts.values()) or 1) for name, count in counts.items()}


def _summary(name: str, file: IndexedFile, rates: Rates, contents: Contents) -> Iterator[tuple[str, str]]:
    header = file.header
    axes = f", axes {header.axes}" if header.axes else ""
    labels = ", labels" if file.is_labels else ""
    yield "file", name
    yield "shape", f"{shape_text(header.shape(file.length))} {header.dtype}{axes}{labels}"
    if not file.is_complete:
        yield "state", "unfinished: these are the whole slabs so far"
    promise = Promise.of(header, file.length, file.attrs)
    yield "guarantee", str(promise)
    if promise.history:
        yield "lossy before", promise.history
    yield "size", f"{size_text(rates.size)} for {size_text(rates.raw_size)} of samples, {rates}"
    if header.fill_value is not None:
        yield "fill value", str(header.fill_value)
    yield "tiles", f"{contents.tiles:,} of up to {shape_text(header.tile)}"
    if header.levels:
        yield (
            "previews",
            f"{count_text(header.levels, 'level')}, down to {shape_text(file.shape(header.levels))}",
        )
    if contents.codecs:
        names = {header.codec.partition(":")[0]: header.codec}
        counts = contents.codecs.most_common()
        yield (
            "codecs",
            ", ".join(f"{names.get(codec, codec)} ({count_text(n, 'tile')})" for codec, n in counts),
        )
    for codec, census in contents.census.items():
        yield f"{codec} samples", ", ".join(f"{kind} {share:.1%}" for kind, share in _shares(census).items())
    for book in contents.codebooks:
        place = (
            f"embedded, {size_text(book.bytes)}" if book.embedded else "not in the file: read with --codebook"
        )
        yield "codebook", f"{book.codec}, SHA-256 {book.sha256[:16]}, {place}"
    if contents.sampled < contents.tiles:
        yield "note", f"codecs and substreams are estimated from {count_text(contents.sampled, 'tile')}"


def _spending(contents: Contents, rates: Rates) -> list[str]:
    parts = {
        f"{owner}: {name}": n for owner, sizes in contents.substreams.items() for name, n in sizes.items()
    }
    rows = [
        (
            name,
            f"{size:,}",
            f"{size / rates.size:.1%}",
            f"{8 * size / rates.samples:.4f}" if rates.samples else "",
        )
        for name, size in (parts | contents.other).items()
    ]
    return columns([("part", "bytes", "share", "bits a sample"), *rows], "<>>>")


def _metadata(file: IndexedFile) -> list[str]:
    rows = [(key, json.dumps(value, ensure_ascii=False)) for key, value in file.attrs.items()]
    rows += [(name, f"a blob of {size_text(len(content))}") for name, content in file.blobs.items()]
    rows = [("  " + _shortened(key, _LONGEST_KEY), _shortened(value, _LONGEST_VALUE)) for key, value in rows]
    return ["", "metadata", *columns(rows)] if rows else []


def _shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[:longest] + "..."


def _draw(picture: Picture, source: ArraySource, title: str) -> None:
    planes = orthogonal_planes(source)
    slices = [plane.values() for plane in planes]
    limits = window(source, *slices)
    with picture.panels(title, 1, len(planes)) as panels:
        for panel, plane, values in zip(panels, planes, slices, strict=True):
            draw_samples(panel, plane, values, str(plane), limits)
