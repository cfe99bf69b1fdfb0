"""Tries several listed survivors at once.

A survivor costs every vector that reaches it, which is most of a run's time. Mistakes that change no result
alone mostly change none together, so one pass confirms them all. To hide a kill, one would have to undo
another exactly; a group therefore has at most one from each function. Only listed mutants are grouped, so
even that could only leave a needless entry on a list, and never hide a survivor.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import zip_longest

from spec.mutants.trial import Trial


class JointTrial(Trial):
    def __init__(self, trials: list[Trial]) -> None:
        self.trials, self.decoder = trials, trials[0].decoder
        self.marks = set().union(*(trial.marks for trial in trials))

    def plant(self) -> str | None:
        return next(filter(None, (trial.plant() for trial in self.trials)), None)


def groups(trials: list[Trial]) -> list[list[Trial]]:
    """Those outside functions count as in one."""
    by_function = defaultdict(list)
    for trial in trials:
        by_function[trial.chapter.function_of(trial.mutant.node)].append(trial)
    rows = [[trial for trial in row if trial] for row in zip_longest(*by_function.values())]
    return [row for row in rows if len(row) > 1]
