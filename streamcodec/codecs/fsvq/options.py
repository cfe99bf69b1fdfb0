"""The options of `fsvq`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from streamcodec.codecs.options import check_flags, check_number, check_whole, check_word

PAPER_SIZES = (1024, 1024, 8192, 2048)
MAX_SIZES = (2048, 16384, 32768, 32768)
MAX_STATE_BOOKS = 256
_THRESHOLDS = {"dct": (30.0, 100.0, 200.0), "range": (20.0, 40.0, 80.0)}
_PAPER_STATE_SHARES = (8, 8, 4)


@dataclass(frozen=True)
class Fsvq:
    """Options of the `fsvq` codec."""

    split: Literal["dct", "range"] = "dct"
    """What splits a cube: its error after a truncated DCT, or its maximum minus its minimum (HFSVQ)."""
    thresholds: tuple[float, ...] | None = None
    """T1, T2 and T3, for data that spans 255; by default the paper's. `psnr` and `bits` scale them."""
    sizes: Literal["auto", "paper"] | tuple[int, ...] = "auto"
    """The four master codebooks' numbers of words. `auto` chooses those that pay for themselves, except
    for codebooks that are trained to be shared, which get the paper's."""
    states: tuple[int, ...] | None = None
    """The sizes of the state codebooks of L1, L2 and L3; by default the paper's shares of the master
    codebooks, or with `sizes=auto` and no `state_books` those that do best."""
    refine: bool = True
    """Where the codebooks fall short of `psnr` or `bits`, also send the DCT of what they leave."""
    pack: bool = False
    """Entropy-code the flags and the indices."""
    embed: bool = True
    """Store a codebook of the user's in the file; if false, the file names it by its hash."""
    state_books: int | None = None
    """Fix this many state codebooks for each of L1 to L3 beforehand, as the paper's section 5 does. By
    default each cube has its own: the master's words that match its neighbours best."""

    def __post_init__(self) -> None:
        check_flags(refine=self.refine, pack=self.pack, embed=self.embed)
        check_word("split", self.split, _THRESHOLDS)
        if self.state_books is not None:
            check_whole("state_books", self.state_books, 1, MAX_STATE_BOOKS)
        if self.thresholds is not None:
            for threshold in _listed("thresholds", self.thresholds, 3):
                check_number("thresholds", threshold, 0, 1e12)
        if isinstance(self.sizes, str):
            check_word("sizes", self.sizes, ("auto", "paper"))
        else:
            for size, most in zip(_listed("sizes", self.sizes, 4), MAX_SIZES, strict=True):
                check_whole("sizes", size, 1, most)
        if self.states is not None:
            for state, most in zip(
                _listed("states", self.states, 3), self.fixed_sizes or MAX_SIZES, strict=False
            ):
                check_whole("states", state, 1, most)

    @property
    def base_thresholds(self) -> tuple[float, ...]:
        return self.thresholds or _THRESHOLDS[self.split]

    @property
    def fixed_sizes(self) -> tuple[int, ...] | None:
        if isinstance(self.sizes, tuple):
            return self.sizes
        return PAPER_SIZES if self.sizes == "paper" else None

    @property
    def fixed_states(self) -> tuple[int, ...] | None:
        if self.states or not self.fixed_sizes:
            return self.states
        return paper_states(self.fixed_sizes)


def paper_states(sizes: Sequence[int]) -> tuple[int, ...]:
    """The sizes of the state codebooks of L1 to L3, at the paper's shares of these master codebooks."""
    return tuple(-(-size // share) for size, share in zip(sizes, _PAPER_STATE_SHARES, strict=False))


def _listed(name: str, values: object, count: int) -> tuple:
    if not isinstance(values, tuple):
        raise TypeError(f"{name} must be a tuple of {count} numbers, not {values!r}")
    if len(values) != count:
        raise ValueError(f"{name} must have {count} numbers, not {len(values)}")
    return values
