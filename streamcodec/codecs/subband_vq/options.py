"""The options of `subband-vq`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.options import check_flags, check_number, check_whole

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
        check_flags(pack=self.pack, embed=self.embed)
        if self.stages is not None:
            check_whole("stages", self.stages, 1, MAX_STAGES)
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
        if not isinstance(self.sizes, tuple):
            raise TypeError(f"sizes must be a tuple of whole numbers, not {self.sizes!r}")
        coded = self.sizes[1:] if self.sizes[:1] == (0,) else self.sizes
        if not 0 < len(coded) < MAX_CLASSES:
            raise ValueError(f"sizes must list 1 to {MAX_CLASSES - 1} codebooks, not {len(coded)}")
        for size in coded:
            check_whole("sizes, but for a first 0,", size, 2, MAX_WORDS)

    def _check_m1(self) -> None:
        moments = self.m1 if isinstance(self.m1, tuple) else (self.m1,)
        for moment in moments:
            check_number("m1", moment, 0, 1e12)
        count = len(self.sizes) - 1
        if count and len(moments) not in (count, HIGH_BANDS * count):
            raise ValueError(
                f"for the {count + 1} classes of sizes, m1 must have {count} values, "
                f"or {HIGH_BANDS * count} to give each band its own, not {len(moments)}"
            )
        if (np.diff(self.borders) < 0).any():
            raise ValueError(f"m1 must rise from class to class, not {self.m1!r}")
