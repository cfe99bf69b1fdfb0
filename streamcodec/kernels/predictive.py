"""Binds the predictive codec's kernels: the fit, and the wavefront in both directions."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.buffers import joined
from streamcodec.kernels.library import Prepared, call, current_path
from streamcodec.kernels.probe import is_narrow
from streamcodec.kernels.scratch import scratch
from streamcodec.lazy import cached_property

MAX_NUMBERS = 16 * 600  # a block has at most 16 models, and none takes over 600 numbers
LOSSLESS_STEP, MAX_STEP = 16, 1 << 20
_MAX_TABLE_BYTES = 1 << 17  # over RANS_TABLE_BYTES for the most contexts and tokens
_FAULTS = {-1: "models", -2: "tables", -3: "residuals"}
_BLOCK = struct.Struct("=19q")
_TOP, _BACKGROUND, _BASE = 4, 5, 15  # their places among those fields
_LEAST_WIDTH = 16  # of a row of the caller's that the encoder reads


@dataclass(frozen=True)
class Parameters:
    """A block's shape and range, and the choices that its coding depends on; `block` in predictive.h."""

    shape: tuple[int, ...]
    top: int
    background: int = -1  # the value of flat areas, or -1
    step: int = LOSSLESS_STEP  # the quantizer's, in sixteenths
    states: int = 1  # of the entropy coder
    precision: int = 12  # of its frequencies, in bits
    # The weights that make a residual's expected size of its neighbours' sizes.
    blend: tuple[int, ...] = (20, 9, 10, 5, 2)

    def packed(self, sample_size: int, base: int, strides: Sequence[int]) -> bytes:
        """With the layout of the samples, whose bit patterns are their codes plus `base`."""
        coding = self.top, self.background, self.step, self.states, self.precision, *self.blend
        return _BLOCK.pack(*self.shape, *coding, sample_size, base, *strides[:3])

    def check(self, samples: np.ndarray | None, missing: np.ndarray | None) -> None:
        """Refuse an array whose shape or dtype is not the block's, since a kernel would overrun it."""
        for array, dtype in ((samples, np.min_scalar_type(self.top)), (missing, np.dtype(bool))):
            if array is not None and (array.shape, array.dtype) != (self.shape, dtype):
                raise ValueError(
                    f"expected {dtype} of shape {self.shape}, not {array.dtype} of {array.shape}"
                )


@dataclass(frozen=True)
class Plan:
    """How hard the fit works; `plan` in predictive.h explains the fields."""

    pairs: int
    classes: int
    scouts: int
    spots: int
    rounds: int
    min_gain: int
    time_price: int = 0

    @cached_property
    def fields(self) -> bytes:
        return struct.pack("=7q", *astuple(self))


class Coded(NamedTuple):
    """A block's two entropy-coded substreams."""

    tables: bytes
    residuals: bytes

    @property
    def size(self) -> int:
        return len(self.tables) + len(self.residuals)


class Found(NamedTuple):
    """What an `Encoding` makes of an array."""

    least: int
    parameters: Parameters
    models: np.ndarray
    coded: Coded


def can_move(array: np.ndarray) -> bool:
    """Whether the kernels can read and write these four axes of samples where they lie."""
    return is_narrow(array.dtype) and array.strides[3] == array.itemsize and array.flags.aligned


def can_encode(array: np.ndarray) -> bool:
    """Whether an `Encoding` takes the array. In a broadcast one, the fit would mistake its neighbours."""
    is_broadcast = any(
        length > 1 and not step for length, step in zip(array.shape, array.strides, strict=True)
    )
    return can_move(array) and array.shape[3] >= _LEAST_WIDTH and not is_broadcast


def find_background(parameters: Parameters, samples: np.ndarray, missing: np.ndarray | None) -> int:
    """The value of the block's flat areas, or -1."""
    parameters.check(samples, missing)
    return call("sbc_predictive_background", _code_fields(parameters), samples, missing)


