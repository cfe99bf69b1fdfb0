"""The options of `bitplane`, and the schedules of dropped planes that set its rate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from streamcodec.codecs.options import check_flags, check_number, check_whole, check_word

BANDS = 9
# The planes dropped from HL3, LH3, HH3, HL2 ... HH1: none, and the four rows of the paper's table 2.
SCHEDULES = (
    (0, 0, 0, 0, 0, 0, 0, 0, 0),
    (0, 0, 0, 0, 0, 0, 3, 3, 4),
    (0, 0, 0, 1, 1, 1, 3, 3, 4),
    (1, 1, 1, 1, 1, 1, 3, 3, 4),
    (2, 2, 2, 2, 2, 2, 3, 3, 4),
)
PAPER_SCHEDULE = SCHEDULES[2]
# A level's coefficients weigh twice those of the next finer one, so this spreads the error evenly.
EVEN_SCHEDULE = (1, 1, 1, 2, 2, 2, 3, 3, 3)
MAX_DROP = 24
WAVELETS = ("cdf97", "d4")  # by their numbers in the format


@dataclass(frozen=True)
class Bitplane:
    """Options of the `bitplane` codec."""

    drop: int | tuple[int, ...] | None = None
    """A row of the paper's table (1 to 4; 0 drops nothing), or the low planes to drop from each band, HL3
    to HH1. By default row 2, and with a target the schedule that spreads the error evenly."""
    step: float = 1.0
    """What plane 0 is worth, for a range of 255. A target replaces it."""
    pack: bool = False
    """Entropy-code the low band and the block codes."""
    wavelet: Literal["cdf97", "d4"] = "cdf97"
    """CDF 9/7, or the paper's own: Daubechies' 4-tap, which gives larger files."""

    def __post_init__(self) -> None:
        if isinstance(self.drop, tuple):
            if len(self.drop) != BANDS:
                raise ValueError(f"drop must be one number, or one for each of the {BANDS} bands")
            for planes in self.drop:
                check_whole("drop", planes, 0, MAX_DROP)
        elif self.drop is not None:
            check_whole("drop", self.drop, 0, len(SCHEDULES) - 1)
        check_number("step", self.step, 0.0001, 255)
        check_flags(pack=self.pack)
        check_word("wavelet", self.wavelet, WAVELETS)

    def schedule(self, has_target: bool) -> tuple[int, ...]:
        if self.drop is None:
            return EVEN_SCHEDULE if has_target else PAPER_SCHEDULE
        return tuple(map(int, self.drop)) if isinstance(self.drop, tuple) else SCHEDULES[self.drop]
