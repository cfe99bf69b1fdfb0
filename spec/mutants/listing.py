"""The committed lists of survivors.

A list is made of paragraphs. Each gives a reason, which may take several lines, and then the names of
the mutants that it holds for, indented. `#` starts a comment. A reason starts with its kind:

- `equivalent:` no file gives another result;
- `too large:` only a file that is too large for a vector does;
- `allowed:` the spec lets a decoder choose, so no vector may demand either result.
"""

from __future__ import annotations

from pathlib import Path

KINDS = ("equivalent", "too large", "allowed")


def read_list(path: Path) -> dict[str, str]:
    """For each listed mutant, the kind of its reason."""
    listed: dict[str, str] = {}
    kind = None
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            kind = None
        elif line.startswith(" "):
            name = line.strip().partition("  #")[0]
            if kind is None or name in listed:
                raise SystemExit(f"{path}:{number}: a mutant is listed twice, or without a reason")
            listed[name] = kind
        elif not line.startswith("#"):
            opening, _, reason = line.partition(":")
            if opening in KINDS and reason.strip():
                kind = opening
            elif kind is None:
                raise SystemExit(f"{path}:{number}: a reason starts with one of {KINDS} and a colon")
    return listed


def stale_entries(listed: dict[str, str], killers: dict[str, str | None]) -> list[str]:
    """What is listed but does not survive. `killers` has each mutant's killer, or None."""
    gone = [f"listed, but gone: {name}" for name in listed if name not in killers]
    return gone + [f"listed, but killed by {killers[name]}: {name}" for name in listed if killers.get(name)]
