"""`sbc conformance`: runs anyone's decoder on the format's vectors."""

from __future__ import annotations

import re
import shutil
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from hashlib import file_digest
from pathlib import Path
from typing import Annotated

import typer

from streamcodec.arguments import worker_count
from streamcodec.cli import flags, processes
from streamcodec.cli.corpus import FOLDER, Vector, covering, is_named, read_manifest, within_reach
from streamcodec.cli.failures import BAD_DATA
from streamcodec.cli.progress import progress
from streamcodec.cli.text import columns, count_text, report

EXAMPLES = (
    'sbc conformance --decoder "sbc decode" --validator',
    "sbc conformance --decoder ./my_decoder --profile core",
    "sbc conformance --decoder ./my_decoder --codecs stored,predictive",
    'sbc conformance --decoder "./my_decoder --quiet" --only PRED --only CON-3',
)
# Every exit code from 1 to 125 is a refusal. This is the next, which a shell gives for what it cannot run.
# Higher ones are for a command that was not found, or was killed.
_UNSUPPORTED_STATUS = 126
_UNSUPPORTED = "unsupported"  # how that fault starts
_MOST_QUOTED = 200  # characters of a decoder's last line


def conformance(
    decoder: Annotated[
        str,
        typer.Option(
            metavar="CMD",
            help="Run as CMD IN.sbc OUT.raw, with --codebook FILE added for the few vectors that need one. "
            "It writes the samples, little-endian in C order, and exits with 0; or refuses, with 1 to 125; "
            "or exits with 126 for a codec that it lacks, which passes no vector.",
        ),
    ],
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only a chapter, such as PRED, or a requirement.")
    ] = None,
    profile: Annotated[
        str | None, flags.flag("core: what is written when no codec is named. full: every codec.", "NAME")
    ] = None,
    codecs: Annotated[
        list[str] | None,
        flags.flag("The decoder's codecs, besides those of any --profile, by name or number.", "A,B,..."),
    ] = None,
    validator: Annotated[
        bool, flags.flag("Also demand the checks of the metadata and the index.", None, None, "--validator")
    ] = False,
    timeout: Annotated[float, typer.Option(help="Seconds allowed for each vector.")] = 60,
    threads: flags.Threads = None,
    as_json: flags.Json = False,
) -> None:
    """Test a decoder against the conformance vectors, and report by requirement."""
    command = _command(decoder)
    if not timeout > 0:
        raise ValueError(f"--timeout must be above 0, not {timeout}")
    candidate, names = _Candidate(command, validator, timeout, threads), [name.upper() for name in only or []]
    reachable = within_reach(read_manifest(), profile, codecs or [])
    vectors = covering(reachable, names)
    faults = candidate.faults(vectors)
    faults |= _empty_refusals(candidate, reachable, vectors, faults)
    failed = _failures_by_requirement(vectors, faults, names)
    unsupported = [file for file, fault in faults.items() if fault.startswith(_UNSUPPORTED)]
    facts = {
        "ok": not faults,
        "vectors": len(vectors),
        "passed": len(vectors) - len(faults),
        "requirements": failed,
        "faults": faults,
        "unsupported": unsupported,
    }
    report(_lines(len(vectors), failed, faults, set(unsupported)), facts, as_json)
    if faults:
        raise typer.Exit(BAD_DATA)


def _command(decoder: str) -> list[str]:
    try:
        command = processes.split(decoder)
    except ValueError as error:
        raise ValueError(f"--decoder {decoder!r} is not a command line: {error}") from None
    if not command or not shutil.which(command[0]):
        raise ValueError(f"--decoder {decoder!r} does not name a program")
    return command


