"""The substreams of `synthetic-high`, as plain bits or packed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Substreams, total_bytes
from streamcodec.codecs.synthetic_high.estimators import (
    CODE_BITS,
    CODES,
    ESTIMATORS,
    LARGEST_CODE,
    OWN_REGIONS,
)
from streamcodec.codecs.synthetic_high.options import FIRST_BORDER, LAST_BORDER
from streamcodec.dsp import bits, entropy, lists
from streamcodec.dsp.bit_fields import BitRecord, Bits, known
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, Ranged, parse
from streamcodec.kernels.zigzag import MAX_ALLOCATION, MAX_VARIANCE, MAX_WIDTH, SIDE

MAX_DC_BITS = 24
_FLAG = Ranged(cs.Int8ul, 0, 1)

PARAMETERS = cs.Struct(
    "packed" / _FLAG * "1 if the allocations and the coefficients are entropy-coded",
    "reduced" / _FLAG * "1 if the slices were halved",
    "estimator" / Ranged(cs.Int8ul, 0, OWN_REGIONS) * "0 Cox's, 1 the paper's, 2 the paper's with `regions`",
    "texture" / _FLAG * "1 if there are texture flags",
    "dc_bits" / Ranged(cs.Int8ul, 8, MAX_DC_BITS) * "the bits in a block's mean",
    "largest" / Ranged(cs.Int8ul, LARGEST_CODE, MAX_ALLOCATION) * "the allocation that code 7 stands for",
    "gain" / Ranged(cs.Int8ul, 0, 64) * "the strength of the sharpening, times 16",
    "threshold" / Number(0, 2**20) * "the least Sobel magnitude that is sharpened",
    "distortion" / Number(1, MAX_VARIANCE) * "the paper's `D`, times 256",
    "regions"
    / cs.If(cs.this.estimator == OWN_REGIONS, cs.Array(2, Ranged(cs.Int8ul, FIRST_BORDER, LAST_BORDER)))
    * "the last diagonals of the low and the middle region",
)
PACKED = cs.Struct(
    "counts"
    / cs.PrefixedArray(Ranged(cs.Int8ul, 0, MAX_WIDTH), Number(0, 2**40))
    * "indices of 1, 2 ... bits",
    "indices" / cs.GreedyBytes * "packed list: all indices, narrowest first",
)
MEAN = BitRecord("dc", "mean" / Bits(known.dc_bits) * "for each DCT block")
ALLOCATION = BitRecord(
    "allocations",
    "allocation" / Bits(CODE_BITS["paper"]) * "with the paper's estimator, five codes for each DCT block",
)
VARIANCE = BitRecord(
    "allocations",
    "variance" / Bits(CODE_BITS["cox"]) * "with Cox's, one code: the first variance's logarithm",
)
TEXTURE = BitRecord(
    "texture flags", "flag" / Bits(known.texture) * "for each DCT block: 1 if it is part flat, part textured"
)
INDEX = BitRecord("coefficients", "index" / Bits(known.width) * "for each coefficient that gets `width` bits")
BIT_RECORDS = (MEAN, ALLOCATION, VARIANCE, TEXTURE, INDEX)


@dataclass(frozen=True)
class Parameters:
    packed: int
    reduced: int
    estimator: int
    texture: int
    dc_bits: int
    largest: int
    gain: int
    threshold: int
    distortion: int
    regions: Sequence[int] | None = None

    @property
    def estimator_name(self) -> str:
        return "paper" if self.estimator == OWN_REGIONS else ESTIMATORS[self.estimator]

    @property
    def code_width(self) -> int:
        return (VARIANCE if self.estimator_name == "cox" else ALLOCATION).width()


@dataclass(frozen=True)
class Sides:
    """The side information: each block's mean, the codes that start its estimator, and its texture flag."""

    means: np.ndarray
    codes: np.ndarray
    textured: np.ndarray


