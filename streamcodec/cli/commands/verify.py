"""`sbc verify`: checks every byte and every tile."""

from __future__ import annotations

import dataclasses
from functools import partial

from streamcodec.cli import flags
from streamcodec.cli.inputs import Access, place_of
from streamcodec.cli.progress import progress
from streamcodec.cli.several import Outcome, report_each
from streamcodec.cli.text import count_text, region_text
from streamcodec.conversion import checking
from streamcodec.errors import CorruptError, TruncatedError
from streamcodec.repair.verify import ArchiveVerdict, Verdict

EXAMPLES = ("sbc verify scan.sbc", "sbc verify *.sbc study.sbz --json")


def verify(
    files: flags.SbcFiles,
    codebook: flags.Codebooks = None,
    threads: flags.Threads = None,
    storage_option: flags.StorageOption = None,
    limit: flags.Limit = None,
    unfinished: flags.Unfinished = False,
    as_json: flags.Json = False,
) -> None:
    """Check files against the format's rules, and list any damaged regions."""
    access = Access.of(limit, storage_option, threads, codebook)
    report_each(files, partial(_verify, access, unfinished), as_json)


def _verify(access: Access, unfinished: bool, file: str) -> Outcome:
    with progress("verifying") as bar:
        verdict = checking.verify(
            place_of(file),
            unfinished=unfinished,
            threads=access.threads,
            limits=access.limits,
            codebook=access.codebook,
            storage_options=access.storage_for(file),
            progress=bar,
        )
    problems = [
        {
            "error": type(error).__name__,
            "message": error.args[0],
            "offset": error.offset,
            "region": error.region,
        }
        for error in verdict.problems
    ]
    facts = {
        "file": file,
        "ok": verdict.ok,
        "tiles": verdict.tiles,
        "problems": problems,
        "damaged": verdict.damaged,
        "lost_earlier": verdict.lost_earlier,
        "cut_short": verdict.cut_short,
        "guarantee": verdict.guarantee and dataclasses.asdict(verdict.guarantee),
    }
    lines = _lines(file, verdict)
    if isinstance(verdict, ArchiveVerdict):
        lines += _lines_of_archive(verdict)
        arrays = {name: {"ok": own.ok, "damaged": own.damaged} for name, own in verdict.arrays.items()}
        facts |= {"arrays": arrays, "files": verdict.files, "lost_files": verdict.lost_files}
    if verdict.lost_earlier:
        lines.append("It was recovered from a damaged file, and these samples are not real:")
        lines += [f"  {region_text(region)}" for region in verdict.lost_earlier]
    if verdict.length_earlier:
        lines.append(f"It was recovered from a cut file, which had at least {verdict.length_earlier} slices.")
    if verdict.cut_short:
        lines.append(f"Its recording was cut short: {verdict.cut_short}")
    return Outcome(lines, facts, is_ok=not problems)


def _lines_of_archive(verdict: ArchiveVerdict) -> list[str]:
    if verdict.lost_files:
        count = count_text(len(verdict.lost_files), "original file")
        lines = [f"{count} cannot be restored:", *(f"  {path}" for path in verdict.lost_files)]
        return [*lines, "`sbc restore` gives back any others."]
    if verdict.files is None:
        return []
    return [f"Every original file ({verdict.files:,}) was rebuilt, and has the right SHA-256."]


def _lines(file: str, verdict: Verdict) -> list[str]:
    if not verdict.problems:
        return [f"{file}: ok, {count_text(verdict.tiles, 'tile')} decoded"]
    # A missing codebook or a later version of the format is no damage.
    if not any(isinstance(error, CorruptError | TruncatedError) for error in verdict.problems):
        return [
            f"{file}: cannot be checked: {cause}"
            for cause in dict.fromkeys(error.args[0] for error in verdict.problems)
        ]
    lines = [f"{file}: damaged", *(f"  {error}" for error in verdict.problems)]
    if verdict.damaged:
        lines.append(f"{count_text(len(verdict.damaged), 'region')} cannot be read:")
        lines += [f"  {region_text(region)}" for region in verdict.damaged]
    if verdict.has_unchecked_rest:
        lines.append("The rest of the pipe was not checked: save it to a file for a full list.")
    return lines
