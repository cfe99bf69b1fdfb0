"""Loads the kernels compiled for this processor, and calls them with the GIL released."""

from __future__ import annotations

import ctypes
import operator
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec

import numpy as np

PATHS = ("baseline", "avx2", "avx512")
Argument = np.ndarray | bytes | memoryview | int | float | None

_forced: str | None = None


@cache
def _library(path: str) -> ctypes.CDLL:
    spec = find_spec(f"{__package__}._{path}")
    if spec is None:
        raise ImportError("streamcodec's kernels are not compiled: install the project with pip")
    return ctypes.CDLL(spec.origin)


@cache
def _function(path: str, name: str) -> Callable[..., int]:
    function = getattr(_library(path), name)
    function.restype = ctypes.c_int64
    return function


@cache
def available_paths() -> tuple[str, ...]:
    """The paths that were built and that this processor runs, slowest first. aarch64's baseline is NEON."""
    runnable = PATHS[: 1 + _function("baseline", "sbc_cpu_level")()]
    return tuple(path for path in runnable if find_spec(f"{__package__}._{path}"))


@cache
def _default_path() -> str:
    path = os.environ.get("STREAMCODEC_SIMD") or available_paths()[-1]
    if path not in available_paths():
        raise ValueError(f"STREAMCODEC_SIMD is {path!r}; the choices here are {', '.join(available_paths())}")
    return path


def current_path() -> str:
    """The path that kernels run on: a forced one, else STREAMCODEC_SIMD's, else the fastest."""
    return _forced or _default_path()


@contextmanager
def forced_path(path: str) -> Iterator[None]:
    """Run every thread's kernels on one path, for tests and benchmarks."""
    global _forced
    before, _forced = _forced, path
    try:
        yield
    finally:
        _forced = before


def call(name: str, *arguments: Argument) -> int:
    """Run a kernel on the current path, with each argument converted as `SIGNATURES` declares."""
    if len(arguments) != len(types := SIGNATURES[name]):
        raise TypeError(f"{name} takes {len(types)} arguments, not {len(arguments)}")
    return _function(current_path(), name)(*map(operator.call, types, arguments))


class Prepared:
    """A `call` whose arguments are converted now, and which runs later.

    A kernel leaves the processor's caches cold, which makes the Python after it several times slower. So a
    run of tiles prepares all its calls first.
    """

    def __init__(self, name: str, *arguments: Argument):
        self._function, self._held = _function(current_path(), name), arguments
        self._converted = [convert(one) for convert, one in zip(SIGNATURES[name], arguments, strict=True)]

    def __call__(self) -> int:
        return self._function(*self._converted)


def _pointer(argument: np.ndarray | bytes | memoryview | None) -> object:
    """What ctypes passes as the address of the argument's first byte, or as NULL for None."""
    if argument is None or isinstance(argument, bytes):
        return argument
    if isinstance(argument, memoryview):
        argument = np.frombuffer(argument, np.uint8)
    flags = argument.flags
    if not (flags.c_contiguous and flags.aligned):
        raise ValueError("a kernel needs contiguous, aligned arrays")
    if flags.writeable and argument.size:  # several times quicker than NumPy's own way
        return ctypes.byref(ctypes.c_char.from_buffer(argument))  # type: ignore[arg-type]
    return ctypes.c_void_p(argument.ctypes.data)


