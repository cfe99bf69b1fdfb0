"""SAPQ codebooks as the format stores them, and their fitting to a number of levels and a scale."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cache
from importlib import resources

import construct as cs
import numpy as np

from streamcodec.errors import CorruptError, LimitError
from streamcodec.fields import Ranged, parse

MAX_ETA = 6
MAX_BUILT_IN_ETA = 4
MAX_LEVELS = 4096
MAX_DESIGN_LEVELS = 256
WORD_ONE = 1024
SCALE_ONE = 256

SHA256 = {
    "laplacian": "35b5c4437b373e90a05aead380a70c521098723a343af2e0a747e9ee88e17e4f",
    "gaussian": "74e6a142c94ad7049fda8ca6f2295464463e08aecdfad43c3c4342b959bb85a5",
}

DESIGN = cs.Struct(
    "eta" / Ranged(cs.Int8ul, 0, MAX_ETA) * "there are `2**eta` codebooks",
    "levels" / Ranged(cs.Int16ul, 2, MAX_DESIGN_LEVELS) * "the words in each codebook",
    "words"
    / cs.Bytes(lambda this: 2 * this.levels << this.eta)
    * "`2**eta * levels` signed 16-bit words, codebook by codebook; 1024 is one standard deviation",
)


@dataclass(frozen=True)
class Design:
    """`2**eta` codebooks for data of unit variance: rows of rising integers, in units of `1 / WORD_ONE`."""

    words: np.ndarray

    @classmethod
    def rounded(cls, books: np.ndarray) -> Design:
        return cls(np.rint(books * WORD_ONE).astype(np.int64))

    @property
    def eta(self) -> int:
        return len(self.words).bit_length() - 1

    @property
    def levels(self) -> int:
        return self.words.shape[1]

    def tobytes(self) -> bytes:
        return DESIGN.build(
            {"eta": self.eta, "levels": self.levels, "words": self.words.astype("<i2").tobytes()}
        )

    def fitted(self, levels: int, scale: int) -> np.ndarray:
        """Codebooks of `levels` integer words, read off the design's curves at evenly spread points."""
        cell = 2 * levels
        position = (2 * np.arange(levels) + 1) * self.levels - levels
        lower = np.clip(position // cell, 0, self.levels - 2)
        share = position - lower * cell
        words = self.words[:, lower] * (cell - share) + self.words[:, lower + 1] * share
        unit = cell * WORD_ONE * SCALE_ONE
        return (words * scale + unit // 2) // unit


def load(record: bytes, limit: int) -> Design:
    design = _design(parse(DESIGN, record, "dsapq codebook"))
    if design.words.nbytes > limit:
        raise LimitError(f"a dsapq codebook takes {design.words.nbytes} bytes, above the limit of {limit}")
    return design


def built_in(distribution: str, eta: int, levels: int) -> Design:
    """The smallest design with at least so many levels, or else the largest."""
    designs = [design for design in _built_in_designs(distribution) if design.eta == eta]
    return next((design for design in designs if design.levels >= levels), designs[-1])


@cache
def _built_in_designs(distribution: str) -> tuple[Design, ...]:
    data = resources.files(__package__).joinpath(f"{distribution}.bin").read_bytes()
    if hashlib.sha256(data).hexdigest() != SHA256[distribution]:
        raise ImportError(f"streamcodec's dsapq/{distribution}.bin is damaged: install the package again")
    return tuple(map(_design, cs.GreedyRange(DESIGN).parse(data)))


def _design(fields: cs.Container) -> Design:
    words = np.frombuffer(fields.words, "<i2").astype(np.int64).reshape(-1, fields.levels)
    if (np.diff(words) < 0).any():
        raise CorruptError("the words of a dsapq codebook are not in rising order")
    return Design(words)
