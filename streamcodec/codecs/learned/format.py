"""The substreams of a learned block, and their decoding (spec/learned.md)."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Context, Layout, Substreams
from streamcodec.codecs.learned.taps import number_of, tap_of
from streamcodec.codecs.predictive.arrangement import Arrangement
from streamcodec.dsp import entropy
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, Ranged, parse
from streamcodec.kernels import learned as kernels
from streamcodec.kernels.learned import MAX_FILTERS, MAX_TAPS, OUTPUTS, Filter, Kind, Model, Tap

MAX_FILTER_WEIGHT = 2**17
HEADER = cs.Struct(
    "background" / Number(0, 2**22) * "0 if there is none, else the background value plus 1",
    "memory" / Ranged(cs.Int8ul, 1, 255) * "of the running mean, in slices",
    "ridge" / Number(129, 32767) * "of the local fit",
    "decay" / Ranged(cs.Int8ul, 0, 127) * "of the local fit, in 256ths",
    "shift" / Ranged(cs.Int8ul, 0, 14) * "the filters' weights have so many bits after the point",
    "local" / Ranged(cs.Int8ul, 0, 24) * "the number of the local fit's taps",
    "inputs" / Ranged(cs.Int8ul, 2, 96) * "the number of the network's taps, which is even",
    "hidden" / Ranged(cs.Int8ul, 8, 64) * "the number of its hidden units, a multiple of 8",
    "filters" / cs.GreedyBytes * "for each filter a byte, the number of its taps, from 0 to 128",
)
# The parts of `model`, which are its contexts, and the limits of the weights and biases in the last four.
_GAPS, _FILTER_WEIGHTS, _HIDDEN_WEIGHTS, _OUTPUT_WEIGHTS, _BIASES = range(5)
_LIMITS = np.array([2**32, MAX_FILTER_WEIGHT, 63, 511, 1023])


def filter_grid(shape: tuple[int, ...]) -> tuple[int, int]:
    """So many planes, and so many slices of each, have their own filter. The last serves all later ones."""
    return min(shape[0], MAX_FILTERS // 3), min(shape[1], 3)


def assemble(model: Model, network: np.ndarray, samples: bytes) -> Substreams:
    return {"header": HEADER.build(header_of(model)), "model": pack_model(model, network), "samples": samples}


def header_of(model: Model) -> dict[str, int | bytes]:
    return {
        "background": model.background + 1,
        "memory": model.memory,
        "ridge": model.ridge,
        "decay": model.decay,
        "shift": model.shift,
        "local": len(model.local),
        "inputs": len(model.inputs),
        "hidden": model.hidden,
        "filters": bytes(len(each.taps) for each in model.filters),
    }


def pack_model(model: Model, network: np.ndarray) -> bytes:
    lists = [model.local, model.inputs, *(each.taps for each in model.filters)]
    gaps = [gap for taps in lists for gap in _gaps(taps, model.shape)]
    signed = np.array([*(weight for each in model.filters for weight in each.weights), *network.tolist()])
    numbers = np.concatenate([np.array(gaps, int), np.where(signed > 0, 2 * signed - 1, -2 * signed)])
    counts = [len(each.taps) for each in model.filters]
    return entropy.pack(numbers, _parts(len(model.local), len(model.inputs), model.hidden, counts))


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    arrangement = Arrangement.of(layout.shape)
    model, network = read_model(streams, arrangement.shape, layout.top)
    missing = None if layout.missing is None else arrangement.apply(layout.missing)
    marked = kernels.decode(model, network, bytes(streams["samples"]), missing)
    return arrangement.undo((marked if missing is None else marked.clip(0)).astype(layout.dtype))


def read_model(streams: Substreams, shape: tuple[int, ...], top: int) -> tuple[Model, np.ndarray]:
    """The model of a block with this coded shape, and its network's numbers."""
    header = parse(HEADER, bytes(streams["header"]), "learned header")
    counts, (planes, slices) = list(header.filters), filter_grid(shape)
    if header.background > top + 1 or header.inputs % 2 or header.hidden % 8:
        raise CorruptError("a learned header's background, inputs or hidden units are out of range")
    if len(counts) != planes * slices or max(counts) > MAX_TAPS:
        raise CorruptError("a learned header has the wrong number of filters, or one with too many taps")
    parts = _parts(header.local, header.inputs, header.hidden, counts)
    numbers = entropy.unpack(streams["model"], parts.size, parts).astype(np.int64)
    signed = np.where(numbers % 2, (numbers + 1) // 2, -(numbers // 2))
    if (np.abs(signed) > _LIMITS[parts]).any():
        raise CorruptError("a learned block has a weight or a bias out of range")

    local, inputs, *lists = _split(numbers[parts == _GAPS], [header.local, header.inputs, *counts])
    weights = _split(signed[parts == _FILTER_WEIGHTS], counts)
    model = Model(
        shape=shape,
        top=top,
        background=header.background - 1,
        memory=header.memory,
        ridge=header.ridge,
        decay=header.decay,
        shift=header.shift,
        hidden=header.hidden,
        local=_taps(local, shape, Kind.ERROR),
        inputs=_taps(inputs, shape, Kind.FACT),
        filters=[
            Filter(_taps(gaps, shape, Kind.RUNNING_MEAN), own)
            for gaps, own in zip(lists, weights, strict=True)
        ],
    )
    return model, signed[parts >= _HIDDEN_WEIGHTS].astype(np.int32)


def _parts(local: int, inputs: int, hidden: int, counts: Sequence[int]) -> np.ndarray:
    """Which part each number of `model` belongs to."""
    sizes = (local + inputs + sum(counts), sum(counts), hidden * inputs, OUTPUTS * hidden, hidden + OUTPUTS)
    return np.repeat(np.arange(len(sizes)), sizes)


def _split(numbers: np.ndarray, counts: Sequence[int]) -> list[list[int]]:
    return [part.tolist() for part in np.split(numbers, np.cumsum(counts[:-1], dtype=int))]


def _gaps(taps: Sequence[Tap], shape: tuple[int, ...]) -> list[int]:
    return (np.diff([-1, *(number_of(tap, shape) for tap in taps)]) - 1).tolist()


def _taps(gaps: Sequence[int], shape: tuple[int, ...], last_kind: Kind) -> list[Tap]:
    return [tap_of(end - 1, shape, last_kind) for end in accumulate(gap + 1 for gap in gaps)]