_P, _I, _D = _pointer, ctypes.c_int64, ctypes.c_double
# Each kernel's arguments: a Pointer, an Int64 or a Double. A test compares them with the C prototypes.
# They are not given to ctypes as `argtypes`, which would turn Ctrl-C during a conversion into another error.
SIGNATURES: dict[str, tuple[Callable[..., object], ...]] = {
    "sbc_block_codes": (_P, _I, _P, _I, _I, _P, _I),
    "sbc_borders_scratch": (_P,),
    "sbc_borders_encode": (_P, _I, _P, _I, _P),
    "sbc_borders_decode": (_P, _I, _P, _P, _I, _P),
    "sbc_chanda": (_P, _I, _I, _I, _I, _I, _I, _P),
    "sbc_count_changes": (_P, _P, _I, _I, _P),
    "sbc_count_lines": (_P, _P, _I, _I, _I),
    "sbc_count_row_changes": (_P, _P),
    "sbc_cpu_level": (),
    "sbc_squared_distance": (_P, _P, _I, _I),
    "sbc_dpcm_encode": (_P, _P, _P, _P, _P, _P, _P, _P),
    "sbc_dpcm_decode": (_P, _P, _P, _P, _P, _P),
    "sbc_fast_decode_scratch": (_P,),
    "sbc_fast_decode": (_P, _I, _P, _I, _P, _P, _P, _I, _P),
    "sbc_fast_decode_run": (_P, _I, _P, _P),
    "sbc_fast_encode_scratch": (_P,),
    "sbc_fast_encode": (_P, _I, _P, _P, _P, _I, _P),
    "sbc_fast_encode_run": (_P, _I, _P, _P),
    "sbc_fast_survey": (_P, _I, _P, _P),
    "sbc_fast_mark_codes": (_P, _I, _P, _P),
    "sbc_fast_pick_runs": (_P, _I, _I, _I, _P),
    "sbc_fir": (_P, _I, _I, _I, _P, _P),
    "sbc_interpolate": (_P, _P, _I, _I, _I, _P, _P, _P, _P),
    "sbc_labels_scratch": (),
    "sbc_labels_encode": (_P, _P, _I, _P, _I, _P),
    "sbc_labels_decode": (_P, _P, _I, _P, _I, _P),
    "sbc_learned_scratch": (_P, _P),
    "sbc_learned_start": (_P, _P, _P, _P),
    "sbc_learned_example_bytes": (_I,),
    "sbc_learned_collect": (_P, _P, _P, _I, _I),
    "sbc_learned_count": (_P,),
    "sbc_learned_encode": (_P, _P, _P, _I),
    "sbc_learned_pack": (_P, _I),
    "sbc_learned_decode": (_P, _P, _P, _I, _I),
    "sbc_learned_trainer_bytes": (),
    "sbc_learned_train_start": (_P, _I, _I, _I, _I, _I, _D, _D, _P),
    "sbc_learned_train": (_P, _P, _P, _I),
    "sbc_learned_products": (_P, _P, _I, _I, _P),
    "sbc_learned_select": (_P, _I, _D, _P),
    "sbc_linear_codes": (_P, _I, _P, _I, _I, _D, _D),
    "sbc_linear_values": (_P, _I, _P, _I, _I, _D, _D),
    "sbc_split_floats": (_P, _P, _I, _P, _P, _I, _P, _P),
    "sbc_join_floats": (_P, _I, _P, _I, _P, _I, _P, _I, _P),
    "sbc_number_keys": (_P, _I, _I, _P, _I, _I, _P, _P, _P),
    "sbc_list_runs": (_P, _P, _P),
    "sbc_paint_runs": (_P, _I, _P, _I, _P),
    "sbc_look_up": (_P, _I, _P, _I, _I, _P, _P, _I),
    "sbc_masks_scratch": (),
    "sbc_masks_encode": (_P, _P, _I, _P, _I, _P),
    "sbc_masks_decode": (_P, _P, _I, _P, _I, _P),
    "sbc_nearest": (_P, _I, _I, _P, _I, _P, _P),
    "sbc_predictive_scratch": (_P, _I),
    "sbc_predictive_decode": (_P, _P, _I, _P, _I, _P, _I, _P, _P, _I),
    "sbc_predictive_encode_samples": (_P, _I, _P, _I, _P, _P, _P, _I, _P),
    "sbc_predictive_encode": (_P, _P, _I, _P, _P, _P, _P, _P, _I, _P),
    "sbc_predictive_fit_scratch": (_P,),
    "sbc_predictive_fit": (_P, _P, _P, _P, _P, _P),
    "sbc_predictive_background": (_P, _P, _P),
    "sbc_pick_by_hash": (_P, _I, _I, _P, _I, _I, _P),
    "sbc_probe": (_I, _I, _I, _P, _I, _P, _P),
    "sbc_rans_pack": (_P, _P, _I, _I, _I, _I, _P, _P, _P, _I),
    "sbc_rans_unpack": (_P, _I, _P, _I, _I, _I, _I, _P, _P, _P),
    "sbc_side_match": (_P, _I, _P, _P, _P, _P, _P, _P),
    "sbc_wavelet_decode": (_P, _P, _P, _P, _I, _P, _I, _P),
    "sbc_wavelet_encode": (_P, _P, _P, _P, _I, _P, _P, _I, _P, _P, _I, _I, _P),
    "sbc_wavelet_quantize": (_P, _P, _P, _P, _P, _D, _D, _I, _P, _P, _P, _P),
    "sbc_wavelet_boxes": (_P,),
    "sbc_wavelet_rebuild": (_P, _P, _P, _P, _P, _P, _P, _P),
    "sbc_wavelet_analyse": (_P, _P, _P, _D, _I, _D, _D, _P, _P, _P),
    "sbc_zigzag_encode": (_P, _I, _P, _P, _P, _P, _P),
    "sbc_zigzag_decode": (_P, _I, _P, _P, _P, _P, _I, _P, _I, _P, _P),
}
