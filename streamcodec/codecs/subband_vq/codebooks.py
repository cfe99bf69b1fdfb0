"""Codebooks: their record, the built-in ones, and training."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Block, Context, Lesson
from streamcodec.codecs.subband_vq.bands import VECTOR, Geometry, classify, second_moments
from streamcodec.codecs.subband_vq.options import HIGH_BANDS, MAX_CLASSES, MAX_WORDS, SubbandVq
from streamcodec.dsp import lbg, lists, zstd
from streamcodec.errors import LimitError
from streamcodec.fields import Number, Ranged, parse
from streamcodec.kernels.nearest import Searcher
from streamcodec.lazy import cached_property

BUILT_IN_SHA256 = "1ac4c892aa8e9dc1ad970d199ad3901cf7f05a97bdbe220000193e4652889f00"
BUILT_IN_SIZES = (2, 4, 8, 16, 32, 64, 128, 256)
# The last built-in book was trained on white noise, which is what earlier stages leave.
NOISE_BOOK = len(BUILT_IN_SIZES) + 1
# The root mean square of that noise, in the units of the words.
NOISE_SIZE = 64
# Trained words are stored in these parts of a grey level, for data that spans 255.
WORD_UNITS = 4

RECORD = cs.Struct(
    "count" / Ranged(cs.Int8ul, 1, MAX_CLASSES - 1) * "how many books there are",
    "sizes" / cs.Array(cs.this.count, Number(2, MAX_WORDS)) * "each book's number of words in each band",
    "words" / cs.GreedyBytes * "a zstd frame: the low bytes of all words' values, then their high bytes",
)


@dataclass(frozen=True)
class Book:
    # `(15, size, 16)`: a codebook for each high band.
    words: np.ndarray

    @property
    def size(self) -> int:
        return self.words.shape[1]

    @cached_property
    def searchers(self) -> list[Searcher]:
        return [Searcher(band) for band in self.words]


def dump(books: Sequence[Book]) -> bytes:
    values = lists.to_unsigned(np.concatenate([book.words.reshape(-1) for book in books]))
    planes = values.astype("<u2").view(np.uint8).reshape(-1, 2).T
    sizes = [book.size for book in books]
    return RECORD.build({"count": len(books), "sizes": sizes, "words": zstd.compress(planes.tobytes(), 15)})


def load(record: bytes, limit: int) -> tuple[Book, ...]:
    fields = parse(RECORD, record, "subband-vq codebook")
    ends = np.cumsum(fields.sizes) * HIGH_BANDS * VECTOR
    count = int(ends[-1])
    if 2 * count > limit:
        raise LimitError(f"a subband-vq codebook takes {2 * count} bytes; the limit is {limit}")
    low, high = np.frombuffer(zstd.decompress(fields.words, 2 * count), np.uint8).reshape(2, -1)
    values = lists.to_signed(low | high.astype(np.uint16) << 8).astype(np.int16)
    return tuple(Book(words.reshape(HIGH_BANDS, -1, VECTOR)) for words in np.split(values, ends[:-1]))


@cache
def built_in() -> tuple[Book, ...]:
    record = resources.files(__package__).joinpath("built_in.bin").read_bytes()
    if hashlib.sha256(record).hexdigest() != BUILT_IN_SHA256:
        raise ImportError("the built-in codebooks of subband-vq are damaged: install streamcodec again")
    return load(record, 1 << 20)


def library(context: Context) -> tuple[Book, ...]:
    """The books that a block may name, from 1: the built-in ones, then those of the shared record."""
    return built_in() + (context.shared or ())


def grey_level(block: Block) -> float:
    """What one of the paper's 255 grey levels is in the block's bands."""
    return max(block.span, 1) / 255 * 2 ** Geometry(block.layout).shift


def training_vectors(blocks: Sequence[Block]) -> np.ndarray:
    """The high bands' vectors, in grey levels."""
    bands = [Geometry(block.layout).analyse(block.samples).high / grey_level(block) for block in blocks]
    return np.concatenate(bands, axis=1, dtype=np.float32)


def train_band(vectors: np.ndarray, size: int) -> np.ndarray:
    """Exactly `size` words, the most used first, so that packed indices tend to be small."""
    clustering = lbg.train(vectors, size, rounds=20)
    words = clustering.words[np.argsort(-clustering.members, kind="stable")]
    return np.rint(np.resize(words, (size, VECTOR)) * WORD_UNITS).clip(-32768, 32767).astype(np.int16)


def train(lesson: Lesson, options: SubbandVq) -> bytes:
    """A book for each coded class, from that class's blocks, or from all of a band that has none."""
    vectors = training_vectors(lesson.blocks)
    classes = classify(second_moments(vectors), options.borders)
    books = []
    for number, size in enumerate(options.sizes):
        if not size:
            continue
        words = []
        for band in range(HIGH_BANDS):
            members = vectors[band, classes[band] == number]
            words.append(train_band(members if len(members) else vectors[band], size))
            lesson.progress((number + (band + 1) / HIGH_BANDS) / len(options.sizes))
        books.append(Book(np.stack(words)))
    return dump(books)


def prepare(lesson: Lesson, options: SubbandVq) -> bytes | None:
    """Train once, and only for sizes that are not built in."""
    if lesson.previous is not None or set(options.sizes) <= {0, *BUILT_IN_SIZES}:
        return None
    return train(lesson, options)
