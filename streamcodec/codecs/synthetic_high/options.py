"""The options of `synthetic-high`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from streamcodec.codecs.options import check_flags, check_number, check_word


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

    def __post_init__(self) -> None:
        check_number("D", self.D, 1e-9, 1e9)
        check_word("estimator", self.estimator, ("paper", "cox"))
        check_number("gain", self.gain, 0, 4)
        check_flags(texture=self.texture, pack=self.pack)
        optional = {"reduce": self.reduce, "sharpen": self.sharpen}
        check_flags(**{name: flag for name, flag in optional.items() if flag is not None})
