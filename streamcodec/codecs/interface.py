"""What a codec is given and what it gives back.

A codec sees one tile as a block of unsigned integers with four axes, `(plane, z, y, x)`. Planes are
the channels and any further axes; a grey image is `(1, 1, y, x)` and a signal `(1, 1, 1, x)`. No axis
is empty. Dtypes, floats, missing values, targets and the error bound belong to `streamcodec.tile`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from construct import Construct

from streamcodec.kernels.window import Window

# A block's bytes by name. An empty substream is not stored, and a decoder gets `b""` for it.
Substreams = dict[str, bytes]
# What a block's substreams say, as arrays by name. docs/api.md lists each codec's.
SymbolArrays = dict[str, np.ndarray]
# Stands in such an array where the substream has nothing.
NOT_SENT = -1

DEFAULT_EFFORT = 3
MAX_EFFORT = 5
# A transform's step for an error bound: beyond it, corrections cost more than coefficients save.
STEP_PER_BOUND = 1.8
# The rate at which a quantizer trades bits for squared error.
BITS_PER_SQUARED_STEP = 9


def total_bytes(streams: Substreams) -> int:
    return sum(map(len, streams.values()))


@dataclass(frozen=True)
class Layout:
    """What both the encoder and the decoder know about a block."""

    shape: tuple[int, int, int, int]
    # Samples run from 0 to this, which is at least 1. A decoder clips to it, or refuses more.
    top: int
    # True where a sample's value does not matter. Only a codec with `skips_missing` is told.
    missing: np.ndarray | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        """The smallest unsigned type that holds `top`: that of the samples, going in and coming out."""
        return np.min_scalar_type(self.top)


@dataclass(frozen=True)
class Block:
    """The samples that an encoder is given."""

    # C-contiguous, of the layout's shape and dtype. A codec must not change it.
    samples: np.ndarray
    layout: Layout
    # The data's range in the block's units: what a paper's 255 stands for.
    span: int


@dataclass(frozen=True)
class Quality:
    """How much a block may lose, in the block's units. With neither field, the options decide."""

    # The knob that the search turns: larger gives fewer bytes and more error. Its scale is that of a
    # quantizer step, so that the mean squared error is very roughly `step**2 / 12`. Any positive value may
    # come; past its own range a codec gives its finest or coarsest setting.
    step: float | None = None
    # The bound on every sample. The correction layer mends what a codec leaves above it.
    tolerance: int | None = None


@dataclass(frozen=True)
class Context:
    """What stays the same from tile to tile."""

    # From 1, the fastest, to `MAX_EFFORT`. For encoders only.
    effort: int = DEFAULT_EFFORT
    # What the codec's `load` made of the shared record that the tile names, if it names one.
    shared: Any = None
    # For decoders of bit planes: decode only this many, from the top.
    planes: int | None = None


@dataclass(frozen=True)
class Lesson:
    """What a codec learns a shared record from."""

    # A bounded sample of the tiles, spread over an array, a stream's next slab, or a collection.
    blocks: Sequence[Block]
    # How many samples the record is known to serve, and has to pay for itself on.
    samples: int
    # The size target a sample, record included.
    bits: float | None = None
    # The quality target, in the blocks' units.
    mse: float | None = None
    # The loaded record now in force, in a stream.
    previous: Any = None
    effort: int = DEFAULT_EFFORT
    # Takes the share of the training that is done, from 0 to 1.
    progress: Callable[[float], object] = lambda done: None


@dataclass(frozen=True)
class Estimate:
    """About what a coding would cost, and the sum of its squared errors."""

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

    def estimates(self, steps: Sequence[float]) -> list[Estimate] | None:
        """The block's totals at each step, for far less work than a draft; None if there is no such way."""
        return None


class WindowDraft(Draft, Protocol):
    def squared_error(self) -> float:
        """The sum of the squares, in codes, by which the decoded samples differ from those in the window."""


