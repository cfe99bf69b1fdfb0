"""`sbc recover`: a complete file from what is intact in a damaged one."""

from __future__ import annotations

import math
from typing import Annotated

import typer

from streamcodec.cli import flags
from streamcodec.cli.failures import LOSSES
from streamcodec.cli.flags import argument
from streamcodec.cli.inputs import Access
from streamcodec.cli.outputs import Output, check_sbc_name
from streamcodec.cli.progress import Bar
from streamcodec.cli.text import count_text, region_text, report, shape_text
from streamcodec.container.grid import shape_of
from streamcodec.repair import recover as recovery
from streamcodec.repair.salvage import Salvage, salvage
from streamcodec.storage.sources import ByteSource

EXAMPLES = ("sbc recover damaged.sbc saved.sbc",)


def recover(
    source: Annotated[str, argument("The damaged .sbc file, its URL, or -. It is not changed.", "IN")],
    dest: Annotated[str, argument("The new .sbc file, its URL, or -.", "OUT")],
    storage_option: flags.StorageOption = None,
    limit: flags.Limit = None,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Save every intact tile of a damaged, cut or unfinished file.

    Lost samples become the fill value, or else NaN or 0. If anything is left out, the exit code is 3.
    """
    access = Access.of(limit, storage_option)
    output = Output(dest, [source], force, access)
    check_sbc_name(dest)
    with access.bytes(source) as damaged, output.sink() as sink:
        with output.progress("scanning") as bar:
            found = salvage(_Followed(damaged, bar), access.limits)
        with output.progress("saving") as bar:
            recovery.recover(_Followed(damaged, bar), found, sink, access.limits)
    facts = {
        "output": dest,
        "shape": found.start.header.shape(found.length),
        "lost": found.lost,
        "lost_samples": _lost_samples(found),
        "stray_bytes": found.stray_bytes,
        "metadata_lost": found.metadata_lost,
        "previews_lost": found.previews_lost,
        "finished": found.is_finished,
    }
    report(_lines(str(output), found), facts, as_json, output.results)
    if found.lost or found.metadata_lost or found.stray_bytes:
        raise typer.Exit(LOSSES)


def _lost_samples(found: Salvage) -> int:
    return sum(math.prod(shape_of(region)) for region in found.lost)


def _lines(name: str, found: Salvage) -> list[str]:
    header = found.start.header
    losses = f"{count_text(_lost_samples(found), 'sample')} lost:" if found.lost else "every tile saved"
    lines = [f"{name}: {shape_text(header.shape(found.length))} {header.dtype}, {losses}"]
    for lost in found.lost:
        remark = " (cut off)" if lost[0].start >= found.length else ""
        lines.append(f"  {region_text(lost)}{remark}")
    if found.stray_bytes:
        stray = count_text(found.stray_bytes, "byte")
        lines.append(
            f"Left out: {stray} with no record of this file. They may hold more slices, or another file."
        )
    if found.metadata_lost:
        lines.append("Metadata was, or may have been, in the damaged bytes.")
    if found.previews_lost:
        lines.append("The stored previews were left out; readers compute them.")
    if not found.is_finished and (header.announced is None or header.announced < found.length):
        lines.append("The file has no end record, so more slices may have followed.")
    return lines


class _Followed(ByteSource):
    """A source that moves a progress bar to the furthest byte that was read."""

    def __init__(self, source: ByteSource, bar: Bar):
        self.size, self._source, self._bar = source.size, source, bar

    def read(self, offset: int, length: int) -> bytes:
        if offset + length > self._bar.done:
            self._bar(offset + length, self.size)
        return self._source.read(offset, length)
