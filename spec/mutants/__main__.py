"""`python -m spec.mutants [CHAPTER...]` fails unless the mutants that survive are those that are listed."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

from spec.mutants.campaign import Campaign, Outcome
from spec.mutants.listing import KINDS, read_list, stale_entries
from spec.mutants.mutant import mutants_of
from spec.mutants.source import Decoder
from spec.mutants.vectors import read_vectors

SPEC = Path(__file__).resolve().parents[1]


def processor_seconds() -> float:
    return sum(os.times()[:4])


def report(outcomes: list[Outcome], listed: dict[str, str], verbose: bool) -> bool:
    """Prints what is amiss, and the counts. Gives whether all is well."""
    survivors = [outcome for outcome in outcomes if not outcome.killer]
    unlisted = [outcome for outcome in survivors if outcome.mutant.name not in listed]
    for outcome in outcomes if verbose else unlisted:
        if outcome.killer:
            verdict = f"{outcome.fault} on {outcome.killer}"
        elif outcome.mutant.needs_negative and not outcome.reached_by:
            verdict = "no vector makes it negative"
        else:
            verdict = f"survives {outcome.reached_by} vectors"
        print(f"    {outcome.mutant.name}  # line {outcome.mutant.node.lineno}, {verdict}")
    stale = stale_entries(listed, {outcome.mutant.name: outcome.killer for outcome in outcomes})
    for line in stale:
        print(f"  {line}")
    kinds = [listed.get(outcome.mutant.name) for outcome in survivors]
    counts = [f"{len(outcomes)} mutants", f"{len(outcomes) - len(survivors)} killed"]
    counts += [f"{kinds.count(kind)} {kind}" for kind in KINDS]
    print(f"  {', '.join(counts)}, {len(unlisted)} not listed", flush=True)
    return not unlisted and not stale


def main(package: str = "spec.reference", spec: Path = SPEC) -> int:
    decoder, lists = Decoder(package), spec / "mutants" / "survivors"
    parser = argparse.ArgumentParser(
        prog="python -m spec.mutants", description="Plant mistakes in the reference decoder; run the vectors."
    )
    parser.add_argument("chapters", nargs="*", metavar="CHAPTER", help=", ".join(sorted(decoder.chapters)))
    parser.add_argument("--only", default="", metavar="TEXT", help="only the mutants with this in their name")
    parser.add_argument("--verbose", action="store_true", help="show every mutant, and what killed it")
    arguments = parser.parse_args()
    names = [name.replace("-", "_") for name in arguments.chapters] or sorted(decoder.chapters)
    if unknown := set(names) - set(decoder.chapters):
        parser.error(f"there is no chapter {min(unknown)}; choose from {', '.join(sorted(decoder.chapters))}")
    if strays := {path.stem for path in lists.glob("*.txt")} - set(decoder.chapters):
        parser.error(f"{lists / min(strays)}.txt belongs to no chapter")

    codebooks = sorted((spec / "codebooks").glob("*.bin"))
    campaign = Campaign(decoder, read_vectors(spec / "vectors"), spec.parent / "build" / "mutants", codebooks)
    failed = []
    for name in names:
        print(name, flush=True)
        chapter, only = decoder.chapters[name], arguments.only
        listed = {key: kind for key, kind in read_list(lists / f"{name}.txt").items() if only in key}
        mutants = [mutant for mutant in mutants_of(decoder, chapter) if only in mutant.name]
        if not report(campaign.run(chapter, mutants, listed), listed, arguments.verbose):
            failed.append(name)
    verdict = f"FAILED: {', '.join(failed)}" if failed else "Every survivor is listed"
    print(f"{verdict} ({processor_seconds():.0f} s of processor time)")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