def fit(parameters: Parameters, plan: Plan, samples: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
    """The numbers of the block's models."""
    parameters.check(samples, missing)
    numbers, memory = np.empty(MAX_NUMBERS, np.uint32), scratch(_fit_scratch(plan))
    count = call(
        "sbc_predictive_fit", _code_fields(parameters), plan.fields, samples, missing, memory, numbers
    )
    return numbers[:count]


def encode(
    parameters: Parameters,
    models: np.ndarray,
    samples: np.ndarray,
    missing: np.ndarray | None,
    reconstruction: np.ndarray | None = None,
) -> Coded:
    """Code a block's residuals. If the step is lossy, `reconstruction` gets what `decode` will give."""
    parameters.check(samples, missing)
    parameters.check(reconstruction, None)
    fields, lengths = _code_fields(parameters), np.empty(2, np.int64)
    memory, out = _memory_for(samples, _scratch_size(fields, encoding=True))
    arguments = (fields, models, models.size, samples, missing, memory, reconstruction)
    if call("sbc_predictive_encode", *arguments, out, len(out), lengths) < 0:
        raise ValueError("the models do not suit the block")
    return Coded(out[: lengths[0]].tobytes(), joined([out[len(out) - lengths[1] :]]))


class Encoding:
    """All of the encoder in one call, for an array that `can_encode` takes.

    The kernel finds the range and the background, fits the models and codes the samples where they lie.
    """

    def __init__(self, parameters: Parameters, plan: Plan, array: np.ndarray):
        """The top of the `parameters` is the largest that the array's dtype allows."""
        self._parameters, self._array = parameters, array
        fields, work = _set_up(current_path(), parameters, plan, array.itemsize, array.strides)
        memory, self._out = _memory_for(array, work)
        self._fields, self._lengths = np.frombuffer(bytearray(fields), np.int64), np.zeros(2, np.int64)
        self._numbers = np.empty(MAX_NUMBERS, np.uint32)
        source = self._fields, array.dtype.kind == "i", plan.fields, array.ctypes.data
        results = self._numbers, self._out, len(self._out), self._lengths
        self._call = Prepared("sbc_predictive_encode_samples", *source, memory, *results)

    def run(self) -> None:
        """Only what the next call would overwrite is fetched now."""
        self._count = self._call()
        tables, residuals = self._lengths.tolist()
        self._streams = self._out[:tables].copy(), self._out[len(self._out) - residuals :].copy()

    def result(self) -> Found | None:
        """None if all the samples are equal."""
        if self._count <= 0:
            return None
        fields = self._fields.tolist()
        parameters = replace(self._parameters, top=fields[_TOP], background=fields[_BACKGROUND])
        coded = Coded(self._streams[0].tobytes(), self._streams[1].data)  # type: ignore[arg-type]
        return Found(fields[_BASE], parameters, self._numbers[: self._count], coded)


@lru_cache(maxsize=64)
def _set_up(
    path: str, parameters: Parameters, plan: Plan, sample_size: int, strides: tuple[int, ...]
) -> tuple[bytes, int]:
    """An `Encoding`'s fields and scratch size on a path, for the top and background that need the most."""
    fields = replace(parameters, background=0).packed(sample_size, 0, strides)
    return fields, max(_scratch_size(fields, encoding=True), _fit_scratch(plan))


def decode(
    parameters: Parameters, models: np.ndarray, coded: Coded, missing: np.ndarray | None
) -> np.ndarray:
    parameters.check(None, missing)
    samples = np.empty(parameters.shape, np.min_scalar_type(parameters.top))
    _decoding(_code_fields(parameters), models, coded, missing, samples)()
    return samples


def decoding_to(
    parameters: Parameters, models: np.ndarray, coded: Coded, out: np.ndarray, least: int
) -> Callable[[], None]:
    """The call that puts each code plus `least` into an array that `can_move` takes."""
    if not can_move(out) or out.shape != parameters.shape or parameters.top >= 256**out.itemsize:
        raise ValueError(f"the kernel cannot write this block to {out.dtype} of {out.shape}")
    return _decoding(parameters.packed(out.itemsize, least, out.strides), models, coded, None, out)


def _decoding(
    fields: bytes, models: np.ndarray, coded: Coded, missing: np.ndarray | None, out: np.ndarray
) -> Callable[[], None]:
    streams = (coded.tables, len(coded.tables), coded.residuals, len(coded.residuals))
    memory = scratch(_scratch_size(fields, encoding=False))
    kernel = Prepared(
        "sbc_predictive_decode", fields, models, models.size, *streams, missing, memory, out.ctypes.data
    )

    return partial(_run_decoder, kernel, out)


def _run_decoder(kernel: Prepared, out: np.ndarray) -> None:
    """The kernel has only the address of `out`, so this keeps it alive."""
    if fault := kernel():
        raise CorruptError(f"a predictive block has bad {_FAULTS[fault]}")


def _code_fields(parameters: Parameters) -> bytes:
    """The fields for contiguous codes. NumPy's own strides may be any along an axis of length 1."""
    size, shape = np.min_scalar_type(parameters.top).itemsize, parameters.shape
    return parameters.packed(size, 0, [size * math.prod(shape[axis:]) for axis in (1, 2, 3)])


def _memory_for(samples: np.ndarray, work: int) -> tuple[np.ndarray, np.ndarray]:
    """Scratch space for the encoder, and room for its two streams."""
    # A token takes at most 12 bits, and its raw bits are fewer than a sample's.
    room = _MAX_TABLE_BYTES + samples.size * (samples.itemsize + 2) + 1024
    memory = scratch(work + room)
    return memory, memory[work : work + room]


def _scratch_size(fields: bytes, *, encoding: bool) -> int:
    return call("sbc_predictive_scratch", fields, encoding)


def _fit_scratch(plan: Plan) -> int:
    return call("sbc_predictive_fit_scratch", plan.fields)
