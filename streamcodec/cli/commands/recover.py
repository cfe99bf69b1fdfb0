"""`sbc recover`: a complete file from what is intact in a damaged one."""

from __future__ import annotations

from typing import Annotated

import typer

from streamcodec.cli import flags
from streamcodec.cli.failures import LOSSES
from streamcodec.cli.flags import argument
from streamcodec.cli.inputs import Access, place_of
from streamcodec.cli.outputs import Output, check_sbc_name
from streamcodec.cli.text import count_text, region_text, report, shape_text
from streamcodec.repair import calls

EXAMPLES = ("sbc recover damaged.sbc saved.sbc",)
_FACTS = ("shape", "lost", "lost_samples", "stray_bytes", "metadata_lost", "previews_lost", "finished")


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
    with output.place() as place, output.progress("recovering") as bar:
        found = calls.recover(
            place_of(source),
            place,
            limits=access.limits,
            storage_options=access.storage_options,
            progress=bar,
        )
    facts = {"output": dest, **{name: getattr(found, name) for name in _FACTS}}
    report(_lines(str(output), found), facts, as_json, output.results)
    if not found.ok:
        raise typer.Exit(LOSSES)


def _lines(name: str, found: calls.Recovery) -> list[str]:
    losses = f"{count_text(found.lost_samples, 'sample')} lost:" if found.lost else "every tile saved"
    lines = [f"{name}: {shape_text(found.shape)} {found.dtype}, {losses}"]
    for lost in found.lost:
        remark = " (cut off)" if found.shape and lost[0].start >= found.shape[0] else ""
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
    if found.may_be_longer:
        lines.append("The file has no end record, so more slices may have followed.")
    return lines
