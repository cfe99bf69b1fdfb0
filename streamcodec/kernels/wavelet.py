"""Binds the wavelet codec's kernels. Each tells how much scratch space it needs when it is given none."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import chain

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.library import Argument, call
from streamcodec.kernels.scratch import scratch
from streamcodec.kernels.window import Window

# As in wavelet.h and wavelet_tree.c.
_MAX_TREE = 2047
_LEAF = 4
_SLACK = 32
_GROUPS = 4
_BINS = 2048
_FAULTS = {
    -1: "a wavelet tree is cut short, is too large, or splits a length of 1",
    -2: "the description of a wavelet block's bands is out of range, or does not fill its substream",
    -3: "a wavelet block's coefficients are out of range, or do not fill their substream",
}


@dataclass(frozen=True)
class Header:
    """A block as the kernels see it; spec/wavelet.md has the meaning of the fields."""

    shape: tuple[int, ...]
    top: int
    mean: int
    fraction: int = 0
    step: int = 1
    trellis: int = 0
    states: int = 1
    centroids: tuple[int, ...] = (0, 0, 0)
    reflections: tuple[tuple[int, ...], ...] = ()

    def packed(self) -> np.ndarray:
        """`header` in wavelet.h."""
        middle = self.top, self.mean, self.fraction, self.step, self.trellis, self.states
        vectors = chain.from_iterable(self.reflections)
        return np.array([*self.shape, *middle, *self.centroids, len(self.reflections), *vectors], np.int64)


@dataclass(frozen=True)
class Bands:
    """What the forward transform has made of a block, but for the coefficients themselves."""

    tree: np.ndarray
    largest: float
    largest_orthonormal: float
    runs: int
    boxes: int
    # The base-2 logarithms of some sizes, on the scale of an orthonormal transform.
    octaves: np.ndarray
    # About how many coefficients have each of those.
    counts: np.ndarray


@dataclass(frozen=True)
class Thrift:
    """What the quantizer leaves out. Higher limits cost a few bytes, and save coder and decoder much time."""

    # A box is kept if its squares, in steps, have more than this above 2 in sum.
    box: float
    # A band has leans if they save about so many bits for each coefficient.
    leans: float


@dataclass(frozen=True)
class Quantized:
    """A block after the quantizer."""

    tree: np.ndarray
    # Whether each box is coded.
    kept: np.ndarray
    # For each band, how far neighbours along z, y and x agree in sign.
    leans: np.ndarray
    # Signed multiples of the step: a row of eight for each run, in coding order.
    multiples: np.ndarray
    # How far the coefficients given 1, 2, and more steps lie above that on average, in steps.
    centroids: np.ndarray


@dataclass(frozen=True)
class Coded:
    """A block's two coded substreams."""

    bands: bytes
    coefficients: bytes


def _run(name: str, header: Header, *arguments: Argument) -> tuple[int, np.ndarray]:
    """Ask a kernel for the size of its scratch space, and run it. Gives its result and that space."""
    packed = header.packed()
    memory = scratch(call(name, None, packed, *arguments))
    return call(name, memory, packed, *arguments), memory


def analyse(
    header: Header, samples: Window, step: float, thinning: int, beyond: tuple[float, float]
) -> tuple[Bands, np.ndarray]:
    """Transform by a tree that suits `step`, judging each split on one line in `thinning`.

    Samples at 0 and at the top are first moved outwards by `beyond`. The coefficients come second.
    """
    coefficients, tree = _new_coefficients(header), np.empty(_MAX_TREE, np.uint8)
    census = np.zeros(4 + _BINS)  # `census` in wavelet_tree.c
    given = samples.packed(), step, thinning, *beyond
    nodes, _ = _run("sbc_wavelet_analyse", header, *given, coefficients, tree, census)
    (largest, orthonormal, runs, boxes), histogram = census[:4].tolist(), census[4:]
    used = np.flatnonzero(histogram)
    # A bin's number is the top bits of a float; its size is that of its middle.
    sizes = (used << 20 | 1 << 19).astype(np.uint32).view(np.float32).astype(np.float64)
    bands = Bands(tree[:nodes], largest, orthonormal, int(runs), int(boxes), np.log2(sizes), histogram[used])
    return bands, coefficients


