"""`sbc encode` where the output is an `.sbz` archive."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from streamcodec.arrays.source import ArraySource
from streamcodec.cli.archives import raw_size_of
from streamcodec.cli.inputs import Access
from streamcodec.cli.outputs import Output
from streamcodec.cli.rates import Rates
from streamcodec.cli.readback import broken_promise
from streamcodec.cli.several import Outcome
from streamcodec.cli.text import count_text, size_text
from streamcodec.conversion.archive import PATIENT_DETAILS, Archived, ArchiveJob
from streamcodec.errors import warn
from streamcodec.reading.fetch import read_start
from streamcodec.storage.locations import names_an_archive

_WORTH_A_WARNING = 2**16  # bytes: any archive of a smaller input may grow by its headers alone


def encode_archive(
    source: str,
    output: Output,
    job: ArchiveJob,
    one: Callable[[ExitStack], ArraySource] | None,
    name: str | None,
    access: Access,
    verify: bool,
) -> Outcome:
    """Archive all arrays of `source`, or else only the `one` that the flags choose."""
    if not (output.is_pipe or names_an_archive(output.name)):
        raise ValueError(f"--keep-original writes an archive, so {output} must have a name that ends in .sbz")
    with output.place() as place, output.progress("archiving") as bar:
        options = dataclasses.replace(job.options, progress=bar, storage_options=output.storage_options)
        check = partial(_read_back, access) if verify else None
        job = dataclasses.replace(job, dest=place, options=options, check_array=check)
        result = job.run_on(source, one, name, access.storage_for(source))
    return _outcome(output, result, verify, job.options.is_lossy)


def _read_back(access: Access, source: ArraySource, path: Path) -> None:
    with access.bytes(str(path)) as written:
        header = read_start(written, access.limits).header
        rates = Rates(header, next(iter(source.shape), 1), written.size)
    with access.sbc(str(path)) as decoded:
        if fault := broken_promise(source, decoded, rates):
            # No SbcError, which would pass for a fault of this one input and be skipped.
            raise OSError(f"an array does not match its input, so no archive was written: {fault}")


def _outcome(output: Output, result: Archived, verified: bool, allows_loss: bool) -> Outcome:
    raw_size, originals = sum(map(raw_size_of, result.arrays)), result.originals
    facts: dict[str, Any] = {
        "output": output.name,
        "arrays": [vars(array) for array in result.arrays],
        "raw_bytes": raw_size,
        "bytes": result.size,
        "ratio": raw_size / result.size,
        "verified": verified or originals is not None,
        "originals": None,
    }
    arrays, size = count_text(len(result.arrays), "array"), size_text(result.size)
    if originals is None:
        line = f"{output}: {arrays}, {size_text(raw_size)} -> {size}, ratio {raw_size / result.size:,.2f}"
        lines = [line + (", verified" if verified else "")]
        if allows_loss:
            lines.append("Arrays may be lossy: `sbc info` gives each one's guarantee.")
        return Outcome(lines, facts)
    repacked = [entry.path for entry in originals.files if entry.kind == "gzip"]
    facts["originals"] = {
        "files": len(originals.files),
        "bytes": originals.size,
        "bytes_outside_arrays": result.kept_bytes,
        "repacked": repacked,
    }
    files = count_text(len(originals.files), "file")
    lines = [
        f"{output}: {files} and {arrays}, {size_text(result.bytes_on_disk)} -> {size}, restored and hashed"
    ]
    if repacked:
        lines.append(
            f"{count_text(len(repacked), '.gz file')} will come back with the same content, in other bytes."
        )
    if result.size > result.bytes_on_disk > _WORTH_A_WARNING:
        warn("the archive is larger than its input: what was compressed already is kept beside the arrays")
    warn(PATIENT_DETAILS)
    return Outcome(lines, facts)
