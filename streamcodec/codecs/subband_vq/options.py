"""The options of `subband-vq`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

HIGH_BANDS = 15
MAX_CLASSES = 16
MAX_WORDS = 4096
MAX_STAGES = 32


@dataclass(frozen=True)
class SubbandVq:
    """Options of the `subband-vq` codec. The defaults are the paper's."""

    m1: float | tuple[float, ...] = 2.5
    """The second moments at which the classes part, for data that spans 255: one fewer than there are
    classes, rising; or such a list for each of the 15 high bands in turn."""
    sizes: tuple[int, ...] = (0, 256)
    """Each class's number of words. 0, for the first class only, means that its blocks are all zero."""
    stages: int | None = None
    """How often a block may be quantized, each time for what the last left: by default once, as in the
    paper, or as often as `psnr` or `bits` needs."""
    pack: bool = False
    """Entropy-code the symbols."""
    embed: bool = True
    """Store a codebook of the user's in the file; if false, the file names it by its hash."""

    def __post_init__(self) -> None:
        for name in ("pack", "embed"):
            if not isinstance(getattr(self, name), bool):
                raise TypeError(f"{name} must be true or false, not {getattr(self, name)!r}")
        if self.stages is not None and not (_is_whole(self.stages) and 1 <= self.stages <= MAX_STAGES):
            raise ValueError(f"stages must be a whole number from 1 to {MAX_STAGES}, not {self.stages!r}")
        self._check_sizes()
        self._check_m1()

    @property
    def borders(self) -> np.ndarray:
        """The classes' borders, a row for each high band."""
        count = len(self.sizes) - 1
        if not count:
            return np.empty((HIGH_BANDS, 0))
        return np.broadcast_to(np.reshape(np.array(self.m1, float), (-1, count)), (HIGH_BANDS, count))

    def _check_sizes(self) -> None:
        if not isinstance(self.sizes, tuple) or not all(map(_is_whole, self.sizes)):
            raise TypeError(f"sizes must be a tuple of whole numbers, not {self.sizes!r}")
        coded = self.sizes[1:] if self.sizes[:1] == (0,) else self.sizes
        if not coded or len(coded) >= MAX_CLASSES or not all(2 <= size <= MAX_WORDS for size in coded):
            raise ValueError(
                f"sizes must list 1 to {MAX_CLASSES - 1} codebook sizes from 2 to {MAX_WORDS}, "
                f"which may follow a 0, not {self.sizes!r}"
            )

    def _check_m1(self) -> None:
        moments = self.m1 if isinstance(self.m1, tuple) else (self.m1,)
        if not all(isinstance(moment, Real) and not isinstance(moment, bool) for moment in moments):
            raise TypeError(f"m1 must be a number or a tuple of numbers, not {self.m1!r}")
        if not all(0 <= moment < math.inf for moment in moments):
            raise ValueError(f"m1 must be finite and not negative, not {self.m1!r}")
        count = len(self.sizes) - 1
        if count and len(moments) not in (count, HIGH_BANDS * count):
            raise ValueError(
                f"for the {count + 1} classes of sizes, m1 must have {count} values, "
                f"or {HIGH_BANDS * count} to give each band its own, not {len(moments)}"
            )
        if (np.diff(self.borders) < 0).any():
            raise ValueError(f"m1 must rise from class to class, not {self.m1!r}")


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
