"""The outcome of one comparison."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from streamcodec.errors import ChoiceError, ConversionWarning, SbcError


class Verdict(Enum):
    AGREES = "agree"
    WARNED = "differ, with a warning"
    REFUSED = "refused"
    UNCHECKED = "not read by the usual tool"
    DISAGREES = "differ silently"


@dataclass(frozen=True)
class Finding:
    name: str
    verdict: Verdict
    detail: str = ""


class NoReferenceError(Exception):
    """The usual tool cannot read the input."""


def judge(name: str, differences: Callable[[], list[str]]) -> Finding:
    """Run a comparison, which reads one input both ways and says in what the results differ."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = differences()
        except (SbcError, ChoiceError) as error:
            return Finding(name, Verdict.REFUSED, " ".join(str(error).split()))
        except NoReferenceError as error:
            return Finding(name, Verdict.UNCHECKED, str(error))
    said = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, ConversionWarning))
    detail = "; ".join([*found, *(f"warning: {message}" for message in said)])
    if not found:
        return Finding(name, Verdict.AGREES, detail)
    return Finding(name, Verdict.WARNED if said else Verdict.DISAGREES, detail)
