"""A file's size beside that of its samples."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from streamcodec.container.header import Header


@dataclass(frozen=True)
class Rates:
    header: Header
    length: int
    size: int

    @property
    def samples(self) -> int:
        return math.prod(self.header.shape(self.length))

    @property
    def raw_size(self) -> int:
        return self.samples * self.header.dtype.itemsize

    def __str__(self) -> str:
        if not self.samples:
            return "no samples"
        return f"ratio {self.raw_size / self.size:,.2f}, {8 * self.size / self.samples:.3f} bits a sample"

    def facts(self) -> dict[str, Any]:
        return {
            "shape": self.header.shape(self.length),
            "dtype": self.header.dtype.name,
            "axes": self.header.axes,
            "raw_bytes": self.raw_size,
            "bytes": self.size,
            "ratio": self.raw_size / self.size,
            "bits_per_sample": 8 * self.size / self.samples if self.samples else None,
            "guarantee": dataclasses.asdict(self.header.guarantee),
        }
