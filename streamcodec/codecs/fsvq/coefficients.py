"""Cubes stored as their quantized DCT: the words of a codebook, and the refinement of a block."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import construct as cs
import numpy as np

from streamcodec.dsp import dct, entropy
from streamcodec.dsp.lists import LIST, to_signed, to_unsigned, unpack_up_to
from streamcodec.errors import CorruptError
from streamcodec.fields import Number

MAX_SHIFT = 3
_FRACTION_BITS = 8
_MAX_PEAK = 15
_MAX_VALUE = 2**32  # of a coefficient, which keeps the inverse DCT within 64 bits
_MIN_STEP, _MAX_STEP = 4, 2**26
_ROUNDING = 0.37  # under a half, because a smaller level is cheaper
_BITS_PER_LEVEL, _BITS_PER_OCTAVE = 4.4, 1.1  # about what a level that is not 0 costs, and each doubling
_RUN = 1 << 18  # voxels transformed at once, which bounds the temporaries

CUBES = cs.Struct(
    "step" / Number(_MIN_STEP, _MAX_STEP) * "the quantizer step",
    "dc" / LIST * "each cube's DC level, signed",
    "peaks" / LIST * "for each cube 0 if it has no other level, or else a hint at their size, up to 15",
    "shifts" / LIST * "for each cube with a peak, how often the step is doubled for those levels, up to 3",
    "boxes" / LIST * "for each cube with a peak, its highest frequency along z, y and x",
    "levels" / LIST * "the other levels within each box, signed",
)


@dataclass(frozen=True)
class Cubes:
    """Cubes of one size, as the quantized coefficients of their DCT."""

    step: int
    levels: np.ndarray  # (count, side, side, side)
    shifts: np.ndarray  # how often each cube doubles the step, for all but its DC

    def voxels(self) -> np.ndarray:
        """The inverse DCT, in integers."""
        count, side = self.levels.shape[:2]
        basis = dct.integer_basis()[:: 16 // side, :side]
        voxels = np.zeros(self.levels.shape, np.int32)
        used = np.flatnonzero(self.levels.reshape(count, side**3).any(axis=1))
        for start in range(0, len(used), _RUN // side**3):
            run = used[start : start + _RUN // side**3]
            values = self.levels[run].astype(np.int64) * self.step << self.shifts[run, None, None, None]
            values[:, 0, 0, 0] >>= self.shifts[run]
            if np.abs(values).max() > _MAX_VALUE:
                raise CorruptError("an fsvq coefficient is out of range")
            for _ in "zyx":
                values = _descale(np.moveaxis(values, 1, 3) @ basis, dct.BASIS_BITS)
            voxels[run] = _descale(values, _FRACTION_BITS)
        return voxels


def spectra(cubes: np.ndarray) -> np.ndarray:
    """Cubes as vectors of DCT coefficients, low frequencies first. Distances stay; searches get quicker."""
    count, side = cubes.shape[:2]
    vectors = np.empty((count, side**3), np.float32)
    for start in range(0, count, _RUN // side**3):
        run = slice(start, start + _RUN // side**3)
        vectors[run] = dct.forward(cubes[run], 3).reshape(-1, side**3)[:, _scan(side)]
    return vectors


def levels_at(vectors: np.ndarray, steps: np.ndarray | float) -> np.ndarray:
    return np.trunc(vectors / steps + np.copysign(np.float32(_ROUNDING), vectors))


def quantize(vectors: np.ndarray, step: float, shifts: np.ndarray) -> Cubes:
    """Quantize `spectra`: the DC at `step`, and each cube's other coefficients at `step << shift`."""
    side = round(vectors.shape[1] ** (1 / 3))
    # The rows of the 16-point basis are too short for a smaller cube; the step makes up for that.
    unit = 2**_FRACTION_BITS * (16 / side) ** 1.5
    whole = min(_MAX_STEP, max(_MIN_STEP, round(step * unit)))
    levels = np.empty(vectors.shape, np.int32)
    levels[:, _scan(side)] = levels_at(vectors, ((whole << shifts[:, None]) / unit).astype(np.float32))
    levels[:, 0] = np.rint(vectors[:, 0] * (unit / whole))
    return Cubes(whole, levels.reshape(-1, side, side, side), shifts)


