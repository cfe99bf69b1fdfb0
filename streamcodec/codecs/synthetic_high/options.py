"""The options of `synthetic-high`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from streamcodec.codecs.options import check_flags, check_number, check_whole, check_word

# A region ends at a diagonal, `row + column`. The coefficients whose allocations are sent fill those up to 2.
FIRST_BORDER, LAST_BORDER = 2, 30
REGIONS = (3, 7)  # the last diagonals of the low and the middle region, unless a block names others


@dataclass(frozen=True)
class SyntheticHigh:
    """Options of the `synthetic-high` codec."""

    D: float = 16.0
    """The distortion that sets the rate, for a range of 255: less gives more bits. A target replaces it."""
    estimator: Literal["paper", "cox"] = "paper"
    reduce: bool | None = None
    """Send only the low band, at half the size. By default yes, unless a target needs more than it holds."""
    texture: bool = True
    """Give two more bits to the low region of blocks that mix flat and textured parts."""
    sharpen: bool | None = None
    """Make the high band at the decoder. By default, whenever the picture was reduced."""
    gain: float = 1.0
    """The strength of the sharpening; the paper's is 1."""
    pack: bool = False
    """Entropy-code the allocations and the coefficients."""
    regions: tuple[int, ...] = REGIONS
    """The diagonals, `row + column`, at which the low and the middle region of the paper's estimator end."""

    def __post_init__(self) -> None:
        check_number("D", self.D, 1e-9, 1e9)
        check_word("estimator", self.estimator, ("paper", "cox"))
        check_number("gain", self.gain, 0, 4)
        check_flags(texture=self.texture, pack=self.pack)
        optional = {"reduce": self.reduce, "sharpen": self.sharpen}
        check_flags(**{name: flag for name, flag in optional.items() if flag is not None})
        self._check_regions()

    def _check_regions(self) -> None:
        if not isinstance(self.regions, tuple):
            raise TypeError(f"regions must be a tuple of 2 whole numbers, not {self.regions!r}")
        for border in self.regions:
            check_whole("regions", border, FIRST_BORDER, LAST_BORDER)
        if len(self.regions) != 2 or self.regions[0] > self.regions[1]:
            raise ValueError(f"regions must be 2 numbers, the smaller one first, not {self.regions!r}")
        if self.estimator == "cox" and self.regions != REGIONS:
            raise ValueError("Cox's estimator has no regions: leave out regions, or estimator=cox")