def transform(header: Header, samples: Window, bands: Bands, beyond: tuple[float, float]) -> np.ndarray:
    """The coefficients that `analyse` gave with these bands, for far less work."""
    coefficients = _new_coefficients(header)
    _run("sbc_wavelet_analyse", header, samples.packed(), 1.0, 1, *beyond, coefficients, bands.tree, None)
    return coefficients


def _new_coefficients(header: Header) -> np.ndarray:
    coefficients = np.empty(math.prod(header.shape) + _SLACK, np.float32)
    coefficients[-_SLACK:] = 0
    return coefficients


def quantize(
    header: Header, bands: Bands, coefficients: np.ndarray, prices: np.ndarray, thrift: Thrift
) -> Quantized:
    """Find the paths through the trellis on which the sum of `prices` is least."""
    kept = np.zeros(bands.boxes, np.uint8)
    multiples = np.empty((bands.runs + _GROUPS, 8), np.int32)
    leans = np.zeros((len(bands.tree), 3), np.int8)
    centroids = np.empty(3)
    given = bands.tree, coefficients, prices, thrift.box, thrift.leans, bands.runs
    runs, _ = _run("sbc_wavelet_quantize", header, *given, kept, leans, multiples, centroids)
    return Quantized(bands.tree, kept, leans, multiples[:runs], centroids)


def nothing(header: Header) -> Quantized:
    """A block of one band, with no box kept."""
    kept = np.zeros(call("sbc_wavelet_boxes", header.packed()), np.uint8)
    return Quantized(
        np.array([_LEAF], np.uint8), kept, np.zeros((1, 3), np.int8), np.zeros((0, 8), np.int32), np.zeros(3)
    )


def rebuild(header: Header, block: Quantized, out: Window) -> None:
    """Store the samples that a decoder would make of the block."""
    given = block.tree, block.kept, block.leans, block.multiples
    _run("sbc_wavelet_rebuild", header, *given, out.packed(), None)


def squared_error(header: Header, block: Quantized, original: Window) -> float:
    """The sum of the squares, in codes, by which those samples differ from the original ones."""
    given, result = (block.tree, block.kept, block.leans, block.multiples), np.empty(1)
    _run("sbc_wavelet_rebuild", header, *given, original.packed(), result)
    return result.item()


def encode(
    header: Header, block: Quantized, entries: np.ndarray, costs: np.ndarray, thinning: int, rounds: int
) -> Coded:
    """Entropy-code a block, fitting each band's recipe on one run in `thinning`, in so many `rounds`."""
    found = np.empty(4, np.int64)
    given = block.tree, block.kept, block.kept.size, block.leans, block.multiples, len(block.multiples)
    _, memory = _run("sbc_wavelet_encode", header, *given, entries, costs, thinning, rounds, found)
    return Coded(*(memory[start : start + size].tobytes() for start, size in found.reshape(2, 2)))


def decode(header: Header, coded: Coded, entries: np.ndarray, out: Window) -> None:
    streams = coded.bands, len(coded.bands), coded.coefficients, len(coded.coefficients)
    fault, _ = _run("sbc_wavelet_decode", header, entries, *streams, out.packed())
    if fault:
        raise CorruptError(_FAULTS[fault])


def encoding_entries(frequencies: np.ndarray) -> np.ndarray:
    """The shared entropy coder's entries: a row for each table."""
    return (frequencies << 16 | frequencies.cumsum(axis=1) - frequencies).astype(np.uint32)


def decoding_entries(frequencies: np.ndarray) -> np.ndarray:
    """For each table, the entry of every 16th slot, and then the entry that follows each token's."""
    ends = frequencies.cumsum(axis=1)
    entries = (frequencies << 19 | ends - frequencies << 7 | np.arange(ends.shape[1])).astype(np.uint32)
    slots = int(ends[0, -1])
    wanted = np.hstack([np.tile(np.arange(0, slots, 16), (len(ends), 1)), ends % slots])
    base = slots * np.arange(len(ends))[:, None]
    return entries.take(np.searchsorted((ends + base).ravel(), wanted + base, side="right"))