def estimated_bits(levels: np.ndarray) -> np.ndarray:
    """Roughly what `write` spends on each row of levels, with the zeros among them."""
    octaves = np.log2(np.maximum(np.abs(levels), 1))
    return (octaves * _BITS_PER_OCTAVE + np.where(levels, _BITS_PER_LEVEL, 0)).sum(axis=1)


def write(cubes: Cubes, dc: np.ndarray) -> dict[str, int | bytes]:
    """The fields of `CUBES`. `dc` is what to send for the DC levels."""
    sizes = np.abs(cubes.levels)
    sizes[:, 0, 0, 0] = 0
    peaks = np.minimum(np.frexp(sizes.max(axis=(1, 2, 3)))[1], _MAX_PEAK)
    active, side = peaks > 0, sizes.shape[1]
    used = sizes[active] > 0
    # The frequencies in use along z, y and x; a cube's box ends at the highest of each.
    in_use = np.stack([used.any(axis=others) for others in ((2, 3), (1, 3), (1, 2))], axis=1)
    boxes = np.where(in_use, np.arange(side), 0).max(axis=2)
    sent, contexts = _places(peaks[active], boxes, side)
    return {
        "step": cubes.step,
        "dc": entropy.pack(to_unsigned(dc)),
        "peaks": entropy.pack(peaks),
        "shifts": entropy.pack(cubes.shifts[active]),
        "boxes": entropy.pack(boxes, _box_contexts(peaks[active])),
        "levels": entropy.pack(to_unsigned(cubes.levels[active][sent]), contexts),
    }


def read(fields: cs.Container, count: int, side: int) -> Cubes:
    peaks = unpack_up_to(_MAX_PEAK, fields.peaks, count, "an fsvq cube's peak")
    active = peaks > 0
    shifts, peaks = np.zeros(count, np.int64), peaks[active]
    shifts[active] = unpack_up_to(MAX_SHIFT, fields.shifts, len(peaks), "an fsvq cube's shift")
    boxes = unpack_up_to(side - 1, fields.boxes, 3 * len(peaks), "an fsvq cube's box", _box_contexts(peaks))
    sent, contexts = _places(peaks, boxes.reshape(-1, 3), side)
    own, levels = np.zeros(sent.shape, np.int32), np.zeros((count, side, side, side), np.int32)
    own[sent] = to_signed(entropy.unpack(fields.levels, len(contexts), contexts))
    levels[active] = own
    levels[:, 0, 0, 0] = to_signed(entropy.unpack(fields.dc, count))
    return Cubes(fields.step, levels, shifts)


def _places(peaks: np.ndarray, boxes: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Which levels are sent, and their contexts: levels fall from the peak towards the box's far corner."""
    frequencies, lengths = np.arange(side), boxes[:, :, None] + 1
    reach = np.where(frequencies < lengths, 8 * frequencies // lengths, 32).astype(np.int16)
    reach = reach[:, 0, :, None, None] + reach[:, 1, None, :, None] + reach[:, 2, None, None, :]
    axes = np.count_nonzero(np.indices((side,) * 3), axis=0).astype(np.int16)
    sent = (reach < 32) & (axes > 0)
    contexts = 33 * (peaks.astype(np.int16)[:, None, None, None] - 1) + 3 * (reach >> 1) + axes - 1
    return sent, contexts[sent]


def _box_contexts(peaks: np.ndarray) -> np.ndarray:
    return (3 * (np.minimum(peaks, 3)[:, None] - 1) + np.arange(3)).reshape(-1)


def _descale(values: np.ndarray, bits: int) -> np.ndarray:
    return (values + (1 << bits - 1)) >> bits


@cache
def _scan(side: int) -> np.ndarray:
    return np.argsort(np.indices((side,) * 3).sum(axis=0).reshape(-1), kind="stable")
