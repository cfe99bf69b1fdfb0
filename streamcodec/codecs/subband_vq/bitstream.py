"""The symbols of a coded block, their bytes, and the bands that they stand for (spec/subband-vq.md)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Substreams
from streamcodec.codecs.subband_vq.bands import LIMIT, VECTOR, Bands, Geometry
from streamcodec.codecs.subband_vq.codebooks import Book
from streamcodec.codecs.subband_vq.options import HIGH_BANDS, MAX_CLASSES, MAX_STAGES
from streamcodec.dsp import bits, entropy, lists
from streamcodec.dsp.bit_fields import BitRecord, Bits, bit_length, known
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, Ranged, parse
from streamcodec.lazy import cached_property

GAIN_BITS = 8  # the fraction bits of a gain
MAX_GAIN = 1 << 24
MAX_LOW_WIDTH = 23
PERIOD = 64  # the pattern of coarse low-band codes repeats after so many

CLASS = cs.Struct(
    "book" / cs.Int8ul * "its book's number; 0 for blocks of zeros",
    "gain"
    / cs.If(cs.this.book > 0, Number(1, MAX_GAIN))
    * "what its words are multiplied by; absent for book 0",
)
STAGE = cs.Struct(
    "blocks" / Number(1, 2**32) * "how many blocks reach the stage",
    "class_count" / Ranged(cs.Int8ul, 1, MAX_CLASSES) * "the paper's S",
    "classes" / cs.Array(cs.this.class_count, CLASS) * "by their modes",
)
HEADER = cs.Struct(
    "pack" / Ranged(cs.Int8ul, 0, 1) * "1 if the other substreams are packed lists",
    "low_width" / Ranged(cs.Int8ul, 0, MAX_LOW_WIDTH) * "bits of a low-band code",
    "low_coarse" / Ranged(cs.Int8ul, 0, PERIOD - 1) * "how many codes in 64 have one bit less",
    "low_step" / Number(1, LIMIT) * "the low band's quantizer step",
    "low_base" / Number(0, 2 * LIMIT) * "the value of code 0, as a signed number",
    "stage_count" / Ranged(cs.Int8ul, 1, MAX_STAGES) * "how often a block may be quantized",
    "stages" / cs.Array(cs.this.stage_count, STAGE) * "in the order in which they are applied",
)
LOW = BitRecord(
    "low", "code" / Bits(known.low_width - known.coarse) * "for each value; `coarse` is 1 for a coarse code"
)
MODE = BitRecord(
    "modes", "mode" / Bits(bit_length(known.class_count - 1)) * "for each block of each stage: its class"
)
INDEX = BitRecord(
    "indices", "index" / Bits(bit_length(known.size - 1)) * "for each mode with a book, of `size` words"
)
BIT_RECORDS = (LOW, MODE, INDEX)


@dataclass(frozen=True)
class LowQuantizer:
    """The uniform quantizer of the low band. Its fields are the header's `low_*`."""

    width: int
    coarse: int
    step: int
    base: int

    def dropped_bits(self, count: int) -> np.ndarray:
        """1 for each coarse code, else 0. Evenly spread, they give the rates between whole widths."""
        period = (37 * np.arange(PERIOD) % PERIOD < self.coarse).astype(np.int8)
        return np.tile(period, count // PERIOD + 1)[:count]

    def widths(self, count: int) -> np.ndarray:
        return LOW.width(low_width=self.width, coarse=self.dropped_bits(count))

    def quantize(self, values: np.ndarray) -> np.ndarray:
        codes = (values.reshape(-1).astype(np.int64) - self.base + self.step // 2) // self.step
        return codes.clip(0, (1 << self.width) - 1) >> self.dropped_bits(codes.size)

    def restore(self, codes: np.ndarray) -> np.ndarray:
        if not self.coarse:
            return self.base + codes * self.step
        dropped = self.dropped_bits(codes.size)
        return self.base + (codes << dropped) * self.step + np.where(dropped, self.step >> 1, 0)


@dataclass(frozen=True)
class Class:
    # Its number in the library, from 1; 0 for blocks of zeros.
    book: int = 0
    gain: int = 0


@dataclass(frozen=True)
class Stage:
    """One round of classified vector quantization. The blocks that get a word go on to the next."""

    classes: Sequence[Class]
    # The blocks that reach this stage, numbered through all the high bands.
    places: np.ndarray
    # Their classes.
    modes: np.ndarray

    @cached_property
    def books(self) -> np.ndarray:
        """The book of each of the stage's blocks."""
        return np.array([kind.book for kind in self.classes])[self.modes]


@dataclass(frozen=True)
class Symbols:
    geometry: Geometry
    low: LowQuantizer
    low_codes: np.ndarray
    stages: Sequence[Stage]
    # One for each mode whose class has a book.
    indices: np.ndarray

    def bands(self, library: Sequence[Book]) -> Bands:
        high = np.zeros((HIGH_BANDS * self.geometry.blocks, VECTOR), np.int32)
        indices = self.indices
        for stage in self.stages:
            coded = stage.books > 0
            places, modes = stage.places[coded], stage.modes[coded]
            for mode, kind in enumerate(stage.classes):
                if kind.book:
                    mine = np.flatnonzero(modes == mode)
                    add_words(high, places[mine], indices[mine], library[kind.book - 1], kind.gain)
            indices = indices[len(places) :]
        return Bands(self.low.restore(self.low_codes), high)


def add_words(high: np.ndarray, places: np.ndarray, indices: np.ndarray, book: Book, gain: int) -> None:
    """Add a word of its own band to each of these rows of `high`, which holds all the high bands' blocks."""
    words, rows = book.words.reshape(-1, VECTOR), places // (len(high) // HIGH_BANDS) * book.size + indices
    # Scale whichever are fewer: all the words, or the chosen ones.
    sums = (
        _scaled(words, gain).take(rows, 0) if len(words) < len(rows) else _scaled(words.take(rows, 0), gain)
    )
    sums += high.take(places, 0)
    high.view("V64")[places, 0] = sums.clip(-LIMIT, LIMIT, out=sums).view("V64")[:, 0]


def _scaled(words: np.ndarray, gain: int) -> np.ndarray:
    scaled = (words.astype(np.int64) * gain + (1 << GAIN_BITS - 1)) >> GAIN_BITS
    return scaled.clip(-2 * LIMIT, 2 * LIMIT).astype(np.int32)


def write(symbols: Symbols, library: Sequence[Book], pack: bool) -> Substreams:
    low, geometry, stages = symbols.low, symbols.geometry, symbols.stages
    modes = np.concatenate([stage.modes for stage in stages])
    header = {
        "pack": int(pack),
        "low_width": low.width,
        "low_coarse": low.coarse,
        "low_step": low.step,
        "low_base": int(lists.to_unsigned(np.array(low.base))),
        "stage_count": len(stages),
        "stages": [
            {
                "blocks": len(stage.places),
                "class_count": len(stage.classes),
                "classes": [asdict(kind) for kind in stage.classes],
            }
            for stage in stages
        ],
    }
    streams = {"header": HEADER.build(header)}
    fields, books = HEADER.parse(streams["header"]), _coded_books(stages)
    if pack:
        codes = symbols.low_codes.reshape(geometry.low_shape)
        differences = np.diff(np.diff(codes, axis=1, prepend=0), axis=2, prepend=0)
        return streams | {
            "low": entropy.pack(lists.to_unsigned(differences)),
            "modes": entropy.pack(modes, _mode_contexts(fields)),
            "indices": entropy.pack(symbols.indices, books - 1),
        }
    return streams | {
        "low": bits.to_bytes(symbols.low_codes, low.widths(symbols.low_codes.size)),
        "modes": bits.to_bytes(modes, _mode_widths(fields)),
        "indices": bits.to_bytes(symbols.indices, _index_widths(library)[books - 1]),
    }


def read(streams: Substreams, geometry: Geometry, library: Sequence[Book]) -> Symbols:
    header = read_header(streams)
    stages = read_stages(streams, geometry, header)
    last = max(kind.book for stage in stages for kind in stage.classes)
    if last > len(library):
        raise CorruptError(f"a subband-vq block needs book {last}, and there are {len(library)}")
    books = _coded_books(stages)
    if header.pack:
        indices = entropy.unpack(streams["indices"], len(books), books - 1)
    else:
        indices = bits.each_from_bytes(
            streams["indices"], _index_widths(library)[books - 1], "subband-vq indices"
        )
    if (indices >= np.array([book.size for book in library])[books - 1]).any():
        raise CorruptError("a subband-vq index is past the end of its codebook")
    base = lists.to_signed(np.array([header.low_base])).item()
    low = LowQuantizer(header.low_width, header.low_coarse, header.low_step, base)
    return Symbols(geometry, low, _read_low(streams["low"], geometry, low, header.pack), stages, indices)


def read_header(streams: Substreams) -> cs.Container:
    header = parse(HEADER, streams["header"], "subband-vq header")
    if header.low_coarse and (header.pack or not header.low_width):
        raise CorruptError("subband-vq has coarse low-band codes that are packed or have no bits")
    return header


def read_stages(streams: Substreams, geometry: Geometry, header: cs.Container) -> list[Stage]:
    places = np.arange(HIGH_BANDS * geometry.blocks)
    miscount = CorruptError("a subband-vq stage miscounts the blocks that reach it")
    counts = [stage.blocks for stage in header.stages]
    if max(counts) > len(places):
        raise miscount
    if header.pack:
        modes = entropy.unpack(streams["modes"], sum(counts), _mode_contexts(header))
    else:
        modes = bits.each_from_bytes(streams["modes"], _mode_widths(header), "subband-vq modes")
    stages = []
    for fields, own in zip(header.stages, np.split(modes, np.cumsum(counts[:-1], dtype=int)), strict=True):
        if len(own) != len(places):
            raise miscount
        if own.max() >= fields.class_count:
            raise CorruptError("a subband-vq mode names no class")
        stages.append(Stage([Class(kind.book, kind.gain or 0) for kind in fields.classes], places, own))
        places = places[stages[-1].books > 0]
    return stages


def _read_low(data: bytes, geometry: Geometry, low: LowQuantizer, pack: bool) -> np.ndarray:
    count = math.prod(geometry.low_shape)
    if not pack:
        codes = bits.each_from_bytes(data, low.widths(count), "subband-vq low band")
        return codes.astype(np.int64, copy=False)
    differences = lists.to_signed(entropy.unpack(data, count)).reshape(geometry.low_shape)
    codes = differences.cumsum(axis=1).cumsum(axis=2).reshape(-1)
    if (codes >> low.width).any():
        raise CorruptError("a subband-vq low-band code does not fit its width")
    return codes


def _coded_books(stages: Sequence[Stage]) -> np.ndarray:
    books = np.concatenate([stage.books for stage in stages])
    return books[books > 0]


def _mode_contexts(header: cs.Container) -> np.ndarray:
    """The band in the first stage, and one context for each later stage."""
    first, *later = (stage.blocks for stage in header.stages)
    bands = np.arange(first) * HIGH_BANDS // first
    return np.concatenate([bands, np.repeat(HIGH_BANDS + np.arange(len(later)), np.array(later, int))])


def _mode_widths(header: cs.Container) -> np.ndarray:
    widths = [MODE.width(class_count=stage.class_count) for stage in header.stages]
    return np.repeat(np.array(widths, np.int8), [stage.blocks for stage in header.stages])


def _index_widths(library: Sequence[Book]) -> np.ndarray:
    return np.array([INDEX.width(size=book.size) for book in library], np.int8)