class WindowAnalysis(Analysis, Protocol):
    """An analysis that reads the caller's samples where they are."""

    def draft(self, quality: Quality) -> WindowDraft: ...

    def shrink(self) -> None:
        """Let go of what is as large as the block. Later drafts are the same, but take longer."""


class FromLeast(NamedTuple):
    """A block whose codes are an array's integers less the least of them."""

    least: int
    top: int
    streams: Substreams


@dataclass(frozen=True)
class Codec:
    """A codec's functions, and the traits that tell `streamcodec.tile` how to treat it.

    A codec's module defines one of these as `CODEC`, and its options as a frozen dataclass.
    """

    # The names, in the order that gives them their numbers in the file.
    substreams: tuple[str, ...]
    # Takes the block, the options, the quality and the context.
    encode: Callable[[Block, Any, Quality, Context], Substreams]
    # Raises only `SbcError`, whatever the bytes, in time and memory in step with the layout's size.
    decode: Callable[[Substreams, Layout, Context], np.ndarray]
    # `top` stays under `2**max_bits`.
    max_bits: int
    # The substreams that have fields, for `sbc dump`.
    schemas: Mapping[str, Construct] = field(default_factory=dict)
    # A quicker way to several codings of one block than `encode` and `decode`.
    analyse: Callable[[Block, Any, Context], Analysis] | None = None

    # Whether `Quality(tolerance=0)` gives every sample back, with no correction.
    lossless: bool = False
    # Whether `Quality.step` does anything.
    has_step: bool = True
    # With no target it codes as its options say. A target that it misses is an error, never lossless.
    lossy_by_default: bool = False
    # Its samples are scaled by the array's range (0 to 255 for 8 bits), not by the tile's.
    uses_array_range: bool = False
    # Codes each `(y, x)` slice alone. It gets flat tiles, and colour as YCoCg, which doubles `top`.
    planar: bool = False
    # Heeds `Context.planes`. The correction layer does not apply to such a partial decoding.
    progressive: bool = False
    # Spends nothing on missing samples. For other codecs they are filled in smoothly.
    skips_missing: bool = False
    # `decode` takes substreams that are read-only memoryviews, which saves a copy of each.
    takes_views: bool = False

    # The short ways, which docs/architecture.md describes. No codec needs one.
    # `analyse` on the caller's own samples, which spares a tile its copies.
    analyse_window: Callable[[Window, Any, Context], WindowAnalysis] | None = None
    # Reads the heads, and returns the call that decodes into the window; None if it takes no such window.
    decode_window: Callable[[Substreams, Window], Callable[[], None] | None] | None = None
    # Puts `palette[samples]` into an array of the block's shape, with no array in between, if it can. The
    # palette has `top + 1` bit patterns. Returns whether it has.
    decode_into: Callable[[Substreams, np.ndarray, np.ndarray], bool] | None = None
    # Codes a run of the caller's own arrays of integers without loss, and finds their ranges as it does. It
    # gives None for each that it cannot take, and otherwise what `encode` would.
    encode_arrays: Callable[[Sequence[np.ndarray], Context], list[FromLeast | None]] | None = None

    # Makes a shared record from the data and the options; None keeps the one in force, if any.
    prepare: Callable[[Lesson, Any], bytes | None] | None = None
    # Makes a shared record from a collection, for `sbc train`.
    train: Callable[[Lesson, Any], bytes] | None = None
    # Checks and unpacks a shared record; `LimitError` if that takes more than so many bytes.
    load: Callable[[bytes, int], Any] | None = None

    # Samples by the way they were coded, for `sbc info`.
    census: Callable[[Substreams, Layout], dict[str, int]] | None = None
    # The symbols of a block that `decode` accepts. The first substream then holds the parameters.
    symbols: Callable[[Substreams, Layout, Context], SymbolArrays] | None = None


@dataclass(frozen=True)
class SharedRecord:
    """A codebook or the like, as its codec loaded it."""

    number: int
    codec: int
    loaded: Any
