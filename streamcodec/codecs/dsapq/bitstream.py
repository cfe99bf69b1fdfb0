"""The substreams of `dsapq`: parameters, then codebook choices and indices as plain bits or packed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import construct as cs
import numpy as np

from streamcodec.codecs.dsapq.codebooks import MAX_ETA, MAX_LEVELS
from streamcodec.codecs.dsapq.options import MAX_RUN
from streamcodec.codecs.interface import Substreams
from streamcodec.dsp import bits, entropy, lists
from streamcodec.dsp.bit_fields import BitRecord, Bits, bit_length, known
from streamcodec.fields import Number, Ranged
from streamcodec.kernels.dpcm import Loop

PREDICTORS = ("previous", "2d")
SOURCES = ("laplacian", "gaussian", "shared")
MAX_PARTS = 4
MAX_SCALE = 2**26
RHO_ONE = 256

PART = cs.Struct(
    "levels" / Number(2, MAX_LEVELS) * "the words in each codebook",
    "run" / Number(1, MAX_RUN) * "the samples in a run: the paper's `m`",
    "centre" / Number(0, 2**17 - 1) * "the value that `rho` weighs the prediction against; at most `top`",
    "scale" / Number(1, MAX_SCALE) * "the codebooks' factor, times 256",
)
PARAMETERS = cs.Struct(
    "packed" / Ranged(cs.Int8ul, 0, 1) * "1 if the choices and indices are entropy-coded",
    "predictor" / Ranged(cs.Int8ul, 0, 1) * "0 the previous sample, 1 the left and upper samples",
    "source" / Ranged(cs.Int8ul, 0, 2) * "the codebooks: 0 Laplacian, 1 Gaussian, 2 the shared record",
    "eta" / Ranged(cs.Int8ul, 0, MAX_ETA) * "there are `2**eta` codebooks",
    "rho" / Number(0, RHO_ONE) * "the weight of the prediction, times 256",
    "parts" / cs.PrefixedArray(Ranged(cs.Int8ul, 1, MAX_PARTS), PART) * "1 for all planes, or 1 for each",
)
START = BitRecord(
    "starts", "start" / Bits(bit_length(known.top)) * "for each slice: what predicts its first sample"
)
CHOICE = BitRecord("choices", "choice" / Bits(known.eta) * "for each run: its codebook")
GROUP = BitRecord(
    "indices",
    "group"
    / Bits(bit_length(known.levels**known.digits - 1))
    * "for each `digits` samples: their indices, as the digits of one number",
)
BIT_RECORDS = (START, CHOICE, GROUP)


@dataclass(frozen=True)
class Symbols:
    """What is sent for one part: each run's choice of a codebook, and each sample's index into it."""

    choices: np.ndarray
    indices: np.ndarray


def write_plain(loops: Sequence[Loop], parts: Sequence[Symbols], eta: int) -> Substreams:
    choices, indices = bits.BitWriter(), bits.BitWriter()
    for loop, part in zip(loops, parts, strict=True):
        choices.write(part.choices, CHOICE.width(eta=eta))
        levels, start = loop.words.shape[1], 0
        for count, digits in _groups(part.indices.size, levels):
            group = part.indices[start : start + count * digits].reshape(count, digits)
            indices.write(group @ levels ** np.arange(digits)[::-1], _width(levels, digits))
            start += group.size
    return {"choices": choices.tobytes(), "indices": indices.tobytes()}


def read_plain(streams: Substreams, loops: Sequence[Loop], eta: int) -> list[Symbols]:
    choices = bits.BitReader(streams["choices"], "dsapq choices")
    indices = bits.BitReader(streams["indices"], "dsapq indices")
    parts = []
    for loop in loops:
        levels = loop.words.shape[1]
        groups = [_read_group(indices, *group, levels) for group in _groups(loop.size, levels)]
        parts.append(Symbols(choices.read(loop.runs, CHOICE.width(eta=eta)), np.concatenate(groups)))
    choices.finish()
    indices.finish()
    return parts


def write_packed(loops: Sequence[Loop], parts: Sequence[Symbols]) -> Substreams:
    choices = [part.choices for part in parts]
    indices = np.concatenate([part.indices for part in parts])
    return {
        "choices": entropy.pack(np.concatenate(choices)),
        "indices": entropy.pack(indices, _index_contexts(loops, choices)),
    }


def read_packed(streams: Substreams, loops: Sequence[Loop], eta: int) -> list[Symbols]:
    runs, sizes = np.cumsum([loop.runs for loop in loops]), np.cumsum([loop.size for loop in loops])
    all_choices = lists.unpack_up_to(2**eta - 1, streams["choices"], int(runs[-1]), "a dsapq codebook choice")
    choices = np.split(all_choices, runs[:-1])
    indices = entropy.unpack(streams["indices"], int(sizes[-1]), _index_contexts(loops, choices))
    return list(map(Symbols, choices, np.split(indices, sizes[:-1])))


def sample_choices(loop: Loop, choices: np.ndarray) -> np.ndarray:
    """The choice of each sample's run, in the order of the scan."""
    slices, height, width = loop.shape
    repeated = np.repeat(choices.reshape(slices, -1), min(loop.run, height * width), axis=1)
    return repeated[:, : height * width].ravel()


def _index_contexts(loops: Sequence[Loop], choices: Sequence[np.ndarray]) -> np.ndarray:
    """Each codebook of each part has its own table."""
    contexts = []
    for number, (loop, chosen) in enumerate(zip(loops, choices, strict=True)):
        contexts.append(sample_choices(loop, chosen.astype(np.uint16) + number * len(loop.words)))
    return np.concatenate(contexts)


def _read_group(reader: bits.BitReader, count: int, digits: int, levels: int) -> np.ndarray:
    numbers = reader.read(count, _width(levels, digits)).astype(np.uint32)
    group = np.empty((count, digits), np.uint32)
    for digit in range(digits - 1, 0, -1):
        numbers, group[:, digit] = np.divmod(numbers, levels)
    group[:, 0] = numbers
    return group.ravel()


def _groups(size: int, levels: int) -> list[tuple[int, int]]:
    """How many fields hold how many indices each. Sharing a field is what lets 19 levels take 4.25 bits."""
    digits = _best_digits(levels)
    whole, rest = divmod(size, digits)
    return [(whole, digits), (1, rest)] if rest else [(whole, digits)]


@cache
def _best_digits(levels: int) -> int:
    fitting = [digits for digits in range(1, 33) if _width(levels, digits) <= bits.MAX_WIDTH]
    return min(fitting, key=lambda digits: _width(levels, digits) / digits)


def _width(levels: int, digits: int) -> int:
    return GROUP.width(levels=levels, digits=digits)