def write(
    parameters: Parameters, sides: Sides, widths: np.ndarray, indices: np.ndarray, samples: int
) -> Substreams:
    """`parameters.packed` asks for packing, which is left out where it would not pay."""
    rivals = [
        {
            "allocations": bits.to_bytes(sides.codes, parameters.code_width),
            "coefficients": bits.to_bytes(indices, INDEX.width(width=widths)),
        }
    ]
    if parameters.packed and indices.size <= _most_packed(len(sides.means), samples):
        rivals.append({"allocations": entropy.pack(sides.codes), "coefficients": _pack(widths, indices)})
    packed = int(np.argmin([total_bytes(streams) for streams in rivals]))
    return {
        "parameters": PARAMETERS.build(asdict(replace(parameters, packed=packed))),
        "dc": bits.to_bytes(sides.means, MEAN.width(dc_bits=parameters.dc_bits)),
        "texture flags": bits.to_bytes(sides.textured, TEXTURE.width(texture=parameters.texture)),
        **rivals[packed],
    }


def read_parameters(streams: Substreams) -> Parameters:
    parsed = parse(PARAMETERS, streams["parameters"], "synthetic-high parameters")
    return Parameters(*(parsed[field.name] for field in fields(Parameters)))


def read_sides(streams: Substreams, parameters: Parameters, blocks: int) -> Sides:
    means = bits.from_bytes(
        streams["dc"], blocks, MEAN.width(dc_bits=parameters.dc_bits), "synthetic-high DC"
    )
    flags = bits.from_bytes(
        streams["texture flags"],
        blocks,
        TEXTURE.width(texture=parameters.texture),
        "synthetic-high texture flags",
    )
    count, width = blocks * CODES[parameters.estimator_name], parameters.code_width
    if parameters.packed:
        codes = lists.unpack_up_to(
            2**width - 1, streams["allocations"], count, "a packed synthetic-high allocation"
        )
    else:
        codes = bits.from_bytes(streams["allocations"], count, width, "synthetic-high allocations")
    return Sides(means, codes.reshape(blocks, -1), flags.astype(bool))


class IndexSource:
    """The bits that the zig-zag walk reads: one run in the blocks' order, or if packed one for each width."""

    def __init__(self, streams: Substreams, parameters: Parameters, blocks: int, samples: int):
        self.data, self.cursors = bytes(streams["coefficients"]), np.zeros(1, np.int64)
        self._ends = None
        if parameters.packed:
            widths, indices = _unpack(self.data, _most_packed(blocks, samples))
            self.data = bits.to_bytes(indices, widths)
            sizes = np.bincount(widths, minlength=MAX_WIDTH + 1).astype(np.int64) * np.arange(MAX_WIDTH + 1)
            self._ends = np.cumsum(sizes)
            self.cursors = self._ends - sizes

    def finish(self) -> None:
        if self._ends is None:
            bits.check_padding(self.data, int(self.cursors[0]), "synthetic-high coefficients")
        elif not np.array_equal(self.cursors, self._ends):
            raise CorruptError(
                "the counts of packed synthetic-high indices are not those that the blocks use"
            )


def _most_packed(blocks: int, samples: int) -> int:
    """Packed indices are held all at once, and a thin slice has far more coefficients than samples."""
    return min(blocks * (SIDE**2 - 1), 8 * samples + 1024)


def _pack(widths: np.ndarray, indices: np.ndarray) -> bytes:
    """Sorted by width, so that the decoder knows each one's context; folded, so that the common are small."""
    order = np.argsort(widths, kind="stable")
    widths = widths[order].astype(np.int64)
    packed = entropy.pack(lists.to_unsigned(indices[order] - (1 << widths - 1)), widths - 1)
    return PACKED.build({"counts": np.bincount(widths)[1:].tolist(), "indices": packed})


def _unpack(data: bytes, most: int) -> tuple[np.ndarray, np.ndarray]:
    parsed = parse(PACKED, data, "synthetic-high coefficients")
    if sum(parsed.counts) > most:
        raise CorruptError("a synthetic-high block counts too many packed indices for its size")
    widths = np.repeat(
        np.arange(1, len(parsed.counts) + 1, dtype=np.int32), np.array(parsed.counts, np.int64)
    )
    folded = entropy.unpack(parsed.indices, widths.size, widths - 1)
    if (folded >> widths).any():
        raise CorruptError("a packed synthetic-high index does not fit its width")
    return widths, lists.to_signed(folded) + (1 << widths - 1)
