"""Tries each mutant of a chapter, and keeps the outcomes so that no trial is run twice."""

from __future__ import annotations

import gc
import json
import pickle
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spec.mutants.children import in_child
from spec.mutants.mutant import Mutant
from spec.mutants.recording import Recording, record
from spec.mutants.source import Chapter, Decoder
from spec.mutants.trial import Trial, Witness
from spec.mutants.vectors import Vector, digest_of

# Outcomes rest on these as well as on the decoder's code. A new rule for mistakes leaves them true.
OWN_FILES = ["children", "planted", "recording", "source", "trial", "vectors"]


@dataclass(frozen=True)
class Outcome:
    mutant: Mutant
    reached_by: int  # how many vectors
    killer: str | None
    fault: str | None


def save(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".part")
    draft.write_bytes(content)
    draft.replace(path)


class Campaign:
    def __init__(self, decoder: Decoder, vectors: list[Vector], cache: Path, data: list[Path]) -> None:
        """`data` names the files that the decoder reads besides its input."""
        self.decoder, self.cache = decoder, cache
        files = [Path(__file__).with_name(f"{name}.py") for name in OWN_FILES] + data
        self.ground = digest_of(sys.version, np.__version__, *[file.read_bytes() for file in files])
        self.marks_of_import, recordings = self.recorded(vectors)
        self.witnesses = []
        for vector in sorted(vectors, key=lambda vector: recordings[vector.digest].seconds):
            recording = recordings[vector.digest]
            self.witnesses.append(Witness(vector, recording, digest_of(vector.digest, recording.digests)))
        gc.freeze()  # or each child's first collection would copy all of the parent's memory

    def recorded(self, vectors: list[Vector]) -> tuple[frozenset[str], dict[str, Recording]]:
        path = self.cache / f"{self.ground}.pickle"
        old = pickle.loads(path.read_bytes()) if path.exists() else {}
        recordings = {key: recording for key, recording in old.items() if recording.is_current(self.decoder)}
        new = [vector for vector in vectors if vector.digest not in recordings]
        results, ending = in_child(record(self.decoder, new))
        if ending:
            raise SystemExit(f"with no mistake planted, the decoder died of {ending.name}")
        recordings.update(zip([vector.digest for vector in new], results[1:], strict=True))
        if new:
            for outdated in self.cache.glob("*.pickle"):
                outdated.unlink()
            save(path, pickle.dumps({vector.digest: recordings[vector.digest] for vector in vectors}))
        return results[0], recordings

    def run(self, chapter: Chapter, mutants: list[Mutant]) -> list[Outcome]:
        path = self.cache / f"{chapter.name}.json"
        notes = json.loads(path.read_text()) if path.exists() else {}
        code = [self.decoder.chapters[name].digest for name in sorted(self.decoder.foundation(chapter))]
        ground = digest_of(self.ground, code)
        try:
            return [self.outcome(chapter, mutant, notes, ground) for mutant in mutants]
        finally:
            save(path, json.dumps(notes).encode())

    def outcome(self, chapter: Chapter, mutant: Mutant, notes: dict[str, dict], ground: str) -> Outcome:
        """A mutant's note has the `stamps` of the vector that killed it, or of all that it survived."""
        trial = Trial(self.decoder, chapter, mutant, self.marks_of_import)
        witnesses = [witness for witness in self.witnesses if trial.is_reached(witness.recording)]
        note, ground = notes.get(mutant.name, {}), digest_of(ground, mutant.code)
        settled = set(note["stamps"]) if note.get("ground") == ground else set()
        untried = [witness for witness in witnesses if witness.stamp not in settled]
        if note.get("killer") and len(untried) < len(witnesses):
            return Outcome(mutant, len(witnesses), note["killer"], note["fault"])
        # The vector that killed it before the code changed will most likely do so again.
        untried.sort(key=lambda witness: witness.vector.name != note.get("killer"))
        if untried and (kill := trial.first_kill(untried)):
            killer, fault, stamps = kill[0].vector.name, kill[1], [kill[0].stamp]
        else:
            killer, fault, stamps = None, None, [witness.stamp for witness in witnesses]
        notes[mutant.name] = {"ground": ground, "stamps": stamps, "killer": killer, "fault": fault}
        return Outcome(mutant, len(witnesses), killer, fault)
