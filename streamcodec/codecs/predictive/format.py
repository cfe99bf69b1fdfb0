"""The substreams of a predictive block, and their decoding (spec/predictive.md)."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import construct as cs
import numpy as np

from streamcodec.codecs.interface import Context, Layout, Substreams
from streamcodec.codecs.predictive.arrangement import Arrangement, is_thin
from streamcodec.codecs.predictive.colour import allows_differences, from_differences
from streamcodec.dsp import entropy
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, Ranged, build, parse
from streamcodec.kernels import predictive as kernels
from streamcodec.kernels.predictive import LOSSLESS_STEP, MAX_NUMBERS, MAX_STEP, Coded, Parameters
from streamcodec.kernels.window import Window

STATES = (1, 8, 16, 32, 64)
HEADER = cs.Struct(
    "differences" / Ranged(cs.Int8ul, 0, 1) * "1 if the first three planes are coded as colour differences",
    "step" / Number(LOSSLESS_STEP, MAX_STEP) * "the quantizer's step in sixteenths; 16 is lossless",
    "background" / Number(0, 2**22) * "0 if there is none, else the background value plus 1",
    "states" / Ranged(cs.Int8ul, 1, 64) * "of the entropy coder: 1, 8, 16, 32 or 64",
    "precision" / Ranged(cs.Int8ul, 10, 12) * "of the entropy coder's tables",
    "blend" / cs.Bytes(5) * "the five weights of the scale, a byte each, from 0 to 63",
    "numbers" / Number(1, MAX_NUMBERS) * "how many numbers `models` holds",
)


def assemble(
    parameters: Parameters, models: np.ndarray, coded: Coded, differences: bool = False
) -> Substreams:
    header = {
        "differences": int(differences),
        "step": parameters.step,
        "background": parameters.background + 1,
        "states": parameters.states,
        "precision": parameters.precision,
        "blend": bytes(parameters.blend),
        "numbers": models.size,
    }
    return {
        "header": build(HEADER, header),
        "models": entropy.pack(models, quick=True),
        "tables": coded.tables,
        "residuals": coded.residuals,
    }


@lru_cache(maxsize=64)
def _read_header(data: bytes) -> cs.Container:
    """A file's tiles have few different headers, and parsing one takes as long as many thousand samples."""
    return parse(HEADER, data, "predictive header")


class _Parts(NamedTuple):
    parameters: Parameters
    models: np.ndarray
    coded: Coded


def _read(streams: Substreams, shape: tuple[int, ...], top: int) -> _Parts:
    """`shape` is the one that is coded."""
    header = _read_header(bytes(streams["header"]))
    top <<= header["differences"]
    if header["states"] not in STATES or max(header["blend"]) > 63 or header["background"] > top + 1:
        raise CorruptError("a predictive header's states, blend or background is out of range")
    coding = (header["step"], header["states"], header["precision"], tuple(header["blend"]))
    models = entropy.unpack(bytes(streams["models"]), header["numbers"])
    coded = Coded(bytes(streams["tables"]), streams["residuals"])
    return _Parts(Parameters(shape, top, header["background"] - 1, *coding), models, coded)


def _has_differences(streams: Substreams) -> bool:
    return bool(_read_header(bytes(streams["header"]))["differences"])


def decode(streams: Substreams, layout: Layout, context: Context) -> np.ndarray:
    if _has_differences(streams) and not allows_differences(layout):
        raise CorruptError("a predictive block has colour differences, which its layout does not allow")
    arrangement = Arrangement.of(layout.shape)
    missing = None if layout.missing is None else arrangement.apply(layout.missing)
    samples = kernels.decode(*_read(streams, arrangement.shape, layout.top), missing)
    samples = finish(samples, missing, arrangement)
    return from_differences(samples, layout.top) if _has_differences(streams) else samples


def decode_window(streams: Substreams, window: Window) -> Callable[[], None] | None:
    array = window.array
    if is_thin(array.shape) or not kernels.can_move(array) or _has_differences(streams):
        return None
    return kernels.decoding_to(*_read(streams, array.shape, window.top), array, int(window.origin))


def finish(samples: np.ndarray, missing: np.ndarray | None, arrangement: Arrangement) -> np.ndarray:
    """The kernels' samples in the block's own shape, with 0 for the missing ones."""
    return arrangement.undo(samples if missing is None else samples * ~missing)
