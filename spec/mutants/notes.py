"""What earlier runs found out about a chapter's mutants."""

from __future__ import annotations

import json
from pathlib import Path

from spec.mutants.mutant import Mutant
from spec.mutants.trial import Witness
from spec.mutants.vectors import digest_of


def save(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".part")
    draft.write_bytes(content)
    draft.replace(path)


class Notes:
    """For each mutant, the stamp of the vector that killed it, or those of all that it survived."""

    def __init__(self, path: Path, ground: str) -> None:
        """`ground` stands for the code that the outcomes rest on."""
        self.path, self.ground = path, ground
        self.notes = json.loads(path.read_text()) if path.exists() else {}

    def stamps(self, mutant: Mutant) -> set[str]:
        """None, if the code has changed since."""
        note = self.notes.get(mutant.name)
        return set(note["stamps"]) if note and note["ground"] == self._ground_of(mutant) else set()

    def killer(self, mutant: Mutant) -> str | None:
        return self.notes.get(mutant.name, {}).get("killer")

    def fault(self, mutant: Mutant) -> str | None:
        return self.notes.get(mutant.name, {}).get("fault")

    def killed(self, mutant: Mutant, witness: Witness, fault: str) -> None:
        self._note(mutant, [witness], killer=witness.vector.name, fault=fault)

    def survived(self, mutant: Mutant, witnesses: list[Witness]) -> None:
        self._note(mutant, witnesses)

    def save(self) -> None:
        save(self.path, json.dumps(self.notes).encode())

    def _ground_of(self, mutant: Mutant) -> str:
        return digest_of(self.ground, mutant.code)

    def _note(self, mutant: Mutant, witnesses: list[Witness], **more: str) -> None:
        stamps = [witness.stamp for witness in witnesses]
        self.notes[mutant.name] = {"ground": self._ground_of(mutant), "stamps": stamps, **more}
