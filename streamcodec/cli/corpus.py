"""The format's conformance vectors, as their manifest describes them, and the choice among them."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from streamcodec.arguments import suggestion
from streamcodec.codecs.registry import ENTRIES

FOLDER = Path(__file__).parent / "vectors"  # where the build puts them
if not FOLDER.is_dir():
    FOLDER = Path(__file__).parents[2] / "spec" / "vectors"  # in a clone
PROFILES = ("core", "full")


@dataclass(frozen=True)
class Vector:
    """The keys of the manifest that running a decoder takes. spec/conformance.md explains them."""

    file: str
    requirements: list[str]
    codecs: list[str]
    core: bool
    codebook: str | None = None
    samples_sha256: str | None = None
    unchecked_sha256: str | None = None

    @property
    def is_valid(self) -> bool:
        return self.samples_sha256 is not None

    @property
    def chapter(self) -> str:
        """The chapter whose rule an invalid vector breaks. A valid one may cover several."""
        return chapter_of(self.requirements[0])

    def covers(self, name: str) -> bool:
        return any(is_named(requirement, name) for requirement in self.requirements)


def chapter_of(requirement: str) -> str:
    return requirement.partition("-")[0]


def is_named(requirement: str, name: str) -> bool:
    return name in (requirement, chapter_of(requirement))


def read_manifest() -> list[Vector]:
    keys = {field.name for field in fields(Vector)}
    entries = json.loads((FOLDER / "manifest.json").read_text())
    return [Vector(**{key: entry[key] for key in keys & entry.keys()}) for entry in entries]


def within_reach(vectors: list[Vector], profile: str | None, codec_lists: Sequence[str]) -> list[Vector]:
    """The vectors that need no codec but the profile's and the listed ones. With neither, all of them."""
    if profile is not None and profile not in PROFILES:
        raise ValueError(f"unknown --profile {profile!r}; {suggestion(profile, PROFILES)}")
    codecs = {_codec_name(word.strip().lower()) for text in codec_lists for word in text.split(",")}
    if profile == "full" or not (profile or codecs):
        return vectors
    if profile == "core":
        codecs.update(name for vector in vectors if vector.core for name in vector.codecs)
    return [vector for vector in vectors if codecs.issuperset(vector.codecs)]


def _codec_name(word: str) -> str:
    for entry in ENTRIES:
        if word in (entry.name, str(entry.number)):
            return entry.name
    raise ValueError(f"unknown codec {word!r} in --codecs; {suggestion(word, [e.name for e in ENTRIES])}")


def covering(vectors: list[Vector], names: Sequence[str]) -> list[Vector]:
    """The vectors of these chapters and requirements. With no names, all of them."""
    for name in names:
        if not any(vector.covers(name) for vector in vectors):
            chapters = ", ".join(sorted({chapter_of(r) for vector in vectors for r in vector.requirements}))
            raise ValueError(f"--only {name} names no requirement to test; the chapters are {chapters}")
    return [vector for vector in vectors if not names or any(map(vector.covers, names))]
