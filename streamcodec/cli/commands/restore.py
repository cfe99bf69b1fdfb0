"""`sbc restore`: the original files of an `.sbz` archive, bit for bit."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Annotated

import typer

from streamcodec.cli import flags
from streamcodec.cli.failures import BAD_DATA, LOSSES
from streamcodec.cli.flags import argument
from streamcodec.cli.inputs import Access, rereadable
from streamcodec.cli.progress import progress
from streamcodec.cli.text import count_text, report, size_text
from streamcodec.conversion.originals.restore import Restored, restore_files

EXAMPLES = ("sbc encode study study.sbz --keep-original", "sbc restore study.sbz study")


def restore(
    archive: Annotated[str, argument("An .sbz archive, its URL, or - for standard input.", "ARCHIVE")],
    folder: Annotated[str, argument("Where the files go; it is made if it does not exist.", "FOLDER")],
    threads: flags.Threads = None,
    storage_option: flags.StorageOption = None,
    limit: flags.Limit = None,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Give back the files that encode --keep-original has stored, and check each one's SHA-256.

    After damage, the files that were not hit are restored, and the others are named.
    """
    started = time.perf_counter()
    access = Access.of(limit, storage_option, threads)
    if not folder:
        raise ValueError("the folder's name is empty")
    with rereadable(archive) as place, progress("restoring") as bar:
        result = restore_files(place, Path(folder), force, access.reading(), bar, access.storage_for(place))
    seconds = time.perf_counter() - started
    facts = {
        "output": folder,
        "ok": not result.lost,
        "files": result.files,
        "bytes": result.size,
        "repacked": result.repacked,
        "lost": result.lost,
        "faults": result.faults,
        "seconds": seconds,
    }
    report(_lines(folder, result, seconds), facts, as_json)
    if result.lost:
        raise typer.Exit(LOSSES if result.files else BAD_DATA)


def _lines(folder: str, result: Restored, seconds: float) -> list[str]:
    files = count_text(result.files, "file")
    lines = [f"{folder}: {files}, {size_text(result.size)}, each with the right SHA-256, {seconds:.1f} s"]
    if result.repacked:
        lines.append("Packed anew by gzip, so these have the same content inside, but other bytes:")
        lines += [f"  {path}" for path in result.repacked]
    if result.faults:
        lines += ["The archive is damaged:", *(f"  {fault}" for fault in result.faults)]
    if result.lost:
        lines += ["NOT restored:", *(f"  {path}: {cause}" for path, cause in result.lost.items())]
    return lines
