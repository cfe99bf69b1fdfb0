"""`sbc conformance`: runs anyone's decoder on the format's vectors."""

from __future__ import annotations

import json
import re
import shlex
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Annotated

import typer

from streamcodec.cli import flags
from streamcodec.cli.failures import BAD_DATA
from streamcodec.cli.progress import progress
from streamcodec.cli.text import columns, count_text, report
from streamcodec.stream.options import worker_count

EXAMPLES = (
    'sbc conformance --decoder "sbc decode"',
    'sbc conformance --decoder "./my_decoder --quiet" --only PRED --only CON-3',
)
VECTORS = Path(__file__).with_name("vectors")
_NOT_REFUSALS = 126
"""A shell uses this exit code and higher ones for a command that did not start, or was killed."""


@dataclass(frozen=True)
class Vector:
    file: str
    requirements: list[str]
    samples_sha256: str | None
    """None for a file that must be refused."""
    codebook: str | None

    def covers(self, name: str) -> bool:
        return any(name in (requirement, requirement.partition("-")[0]) for requirement in self.requirements)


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
    timeout: Annotated[float, typer.Option(min=0.01, help="Seconds allowed for each vector.")] = 60,
    threads: flags.Threads = None,
    as_json: flags.Json = False,
) -> None:
    """Test a decoder against the conformance vectors, and report by requirement."""
    command = shlex.split(decoder)
    if not command or not shutil.which(command[0]):
        raise ValueError(f"--decoder {decoder!r} does not name a program")
    vectors = _chosen(read_manifest(), [name.upper() for name in only or []])
    faults = {}
    pool = ThreadPoolExecutor(worker_count(threads))
    try:
        with progress("testing", unit_bytes=0) as bar:
            for done, fault in enumerate(pool.map(partial(_fault, command, timeout), vectors)):
                if fault:
                    faults[vectors[done].file] = fault
                bar(done + 1, len(vectors))
    finally:
        pool.shutdown(cancel_futures=True)
    failed = _failures_by_requirement(vectors, faults)
    facts = {"ok": not faults, "vectors": len(vectors), "requirements": failed, "faults": faults}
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


def _fault(command: list[str], timeout: float, vector: Vector) -> str | None:
    """What the decoder did wrong with one vector. It gets a copy, whose name gives nothing away."""
    with tempfile.TemporaryDirectory() as folder:
        source, output = (
            shutil.copyfile(VECTORS / vector.file, Path(folder, "in.sbc")),
            Path(folder, "out.raw"),
        )
        codebook = ["--codebook", str(VECTORS / vector.codebook)] if vector.codebook else []
        try:
            result = subprocess.run(
                [*command, source, output, *codebook],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            return f"took more than {timeout:g} seconds"
        if not 0 <= result.returncode < _NOT_REFUSALS:
            return f"crashed, with status {result.returncode}"
        if vector.samples_sha256 is None:
            return None if result.returncode else "accepted an invalid file"
        if result.returncode:
            last_words = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            return f"refused a valid file: {last_words[:200]}"
        if not output.is_file():
            return "wrote no output"
        return (
            None if sha256(output.read_bytes()).hexdigest() == vector.samples_sha256 else "gave wrong samples"
        )


def _failures_by_requirement(vectors: list[Vector], faults: dict[str, str]) -> dict[str, list[str]]:
    failed: dict[str, list[str]] = {}
    for vector in vectors:
        for requirement in vector.requirements:
            failed.setdefault(requirement, []).extend([vector.file] * (vector.file in faults))
    return dict(sorted(failed.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(4), item[0])))


def _lines(count: int, failed: dict[str, list[str]], faults: dict[str, str]) -> list[str]:
    rows = [
        (requirement, "FAILED" if files else "ok", "; ".join(f"{file}: {faults[file]}" for file in files[:2]))
        for requirement, files in failed.items()
    ]
    met = sum(not files for files in failed.values())
    passed = f"{count - len(faults)} of {count_text(count, 'vector')} passed"
    return [*columns(rows, "<<<"), f"{passed}; {met} of {len(failed)} requirements met"]