@dataclass(frozen=True)
class _Candidate:
    """The decoder under test, and how it is run."""

    command: list[str]
    is_validator: bool
    timeout: float
    threads: int | None

    def faults(self, vectors: list[Vector]) -> dict[str, str]:
        """What it does wrong, by file."""
        faults, stop = {}, threading.Event()
        pool = ThreadPoolExecutor(worker_count(self.threads))
        try:
            with progress("testing", unit_bytes=0) as bar:
                for done, fault in enumerate(pool.map(partial(self._fault, stop), vectors)):
                    if fault:
                        faults[vectors[done].file] = fault
                    bar(done + 1, len(vectors))
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
        return faults

    def _fault(self, stop: threading.Event, vector: Vector) -> str | None:
        """The decoder gets a copy of the vector, whose name gives nothing away."""
        with tempfile.TemporaryDirectory() as folder:
            source, output = Path(folder, "in.sbc"), Path(folder, "out.raw")
            shutil.copyfile(FOLDER / vector.file, source)
            codebook = ["--codebook", str(FOLDER / vector.codebook)] if vector.codebook else []
            words = [*self.command, str(source), str(output), *codebook]
            status, last_words = processes.run(words, self.timeout, stop)
            if status == 0:
                return self._fault_of_output(vector, output)
        said = last_words[:_MOST_QUOTED] or f"no message, status {status}"
        if status is None:
            return f"took more than {self.timeout:g} seconds"
        if status == _UNSUPPORTED_STATUS:
            return f"{_UNSUPPORTED}: {said}"
        if not 0 < status < _UNSUPPORTED_STATUS:
            return f"crashed, with status {status}"
        return f"refused a valid file: {said}" if vector.is_valid else None

    def _fault_of_output(self, vector: Vector, output: Path) -> str | None:
        expected = vector.samples_sha256
        if not vector.is_valid and not self.is_validator:
            expected = vector.unchecked_sha256
        if expected is None:
            return "accepted an invalid file"
        if not output.is_file():
            return "wrote no output"
        with output.open("rb") as file:
            return None if file_digest(file, "sha256").hexdigest() == expected else "gave wrong samples"


def _empty_refusals(
    candidate: _Candidate, reachable: list[Vector], vectors: list[Vector], faults: dict[str, str]
) -> dict[str, str]:
    """Refusals that prove nothing, since the decoder reads no valid file of that chapter either."""
    passed = [vector for vector in vectors if vector.file not in faults]
    refused = [vector for vector in passed if not vector.is_valid]
    valid = [vector for vector in reachable if vector.is_valid]
    controls = {
        # A narrow choice of codecs may leave a chapter with no valid vector.
        chapter: next((vector for vector in valid if vector.covers(chapter)), valid[0])
        for chapter in sorted({vector.chapter for vector in refused})
        if not any(vector.is_valid and vector.covers(chapter) for vector in passed)
    }
    found = candidate.faults(list(controls.values())) if controls else {}
    failed = {chapter: control.file for chapter, control in controls.items() if control.file in found}
    return {
        vector.file: f"refused it, but failed on the valid {control} too ({found[control]})"
        for vector in refused
        if (control := failed.get(vector.chapter))
    }


def _failures_by_requirement(
    vectors: list[Vector], faults: dict[str, str], names: list[str]
) -> dict[str, list[str]]:
    failed: dict[str, list[str]] = {}
    for vector in vectors:
        for requirement in vector.requirements:
            if not names or any(is_named(requirement, name) for name in names):
                files = failed.setdefault(requirement, [])
                if vector.file in faults:
                    files.append(vector.file)
    return dict(sorted(failed.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(4), item[0])))


def _lines(
    count: int, failed: dict[str, list[str]], faults: dict[str, str], unsupported: set[str]
) -> list[str]:
    rows = []
    for requirement, files in failed.items():
        if wrong := [file for file in files if file not in unsupported]:
            rows.append((requirement, "FAILED", "; ".join(f"{file}: {faults[file]}" for file in wrong[:2])))
        elif files:
            rows.append((requirement, _UNSUPPORTED, count_text(len(files), "vector")))
        else:
            rows.append((requirement, "ok", ""))
    met = list(failed.values()).count([])
    passed = f"{count - len(faults)} of {count_text(count, 'vector')} passed"
    lines = [*columns(rows, "<<<"), f"{passed}; {met} of {len(failed)} requirements met"]
    if unsupported:
        lines.append(f"{len(unsupported)} unsupported; --profile and --codecs leave out what a decoder lacks")
    return lines
