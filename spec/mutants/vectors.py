"""The vectors, and the verdict on a decoder that is given one."""

from __future__ import annotations

import json
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from spec.mutants.source import Decoder


def digest_of(*parts: object) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Vector:
    name: str
    data: bytes
    codebook: bytes | None
    samples_sha256: str | None  # None for a file that must be refused
    digest: str  # of all the above


def read_vectors(folder: Path) -> list[Vector]:
    vectors = []
    for entry in json.loads((folder / "manifest.json").read_text()):
        codebook = (folder / entry["codebook"]).read_bytes() if entry.get("codebook") else None
        parts = entry["file"], (folder / entry["file"]).read_bytes(), codebook, entry.get("samples_sha256")
        vectors.append(Vector(*parts, digest_of(*parts)))
    return vectors


def fault(decoder: Decoder, vector: Vector) -> str | None:
    """What the decoder does wrong, as `sbc conformance` would judge it."""
    try:
        samples = decoder.package.decode(vector.data, vector.codebook).tobytes()
    except decoder.package.Refused:
        return "refused a valid file" if vector.samples_sha256 else None
    except Exception as error:
        return f"crashed with {type(error).__name__}"
    if not vector.samples_sha256:
        return "accepted an invalid file"
    return None if sha256(samples).hexdigest() == vector.samples_sha256 else "gave wrong samples"
