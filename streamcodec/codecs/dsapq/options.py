"""The options of `dsapq`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from streamcodec.codecs.dsapq.codebooks import MAX_ETA, MAX_LEVELS, SHA256
from streamcodec.codecs.options import check_flags, check_number, check_whole, check_word

MAX_RUN = 256


@dataclass(frozen=True)
class Dsapq:
    """Options of the `dsapq` codec. The rate is `log2(levels) + eta / m` bits a sample."""

    eta: int | None = None
    """There are `2**eta` codebooks; 0 is Lloyd-Max DPCM. By default 4, or that of the given codebook."""
    m: int = 16
    """The samples in a run, which share a codebook."""
    levels: int | None = None
    """The words in a codebook. By default 16, or those of the given codebook."""
    predictor: Literal["previous", "2d"] = "2d"
    """The previous sample on a serpentine scan, or the mean of the left and upper ones."""
    rho: float = 1.0
    """The weight of the prediction against the mean: the correlation, for a Markov signal."""
    distribution: Literal["laplacian", "gaussian"] = "laplacian"
    """Which built-in codebooks to use."""
    scale: float | Literal["search", "sigma"] = "search"
    """The codebooks' factor: for a range of 255, the best one found, or the residual's standard deviation."""
    pack: bool = False
    """Entropy-code the choices and indices."""
    embed: bool = True
    """Store a given codebook in the file, not only its hash."""

    def __post_init__(self) -> None:
        if self.eta is not None:
            check_whole("eta", self.eta, 0, MAX_ETA)
        if self.levels is not None:
            check_whole("levels", self.levels, 2, MAX_LEVELS)
        check_whole("m", self.m, 1, MAX_RUN)
        check_word("predictor", self.predictor, ("previous", "2d"))
        check_number("rho", self.rho, 0, 1)
        check_word("distribution", self.distribution, SHA256)
        if isinstance(self.scale, str):
            check_word("scale", self.scale, ("search", "sigma"))
        else:
            check_number("scale", self.scale, 0.001, 255)
        check_flags(pack=self.pack, embed=self.embed)
