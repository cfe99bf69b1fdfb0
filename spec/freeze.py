"""`python -m spec.freeze` adds the cases that `spec/vectors` lacks. It never changes a vector that is there.

The library's reader gives each new vector's expected result. The tests then hold the reference decoder,
which shares no code with it, to the same. What a vector holds is read from its file anew on every run.
"""

from __future__ import annotations

import importlib
import json
import pkgutil
import re
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path

import streamcodec as sbc
from spec import cases, reference
from spec.cases.case import BlockCase, FileCase
from spec.cases.files import block_file
from spec.contents import CORE_CODECS, contents

FOLDER = Path(__file__).parent / "vectors"
VALIDATOR_RULES = {"CON-16", "CON-17", "CON-18", "CON-19"}


def all_cases() -> Iterator[FileCase]:
    for module in pkgutil.iter_modules(cases.__path__):
        for case in getattr(importlib.import_module(f"{cases.__name__}.{module.name}"), "cases", list)():
            chapter = module.name.replace("_", "-")
            name = f"{chapter}-" + re.sub(r"[^a-z0-9]+", "-", case.name.lower()).strip("-").removeprefix(
                f"{chapter}-"
            )
            if isinstance(case, BlockCase):
                yield FileCase(name, case.kind, case.requirements, block_file(case))
            else:
                yield FileCase(name, case.kind, case.requirements, case.data, case.codebook)


def describe(case: FileCase) -> dict:
    entry = {"file": f"{case.kind}/{case.name}.sbc", "requirements": list(case.requirements)}
    entry["file_sha256"] = sha256(case.data).hexdigest()
    if case.codebook:
        entry["codebook"] = f"{case.kind}/{case.name}.codebook"
    try:
        samples = sbc.decode(case.data, codebook=case.codebook)
    except sbc.SbcError as error:
        if case.kind != "invalid":
            raise SystemExit(f"{case.name} should be valid: {error}") from None
        return entry | {"error": type(error).__name__.removesuffix("Error").lower(), "reason": error.args[0]}
    if case.kind == "invalid":
        raise SystemExit(f"{case.name} should be refused")
    digest = sha256(samples.tobytes()).hexdigest()
    return entry | {"dtype": samples.dtype.name, "shape": list(samples.shape), "samples_sha256": digest}


def derived(entry: dict) -> dict:
    """The manifest's keys that follow from a vector's file and its requirements."""
    data = (FOLDER / entry["file"]).read_bytes()
    codecs, features = contents(data)
    keys = {"codecs": codecs, "features": features, "core": CORE_CODECS.issuperset(codecs)}
    if "error" in entry and VALIDATOR_RULES.issuperset(entry["requirements"]):
        samples = reference.decode(data, validate=False)
        keys |= {"validator_only": True, "unchecked_sha256": sha256(samples.tobytes()).hexdigest()}
    return keys


def main() -> None:
    manifest = FOLDER / "manifest.json"
    entries = (
        {entry["file"]: entry for entry in json.loads(manifest.read_text())} if manifest.exists() else {}
    )
    new = [(case, describe(case)) for case in all_cases() if f"{case.kind}/{case.name}.sbc" not in entries]
    for case, entry in new:
        if entries.setdefault(entry["file"], entry) is not entry:
            raise SystemExit(f"two cases are named {case.name}")
        (FOLDER / case.kind).mkdir(parents=True, exist_ok=True)
        (FOLDER / entry["file"]).write_bytes(case.data)
        if case.codebook:
            (FOLDER / entry["codebook"]).write_bytes(case.codebook)
    lines = [json.dumps(entry | derived(entry)) for _, entry in sorted(entries.items())]
    manifest.write_text("[\n" + ",\n".join(lines) + "\n]\n")
    print(f"{len(new)} vectors added, {len(entries)} in all")


if __name__ == "__main__":
    main()
