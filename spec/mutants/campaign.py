"""Tries each mutant of a chapter, and keeps the outcomes so that no trial is run twice."""

from __future__ import annotations

import gc
import pickle
import sys
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spec.mutants.children import in_child
from spec.mutants.groups import JointTrial, groups
from spec.mutants.mutant import Mutant
from spec.mutants.notes import Notes, save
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


class Campaign:
    def __init__(self, decoder: Decoder, vectors: list[Vector], cache: Path, data: list[Path]) -> None:
        """`data` names the files that the decoder reads besides its input."""
        self.decoder, self.cache = decoder, cache
        files = [Path(__file__).with_name(f"{name}.py") for name in OWN_FILES] + data
        self.ground = digest_of(sys.version, np.__version__, *[file.read_bytes() for file in files])
        self.marks_of_import, recordings = self.recorded(vectors)
        self.kills: Counter[str] = Counter()
        self.witnesses: list[Witness] = []
        for vector in sorted(vectors, key=lambda vector: recordings[vector.digest].seconds):
            recording = recordings[vector.digest]
            self.witnesses.append(Witness(vector, recording, digest_of(vector.digest, recording.digests)))
        gc.freeze()  # or each child's first collection would copy all of the parent's memory

    def recorded(self, vectors: list[Vector]) -> tuple[frozenset[str], dict[str, Recording]]:
        rules = Path(__file__).with_name("mistakes.py").read_bytes()  # they choose the divisions to watch
        path = self.cache / f"{digest_of(self.ground, rules)}.pickle"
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

    def run(self, chapter: Chapter, mutants: list[Mutant], listed: Container[str] = ()) -> list[Outcome]:
        """`listed` names the mutants that are expected to survive."""
        code = [self.decoder.chapters[name].digest for name in sorted(self.decoder.foundation(chapter))]
        notes = Notes(self.cache / f"{chapter.name}.json", digest_of(self.ground, code))
        trials = [Trial(self.decoder, chapter, mutant, self.marks_of_import) for mutant in mutants]
        try:
            expected = [trial for trial in trials if trial.mutant.name in listed]
            for group in groups([trial for trial in expected if self.untried(trial, notes)]):
                self.try_together(group, notes)
            return [self.try_alone(trial, notes) for trial in trials]
        finally:
            notes.save()

    def reaching(self, trial: Trial) -> list[Witness]:
        return [witness for witness in self.witnesses if trial.is_reached(witness.recording)]

    def untried(self, trial: Trial, notes: Notes) -> list[Witness]:
        """None, if a vector that is still there has killed it."""
        witnesses, settled = self.reaching(trial), notes.stamps(trial.mutant)
        untried = [witness for witness in witnesses if witness.stamp not in settled]
        return [] if notes.killer(trial.mutant) and len(untried) < len(witnesses) else untried

    def try_together(self, group: list[Trial], notes: Notes) -> None:
        """Proves nothing if they fail; each is then tried alone."""
        stamps = {witness.stamp for trial in group for witness in self.untried(trial, notes)}
        if not JointTrial(group).first_kill([w for w in self.witnesses if w.stamp in stamps]):
            for trial in group:
                notes.survived(trial.mutant, self.reaching(trial))

    def try_alone(self, trial: Trial, notes: Notes) -> Outcome:
        mutant, witnesses = trial.mutant, self.reaching(trial)
        untried, last_killer = self.untried(trial, notes), notes.killer(mutant)

        def turn(witness: Witness) -> tuple[bool, float]:
            """Its killer from before the code changed is first; then those that cost least for each kill."""
            name = witness.vector.name
            return name != last_killer, witness.recording.seconds / (1 + self.kills[name])

        if untried and (kill := trial.first_kill(sorted(untried, key=turn))):
            notes.killed(mutant, *kill)
            self.kills[kill[0].vector.name] += 1
        elif untried or not witnesses:
            notes.survived(mutant, witnesses)
        return Outcome(mutant, len(witnesses), notes.killer(mutant), notes.fault(mutant))
