"""Runs a command on several files, going on after one that fails."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import typer

from streamcodec.cli.failures import BAD_DATA
from streamcodec.cli.text import fit_to_show, report, tell, to_json
from streamcodec.errors import ChoiceError, SbcError
from streamcodec.storage.redaction import without_secrets


@dataclass(frozen=True)
class Outcome:
    """What a command has found in one file, for people and for programs."""

    lines: list[str]
    facts: dict[str, Any]
    is_ok: bool = True


def report_each(files: Sequence[str], look: Callable[[str], Outcome], as_json: bool) -> None:
    """The JSON of one file is an object, and that of several a list of them."""
    if len(files) == 1:
        outcomes = [look(files[0])]
        report(outcomes[0].lines, outcomes[0].facts, as_json)
    else:
        outcomes = []
        for file in files:
            outcomes.append(outcome := _or_error(file, look))
            if outcome.lines and not as_json:
                report([*outcome.lines, ""] if len(outcome.lines) > 1 else outcome.lines, {}, False)
        if as_json:
            print("[", ",\n".join(f"  {to_json(outcome.facts)}" for outcome in outcomes), "]", sep="\n")
    if not all(outcome.is_ok for outcome in outcomes):
        raise typer.Exit(BAD_DATA)


def _or_error(file: str, look: Callable[[str], Outcome]) -> Outcome:
    try:
        outcome = look(file)
        return Outcome(*fit_to_show(outcome.lines, outcome.facts), outcome.is_ok)
    except (SbcError, ChoiceError, OSError) as error:
        name, message = without_secrets(file), getattr(error, "strerror", None) or str(error)
        tell(f"error: {name}: {message}")
        return Outcome([], {"file": name, "ok": False, "error": message}, is_ok=False)
