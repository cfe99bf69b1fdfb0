"""Checks of the arguments that callers pass, and their progress callback."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

# Called with the samples done in this pass, and their total if it is known.
Progress = Callable[[int, int | None], object]
CodebookFile = str | os.PathLike | bytes

_MOST_THREADS = 4096  # more is surely a mistake


def discard(value: object) -> None:
    """Stands in for a function that takes bytes or a count, where nobody wants them."""


@dataclass
class Tally:
    """Adds up samples for a `Progress`."""

    progress: Progress | None
    total: int | None
    done: int = 0

    def __call__(self, samples: int) -> None:
        self.done += samples
        if self.progress:
            self.progress(self.done, self.total)


def given(keywords: Mapping[str, Any], known: type) -> dict[str, Any]:
    """The keywords that are not None. `known` is the `TypedDict` that must list them."""
    for name in keywords:
        if name not in known.__annotations__:
            raise TypeError(f"unknown option {name!r}; {suggestion(name, known.__annotations__)}")
    return {name: value for name, value in keywords.items() if value is not None}


def are_plain(options: Mapping[str, Any]) -> bool:
    """Whether the values can key a cache: they cannot change, and those that are equal mean the same."""
    for value in options.values():
        kind = type(value)
        if kind is tuple:
            if not all(type(item) is int for item in value):
                return False
        elif not (value is None or kind is int or kind is str or (kind is float and value != 0)):  # -0.0
            return False
    return True


def whole(name: str, value: Any, low: int, high: int) -> int:
    """The argument `name` as an `int` from `low` to `high`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high}, not {value}")
    return int(value)


def worker_count(threads: int | None) -> int:
    if threads is not None:
        return whole("threads", threads, 1, _MOST_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def suggestion(word: str, known: Iterable[str]) -> str:
    import difflib

    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    guess = f"did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(known)}" if known else "it takes none"
