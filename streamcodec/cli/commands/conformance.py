"""`sbc conformance`: runs anyone's decoder on the format's vectors."""

from __future__ import annotations

import json
import re
import shutil
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from hashlib import file_digest
from pathlib import Path
from typing import Annotated

import typer

from streamcodec.arguments import worker_count
from streamcodec.cli import flags, processes
from streamcodec.cli.failures import BAD_DATA
from streamcodec.cli.progress import progress
from streamcodec.cli.text import columns, count_text, report

EXAMPLES = (
    'sbc conformance --decoder "sbc decode"',
    'sbc conformance --decoder "./my_decoder --quiet" --only PRED --only CON-3',
)
VECTORS = Path(__file__).parents[1] / "vectors"  # where the build puts them
if not VECTORS.is_dir():
    VECTORS = Path(__file__).parents[3] / "spec" / "vectors"  # in a clone
# A shell uses this exit code and higher ones for a command that did not start, or was killed.
_NOT_REFUSALS = 126


@dataclass(frozen=True)
class Vector:
    file: str
    requirements: list[str]
    samples_sha256: str | None  # None for a file that must be refused
    codebook: str | None

    @property
    def is_valid(self) -> bool:
        return self.samples_sha256 is not None

    @property
    def chapter(self) -> str:
        """The chapter whose rule an invalid vector breaks. A valid one may cover several."""
        return self.requirements[0].partition("-")[0]

    def covers(self, name: str) -> bool:
        return any(_is_named(requirement, name) for requirement in self.requirements)


def _is_named(requirement: str, name: str) -> bool:
    return name in (requirement, requirement.partition("-")[0])


def conformance(
    decoder: Annotated[
        str,
        typer.Option(
            metavar="CMD",
            help="Run as CMD IN.sbc OUT.raw, with --codebook FILE added for the few vectors that need one. "
            "It writes the samples, little-endian in C order, and exits with 0; or refuses, with 1 to 125.",
        ),
    ],
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only a chapter, such as PRED, or a requirement.")
    ] = None,
    timeout: Annotated[float, typer.Option(help="Seconds allowed for each vector.")] = 60,
    threads: flags.Threads = None,
    as_json: flags.Json = False,
) -> None:
    """Test a decoder against the conformance vectors, and report by requirement."""
    try:
        command = processes.split(decoder)
    except ValueError as error:
        raise ValueError(f"--decoder {decoder!r} is not a command line: {error}") from None
    if not command or not shutil.which(command[0]):
        raise ValueError(f"--decoder {decoder!r} does not name a program")
    if not timeout > 0:
        raise ValueError(f"--timeout must be above 0, not {timeout}")
    manifest, names = read_manifest(), [name.upper() for name in only or []]
    vectors = _chosen(manifest, names)
    faults = _faults(command, timeout, threads, vectors)
    faults |= _empty_refusals(partial(_faults, command, timeout, threads), manifest, vectors, faults)
    failed = _failures_by_requirement(vectors, faults, names)
    facts = {
        "ok": not faults,
        "vectors": len(vectors),
        "passed": len(vectors) - len(faults),
        "requirements": failed,
        "faults": faults,
    }
    report(_lines(len(vectors), failed, faults), facts, as_json)
    if faults:
        raise typer.Exit(BAD_DATA)


def read_manifest() -> list[Vector]:
    entries = json.loads((VECTORS / "manifest.json").read_text())
    return [Vector(e["file"], e["requirements"], e.get("samples_sha256"), e.get("codebook")) for e in entries]


def _chosen(vectors: list[Vector], names: list[str]) -> list[Vector]:
    for name in names:
        if not any(vector.covers(name) for vector in vectors):
            chapters = sorted({r.partition("-")[0] for vector in vectors for r in vector.requirements})
            raise ValueError(f"--only {name} names no requirement; the chapters are {', '.join(chapters)}")
    return [vector for vector in vectors if not names or any(map(vector.covers, names))]


def _faults(command: list[str], timeout: float, threads: int | None, vectors: list[Vector]) -> dict[str, str]:
    faults, stop = {}, threading.Event()
    pool = ThreadPoolExecutor(worker_count(threads))
    try:
        with progress("testing", unit_bytes=0) as bar:
            for done, fault in enumerate(pool.map(partial(_fault, command, timeout, stop), vectors)):
                if fault:
                    faults[vectors[done].file] = fault
                bar(done + 1, len(vectors))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
    return faults


def _empty_refusals(
    test: Callable[[list[Vector]], dict[str, str]],
    manifest: list[Vector],
    vectors: list[Vector],
    faults: dict[str, str],
) -> dict[str, str]:
    """Refusals that prove nothing, since the decoder reads no valid file of that chapter either."""
    passed = [vector for vector in vectors if vector.file not in faults]
    refused = [vector for vector in passed if not vector.is_valid]
    controls = {
        chapter: next(vector for vector in manifest if vector.is_valid and vector.covers(chapter))
        for chapter in sorted({vector.chapter for vector in refused})
        if not any(vector.is_valid and vector.covers(chapter) for vector in passed)
    }
    found = test(list(controls.values())) if controls else {}
    failed = {chapter: control.file for chapter, control in controls.items() if control.file in found}
    return {
        vector.file: f"refused it, but failed on the valid {control} too ({found[control]})"
        for vector in refused
        if (control := failed.get(vector.chapter))
    }


def _fault(command: list[str], timeout: float, stop: threading.Event, vector: Vector) -> str | None:
    """What the decoder did wrong with one vector. It gets a copy, whose name gives nothing away."""
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.sbc"), Path(folder, "out.raw")
        shutil.copyfile(VECTORS / vector.file, source)
        codebook = ["--codebook", str(VECTORS / vector.codebook)] if vector.codebook else []
        status, last_words = processes.run([*command, str(source), str(output), *codebook], timeout, stop)
        if status is None:
            return f"took more than {timeout:g} seconds"
        if not 0 <= status < _NOT_REFUSALS:
            return f"crashed, with status {status}"
        if not vector.is_valid:
            return None if status else "accepted an invalid file"
        if status:
            return f"refused a valid file: {last_words[:200] or f'no message, status {status}'}"
        if not output.is_file():
            return "wrote no output"
        with output.open("rb") as file:
            return (
                None
                if file_digest(file, "sha256").hexdigest() == vector.samples_sha256
                else "gave wrong samples"
            )


def _failures_by_requirement(
    vectors: list[Vector], faults: dict[str, str], names: list[str]
) -> dict[str, list[str]]:
    failed: dict[str, list[str]] = {}
    for vector in vectors:
        for requirement in vector.requirements:
            if not names or any(_is_named(requirement, name) for name in names):
                files = failed.setdefault(requirement, [])
                if vector.file in faults:
                    files.append(vector.file)
    return dict(sorted(failed.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(4), item[0])))


def _lines(count: int, failed: dict[str, list[str]], faults: dict[str, str]) -> list[str]:
    rows = [
        (requirement, "FAILED" if files else "ok", "; ".join(f"{file}: {faults[file]}" for file in files[:2]))
        for requirement, files in failed.items()
    ]
    met = list(failed.values()).count([])
    passed = f"{count - len(faults)} of {count_text(count, 'vector')} passed"
    return [*columns(rows, "<<<"), f"{passed}; {met} of {len(failed)} requirements met"]
