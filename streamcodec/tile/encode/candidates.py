"""The one table of which codec is tried for what.

The rest of the encoder asks for a use, and names no codec. The first row that has the use and the effort
gets the work, so a new codec's row goes above those that it replaces at its efforts. A row with no efforts
only says how to treat a codec when the user names it.
"""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from enum import Flag, auto
from functools import cache

from streamcodec.codecs.interface import MAX_EFFORT
from streamcodec.codecs.registry import Choice, choose


class Use(Flag):
    # Measured quantities, without loss.
    EXACT = auto()
    # Segmentations, without loss.
    LABELS = auto()
    # The same, if they are masks, have boundary lines or lie on four axes.
    INTRICATE_LABELS = auto()
    # What prediction cannot help, without loss. The codec must take 64 bits.
    BYTES = auto()
    # Each sample quantized by itself, which keeps a bound with no correction.
    BOUNDED = auto()
    # Lossy coding of smooth data. The codec must give estimates, which steer the search for a step.
    TRANSFORM = auto()
    # The short way through a tile, in `direct`: without loss, or within a bound by rounding first.
    DIRECT = auto()
    # The short way, tried beside the usual coding.
    RIVAL = auto()
    # A slow second coding of the codes that EXACT has won with; within a bound, of rounded samples.
    RECODE = auto()


@dataclass(frozen=True)
class Candidate:
    name: str
    uses: Use
    efforts: Container[int] = range(1, MAX_EFFORT + 1)


CANDIDATES = (
    Candidate("fast", Use.EXACT | Use.DIRECT, efforts=(1,)),
    Candidate("fast", Use.RIVAL, efforts=(2,)),
    Candidate("learned", Use.RECODE, efforts=(MAX_EFFORT,)),
    Candidate("predictive", Use.EXACT | Use.BOUNDED),
    Candidate("borders", Use.LABELS, efforts=(1, 2, 3)),
    Candidate("masks", Use.LABELS | Use.INTRICATE_LABELS, efforts=(1, 2, 3)),
    Candidate("labels", Use.LABELS | Use.INTRICATE_LABELS),
    Candidate("stored", Use.BYTES),
    Candidate("wavelet", Use.TRANSFORM),
)


@cache
def codec_for(use: Use, effort: int) -> Choice:
    return next(choose(row.name) for row in CANDIDATES if use in row.uses and effort in row.efforts)


@cache
def is_used(use: Use, effort: int) -> bool:
    return any(use in row.uses and effort in row.efforts for row in CANDIDATES)


def serves(choice: Choice | None, use: Use) -> bool:
    """Whether the table has this use for the codec, at any effort."""
    return choice is not None and _has_use(choice.entry.name, use)


@cache
def _has_use(name: str, use: Use) -> bool:
    return any(row.name == name and use in row.uses for row in CANDIDATES)


def is_direct(choice: Choice | None, effort: int) -> bool:
    """Whether tiles take the short way, with this named codec or else at this effort."""
    return serves(choice or codec_for(Use.EXACT, effort), Use.DIRECT)
