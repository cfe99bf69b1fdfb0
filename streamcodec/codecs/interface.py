"""What a codec is given and what it gives back.

A codec sees one tile as a block of unsigned integers with four axes, `(plane, z, y, x)`. Planes are
the channels and any further axes; a grey image is `(1, 1, y, x)` and a signal `(1, 1, 1, x)`. No axis
is empty. Dtypes, floats, missing values, targets and the error bound belong to `streamcodec.tile`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from construct import Construct

Substreams = dict[str, bytes]
"""A block's bytes by name. An empty substream is not stored, and a decoder gets `b""` for it."""

DEFAULT_EFFORT = 3
MAX_EFFORT = 5
STEP_PER_BOUND = 1.8
"""A transform's step for an error bound: beyond it, corrections cost more than coefficients save."""
BITS_PER_SQUARED_STEP = 9
"""The rate at which a quantizer trades bits for squared error."""


def total_bytes(streams: Substreams) -> int:
    return sum(map(len, streams.values()))


@dataclass(frozen=True)
class Layout:
    """What both the encoder and the decoder know about a block."""

    shape: tuple[int, int, int, int]
    top: int
    """Samples run from 0 to this, which is at least 1. A decoder clips to it, or refuses more."""
    missing: np.ndarray | None = None
    """True where a sample's value does not matter. Only a codec with `skips_missing` is told."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        """The smallest unsigned type that holds `top`: that of the samples, going in and coming out."""
        return np.min_scalar_type(self.top)


@dataclass(frozen=True)
class Block:
    samples: np.ndarray
    """C-contiguous, of the layout's shape and dtype. A codec must not change it."""
    layout: Layout
    span: int
    """The data's range in the block's units: what a paper's 255 stands for."""


@dataclass(frozen=True)
class Quality:
    """How much a block may lose, in the block's units. With neither field, the options decide."""

    step: float | None = None
    """The knob that the search turns: larger gives fewer bytes and more error. Its scale is that of a
    quantizer step, so that the mean squared error is very roughly `step**2 / 12`. Any positive value
    may come; past its own range a codec gives its finest or coarsest setting."""
    tolerance: int | None = None
    """The bound on every sample. The correction layer mends what a codec leaves above it."""


@dataclass(frozen=True)
class Context:
    """What stays the same from tile to tile."""

    effort: int = DEFAULT_EFFORT
    """From 1, the fastest, to `MAX_EFFORT`. For encoders only."""
    shared: Any = None
    """What the codec's `load` made of the shared record that the tile names, if it names one."""
    planes: int | None = None
    """For decoders of bit planes: decode only this many, from the top."""


@dataclass(frozen=True)
class Lesson:
    """What a codec learns a shared record from."""

    blocks: Sequence[Block]
    """A bounded sample of the tiles, spread over an array, a stream's next slab, or a collection."""
    samples: int
    """How many samples the record is known to serve, and has to pay for itself on."""
    bits: float | None = None
    """The size target a sample, record included."""
    mse: float | None = None
    """The quality target, in the blocks' units."""
    previous: Any = None
    """The loaded record now in force, in a stream."""
    effort: int = DEFAULT_EFFORT
    progress: Callable[[float], object] = lambda done: None
    """Takes the share of the training that is done, from 0 to 1."""


@dataclass(frozen=True)
class Estimate:
    bits: float
    squared_error: float


class Draft(Protocol):
    """One coding of a block. A search asks for only one side of it, so each may be computed late."""

    def substreams(self) -> Substreams: ...

    def reconstruction(self) -> np.ndarray:
        """Exactly what `decode` makes of the substreams."""


class Analysis(Protocol):
    """The work on a block that no quality changes, such as a transform, kept while a search runs."""

    def draft(self, quality: Quality) -> Draft: ...

    def estimate(self, step: float) -> Estimate | None:
        """The block's totals at this step, for far less work than a draft; None if there is no such way."""
        return None


@dataclass(frozen=True)
class Codec:
    """A codec's module defines one of these as `CODEC`. Its options class is a frozen dataclass."""

    substreams: tuple[str, ...]
    """The names, in the order that gives them their numbers in the file."""
    encode: Callable[[Block, Any, Quality, Context], Substreams]
    """Takes the block, the options, the quality and the context."""
    decode: Callable[[Substreams, Layout, Context], np.ndarray]
    """Raises only `SbcError`, whatever the bytes, in time and memory in step with the layout's size."""
    max_bits: int
    """`top` stays under `2**max_bits`."""
    schemas: Mapping[str, Construct] = field(default_factory=dict)
    """The substreams that have fields, for `sbc dump`."""
    analyse: Callable[[Block, Any, Context], Analysis] | None = None
    """A quicker way to several codings of one block than `encode` and `decode`."""
    lossless: bool = False
    """Whether `Quality(tolerance=0)` gives every sample back, with no correction."""
    has_step: bool = True
    """Whether `Quality.step` does anything."""
    lossy_by_default: bool = False
    """With no target it codes as its options say. A target that it misses is an error, never lossless."""
    uses_array_range: bool = False
    """Its samples are scaled by the array's range (0 to 255 for 8 bits), not by the tile's."""
    planar: bool = False
    """Codes each `(y, x)` slice alone. It gets flat tiles, and colour as YCoCg, which doubles `top`."""
    skips_missing: bool = False
    """Spends nothing on missing samples. For other codecs they are filled in smoothly."""
    prepare: Callable[[Lesson, Any], bytes | None] | None = None
    """Makes a shared record from the data and the options; None keeps the one in force, if any."""
    train: Callable[[Lesson, Any], bytes] | None = None
    """Makes a shared record from a collection, for `sbc train`."""
    load: Callable[[bytes, int], Any] | None = None
    """Checks and unpacks a shared record; `LimitError` if that takes more than so many bytes."""
    census: Callable[[Substreams, Layout], dict[str, int]] | None = None
    """Samples by the way they were coded, for `sbc info`."""


@dataclass(frozen=True)
class SharedRecord:
    """A codebook or the like, as its codec loaded it."""

    number: int
    codec: int
    loaded: Any
